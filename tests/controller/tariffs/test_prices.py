"""A tariff's prices on its own clock, its peak rule, its currency, and the tariffs of a fleet."""

from datetime import date

import numpy as np
import pytest
from dateutil.easter import easter
from pytest import approx

from controller.tariffs import load_tariff, load_tariffs
from controller.tariffs.clock import easter_sunday
from devices.common.errors import InputError
from simulator.scenario import load_scenario
from tests.controller.tariffs.ledgers import HEAD, at, tariff_of


def with_period(folder, period, top=""):
    """Return a tariff of 100 a MWh, but 200 in one period."""
    return tariff_of(folder, f"{HEAD}{top}\n[energy]\nprice_kwh = 0.1\nperiods = [{{ {period}, price_kwh = 0.2 }}]")


def in_period(tariff, *moments):
    return [tariff.prices(at(moment), np.zeros(1))[0][0] == 200 for moment in moments]


def test_a_dynamic_price_follows_wholesale_below_zero_and_export_has_no_vat():
    bought, sold = load_tariff("flanders", "EUR").prices(at("2026-01-12"), np.array([100.0, -200.0]))
    fixed = 4 + 52.2864 + 14.92 + 47.48 + 1.9261
    assert bought == approx([(102 + fixed) * 1.06, (-204 + fixed) * 1.06])
    assert sold == approx([98 - 15, -196 - 15])


@pytest.mark.parametrize("hours", ["22:00-06:15", "22 – 6:15", "22:00 to 06:15", "22-24, 0-6:15"])
def test_hours_run_over_midnight_up_to_their_end(tmp_path, hours):
    tariff = with_period(tmp_path, f'hours = "{hours}"')
    moments = ("2026-01-12 21:45", "2026-01-12 22:00", "2026-01-13 06:00", "2026-01-13 06:15")
    assert in_period(tariff, *moments) == [False, True, True, False]


def test_a_season_runs_over_new_year_and_holds_both_its_ends(tmp_path):
    tariff = with_period(tmp_path, 'season = "15 Nov - 28 Feb"')
    days = ("2027-11-14 23:45", "2027-11-15", "2027-12-31", "2028-01-01", "2028-02-29", "2028-03-01", "2027-03-01")
    assert in_period(tariff, *days) == [False, True, True, True, True, False, False]


def test_days_run_over_the_weekend_and_are_those_of_the_clock(tmp_path):
    tariff = with_period(tmp_path, 'days = "Sat-Mon", hours = "22:00-06:00"')
    friday_night, saturday_morning, monday_night = "2026-01-09 23:00", "2026-01-10 01:00", "2026-01-12 23:00"
    assert in_period(tariff, friday_night, saturday_morning, monday_night, "2026-01-13") == [False, True, True, False]


@pytest.mark.parametrize(("day", "quarters"), [("2026-03-29", 0), ("2026-10-25", 8), ("2026-06-01", 4)])
def test_the_hour_in_which_the_clocks_change_comes_never_or_twice(tmp_path, day, quarters):
    bought, _ = with_period(tmp_path, 'hours = "02:00-03:00"').prices(at(day), np.zeros(48))
    assert np.flatnonzero(bought == 200).tolist() == list(range(8, 8 + quarters))


@pytest.mark.parametrize(
    ("days", "on_holidays"), [("Mon-Fri", False), ("weekend", True), ("holiday", True), ("Mon-Fri, holidays", True)]
)
def test_a_holiday_counts_as_a_sunday_unless_a_period_names_it(tmp_path, days, on_holidays):
    tariff = with_period(tmp_path, f'days = "{days}"', 'holidays = ["25 Dec", "Easter+1", 2026-05-04]')
    assert in_period(tariff, "2026-12-25", "2026-04-06", "2026-05-04") == [on_holidays] * 3
    assert in_period(tariff, "2027-05-04") == ["Mon" in days]


def test_easter_agrees_with_dateutil():
    assert easter_sunday(2025) == date(2025, 4, 20)
    assert all(easter_sunday(year) == easter(year) for year in range(1970, 2200))


def test_peak_rules_are_in_the_fleets_currency_with_vat(tmp_path):
    flemish = load_tariff("flanders", "EUR").peak_rule(0)
    assert (flemish.window_s, flemish.days, flemish.free_kw, flemish.step_tops_kw) == (900, 1, 2.5, ())
    assert flemish.price_kw_month == approx(54.20 / 12 * 1.06)
    norwegian = tariff_of(tmp_path, 'based_on = "elvia"\nexchange_rates = { EUR = 12.5 }').peak_rule(0)
    assert (norwegian.window_s, norwegian.days, norwegian.free_kw, norwegian.price_kw_month) == (3600, 3, 2, 0)
    assert norwegian.step_tops_kw[:3] == (2, 5, 10)
    assert norwegian.month_cost(np.array([0, 1.99, 2, 5, 500])) == approx([12, 12, 20, 33.6, 544])
    assert load_tariff("cosy").peak_rule(0) is None


def test_another_currency_needs_a_rate_which_leaves_the_wholesale_price_alone(tmp_path):
    with pytest.raises(InputError, match=r'in NOK.* in EUR.*based_on = "elvia".*exchange_rates = \{ EUR = RATE \}'):
        load_tariffs("elvia", {}, "EUR")
    tariff = tariff_of(tmp_path, 'based_on = "elvia"\nexchange_rates = { eur = 10 }')
    bought, sold = tariff.prices(at("2026-01-12"), np.array([80.0]))
    assert (bought[0], sold[0]) == approx(((80 + 16.99 + 7.13 + 1) * 1.25, 80))


def test_homes_name_their_tariffs_and_the_others_get_the_fleets():
    tariffs = load_tariffs("Flanders", {"danish": "radius", "flanders": "flanders"}, "EUR")
    names = np.array(["", "danish", "flanders", "dansk", "dansk"], object)
    assert tariffs.names == ("flanders", "danish")
    assert tariffs.numbers(names).tolist() == [0, 1, 0, 0, 0]
    assert tariffs.unknown(names) == ["dansk"]
    assert load_tariffs(None, {}, "EUR") is None


@pytest.mark.parametrize(
    ("tariff", "further", "message"),
    [
        ("flandres", {}, "Did you mean flanders"),
        ("", {}, "The shipped ones are cosy, "),
        ("absent.toml", {}, "absent.toml does not exist"),
        (None, {"night": "radius"}, "without tariff"),
        ("flanders", {"flanders": "radius"}, "Rename it"),
        ("flanders", {"": "radius"}, "empty name"),
    ],
)
def test_a_wrong_choice_of_tariffs_is_refused(tariff, further, message):
    with pytest.raises(InputError, match=message):
        load_tariffs(tariff, further, "EUR")


def test_a_scenarios_tariff_files_lie_beside_it_but_a_flags_do_not(tmp_path):
    path = tmp_path / "scenario.toml"
    path.write_text('tariff = "mine.toml"\ntariffs = { night = "more/night.toml", danish = "radius" }')
    scenario = load_scenario(path)
    assert scenario.tariff == str(tmp_path / "mine.toml")
    assert scenario.tariffs == {"night": str(tmp_path / "more" / "night.toml"), "danish": "radius"}
    assert load_scenario(path, tariff="other.toml").tariff == "other.toml"
