"""A mistake in a tariff's file gets an error that names the file, the key and the fix."""

import pytest

from devices.common.errors import InputError
from tests.controller.tariffs.ledgers import HEAD, tariff_of

FIXED = f"{HEAD}[energy]\nprice_kwh = 0.3\n"
PEAK = f"{FIXED}[peak]\nwindow_minutes = 60\n"


def periods(*limits, base=FIXED):
    return base + "".join(f"[[energy.periods]]\n{limit}\nprice_kwh = 0.2\n" for limit in limits)


def all_of_it(*limits):
    return periods(*limits, base=f"{HEAD}[energy]\n")


def steps(*pairs):
    return PEAK + "".join(f"[[peak.steps]]\nfrom_kw = {kw}\nprice_month = {price}\n" for kw, price in pairs)


MISTAKES = [
    (FIXED.replace("price_kwh", "prise_kwh"), "line 5, energy.prise_kwh", "Did you mean price_kwh?"),
    (FIXED + "vat_pct = 6", "line 6, energy.vat_pct", "at the top"),
    (HEAD, "energy", "Add it"),
    (HEAD + "[energy]", "line 4, energy", "Add price_kwh, periods or wholesale_factor"),
    (FIXED.replace("0.3", "28.5"), "line 5, energy.price_kwh", "in cents, pence or øre, write 0.285"),
    (FIXED.replace("0.3", "28.99").replace("EUR", "NOK"), "energy.price_kwh", "write 0.2899"),
    (FIXED + '[[fees]]\nname = "Grid"\nprice_kwh = 52.3', "line 8, fees[1].price_kwh", "per MWh, write 0.0523"),
    (FIXED + '[[standing]]\nname = "Meter"\nprice_day = 48', "standing[1].price_day", "write 0.48"),
    (FIXED + '[[standing]]\nname = "Meter"', "standing[1]", "Add price_day, price_month or price_year"),
    (FIXED + '[[standing]]\nname = "M"\nprice_month = 1\nprice_year = 12', "standing[1].price_year", "Keep one"),
    (FIXED + '[fees]\nname = "Grid"\nprice_kwh = 0.05', "fees", "[[double headings]]"),
    (FIXED.replace("0.3", "nan"), "energy.price_kwh", "finite number"),
    (FIXED.replace("0.3", "-inf"), "energy.price_kwh", "finite number"),
    (FIXED.replace("0.3", "true"), "energy.price_kwh", "should be a number"),
    (FIXED.replace("0.3", "0,3"), "line 5", "decimal point"),
    (FIXED + "markup_kwh = 0.01", "energy.markup_kwh", "Add wholesale_factor = 1"),
    (FIXED + "wholesale_factor = 0.00102", "energy.wholesale_factor", "write 1.02"),
    (FIXED.replace("Brussels", "Brussel"), "line 2, timezone", "Did you mean Europe/Brussels?"),
    (FIXED.replace("Europe/Brussels", "UTC+1"), "timezone", "is not a time zone"),
    (FIXED.replace("EUR", "€"), "line 1, currency", 'like "EUR"'),
    (FIXED.replace("vat_pct = 0", "vat_pct = 0.21"), "vat_pct", "For 21%, write 21"),
    (FIXED.replace("vat_pct = 0", "vat_pct = 1.21"), "vat_pct", "For 21%, write 21"),
    (FIXED.replace("vat_pct = 0", "vat_pct = -6"), "vat_pct", "greater than or equal to 0"),
    (all_of_it('hours = "06:00-22:00"', 'hours = "23:00-06:00"'), "energy.periods", "holds 22:00-23:00. Add one"),
    (all_of_it('days = "Mon-Fri"', 'days = "Sun"'), "energy.periods", "holds 00:00-24:00 on a Saturday."),
    (all_of_it('season = "Oct-Mar"', 'season = "2 Apr - Sep"'), "energy.periods", "on 1 April."),
    (periods('hours = "06:00-22:00"', 'hours = "21:30-06:00"'), "line 9, energy.periods[2]", "both hold 21:30-22:00"),
    (periods('hours = "06:00-21:59"'), "line 7, energy.periods[1].hours", "Write 22:00, not 21:59"),
    (periods('hours = "22:00-30:00"'), "energy.periods[1].hours", "beyond 24:00"),
    (periods('hours = "6-6"'), "energy.periods[1].hours", "00:00-24:00"),
    (periods('hours = "24:00-00:00"'), "energy.periods[1].hours", "00:00-24:00"),
    (periods("hours = [6, 22]"), "energy.periods[1].hours", 'like "06:00-22:00"'),
    (periods("hours = []"), "energy.periods[1].hours", "remove the key"),
    (periods('days = "Mo-Fr"'), "energy.periods[1].days", '["Mon-Fri"]'),
    (periods('days = "holiday"'), "energy.periods[1].days", "no holidays are listed"),
    (periods('season = "01-10 - 01-04"'), "energy.periods[1].season", 'like "Oct-Mar"'),
    (periods('season = "1 Oct - 31 Apr"'), "energy.periods[1].season", "is not a season"),
    ('holidays = ["01/05"]\n' + FIXED, "line 1, holidays", 'like "25 Dec"'),
    (PEAK, "peak", "Add price_kw_month, price_kw_year or steps"),
    (PEAK.replace("60", "20") + "price_kw_year = 50", "peak.window_minutes", "15 or 60"),
    (PEAK + "price_kw_month = 53.39", "peak.price_kw_month", "If it is for a year, use price_kw_year"),
    (steps((0, 10), (5, 30), (2, 20)), "line 15, peak.steps[3].from_kw", "from the lowest up"),
    (steps((2, 10), (5, 30)), "peak.steps[1].from_kw", "Begin the first step at 0"),
    (steps((0, 10), (5, 3)), "peak.steps[2]", "costs less than the step below"),
    (steps((0, 10), (2000, 30)), "peak.steps[2].from_kw", "in watts, write 2"),
    ('based_on = "elvia"\nexchange_rates = { EUR = 0.085 }', "line 2, exchange_rates.EUR", "NOK that 1 EUR buys"),
    ('based_on = "elvia"\nexchange_rates = { EUR = 0 }', "exchange_rates.EUR", "greater than 0"),
    ('based_on = "elvia"\ncurrency = "EUR"', "currency", "give exchange_rates"),
    ('based_on = "elvira"', "based_on", "Did you mean elvia?"),
]


@pytest.mark.parametrize(("text", "place", "fix"), MISTAKES, ids=[f"{place}: {fix}" for _, place, fix in MISTAKES])
def test_the_error_names_the_file_the_key_and_the_fix(tmp_path, text, place, fix):
    with pytest.raises(InputError) as error:
        tariff_of(tmp_path, text)
    message = str(error.value)
    assert message.startswith(str(tmp_path / "mine.toml"))
    assert f"{place}: " in message
    assert fix in message
