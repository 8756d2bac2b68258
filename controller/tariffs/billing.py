"""What many homes owe under their tariffs, from each quarter hour's energy.

A home's days and months are those of its tariff's clock, and money is in the fleet's currency.

A month's peak is charged in full to that month. Flanders bills the mean of the last twelve monthly peaks, so there each
peak is paid in twelfths over the following year, which comes to the same. Part of a month pays its share, by days, of
the charge on the highest peak that the ledger holds for that month. So the bills of any spans add up to that of the
whole.
"""

from calendar import monthrange
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import date, datetime
from itertools import groupby, pairwise
from math import inf, isfinite
from typing import Any, Literal, Self

import numpy as np

from controller.tariffs.clock import midnight_s, quarters_in
from controller.tariffs.tariff import Tariff, Tariffs
from devices.common.columns import Array, Columns, Rows
from devices.common.schedule import HOUR_S, QUARTER_H, QUARTER_S
from devices.common.units import KWH_PER_MWH
from devices.wire.batches import Ids

CreditKind = Literal["departure", "reserve"]


@dataclass(frozen=True, eq=False)
class DaySums(Columns):
    """One local day of each home."""

    quarters: Array  # how many were added
    import_kwh: Array
    export_kwh: Array
    by_rate: Array  # (homes, import rates of the home's tariff): money before VAT
    export: Array  # money earned
    departure_credits: Array
    reserve_credits: Array
    quarter_peak_kw: Array  # the highest quarter hour
    peak_kw: Array  # the highest of the tariff's windows, which are quarter hours if it has no peak charge
    peak_s: Array  # when that window began

    @classmethod
    def zeros(cls, homes: int, rates: int) -> Self:
        columns = {field.name: np.zeros(homes) for field in fields(cls)}
        return cls(**columns | {"by_rate": np.zeros((homes, rates))})

    def merged(self, later: Self) -> Self:
        """Return the sums of two parts of one day."""
        columns = {name: column + getattr(later, name) for name, column in self.columns().items()}
        columns["quarter_peak_kw"] = np.maximum(self.quarter_peak_kw, later.quarter_peak_kw)
        columns["peak_kw"] = np.maximum(self.peak_kw, later.peak_kw)
        columns["peak_s"] = np.where(later.peak_kw > self.peak_kw, later.peak_s, self.peak_s)
        return type(self)(**columns)


@dataclass(frozen=True, eq=False)
class Bills(Columns):
    """Each home's bill for a span of days. The five charges are before VAT."""

    days: Array  # that the ledger holds of the span; part of a day counts as its share
    months: Array  # the same time, with each day as a share of its month
    import_kwh: Array
    export_kwh: Array
    quarter_peak_kw: Array  # the highest quarter hour of the span
    by_rate: Array  # (homes, import rates of the home's tariff): energy, fees and taxes line by line
    energy: Array
    fees: Array
    taxes: Array
    standing: Array
    peak: Array
    vat: Array
    export: Array  # money earned
    departure_credits: Array  # for departing from the home's own price
    reserve_credits: Array  # the home's share of what reserve earned

    @property
    def total(self) -> Array:
        """What the home pays its supplier."""
        return self.energy + self.fees + self.taxes + self.standing + self.peak + self.vat - self.export

    @property
    def credits(self) -> Array:
        """What the fleet pays the home."""
        return self.departure_credits + self.reserve_credits

    @property
    def after_credits(self) -> Array:
        return self.total - self.credits


_SUMMED_OVER_DAYS = ("import_kwh", "export_kwh", "by_rate", "export", "departure_credits", "reserve_credits")


