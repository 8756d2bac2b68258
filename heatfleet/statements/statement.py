"""One home's month as the lines of a bill, in the currency of its own tariff."""

import re
from calendar import monthrange
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from controller.tariffs import Tariff
from controller.tariffs.billing import Ledger, standing_charges
from controller.tariffs.clock import midnight_s
from controller.tariffs.spans import MONTH_NAMES
from devices.common.errors import InputError

MONEY_DECIMALS = 2
_ONLY_HOME = np.zeros(1, np.intp)
_MONTH = re.compile(r"(?P<year>19[7-9][0-9]|2[01][0-9][0-9])-(?P<month>0?[1-9]|1[0-2])")


class BillLine(NamedTuple):
    kind: str  # energy, fees, taxes, standing, peak, vat, export or credits
    item: str
    quantity: float | None
    unit: str
    amount: float  # rounded to the cent, so that the lines add up; below 0 if the home is paid


class StatementDay(NamedTuple):
    day: date
    import_kwh: float
    export_kwh: float
    quarter_peak_kw: float
    bill: float  # with the day's share of the month's standing and peak charges
    credits: float


@dataclass(frozen=True)
class MonthsBill:
    """What one home owes for a month, or for the part of it that its ledger holds."""

    tariff: Tariff
    start: datetime
    end: datetime
    whole_month: bool
    import_kwh: float
    export_kwh: float
    peak_kw: float  # by the tariff's rule, or else the highest quarter hour
    peaks: list[tuple[datetime, float]]  # the start and the kW of each window that sets it
    charges: list[BillLine]
    credits: list[BillLine]
    days: list[StatementDay]

    @property
    def total(self) -> float:
        return _cents(sum(line.amount for line in self.charges))

    @property
    def after_credits(self) -> float:
        return _cents(self.total + sum(line.amount for line in self.credits))


@dataclass(frozen=True)
class Statement:
    home: str
    month: date  # its first day
    bill: MonthsBill
    uncontrolled: MonthsBill | None  # the same home on its thermostats, which only an emulation has
    caveats: Sequence[str]  # what is emulated, missing or estimated
    notes: Sequence[str] = ()  # where the figures come from


def parse_month(text: str) -> date:
    match = _MONTH.fullmatch(text.strip())
    if not match:
        raise InputError("--month needs a year and a month, like 2025-01.")
    return date(int(match["year"]), int(match["month"]), 1)


def last_day_of(month: date) -> date:
    return month.replace(day=monthrange(month.year, month.month)[1])


def month_text(month: date) -> str:
    return f"{MONTH_NAMES[month.month - 1]} {month.year}"


def month_span_s(month: date, tariff: Tariff) -> tuple[float, float]:
    return midnight_s(month, tariff.zone), midnight_s(last_day_of(month) + timedelta(days=1), tariff.zone)


def months_bill(ledger: Ledger, month: date) -> MonthsBill:
    """Return the bill of a ledger's only home, for a month of which it holds some part."""
    tariff = ledger.tariffs.all[ledger.numbers[0]]
    month_start_s, month_end_s = month_span_s(month, tariff)
    start_s = max(ledger.start_s, month_start_s)
    end_s = min(ledger.end_s, month_end_s)
    bills = ledger.bills(month, last_day_of(month))
    peaks = _peaks(ledger, tariff, month)
    peak_kw = sum(power_kw for _, power_kw in peaks) / len(peaks)
    import_kwh = float(bills.import_kwh[0])
    export_kwh = float(bills.export_kwh[0])

    def line(kind: str, item: str, money: float, quantity: float | None = None, unit: str = "") -> BillLine:
        return BillLine(kind, item, quantity, unit, _cents(money * tariff.exchange_rate))

    by_rate = zip(tariff.import_rates, bills.by_rate[0], strict=False)  # other tariffs may have more rates
    charges = [line(rate.kind, rate.name, money, import_kwh, "kWh") for rate, money in by_rate]
    for charge, money in zip(tariff.terms.standing, standing_charges(tariff, bills.days, bills.months), strict=True):
        charges.append(line("standing", charge.name, money[0], float(bills.days[0]), "days"))
    if tariff.terms.peak:
        charges.append(line("peak", "Peak charge", bills.peak[0], peak_kw, "kW"))
    if tariff.vat_share:
        charges.append(line("vat", f"VAT at {tariff.terms.vat_pct:g}%", bills.vat[0]))
    charges.append(line("export", "Electricity sold to the grid", -bills.export[0], export_kwh, "kWh"))
    return MonthsBill(
        tariff=tariff,
        start=datetime.fromtimestamp(start_s, tariff.zone),
        end=datetime.fromtimestamp(end_s, tariff.zone),
        whole_month=(start_s, end_s) == (month_start_s, month_end_s),
        import_kwh=import_kwh,
        export_kwh=export_kwh,
        peak_kw=peak_kw,
        peaks=peaks,
        charges=charges,
        credits=[
            line("credits", "Credit for heating when the fleet needed it", -bills.departure_credits[0]),
            line("credits", "Share of the fleet's earnings from reserve", -bills.reserve_credits[0]),
        ],
        days=[_day(ledger, tariff, day) for day in sorted(ledger.days) if day.replace(day=1) == month],
    )


def _peaks(ledger: Ledger, tariff: Tariff, month: date) -> list[tuple[datetime, float]]:
    days = tariff.terms.peak.days if tariff.terms.peak else 1
    peaks_kw, times_s = ledger.highest_days(month, _ONLY_HOME, days)
    return [
        (datetime.fromtimestamp(time_s, tariff.zone), float(peak_kw))
        for time_s, peak_kw in zip(times_s[:, 0], peaks_kw[:, 0], strict=True)
        if np.isfinite(peak_kw)
    ]


def _day(ledger: Ledger, tariff: Tariff, day: date) -> StatementDay:
    bills = ledger.bills(day, day)
    return StatementDay(
        day=day,
        import_kwh=float(bills.import_kwh[0]),
        export_kwh=float(bills.export_kwh[0]),
        quarter_peak_kw=float(bills.quarter_peak_kw[0]),
        bill=float(bills.total[0] * tariff.exchange_rate),
        credits=float(bills.credits[0] * tariff.exchange_rate),
    )


def _cents(money: float) -> float:
    return round(float(money), MONEY_DECIMALS) + 0.0  # adding zero turns -0.0 into 0.0
