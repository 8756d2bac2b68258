"""The households' and the aggregator's figures, on cases that are worked by hand."""

from datetime import date, timedelta

import numpy as np
from pytest import approx

from controller.tariffs import load_tariffs
from controller.tariffs.billing import DaySums, Ledger
from controller.tariffs.clock import quarters_in
from simulator.money.accounts import AccountDays, Accounts, HomeTraits
from simulator.money.households import household_figures
from simulator.money.trading import Positions, settle

TARIFF = 'title = "Flat"\ncurrency = "EUR"\ntimezone = "Europe/Brussels"\nvat_pct = 0\n[energy]\nprice_kwh = 0.3\n'


def accounts_of(tmp_path, first, days, bills_on, last_day_stored_kwh=(0, 0)):
    """Two homes, with a mean price of 0.30 and a lowest of 0.10."""
    (tmp_path / "flat.toml").write_text(TARIFF)
    ledger = Ledger(load_tariffs(str(tmp_path / "flat.toml"), {}, "EUR"), ["a", "b"])
    dates = [first + timedelta(days=day) for day in range(days)]
    for day in dates:
        sums = ledger.days[day] = DaySums.zeros(2, 1)
        sums.quarters[:] = quarters_in(day, ledger.tariffs.all[0].zone)
        sums.by_rate[:, 0] = bills_on(day)
    stored_kwh = np.zeros((days, 2))
    stored_kwh[-1] = last_day_stored_kwh
    ordinals = np.array([day.toordinal() for day in dates])
    prices = (np.full((days, 1), 0.3), np.full((days, 1), 0.1))
    by_day = AccountDays(ordinals, stored_kwh, *prices, np.zeros(days), np.zeros(days))
    return Accounts(HomeTraits(np.array([0, 1]), np.array([False, True])), ledger, by_day)


def figures_of(tmp_path, first, days, bills_on, stored_kwh=(0, 0), twin_bills=10):
    twin = accounts_of(tmp_path, first, days, lambda day: twin_bills)
    return household_figures(accounts_of(tmp_path, first, days, bills_on, stored_kwh), twin, np.zeros(2))


def test_missing_heat_costs_more_than_a_surplus_earns_and_neither_is_in_the_bill(tmp_path):
    figures = figures_of(tmp_path, date(2024, 3, 4), 1, lambda day: 9, stored_kwh=(-5, 5))
    assert (figures.bill, figures.uncontrolled_bill) == (18, 20)
    assert figures.stored_heat_cost == approx(5 * 0.3 - 5 * 0.1)
    assert figures.saving_pct == approx(5)
    assert (figures.homes_worse_off_pct, figures.homes_worse_off_with_heat_pct) == (0, 50)


def test_a_home_that_is_paid_is_worse_off_only_if_it_is_paid_over_a_hundredth_less(tmp_path):
    assert (
        figures_of(tmp_path, date(2024, 7, 1), 1, lambda day: (-9.95, -9.8), twin_bills=-10).homes_worse_off_pct == 50
    )


def test_the_worst_whole_week_is_named_and_a_short_span_is_no_year(tmp_path):
    figures = figures_of(tmp_path, date(2024, 2, 16), 24, lambda day: (9, 18 if day == date(2024, 3, 1) else 9))
    assert [week.monday for week in figures.weeks] == ["2024-02-19", "2024-02-26", "2024-03-04"]
    assert (figures.worst_week.monday, figures.worst_week.homes_worse_off_pct) == ("2024-02-26", 50)
    assert figures.homes_worse_off_pct == 0
    assert not figures.groups_per_year
    assert (figures.groups["tank only, no PV"].saving, figures.groups["heat pump, PV"].saving) == (24, 15)


def test_a_year_counts_each_calendar_month_once(tmp_path):
    figures = figures_of(tmp_path, date(2024, 5, 22), 500, lambda day: 9 if day.month == 7 else 10)
    assert figures.saving == approx(2 * 62)
    assert figures.groups_per_year
    assert (figures.groups["all homes"].saving, figures.groups["all homes"].uncontrolled_bill) == approx((31, 3650))


def test_two_quarter_hours_are_settled_as_by_hand():
    columns = {
        "start_s": [0, 900],
        "price": [100, 50],
        "imbalance_price": [300, -20],
        "spread": [5, 5],
        "day_ahead_kw": [4000, 4000],
        "final_kw": [4400, 3200],
        "activated_kw": [0, 1200],  # delivered in full, so no imbalance
        "drawn_kw": [4800, 2000],
    }
    figures = settle(Positions(**{name: np.array(values, float) for name, values in columns.items()}))
    assert figures.day_ahead_cost == approx(100 + 50)
    assert figures.intraday_cost == approx(0.1 * 105 - 0.2 * 45)
    assert (figures.imbalance_cost, figures.imbalance_kwh, figures.intraday_kwh) == approx((30, 100, 300))
    assert figures.balancing_cost == approx(181.5 - 120 - 25)