class Ledger:
    """The daily sums and peaks of a fixed list of homes. `numbers` gives each home's place in `tariffs`."""

    def __init__(self, tariffs: Tariffs, homes: Ids | Sequence[str], numbers: Rows | None = None) -> None:
        self.tariffs = tariffs
        self.homes: Ids = np.array(homes, object)
        self.numbers = np.zeros(len(homes), np.intp) if numbers is None else np.asarray(numbers, np.intp)
        self.days: dict[date, DaySums] = {}
        self.start_s = inf  # of the first quarter hour
        self.end_s = -inf  # of the last
        self.window_kwh = np.zeros(len(homes))  # imported so far in the last quarter hour's window
        groups = [(tariff, np.flatnonzero(self.numbers == number)) for number, tariff in enumerate(tariffs.all)]
        self._groups = [(tariff, rows) for tariff, rows in groups if len(rows)]
        self._rates = max(len(tariff.import_rates) for tariff in tariffs.all)

    def add(self, start_s: float, import_kwh: Array, export_kwh: Array, wholesale: float) -> None:
        """Add the quarter hour that begins at `start_s`, at a wholesale price per MWh. They must come in order."""
        if start_s % QUARTER_S or start_s < self.end_s:
            raise ValueError(f"{start_s} s is not the start of a quarter hour that the ledger still lacks")
        if not isfinite(wholesale + import_kwh.sum() + export_kwh.sum()):
            raise ValueError(f"the quarter hour at {start_s} s has an energy or a price that is not a number")
        for tariff, rows in self._groups:
            local = datetime.fromtimestamp(start_s, tariff.zone)
            sums = self._sums_of(local.date())
            by_rate, export = tariff.itemised_prices(start_s, np.array([wholesale]))
            imported_kwh = import_kwh[rows]
            exported_kwh = export_kwh[rows]
            sums.quarters[rows] += 1
            sums.import_kwh[rows] += imported_kwh
            sums.export_kwh[rows] += exported_kwh
            sums.by_rate[rows, : len(by_rate)] += np.outer(imported_kwh, by_rate / KWH_PER_MWH)
            sums.export[rows] += exported_kwh * (export / KWH_PER_MWH)
            self._note_peaks(sums, tariff, rows, local, imported_kwh)
        self.start_s = min(self.start_s, float(start_s))
        self.end_s = float(start_s + QUARTER_S)

    def _note_peaks(self, sums: DaySums, tariff: Tariff, rows: Rows, local: datetime, imported_kwh: Array) -> None:
        start_s = local.timestamp()
        rule = tariff.peak_rule(start_s)
        window_s = rule.window_s if rule else QUARTER_S
        window_start_s = start_s - (start_s - midnight_s(local.date(), tariff.zone)) % window_s
        window_goes_on = self.end_s > window_start_s
        window_kwh = imported_kwh + self.window_kwh[rows] if window_goes_on else imported_kwh
        self.window_kwh[rows] = window_kwh
        # An unfinished window counts with what it has drawn so far, which is the least that it can come to.
        window_kw = window_kwh * (HOUR_S / window_s)
        higher = window_kw > sums.peak_kw[rows]
        sums.peak_kw[rows[higher]] = window_kw[higher]
        sums.peak_s[rows[higher]] = window_start_s
        sums.quarter_peak_kw[rows] = np.maximum(sums.quarter_peak_kw[rows], imported_kwh / QUARTER_H)

    def credit(self, day: date, money: Mapping[str, float] | Array, kind: CreditKind = "departure") -> None:
        """Add what the fleet owes for a day: by the home's name, or one amount for each home."""
        amounts = np.array([money.get(home, 0.0) for home in self.homes]) if isinstance(money, Mapping) else money
        sums = self._sums_of(day)
        column = sums.departure_credits if kind == "departure" else sums.reserve_credits
        column += amounts

    def _sums_of(self, day: date) -> DaySums:
        if day not in self.days:
            self.days[day] = DaySums.zeros(len(self.homes), self._rates)
        return self.days[day]

    def bills(self, first: date | None = None, last: date | None = None) -> Bills:
        """Return each home's bill from the first day to the last, both included. By default that is all days."""
        span = [day for day in sorted(self.days) if (first or date.min) <= day <= (last or date.max)]
        columns: dict[str, Any] = {field.name: np.zeros(len(self.homes)) for field in fields(Bills)}
        bills = Bills(**columns | {"by_rate": np.zeros((len(self.homes), self._rates))})
        for day in span:
            sums = self.days[day]
            for name in _SUMMED_OVER_DAYS:
                getattr(bills, name)[:] += getattr(sums, name)
            np.maximum(bills.quarter_peak_kw, sums.quarter_peak_kw, out=bills.quarter_peak_kw)
        for tariff, rows in self._groups:
            for month, days in _by_month(span):
                self._charge_month(bills, tariff, rows, month, days)
            _add_up_charges(bills, tariff, rows)
        return bills

    def _charge_month(self, bills: Bills, tariff: Tariff, rows: Rows, month: date, days: list[date]) -> None:
        """Add the time that some days of a month span, and their share of its peak charge."""
        held_days = sum(self.days[day].quarters[rows] / quarters_in(day, tariff.zone) for day in days)
        _, days_in_month = monthrange(month.year, month.month)
        share = held_days / days_in_month
        bills.days[rows] += held_days
        bills.months[rows] += share
        if rule := tariff.peak_rule(midnight_s(month, tariff.zone)):
            peaks_kw, _ = self.highest_days(month, rows, rule.days)
            counted = np.maximum(np.isfinite(peaks_kw).sum(axis=0), 1)
            peak_kw = np.nansum(peaks_kw, axis=0) / counted
            bills.peak[rows] += share * rule.month_cost(peak_kw) / (1 + tariff.vat_share)

    def highest_days(self, month: date, rows: Rows, count: int) -> tuple[Array, Array]:
        """Return (up to `count` days, homes): a month's highest daily peaks in kW, and when their windows began.

        The highest comes first. A day of which a home has no quarter hour gives NaN kW.
        """
        days = [self.days[day] for day in sorted(self.days) if day.replace(day=1) == month.replace(day=1)]
        peaks_kw = np.array([np.where(sums.quarters[rows] > 0, sums.peak_kw[rows], np.nan) for sums in days])
        times_s = np.array([sums.peak_s[rows] for sums in days])
        order = np.argsort(-peaks_kw, axis=0, kind="stable")[:count]
        return np.take_along_axis(peaks_kw, order, axis=0), np.take_along_axis(times_s, order, axis=0)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Return one ledger from those of the same homes over different times, such as the months of a back-test."""
        parts = sorted(parts, key=lambda part: part.start_s)
        for earlier, later in pairwise(parts):
            if not earlier.has_accounts_of(later):
                raise ValueError("the ledgers have different homes or tariffs")
            if later.start_s < earlier.end_s:
                raise ValueError("the ledgers overlap in time")
        joined = cls(parts[0].tariffs, parts[0].homes, parts[0].numbers)
        for part in parts:
            for day, sums in part.days.items():
                joined.days[day] = joined._sums_of(day).merged(sums)
        latest = max(parts, key=lambda part: part.end_s)
        joined.start_s = parts[0].start_s
        joined.end_s = latest.end_s
        joined.window_kwh = latest.window_kwh.copy()
        return joined

    def take(self, rows: Rows) -> Self:
        """Return a ledger of some of the homes."""
        part = type(self)(self.tariffs, self.homes[rows], self.numbers[rows])
        part.days = {day: sums.take(rows) for day, sums in self.days.items()}
        part.start_s = self.start_s
        part.end_s = self.end_s
        part.window_kwh = self.window_kwh[rows]
        return part

    def has_accounts_of(self, other: Self) -> bool:
        """Return whether another ledger is of the same homes on the same tariffs."""
        ours, theirs = ([(one.terms, one.exchange_rate) for one in ledger.tariffs.all] for ledger in (self, other))
        same_homes = np.array_equal(self.homes, other.homes) and np.array_equal(self.numbers, other.numbers)
        return same_homes and ours == theirs


def _by_month(days: Sequence[date]) -> Iterator[tuple[date, list[date]]]:
    """Yield the first day of each month, with those of some sorted days that lie in it."""
    for month, its_days in groupby(days, key=lambda day: day.replace(day=1)):
        yield month, list(its_days)


def standing_charges(tariff: Tariff, days: Array, months: Array) -> list[Array]:
    """Return what each of a tariff's standing charges comes to before VAT, over the `days` and `months` of `Bills`."""
    own_money = [(charge.price_day or 0.0) * days + charge.monthly * months for charge in tariff.terms.standing]
    return [money / tariff.exchange_rate for money in own_money]


def _add_up_charges(bills: Bills, tariff: Tariff, rows: Rows) -> None:
    """Fill in the energy, fees, taxes, standing charges and VAT of the homes on one tariff."""
    for place, rate in enumerate(tariff.import_rates):
        getattr(bills, rate.kind)[rows] += bills.by_rate[rows, place]
    bills.standing[rows] = sum(standing_charges(tariff, bills.days[rows], bills.months[rows]))
    before_vat = bills.by_rate[rows].sum(axis=1) + bills.standing[rows] + bills.peak[rows]
    bills.vat[rows] = before_vat * tariff.vat_share
