"""The figures of the households' bills. docs/running.md defines them."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from devices.common.columns import Array, Mask
from devices.common.schedule import DAYS_PER_WEEK
from devices.common.units import PERCENT
from devices.wire.batches import Kind
from simulator.money.accounts import Accounts
from simulator.money.home_money import HomeMoney, money_between, months_of, whole_span_money, yearly_money
from simulator.money.percent import percent

HOME_KINDS = {Kind.WATER_HEATER: "tank only", Kind.HEAT_PUMP: "heat pump", Kind.STORAGE_HEATER: "storage heaters"}
BILL_ITEMS = ("energy", "fees", "taxes", "standing", "peak", "vat", "export")
SPREAD_PERCENTILES = (5, 50, 95)


@dataclass(frozen=True)
class GroupFigures:
    """The money of the mean home in a group, and the spread of the saving over its homes."""

    homes: int
    bill: float
    uncontrolled_bill: float
    saving: float
    saving_pct: float | None
    saving_p5: float
    saving_median: float
    saving_p95: float
    credits: float


@dataclass(frozen=True)
class WeekFigures:
    monday: str
    saving_pct: float | None
    homes_worse_off_pct: float
    homes_worse_off_with_heat_pct: float


@dataclass(frozen=True)
class HouseholdFigures:
    """Money is that of all homes over the whole span, except in `groups`."""

    bill: float
    uncontrolled_bill: float
    stored_heat_cost: float
    saving: float  # net of the heat in store, and without credits
    saving_pct: float | None
    cooler_rooms_saving: float  # a part of the saving
    credits: float
    items: dict[str, float]  # of the bill; export is negative
    uncontrolled_items: dict[str, float]
    homes_worse_off_pct: float
    homes_worse_off_with_heat_pct: float  # with the heat in store counted
    home_peak_kw: float  # the mean of each home's highest quarter hour
    uncontrolled_home_peak_kw: float
    monthly_home_peak_kw: float  # the same within each calendar month, as a mean over the months by their days
    uncontrolled_monthly_home_peak_kw: float
    above_fuse_minutes: float  # summed over the homes
    uncontrolled_above_fuse_minutes: float
    above_limit_minutes: float
    uncontrolled_above_limit_minutes: float
    groups_per_year: bool  # otherwise `groups` holds the money of the span
    groups: dict[str, GroupFigures]
    weeks: list[WeekFigures]  # the whole ones, from Monday to Sunday
    worst_week: WeekFigures | None  # with the most homes worse off


def household_figures(accounts: Accounts, twin: Accounts, cooler_rooms_kwh: Array) -> HouseholdFigures:
    """Compare homes with their twins. `cooler_rooms_kwh` is the electricity that each saved by being cooler."""
    money = whole_span_money(accounts, twin)
    yearly = yearly_money(accounts, twin)
    mean_price_kwh = accounts.days.mean_price_kwh.mean(axis=0)[accounts.ledger.numbers]
    weeks = [_week_figures(accounts, twin, monday) for monday in _mondays_of_whole_weeks(accounts)]
    shown = money if yearly is None else yearly
    return HouseholdFigures(
        bill=float(money.bill.sum()),
        uncontrolled_bill=float(money.uncontrolled_bill.sum()),
        stored_heat_cost=float(money.stored_heat_cost.sum()),
        saving=float(money.saving.sum()),
        saving_pct=_saving_pct(money),
        cooler_rooms_saving=float(cooler_rooms_kwh @ mean_price_kwh),
        credits=float(money.credits.sum()),
        items=_items(accounts),
        uncontrolled_items=_items(twin),
        homes_worse_off_pct=float(PERCENT * money.worse_off.mean()),
        homes_worse_off_with_heat_pct=float(PERCENT * money.worse_off_with_heat.mean()),
        home_peak_kw=float(accounts.ledger.bills().quarter_peak_kw.mean()),
        uncontrolled_home_peak_kw=float(twin.ledger.bills().quarter_peak_kw.mean()),
        monthly_home_peak_kw=_monthly_home_peak_kw(accounts),
        uncontrolled_monthly_home_peak_kw=_monthly_home_peak_kw(twin),
        above_fuse_minutes=float(accounts.days.above_fuse_minutes.sum()),
        uncontrolled_above_fuse_minutes=float(twin.days.above_fuse_minutes.sum()),
        above_limit_minutes=float(accounts.days.above_limit_minutes.sum()),
        uncontrolled_above_limit_minutes=float(twin.days.above_limit_minutes.sum()),
        groups_per_year=yearly is not None,
        groups={name: _group_figures(shown.take(homes)) for name, homes in _groups(accounts).items()},
        weeks=weeks,
        worst_week=max(weeks, key=lambda week: week.homes_worse_off_pct, default=None),
    )


def _saving_pct(money: HomeMoney) -> float | None:
    return percent(money.saving.sum(), money.uncontrolled_bill.sum())


def _items(accounts: Accounts) -> dict[str, float]:
    bills = accounts.ledger.bills()
    items = {name: float(getattr(bills, name).sum()) for name in BILL_ITEMS}
    return items | {"export": 0.0 - items["export"]}


def _monthly_home_peak_kw(accounts: Accounts) -> float:
    monthly_bills = [accounts.ledger.bills(*month) for month in months_of(accounts)]
    peaks_kw = [bills.quarter_peak_kw for bills in monthly_bills]
    return float(np.average(peaks_kw, weights=[bills.days for bills in monthly_bills]))


def _groups(accounts: Accounts) -> dict[str, Mask]:
    """Return the homes of each group that has any: by kind with and without panels, by tariff, and all."""
    homes = accounts.homes
    groups = {}
    for kind, name in HOME_KINDS.items():
        groups[name] = homes.kind == kind
        if homes.has_pv.any():
            groups[f"{name}, no PV"] = groups[name] & ~homes.has_pv
            groups[f"{name}, PV"] = groups[name] & homes.has_pv
    if accounts.ledger.numbers.any():
        for number, name in enumerate(accounts.ledger.tariffs.names):
            groups[f"on {name}"] = accounts.ledger.numbers == number
    groups["all homes"] = np.ones(len(homes), bool)
    return {name: members for name, members in groups.items() if members.any()}


def _group_figures(money: HomeMoney) -> GroupFigures:
    low, median, high = np.percentile(money.saving, SPREAD_PERCENTILES).tolist()
    return GroupFigures(
        homes=len(money),
        bill=float(money.bill.mean()),
        uncontrolled_bill=float(money.uncontrolled_bill.mean()),
        saving=float(money.saving.mean()),
        saving_pct=_saving_pct(money),
        saving_p5=low,
        saving_median=median,
        saving_p95=high,
        credits=float(money.credits.mean()),
    )


def _mondays_of_whole_weeks(accounts: Accounts) -> list[date]:
    held = set(accounts.days.ordinal.tolist())
    firsts = [date.fromordinal(first) for first in sorted(held) if held.issuperset(range(first, first + DAYS_PER_WEEK))]
    return [day for day in firsts if day.weekday() == 0]


def _week_figures(accounts: Accounts, twin: Accounts, monday: date) -> WeekFigures:
    money = money_between(accounts, twin, monday, monday + timedelta(days=DAYS_PER_WEEK - 1))
    return WeekFigures(
        monday=monday.isoformat(),
        saving_pct=_saving_pct(money),
        homes_worse_off_pct=float(PERCENT * money.worse_off.mean()),
        homes_worse_off_with_heat_pct=float(PERCENT * money.worse_off_with_heat.mean()),
    )
