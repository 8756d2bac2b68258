"""The market's clock: which prices the controller may know, and which of its targets it may still change.

To *re-nominate* is to change the target of a quarter hour after the gate, by trading intraday. Once a quarter hour is
nearer than the lead time, its target is *firm*, and what the fleet then draws beside it is imbalance.
"""

import math
from dataclasses import replace

import numpy as np

from controller.core.state import CoordinatorState
from controller.inputs.forecast import Inputs
from controller.inputs.price_forecast import cut_off, known_until_s, publication_s
from controller.settings import MarketSettings
from devices.common.columns import Array
from devices.common.schedule import HOUR_S, MINUTE_S, QUARTER_S, QUARTERS_PER_HOUR

OVERDUE_AFTER_S = HOUR_S  # the auction's results are often some minutes late; assumed
# Each trade costs a spread, so a solve re-nominates only what turns firm before the next one, and one quarter more.
RENOMINATED_QUARTERS = QUARTERS_PER_HOUR + 1


class KnownInputs:
    """Hides the prices that are not yet published, where a file holds them and hindsight is not wanted."""

    def __init__(self, market: MarketSettings) -> None:
        self._market = market
        self._cut_from: tuple[Inputs, float] | None = None
        self._known = Inputs()

    def at(self, inputs: Inputs, now_s: float) -> Inputs:
        """Return the same object until the inputs change or more prices are published."""
        if self._market.hindsight is not False or inputs.price is None:
            return inputs
        until_s = known_until_s(now_s, self._market.published_hour)
        if self._cut_from != (inputs, until_s):
            self._cut_from = (inputs, until_s)
            self._known = replace(inputs, price=cut_off(inputs.price, until_s))
        return self._known


def prices_are_awaited(inputs: Inputs, market: MarketSettings, end_s: float, now_s: float) -> bool:
    """Return whether the prices up to `end_s` are missing only because the market has not published them yet."""
    if inputs.price is None or inputs.price.end_s >= end_s or not inputs.price.covers(now_s, now_s):
        return False
    return now_s < publication_s(inputs.price.end_s, market.published_hour) + OVERDUE_AFTER_S


def first_open_quarter(market: MarketSettings, now_s: float) -> int | None:
    """Return the first quarter hour whose target is not firm, or None for a fleet that keeps to its day-ahead plan."""
    if market.renominate_minutes is None:
        return None
    return math.ceil((now_s + market.renominate_minutes * MINUTE_S) / QUARTER_S)


def first_free_quarter(market: MarketSettings, state: CoordinatorState, now_s: float) -> int | None:
    """Return the same, but None during an activation and its recovery, which are measured against the target."""
    if state.reserve_state.begun_without_regulation():
        return None
    return first_open_quarter(market, now_s)


def renominate(state: CoordinatorState, first_free: int, first: int, fleet_kw: Array) -> None:
    """Take the MPC's course from quarter hour `first` on as the target of the next quarter hours that are free."""
    numbers = first + np.arange(len(fleet_kw))
    is_due = (numbers >= first_free) & (numbers < first_free + RENOMINATED_QUARTERS)
    is_due &= ~np.isin(numbers, list(state.reserve_state.baseline_kw))
    is_due &= np.isnan(state.commitments.operator_kw(QUARTER_S * numbers.astype(float)))
    state.commitments.change_targets(dict(zip(numbers[is_due].tolist(), fleet_kw[is_due].tolist(), strict=True)))
