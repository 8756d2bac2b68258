"""`heatfleet tariffs`: list the shipped tariffs, or check one and show it in words."""

from collections.abc import Iterator
from typing import Annotated

import typer

from controller.tariffs import Tariff, load_tariff, shipped_names
from controller.tariffs.loading import tariff_file
from controller.tariffs.terms import PeakTerms, PeriodTerms, RateTerms, StandingTerms

_DIGITS = 10  # enough to show every price as its file gives it


def tariffs(
    tariff: Annotated[
        str | None, typer.Argument(metavar="[NAME|FILE]", help="The tariff to check and show", show_default=False)
    ] = None,
    currency: Annotated[
        str | None, typer.Option(help="Check too that it can serve prices in this currency", metavar="CODE")
    ] = None,
) -> None:
    """List the shipped tariffs, or check one and show it."""
    lines = _listing() if tariff is None else _description(load_tariff(tariff, currency), tariff)
    typer.echo("\n".join(lines))


def _listing() -> Iterator[str]:
    names = shipped_names()
    width = max(map(len, names))
    for name in names:
        terms = load_tariff(name).terms
        yield f"{name:<{width}}  {terms.currency}  {terms.date}  {terms.title}"
    yield "\nGive a name to see its prices and sources, or a file of your own to check it."


def _description(tariff: Tariff, name_or_path: str) -> Iterator[str]:
    terms = tariff.terms
    yield f"{tariff_file(name_or_path)} is a valid tariff.\n"
    yield terms.title or tariff.name
    dated = f", as of {terms.date}" if terms.date else ""
    yield f"Prices are in {terms.currency} before {terms.vat_pct:g}% VAT{dated}. Times are those of {terms.timezone}."
    for other, rate in terms.exchange_rates.items():
        yield f"1 {other} buys {rate:g} {terms.currency}."
    if terms.holidays:
        yield f"Holidays: {', '.join(terms.holidays)}."
    for heading, lines in _sections(tariff).items():
        if lines:
            yield f"\n{heading}"
            yield from (f"  {line}" for line in lines)


def _sections(tariff: Tariff) -> dict[str, list[str]]:
    terms = tariff.terms
    return {
        "For each kWh bought": [line for rate in tariff.import_rates for line in _rate_lines(rate.name, rate.terms)],
        "Standing charges": [_standing_line(charge) for charge in terms.standing],
        "Peak charge": list(_peak_lines(terms.peak)) if terms.peak else [],
        "For each kWh sold, free of VAT": list(_rate_lines("Export", terms.export)),
        "Source": [terms.source] if terms.source else [],
        "Assumed, and confirmed by no source": list(terms.assumed),
    }


def _rate_lines(name: str, terms: RateTerms) -> Iterator[str]:
    parts = []
    if terms.wholesale_factor:
        parts.append(f"{terms.wholesale_factor:g} times the wholesale price")
    if terms.markup_kwh:
        parts.append(_price(terms.markup_kwh))
    if terms.periods:
        parts.append("by period")
    elif terms.price_kwh is not None:
        parts.append(_price(terms.price_kwh))
    yield f"{name}: {' plus '.join(parts).replace('plus -', 'less ')}"
    for period in terms.periods:
        yield f"  {_price(period.price_kwh)} in {_times(period)}"
    if terms.periods and terms.price_kwh is not None:
        yield f"  {_price(terms.price_kwh)} at all other times"


def _times(period: PeriodTerms) -> str:
    limits = [texts for texts in (period.season, period.days, period.hours) if texts]
    return ", ".join(" and ".join(text.strip() for text in texts) for texts in limits) or "all hours"


def _standing_line(charge: StandingTerms) -> str:
    by_span = {"day": charge.price_day, "month": charge.price_month, "year": charge.price_year}
    return next(f"{charge.name}: {_price(price)} a {span}" for span, price in by_span.items() if price is not None)


def _peak_lines(peak: PeakTerms) -> Iterator[str]:
    yield f"The peak is {peak.meaning}."
    if not peak.steps:
        floor = f", and for at least {peak.floor_kw:g} kW" if peak.floor_kw else ""
        yield f"{peak.monthly_per_kw:g} a month for each kW{floor}"
    for step in peak.steps:
        yield f"From {step.from_kw:g} kW: {step.monthly:g} a month"


def _price(price: float) -> str:
    return f"{price:.{_DIGITS}g}"
