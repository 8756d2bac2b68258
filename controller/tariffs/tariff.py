"""A tariff's prices and peak rule in the fleet's currency, and the tariffs of a fleet."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from controller.tariffs.clock import LocalQuarters, local_quarters
from controller.tariffs.spans import read_holidays
from controller.tariffs.terms import PeakTerms, RateTerms, TariffTerms
from devices.common.columns import Array, Rows
from devices.common.schedule import MINUTE_S
from devices.common.units import KWH_PER_MWH, PERCENT
from devices.wire.batches import Ids

RateKind = Literal["energy", "fees", "taxes", "export"]
_ROUNDING_KW = 1e-9  # a peak that is on a step's edge stays there, however its sum was rounded


@dataclass(frozen=True)
class PeakRule:
    """How a month's peak is found and what it costs, with VAT."""

    window_s: int  # power is averaged over windows of this length
    days: int  # the peak is the mean of the highest windows of so many days in a local calendar month
    free_kw: float  # a lower peak costs the same
    price_kw_month: float  # 0 for steps
    step_tops_kw: tuple[float, ...] = ()  # a peak that reaches a top is in the next step; the last step has no top
    step_prices_month: tuple[float, ...] = ()  # so there is one more of these

    def month_cost(self, peak_kw: Array) -> Array:
        if self.step_tops_kw:
            step = np.searchsorted(self.step_tops_kw, peak_kw + _ROUNDING_KW, side="right")
            return np.array(self.step_prices_month)[step]
        return np.maximum(peak_kw, self.free_kw) * self.price_kw_month


class Rate:
    """One line of a bill that is paid by the kWh."""

    def __init__(self, kind: RateKind, name: str, terms: RateTerms) -> None:
        self.kind = kind
        self.name = name
        self.terms = terms
        self._timetable = terms.timetable()

    def prices(self, quarters: LocalQuarters, wholesale: Array, exchange_rate: float) -> Array:
        """Return the price per MWh before VAT, in the currency of the wholesale price."""
        own_kwh = self._timetable.prices_kwh(quarters) + self.terms.markup_kwh
        prices = own_kwh * (KWH_PER_MWH / exchange_rate)
        return prices + self.terms.wholesale_factor * wholesale if self.terms.wholesale_factor else prices


class Tariff:
    """A household's contract. All money that it returns is in the fleet's currency."""

    def __init__(self, name: str, terms: TariffTerms, exchange_rate: float = 1.0) -> None:
        self.name = name
        self.terms = terms
        self.exchange_rate = exchange_rate  # what one unit of the fleet's currency buys of the tariff's own
        self.zone = ZoneInfo(terms.timezone)
        self.vat_share = terms.vat_pct / PERCENT
        self.import_rates = (
            Rate("energy", "Energy", terms.energy),
            *(Rate("fees", fee.name, fee) for fee in terms.fees),
            *(Rate("taxes", tax.name, tax) for tax in terms.taxes),
        )
        self.export_rate = Rate("export", "Export", terms.export)
        self._holidays = read_holidays(terms.holidays)
        self._peak_rule = _peak_rule(terms.peak, (1 + self.vat_share) / exchange_rate) if terms.peak else None

    @property
    def follows_wholesale(self) -> bool:
        return any(rate.terms.wholesale_factor for rate in (*self.import_rates, self.export_rate))

    def prices(self, start_s: float, wholesale: Array) -> tuple[Array, Array]:
        """Return the import and the export price per MWh, with fees and taxes, of each quarter hour from `start_s`."""
        by_rate, export = self.itemised_prices(start_s, wholesale)
        return by_rate.sum(axis=0) * (1 + self.vat_share), export

    def itemised_prices(self, start_s: float, wholesale: Array) -> tuple[Array, Array]:
        """Return the prices per MWh before VAT: (import rates, quarter hours), and the export price."""
        wholesale = np.asarray(wholesale, float)
        quarters = local_quarters(start_s, len(wholesale), self.zone, self._holidays)
        by_rate = np.array([rate.prices(quarters, wholesale, self.exchange_rate) for rate in self.import_rates])
        return by_rate, self.export_rate.prices(quarters, wholesale, self.exchange_rate)

    def peak_rule(self, time_s: float) -> PeakRule | None:
        """Return the rule for the month that holds a time. A tariff's file gives one rule for all months."""
        return self._peak_rule


def _peak_rule(terms: PeakTerms, paid_per_stated: float) -> PeakRule:
    step_tops_kw = tuple(step.from_kw for step in terms.steps[1:])
    return PeakRule(
        window_s=terms.window_minutes * MINUTE_S,
        days=terms.days,
        free_kw=step_tops_kw[0] if step_tops_kw else terms.floor_kw,
        price_kw_month=terms.monthly_per_kw * paid_per_stated,
        step_tops_kw=step_tops_kw,
        step_prices_month=tuple(step.monthly * paid_per_stated for step in terms.steps),
    )


class Tariffs:
    """The tariffs that a fleet's homes may name. The first is the fleet's own, for homes that name none."""

    def __init__(self, tariffs: Sequence[Tariff], currency: str) -> None:
        self.all = tuple(tariffs)
        self.names = tuple(tariff.name for tariff in tariffs)
        self.currency = currency

    def numbers(self, names: Ids) -> Rows:
        """Return each name's place in `names`. That is 0 for "" and for an unknown name."""
        names = np.asarray(names, object)
        numbers = np.zeros(len(names), np.intp)
        for number, name in enumerate(self.names[1:], 1):
            numbers[names == name] = number
        return numbers

    def unknown(self, names: Ids) -> list[str]:
        """Return the names that are not of a tariff here, each once."""
        return sorted(set(names) - {"", *self.names})
