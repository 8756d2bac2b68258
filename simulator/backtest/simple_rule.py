"""The simplest rule to set beside the controller: no tank heats and no core charges in each day's dearest hours."""

import numpy as np

from controller.inputs.forecast import by_quarter
from controller.tariffs import Tariffs
from devices.common.columns import Array, Mask, Rows
from devices.common.schedule import QUARTER_S, QUARTERS_PER_HOUR, local_time_s, quarter
from devices.wire.batches import CommandBatch, Kind
from simulator.fleet import Fleet
from simulator.money.accounts import Accounts, Bookkeeper
from simulator.world import World

BLOCKED_HOURS = 4  # a day; assumed, and not tuned


def run_simple_rule(fleet: Fleet, world: World) -> Accounts | None:
    """Run warmed-up homes under the rule to the end of their world, and return their accounts if they have a tariff.

    The rule goes by each home's own import price, which was published on the day before. It leaves heat pumps alone.
    """
    bookkeeper = Bookkeeper.of(fleet, world.tariffs, world.zone)
    if bookkeeper is None:
        return None
    ledger = bookkeeper.ledger
    tariff_of_device = ledger.numbers[fleet.home_index]
    while fleet.time_s < world.end_s:
        day_end_s = min(local_time_s(fleet.time_s, world.zone, days_later=1), world.end_s)
        wholesale = by_quarter(world.price, fleet.time_s, quarter(day_end_s - fleet.time_s), 0.0)
        dearest = _dearest(ledger.tariffs, fleet.time_s, wholesale)
        for price, is_dear in zip(wholesale.tolist(), dearest.T, strict=True):
            _block(fleet, np.flatnonzero(is_dear[tariff_of_device] & (fleet.kind != Kind.HEAT_PUMP)))
            fleet.advance(QUARTER_S)
            bookkeeper.add_quarter(price)
    return bookkeeper.accounts()


def _dearest(tariffs: Tariffs, start_s: float, wholesale: Array) -> Mask:
    """Return (tariffs, quarter hours). Those that cost no more than the dearest of the rest are not among them."""
    prices = np.array([tariff.prices(start_s, wholesale)[0] for tariff in tariffs.all])
    place = max(len(wholesale) - 1 - BLOCKED_HOURS * QUARTERS_PER_HOUR, 0)
    return prices > np.sort(prices, axis=1)[:, [place]]


def _block(fleet: Fleet, rows: Rows) -> None:
    """Hold these devices off for a quarter hour."""
    now_s = np.full(len(rows), fleet.time_s)
    unchanged = np.full(len(rows), np.nan)
    enable = np.zeros(len(rows), bool)
    fleet.apply(CommandBatch(fleet.ids[rows], now_s, now_s + QUARTER_S, enable, unchanged, unchanged, unchanged))
