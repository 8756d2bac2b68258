"""Telling a price from one that is plainly in another unit, such as cents. Each function returns a fault, or None."""

from devices.common.units import KWH_PER_MWH, W_PER_KW

# About how much of each currency a euro buys. These only scale the limits below, and never convert money.
_ROUGHLY_PER_EURO = {
    **dict.fromkeys(("EUR", "GBP", "CHF", "USD"), 1.0),
    **dict.fromkeys(("AUD", "CAD", "NZD", "BGN"), 1.7),
    **dict.fromkeys(("PLN", "RON"), 4.5),
    **dict.fromkeys(("NOK", "SEK"), 10.0),
    "DKK": 7.5,
    "CZK": 25.0,
    "JPY": 160.0,
    "HUF": 400.0,
}
# The most that a household is assumed to pay under each key, in euros. That is several times what is usual.
_MOST_EUROS = {
    "price_kwh": 1.5,
    "markup_kwh": 0.3,
    "price_day": 10.0,
    "price_month": 1000.0,
    "price_year": 12_000.0,
    "price_kw_month": 40.0,
    "price_kw_year": 480.0,
}
_MOST_KW = 999.0  # assumed
_CENTS_PER_UNIT = 100
_MAX_RATE_RATIO = 3.0  # between a stated exchange rate and the rough one; assumed


def price_fault(key: str, price: float, currency: str) -> str | None:
    if key not in _MOST_EUROS or currency not in _ROUGHLY_PER_EURO:
        return None
    if abs(price) <= _MOST_EUROS[key] * _ROUGHLY_PER_EURO[currency]:
        return None
    fix = f"If it is in cents, pence or øre, write {price / _CENTS_PER_UNIT:g}"
    if key.endswith("_kwh"):
        fix += f". If it is per MWh, write {price / KWH_PER_MWH:g}"
    if key == "price_kw_month":
        fix = "If it is for a year, use price_kw_year"
    return f"{price:g} {currency} is more than a household pays. {fix}"


def power_fault(key: str, power_kw: float) -> str | None:
    if key not in ("floor_kw", "from_kw") or power_kw <= _MOST_KW:
        return None
    return f"{power_kw:g} kW is more than a household draws. If it is in watts, write {power_kw / W_PER_KW:g}"


def exchange_rate_fault(rate: float, currency: str, other: str) -> str | None:
    """Check a rate that says how much of `currency` one unit of the other buys."""
    if other == currency:
        return f"{other} is the tariff's own currency. Name the currency of the wholesale prices"
    if currency not in _ROUGHLY_PER_EURO or other not in _ROUGHLY_PER_EURO:
        return None
    ratio = rate * _ROUGHLY_PER_EURO[other] / _ROUGHLY_PER_EURO[currency]
    if 1 / _MAX_RATE_RATIO <= ratio <= _MAX_RATE_RATIO:
        return None
    return f"1 {other} is far from {rate:g} {currency}. Give the {currency} that 1 {other} buys"
