"""Each shipped tariff gives the bill that is worked out here, line by line, from its published prices."""

import pytest
from pytest import approx

from controller.tariffs import load_tariff, shipped_names
from tests.controller.tariffs.ledgers import cheap_nights, flemish_kw, one_home


def assert_bill(ledger, **expected):
    bills = ledger.bills()
    assert {name: getattr(bills, name)[0] for name in expected} == approx(expected, abs=1e-3)


def test_a_flemish_february():
    ledger = one_home("flanders", "EUR", "2026-02-01", "2026-03-01", flemish_kw, cheap_nights)
    # Night: 28 days x 6 h x 0.5 kW = 84 kWh. Day: 28 x 17 h x 0.5 kW + 5.5 kW x 0.25 h = 239.375 kWh.
    assert_bill(
        ledger,
        import_kwh=323.375,
        export_kwh=56,  # 28 x 2
        energy=29.9938,  # 84 x (1.02 x 0.05 + 0.004) + 239.375 x (1.02 x 0.10 + 0.004) = 4.62 + 25.3738
        fees=21.7329,  # 323.375 x (0.0522864 + 0.011 + 0.00392)
        taxes=15.9767,  # 323.375 x (0.04748 + 0.0019261)
        standing=6.4875,  # 5 + 17.85 / 12
        peak=27.1,  # 6 kW x 54.20 / 12
        vat=6.0775,  # 6% of 101.2909
        export=4.648,  # 56 x (0.98 x 0.10 - 0.015)
        total=102.7204,  # 101.2909 + 6.0775 - 4.648
    )


def test_a_norwegian_april_with_its_easter():
    def power_kw(local):
        # The second hour of the 7th is higher than the 8th's, but only one hour of a day counts.
        hours_kw = {(7, 17): 9.0, (7, 18): 8.0, (8, 17): 3.0}
        if (local.day, local.hour, local.minute) == (9, 17, 30):
            return 7.0  # which makes that hour's mean 2.5 kW
        return hours_kw.get((local.day, local.hour), 1.0)

    ledger = one_home("elvia", "NOK", "2026-04-01", "2026-05-01", power_kw, lambda local: 600.0)
    # April 2026 has 22 weekdays, of which the 2nd, 3rd and 6th are holidays.
    # By day: 19 x 16 h x 1 kW + 8 + 7 + 2 + 1.5 = 322.5 kWh. Otherwise: 720 - 304 = 416 kWh.
    assert_bill(
        ledger,
        import_kwh=738.5,
        energy=443.1,  # 738.5 x 0.60
        fees=164.1712,  # 322.5 x 0.2899 + 416 x 0.1699 = 93.4928 + 70.6784
        taxes=60.0401,  # 738.5 x (0.0713 + 0.01)
        peak=200,  # (9 + 3 + 2.5) / 3 = 4.83 kW is in the step from 2 to 5 kW, at 2,400 a year
        vat=216.8278,  # 25% of 867.3113
        total=1084.1391,
    )


def test_three_danish_days_with_a_short_night_and_the_start_of_summer_in_euros():
    ledger = one_home("radius", "EUR", "2025-03-30", "2025-04-02", lambda local: 1.0)
    # 30 March has 23 hours. Nights: 5 + 6 + 6 = 17 h. Winter: 28 h by day, 8 h of evening. Summer: 14 h and 4 h.
    # Radius: 17 x 0.0976 + 28 x 0.2929 + 8 x 0.8788 + 14 x 0.1465 + 4 x 0.3808 = 20.465 kroner.
    assert_bill(
        ledger,
        import_kwh=71,
        energy=7.1,  # 71 x 0.10 euros
        fees=4.0282,  # (20.465 + 71 x 0.135) / 7.46
        taxes=6.8525,  # 71 x 0.72 / 7.46
        vat=4.4952,  # 25% of 17.9807
        total=22.4759,
    )


def test_two_german_days_as_module_3_sets_in():
    def power_kw(local):
        return 3.0 if local.hour < 5 else -1.0 if local.hour == 12 else 1.0

    ledger = one_home("germany-14a", "EUR", "2025-09-30", "2025-10-02", power_kw)
    # Each day: 15 kWh before 05:00, 4 kWh from 17:00 to 21:00, 14 kWh otherwise, and 1 kWh of export.
    # Grid fee: 33 x 0.0875 in September, and 15 x 0.0088 + 4 x 0.1158 + 14 x 0.0875 in October = 4.7077.
    assert_bill(
        ledger,
        import_kwh=66,
        energy=6.6,
        fees=5.5789,  # 4.7077 + 66 x 0.0132
        taxes=3.1027,  # 66 x (0.0205 + 0.00277 + 0.00816 + 0.01558)
        standing=0.0929,  # (150 - 133) / 12 x (1/30 + 1/31)
        vat=2.9212,  # 19% of 15.3745
        export=0.1588,  # 2 x 0.0794
        total=18.1369,
    )


def test_a_british_day_of_25_hours():
    def power_kw(local):
        return 2.0 if local.hour in (4, 5, 6) else -1.5 if local.hour == 11 else 1.0

    ledger = one_home("cosy", "GBP", "2025-10-26", "2025-10-27", power_kw, lambda local: 999.0)
    # Cheap: 3 h x 2 kW + 5 h = 11 kWh. Dear: 3 kWh. Standard: 25 - 8 - 3 - 1 = 13 kWh. The wholesale price is no part.
    assert_bill(
        ledger,
        import_kwh=27,
        energy=5.7171,  # 11 x 0.1225 + 3 x 0.3745 + 13 x 0.2497
        standing=0.5,
        vat=0.3109,  # 5% of 6.2171
        export=0.225,  # 1.5 x 0.15
        total=6.303,
    )


@pytest.mark.parametrize("name", ["cosy", "elvia", "flanders", "germany-14a", "radius"])
def test_a_shipped_tariff_has_its_source_and_date(name):
    terms = load_tariff(name).terms
    assert name in shipped_names()
    assert terms.title and terms.source and terms.date
