"""What a tariff's file may hold. Its prices are before VAT, in whole units of its own currency."""

import datetime
import re
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, NoReturn, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, ValidationError, model_validator

from controller.tariffs.clock import MONTHS_PER_YEAR
from controller.tariffs.plausibility import exchange_rate_fault, power_fault, price_fault
from controller.tariffs.spans import HOLIDAY, days_of_year, kinds_of_day, quarters_of_day, read_holidays
from controller.tariffs.timetable import PricePeriod, Timetable
from devices.common.schedule import MINUTES_PER_HOUR
from devices.common.settings import Settings
from devices.common.toml_syntax import KeyPath
from devices.common.units import PERCENT
from devices.common.zones import iana_zone

# All of these limits are assumed to lie well beyond real tariffs.
MAX_ENTRIES = 100  # in a list of charges, periods or steps
MAX_NUMBER = 1e9
MIN_VAT_PCT = 1.5  # other than none
MAX_VAT_PCT = 50
MAX_PEAK_DAYS = 10
MIN_WHOLESALE_FACTOR = 0.2  # a smaller one is taken from a formula that also converts units
MAX_WHOLESALE_FACTOR = 5.0


def _refuse(path: KeyPath, message: str) -> NoReturn:
    """Report a fault at a key inside the table that is being checked."""
    problem: Any = {"type": "value_error", "loc": path, "input": None, "ctx": {"error": message}}
    raise ValidationError.from_exception_data("tariff", [problem])


def _not_true_or_false(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("this should be a number. Write one, or remove the key")
    return value


def _as_texts(value: Any) -> Any:
    """Accept a list, or one text with commas. A date that TOML has read becomes text again."""
    parts = value.split(",") if isinstance(value, str) else value
    if not isinstance(parts, list | tuple):
        return value
    return [str(part) if isinstance(part, datetime.date | int) else part for part in parts]


def _readable_by(read: Callable[[tuple[str, ...]], object]) -> AfterValidator:
    def check(texts: tuple[str, ...]) -> tuple[str, ...]:
        read(texts)
        return texts

    return AfterValidator(check)


def _currency_code(text: str) -> str:
    if not re.fullmatch("[A-Za-z]{3}", text.strip()):
        raise ValueError('this is not a currency. Give its three letters, like "EUR"')
    return text.strip().upper()


def _vat_in_percent(vat_pct: float) -> float:
    if 0 < vat_pct < MIN_VAT_PCT:
        meant_pct = vat_pct % 1 * PERCENT  # from a share such as 0.21, or a factor such as 1.21
        raise ValueError(f"this is in percent. For {meant_pct:g}%, write {meant_pct:g}")
    return vat_pct


def _plain_factor(factor: float) -> float:
    if factor and not MIN_WHOLESALE_FACTOR <= factor <= MAX_WHOLESALE_FACTOR:
        raise ValueError(
            f"{factor:g} is not a likely factor. Units are converted for you, so write 1.02 for wholesale plus 2%"
        )
    return factor


Number = Annotated[float, Field(ge=-MAX_NUMBER, le=MAX_NUMBER), BeforeValidator(_not_true_or_false)]
Size = Annotated[float, Field(ge=0, le=MAX_NUMBER), BeforeValidator(_not_true_or_false)]
Texts = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]
Currency = Annotated[str, AfterValidator(_currency_code)]


class _Table(Settings):
    def _require_one_of(self, *keys: str) -> None:
        stated = [key for key in keys if getattr(self, key) not in (None, ())]
        if len(stated) > 1:
            _refuse((stated[1],), f"{stated[0]} is given too. Keep one")
        if not stated:
            raise ValueError(f"this has no price. Add {', '.join(keys[:-1])} or {keys[-1]}")


class PeriodTerms(_Table):
    """A price that holds at certain times. What is left out sets no limit."""

    price_kwh: Number
    hours: Annotated[Texts, _readable_by(quarters_of_day)] | None = None
    days: Annotated[Texts, _readable_by(kinds_of_day)] | None = None
    season: Annotated[Texts, _readable_by(days_of_year)] | None = None

    @model_validator(mode="after")
    def _holds_at_times(self) -> Self:
        for key in ("hours", "days", "season"):
            if getattr(self, key) == ():
                _refuse((key,), "this is empty, so the period would never hold. Fill it in, or remove the key")
        return self

    @property
    def names_holidays(self) -> bool:
        return bool(kinds_of_day(self.days or ())[HOLIDAY])

    def period(self) -> PricePeriod:
        return PricePeriod(
            self.price_kwh,
            days_of_year(self.season or ["Jan-Dec"]),
            kinds_of_day(self.days or ["Mon-Sun", "holiday"]),
            quarters_of_day(self.hours or ["00:00-24:00"]),
        )


class RateTerms(_Table):
    """A price for each kWh: a fixed one, one for each period, one that follows the wholesale price, or their sum."""

    price_kwh: Number | None = None  # with periods, at all other times
    periods: tuple[PeriodTerms, ...] = Field((), max_length=MAX_ENTRIES)
    wholesale_factor: Annotated[Number, AfterValidator(_plain_factor)] = 0.0
    markup_kwh: Number = 0.0

    @model_validator(mode="after")
    def _one_price_at_all_times(self) -> Self:
        if self.markup_kwh and not self.wholesale_factor:
            _refuse(("markup_kwh",), "a markup is added to the wholesale price. Add wholesale_factor = 1")
        if self.price_kwh is None and not self.periods and not self.wholesale_factor:
            raise ValueError("this has no price. Add price_kwh, periods or wholesale_factor")
        timetable = self.timetable()
        if overlap := timetable.first_overlap():
            first, second, when = overlap
            _refuse(("periods", second), f"this and period {first + 1} both hold {when}. Shorten one of them")
        if self.periods and self.price_kwh is None and (gap := timetable.first_gap()):
            _refuse(("periods",), f"no period holds {gap}. Add one, or give a price_kwh for all other times")
        return self

    def timetable(self) -> Timetable:
        periods = [terms.period() for terms in self.periods]
        return Timetable(self.price_kwh or 0.0, periods, any(terms.names_holidays for terms in self.periods))


