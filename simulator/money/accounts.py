"""The accounts of one fleet's homes: their ledger, and what the emulator knows of each day besides."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np

from controller.tariffs import Tariffs
from controller.tariffs.billing import Ledger
from devices.common.columns import Array, Columns, Mask, Rows
from devices.common.schedule import QUARTER_S
from devices.common.units import KWH_PER_MWH
from simulator.fleet import Fleet
from simulator.fleet.whole_home.connections import Connections


@dataclass(frozen=True, eq=False)
class HomeTraits(Columns):
    kind: Rows  # the `Kind` of device that heats its rooms, or else that of its tank
    has_pv: Mask


@dataclass(frozen=True, eq=False)
class AccountDays(Columns):
    """A row for each local day."""

    ordinal: Rows  # of its date
    stored_kwh: Array  # (days, homes): what the heat in store rose by, as the electricity that it takes
    mean_price_kwh: Array  # (days, tariffs): of import
    lowest_price_kwh: Array
    above_fuse_minutes: Array  # summed over the homes
    above_limit_minutes: Array

    def between(self, first: date, last: date) -> "AccountDays":
        return self.take((first.toordinal() <= self.ordinal) & (self.ordinal <= last.toordinal()))


@dataclass(frozen=True, eq=False)
class Accounts:
    homes: HomeTraits
    ledger: Ledger
    days: AccountDays

    @classmethod
    def join(cls, parts: Sequence["Accounts"]) -> "Accounts":
        """Return the accounts of the same homes over several spans, which must be in order."""
        ledger = Ledger.join([part.ledger for part in parts])
        return cls(parts[0].homes, ledger, AccountDays.concat([part.days for part in parts]))


class Bookkeeper:
    """Reads the homes' true main meters after each quarter hour."""

    def __init__(self, fleet: Fleet, connections: Connections, tariffs: Tariffs, zone: ZoneInfo) -> None:
        self.ledger = Ledger(tariffs, connections.home_ids, tariffs.numbers(connections.tariff))
        self._fleet = fleet
        self._connections = connections
        self._zone = zone
        self._days: list[AccountDays] = []
        self._wholesale: list[float] = []  # of today's quarter hours so far
        self._last_reading = connections.meters
        self._reading_at_midnight = self._last_reading
        self._stored_at_midnight_kwh = self._stored_kwh()

    @classmethod
    def of(cls, fleet: Fleet, tariffs: Tariffs | None, zone: ZoneInfo) -> "Bookkeeper | None":
        """Return a bookkeeper if the homes have bills."""
        return cls(fleet, fleet.connections, tariffs, zone) if tariffs and fleet.connections else None

    def add_quarter(self, wholesale: float) -> None:
        """Enter the quarter hour that the fleet has just finished, at a wholesale price per MWh."""
        start_s = self._fleet.time_s - QUARTER_S
        reading = self._connections.meters
        import_kwh = reading.import_kwh - self._last_reading.import_kwh
        export_kwh = reading.export_kwh - self._last_reading.export_kwh
        self.ledger.add(start_s, import_kwh, export_kwh, wholesale)
        self._last_reading = reading
        self._wholesale.append(wholesale)
        if self._date(start_s) != self._date(self._fleet.time_s):
            self._close_day()

    def accounts(self) -> Accounts:
        """Close the books, after at least one quarter hour."""
        if self._wholesale:
            self._close_day()
        kind = np.zeros(len(self.ledger.homes), np.intp)
        kind[self._fleet.home_index] = self._fleet.kind  # a home's storage heaters come after its tank
        return Accounts(HomeTraits(kind, self._connections.has_pv), self.ledger, AccountDays.concat(self._days))

    def _close_day(self) -> None:
        start_s = self.ledger.end_s - QUARTER_S * len(self._wholesale)
        prices = [tariff.prices(start_s, np.array(self._wholesale))[0] for tariff in self.ledger.tariffs.all]
        price_kwh = np.array(prices) / KWH_PER_MWH
        stored_kwh = self._stored_kwh()
        now = self._last_reading
        before = self._reading_at_midnight
        day = AccountDays(
            ordinal=np.array([self._date(start_s).toordinal()]),
            stored_kwh=np.array([stored_kwh - self._stored_at_midnight_kwh]),
            mean_price_kwh=np.array([price_kwh.mean(axis=1)]),
            lowest_price_kwh=np.array([price_kwh.min(axis=1)]),
            above_fuse_minutes=np.array([np.sum(now.above_fuse_minutes - before.above_fuse_minutes)]),
            above_limit_minutes=np.array([np.sum(now.above_limit_minutes - before.above_limit_minutes)]),
        )
        self._days.append(day)
        self._wholesale = []
        self._reading_at_midnight = now
        self._stored_at_midnight_kwh = stored_kwh

    def _stored_kwh(self) -> Array:
        return np.bincount(self._fleet.home_index, self._fleet.stored_electric_kwh()).astype(float)

    def _date(self, time_s: float) -> date:
        return datetime.fromtimestamp(time_s, self._zone).date()
