"""Each home's bill beside its twin's: over any days, and over a year."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import date

import numpy as np

from controller.tariffs.clock import MONTHS_PER_YEAR
from devices.common.columns import Array, Columns, Mask
from simulator.money.accounts import Accounts

WORSE_OFF_SHARE = 0.01  # of its twin's bill
LEAST_DAYS_OF_EACH_MONTH = 19.5  # for a figure to be given for a year: 20, less what another zone's clock may cut off
COMMON_YEAR = 2025  # any year without a leap day


@dataclass(frozen=True, eq=False)
class HomeMoney(Columns):
    """A row for each home. Credits are in neither bill."""

    days: Array
    bill: Array
    uncontrolled_bill: Array
    stored_heat_cost: Array  # of the heat that it ends short of its twin; negative for a surplus
    credits: Array

    @property
    def saving(self) -> Array:
        return self.uncontrolled_bill - self.bill - self.stored_heat_cost

    @property
    def worse_off(self) -> Mask:
        return self.bill - self.uncontrolled_bill > WORSE_OFF_SHARE * np.abs(self.uncontrolled_bill)

    @property
    def worse_off_with_heat(self) -> Mask:
        return -self.saving > WORSE_OFF_SHARE * np.abs(self.uncontrolled_bill)

    def scaled_to(self, days: int) -> "HomeMoney":
        return HomeMoney(**{name: column * days / self.days for name, column in self.columns().items()})


def money_between(accounts: Accounts, twin: Accounts, first: date, last: date) -> HomeMoney:
    """Return the money of the days from the first to the last, both included."""
    bills = accounts.ledger.bills(first, last)
    twin_bills = twin.ledger.bills(first, last)
    stored_heat_cost = _stored_heat_cost(accounts, twin, first, last)
    return HomeMoney(bills.days, bills.total, twin_bills.total, stored_heat_cost, bills.credits)


def _stored_heat_cost(accounts: Accounts, twin: Accounts, first: date, last: date) -> Array:
    """Heat that a home lacks costs its mean import price, but a surplus earns only the days' lowest."""
    days = accounts.days.between(first, last)
    if not len(days):  # a tariff's clock may reach a day that the fleet's does not
        return np.zeros(len(accounts.homes))
    lacking_kwh = (twin.days.between(first, last).stored_kwh - days.stored_kwh).sum(axis=0)
    mean_price_kwh = days.mean_price_kwh.mean(axis=0)[accounts.ledger.numbers]
    lowest_price_kwh = days.lowest_price_kwh.mean(axis=0)[accounts.ledger.numbers]
    return lacking_kwh * np.where(lacking_kwh > 0, mean_price_kwh, lowest_price_kwh)


def months_of(accounts: Accounts) -> list[tuple[date, date]]:
    """Return the first and the last day of each calendar month of which the ledger holds any day."""
    firsts = sorted({day.replace(day=1) for day in accounts.ledger.days})
    return [(first, first.replace(day=monthrange(first.year, first.month)[1])) for first in firsts]


def whole_span_money(accounts: Accounts, twin: Accounts) -> HomeMoney:
    """Return the money of all days. The heat in store is settled at the end of each month."""
    return _added_up([money_between(accounts, twin, *month) for month in months_of(accounts)])


def yearly_money(accounts: Accounts, twin: Accounts) -> HomeMoney | None:
    """Return the money of a year, in which each calendar month counts once. Without all twelve there is none."""
    by_month: dict[int, list[HomeMoney]] = {}
    for first, last in months_of(accounts):
        by_month.setdefault(first.month, []).append(money_between(accounts, twin, first, last))
    totals = {month: _added_up(parts) for month, parts in by_month.items()}
    if len(totals) < MONTHS_PER_YEAR or min(money.days.min() for money in totals.values()) < LEAST_DAYS_OF_EACH_MONTH:
        return None
    return _added_up([money.scaled_to(monthrange(COMMON_YEAR, month)[1]) for month, money in totals.items()])


def _added_up(parts: list[HomeMoney]) -> HomeMoney:
    return HomeMoney(**{name: np.sum([getattr(part, name) for part in parts], axis=0) for name in parts[0].columns()})