class NamedRateTerms(RateTerms):
    name: str = Field(min_length=1)


class _RecurringTerms(_Table):
    """An amount that is due for each month or year."""

    _PRICE_KEYS: ClassVar[tuple[str, ...]] = ("price_month", "price_year")

    price_month: Number | None = None
    price_year: Number | None = None

    @model_validator(mode="after")
    def _one_price(self) -> Self:
        self._require_one_of(*self._PRICE_KEYS)
        return self

    @property
    def monthly(self) -> float:
        return _monthly(self.price_month, self.price_year)


class StandingTerms(_RecurringTerms):
    """A standing charge. One below zero is a rebate."""

    _PRICE_KEYS = ("price_day", "price_month", "price_year")

    name: str = Field(min_length=1)
    price_day: Number | None = None


class StepTerms(_RecurringTerms):
    """What a month costs whose peak is at least `from_kw`, and below the next step's."""

    from_kw: Size


class PeakTerms(_Table):
    """A charge on the highest power that a home draws in a calendar month."""

    window_minutes: Literal[15, 60]
    # The peak is the mean of so many days' highest windows.
    days: Annotated[int, Field(ge=1, le=MAX_PEAK_DAYS), BeforeValidator(_not_true_or_false)] = 1
    floor_kw: Size = 0.0
    price_kw_month: Size | None = None
    price_kw_year: Size | None = None
    steps: tuple[StepTerms, ...] = Field((), max_length=MAX_ENTRIES)

    @model_validator(mode="after")
    def _one_rising_price(self) -> Self:
        self._require_one_of("price_kw_month", "price_kw_year", "steps")
        if self.steps and self.floor_kw:
            _refuse(("floor_kw",), "the first step already sets the least that is paid. Remove floor_kw")
        for place, (lower, step) in enumerate(pairwise(self.steps), 1):
            if step.from_kw <= lower.from_kw:
                fault = f"{step.from_kw:g} kW follows {lower.from_kw:g} kW. List each step once, from the lowest up"
                _refuse(("steps", place, "from_kw"), fault)
            if step.monthly < lower.monthly:
                _refuse(("steps", place), "this costs less than the step below it. Give each step's whole price")
        if self.steps and self.steps[0].from_kw:
            _refuse(("steps", 0, "from_kw"), "a lower peak would have no price. Begin the first step at 0")
        if len(self.steps) == 1:
            _refuse(("steps",), "one step costs the same at any peak. Add the others, or make it a standing charge")
        return self

    @property
    def meaning(self) -> str:
        """Which windows make the peak, in words."""
        window = "hour" if self.window_minutes == MINUTES_PER_HOUR else "quarter hour"
        if self.days == 1:
            return f"the month's highest {window}"
        return f"the month's {self.days} highest {window}s on different days, on average"

    @property
    def monthly_per_kw(self) -> float:
        return _monthly(self.price_kw_month, self.price_kw_year)


def _monthly(price_month: float | None, price_year: float | None) -> float:
    return (price_month or 0.0) + (price_year or 0.0) / MONTHS_PER_YEAR


class TariffTerms(_Table):
    """A whole file."""

    based_on: str | None = None  # a shipped tariff, which gives the keys that this file lacks
    title: str = ""
    source: str = ""
    date: datetime.date | None = None  # on which these prices held
    assumed: tuple[str, ...] = ()  # a sentence for each figure that no source confirms
    currency: Currency
    exchange_rates: dict[Currency, Annotated[Number, Field(gt=0)]] = Field({})  # what one of each buys of `currency`
    timezone: Annotated[str, AfterValidator(lambda name: iana_zone(name).key)]
    holidays: Annotated[Texts, _readable_by(read_holidays)] = ()
    vat_pct: Annotated[Number, Field(ge=0, le=MAX_VAT_PCT), AfterValidator(_vat_in_percent)]
    energy: RateTerms
    fees: tuple[NamedRateTerms, ...] = Field((), max_length=MAX_ENTRIES)
    taxes: tuple[NamedRateTerms, ...] = Field((), max_length=MAX_ENTRIES)
    standing: tuple[StandingTerms, ...] = Field((), max_length=MAX_ENTRIES)
    peak: PeakTerms | None = None
    export: RateTerms = RateTerms(price_kwh=0.0)  # what the home is paid, free of VAT

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        for path, table in _tables_in(self):
            if isinstance(table, PeriodTerms) and table.names_holidays and not self.holidays:
                _refuse((*path, "days"), 'no holidays are listed. Add them at the top, like holidays = ["1 Jan"]')
            for key, value in table:
                if not isinstance(value, float):
                    continue
                if fault := price_fault(key, value, self.currency) or power_fault(key, value):
                    _refuse((*path, key), fault)
        for other, rate in self.exchange_rates.items():
            if fault := exchange_rate_fault(rate, self.currency, other):
                _refuse(("exchange_rates", other), fault)
        return self


def _tables_in(value: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, BaseModel]]:
    """Yield a table and every table inside it, each with its place."""
    if isinstance(value, BaseModel):
        yield path, value
        for key, inner in value:
            yield from _tables_in(inner, (*path, key))
    elif isinstance(value, tuple):
        for place, inner in enumerate(value):
            yield from _tables_in(inner, (*path, place))
