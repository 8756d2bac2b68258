"""The ledger: spans of days, peaks, credits, mixed tariffs, and its files."""

from datetime import date

import numpy as np
import pytest
from pytest import approx

from controller.tariffs import load_tariffs
from controller.tariffs.billing import Ledger
from controller.tariffs.ledger_files import load_ledger, save_ledger
from devices.common.errors import InputError
from tests.controller.tariffs.ledgers import at, feed, one_home

KW_MONTH = 54.20 / 12


def over_new_month_kw(local):
    return {(30, 18): 6.0, (1, 7): 3.0}.get((local.day, local.hour), 1.0)


@pytest.fixture(scope="module")
def over_new_month():
    return one_home("flanders", "EUR", "2026-01-30", "2026-02-02", over_new_month_kw)


@pytest.fixture
def mixed(tmp_path):
    """Return a maker of empty ledgers whose three homes have three currencies and two clocks."""
    further = {}
    for name, rate in (("elvia", 10), ("cosy", 0.8)):
        further[name] = str(tmp_path / f"{name}.toml")
        (tmp_path / f"{name}.toml").write_text(f'based_on = "{name}"\nexchange_rates = {{ EUR = {rate} }}')
    tariffs = load_tariffs("flanders", further, "EUR")
    return lambda: Ledger(tariffs, ["a", "=b", "ç"], np.array([2, 0, 1]))


def assert_same_bills(one, other):
    for name, column in one.bills().columns().items():
        assert getattr(other.bills(), name) == approx(column), name


def test_part_of_a_month_pays_its_share_of_that_months_peak(over_new_month):
    assert over_new_month.bills().peak[0] == approx(6 * KW_MONTH * 2 / 31 + 3 * KW_MONTH / 28)
    quiet_day = over_new_month.bills(date(2026, 1, 31), date(2026, 1, 31))
    assert quiet_day.peak[0] == approx(6 * KW_MONTH / 31)
    assert quiet_day.quarter_peak_kw[0] == 1


def test_the_bills_of_spans_add_up_to_the_whole(over_new_month):
    parts = over_new_month.bills(last=date(2026, 1, 30)).total + over_new_month.bills(date(2026, 1, 31)).total
    assert parts == approx(over_new_month.bills().total)
    assert over_new_month.bills(date(2026, 3, 1)).total.tolist() == [0]


def test_a_low_peak_pays_the_floor_and_export_sets_no_peak():
    ledger = one_home("flanders", "EUR", "2026-02-01", "2026-02-01 12:00", lambda local: -9.0 if local.hour else 1.0)
    assert ledger.bills().peak[0] == approx(2.5 * KW_MONTH * 0.5 / 28)


def test_a_norwegian_hour_is_that_of_the_clock_and_a_short_run_takes_the_days_it_has():
    def power_kw(local):
        return 8.0 if "17:30" <= f"{local:%H:%M}" < "18:30" else 0.0

    ledger = one_home("elvia", "NOK", "2026-02-02", "2026-02-03", power_kw)
    peaks_kw, times_s = ledger.highest_days(date(2026, 2, 1), np.array([0]), 3)
    assert (peaks_kw.tolist(), times_s.tolist()) == ([[4.0]], [[at("2026-02-02 17:00")]])
    assert (ledger.bills().peak[0], ledger.bills().quarter_peak_kw[0]) == approx((200 / 28, 8))


def test_each_home_pays_its_own_tariff_on_its_own_clock(mixed):
    ledger = feed(mixed(), "2026-02-02 04:00", "2026-02-02 05:00", lambda local: 1.0)
    # It is 03:00 in London, where the cheap hours have not begun.
    assert ledger.bills().energy == approx([0.2497 / 0.8, 0.106, 0.1])
    assert ledger.bills().fees == approx([0, 0.0672064, 0.01699])


def test_credits_are_kept_apart_from_the_bill(mixed):
    ledger = feed(mixed(), "2026-02-02 12:00", "2026-02-02 13:00", lambda local: 3.0)
    before = ledger.bills().total
    ledger.credit(date(2026, 2, 2), {"a": 0.25, "gone": 9.0})
    ledger.credit(date(2026, 2, 1), np.array([1.0, 0.0, 2.0]), "reserve")
    assert ledger.bills().total == approx(before)
    assert ledger.bills().after_credits == approx(before - [1.25, 0, 2])
    assert ledger.bills(date(2026, 2, 2)).credits.tolist() == [0.25, 0, 0]


def test_months_that_are_saved_and_joined_give_the_bills_of_one_ledger(mixed, tmp_path):
    whole = feed(mixed(), "2026-01-31", "2026-02-02", over_new_month_kw)
    save_ledger(feed(mixed(), "2026-01-31", "2026-02-01", over_new_month_kw), tmp_path / "1.npz")
    save_ledger(feed(mixed(), "2026-02-01", "2026-02-02", over_new_month_kw), tmp_path / "2.npz")
    (tmp_path / "cosy.toml").unlink()
    assert_same_bills(whole, Ledger.join([load_ledger(tmp_path / "2.npz"), load_ledger(tmp_path / "1.npz")]))


def test_a_ledger_that_is_saved_within_an_hour_goes_on_with_that_hour(mixed, tmp_path):
    save_ledger(feed(mixed(), "2026-02-01 07:00", "2026-02-01 07:30", over_new_month_kw), tmp_path / "part.npz")
    resumed = feed(load_ledger(tmp_path / "part.npz"), "2026-02-01 07:30", "2026-02-01 09:00", over_new_month_kw)
    assert resumed.days[date(2026, 2, 1)].peak_kw.tolist() == [3, 3, 3]


def test_nothing_is_counted_twice_or_for_the_wrong_homes(over_new_month, mixed):
    with pytest.raises(ValueError, match="still lacks"):
        over_new_month.add(at("2026-02-01 23:45"), np.ones(1), np.zeros(1), 100.0)
    with pytest.raises(ValueError, match="not a number"):
        over_new_month.add(at("2026-02-02"), np.array([np.nan]), np.zeros(1), 100.0)
    with pytest.raises(ValueError, match="overlap"):
        Ledger.join([over_new_month, over_new_month])
    with pytest.raises(ValueError, match="different homes"):
        Ledger.join([over_new_month, mixed()])


@pytest.mark.parametrize("kept_bytes", [0, 3, 500])
def test_a_damaged_file_is_named(over_new_month, tmp_path, kept_bytes):
    path = tmp_path / "ledger.npz"
    save_ledger(over_new_month, path)
    path.write_bytes(path.read_bytes()[:kept_bytes])
    with pytest.raises(InputError, match=r"ledger\.npz is damaged"):
        load_ledger(path)
