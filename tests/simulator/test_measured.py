"""Draws and buildings from files of measurements."""

import numpy as np
import pytest
from pytest import approx

from devices.common.errors import InputError
from simulator.measured import scenario_fleet
from simulator.measured.buildings import read_buildings
from simulator.measured.draws import read_draws
from simulator.scenario import load_scenario
from tests.simulator.fleet.helpers import winter

MIDNIGHT_S = 1_547_420_400  # in Brussels
FITS = "HTC,Ci,Cm,Aw,nCPBES\n0.1,1,9,2,0.001\n0.3,15,NA,4,0.01\n"


def usual_days(count):
    """A shower at 07:10, and small draws until 22:00."""
    days = np.zeros((count, 1440))
    days[:, 430:438] = 8
    days[:, [510, 570, 750, 1100, 1200, 1320]] = 5
    return days


def written(tmp_path, text, name="file.csv"):
    if not isinstance(text, str):
        text = "".join(f"{value}\n" for value in np.ravel(text))
    (tmp_path / name).write_text(text)
    return tmp_path / name


def fleet_of(homes=20, fleet=None, **files):
    scenario = load_scenario(fleet={"homes": homes, **(fleet or {})}, timezone="Europe/Brussels", **files)
    return scenario_fleet(scenario, MIDNIGHT_S, winter)


def test_a_clock_that_is_shifted_and_then_jumps_is_set_right(tmp_path):
    shifted = np.concatenate([np.roll(usual_days(12), 120), np.roll(usual_days(12), -420)])
    days = read_draws(written(tmp_path, shifted))
    assert len(days) == 23
    assert set(days.argmax(axis=1)) == {430}


def test_a_spreadsheets_form_of_the_draws_reads_the_same(tmp_path):
    flows = usual_days(3) / 8
    text = "\ufeffFlow (L/min);\r\n" + "".join(f"{flow:.4f};\r\n".replace(".", ",") for flow in flows.ravel())
    np.testing.assert_equal(read_draws(written(tmp_path, text)), flows)


def test_each_home_replays_its_own_days_at_its_own_scale(tmp_path):
    days = usual_days(4) * np.array([[1], [1], [1], [5]])
    fleet = fleet_of(200, draws=written(tmp_path, days))
    by_hour_l = np.array(
        [fleet.draws_l(MIDNIGHT_S + 3600 * hour, MIDNIGHT_S + 3600 * hour + 3600) for hour in range(96)]
    )
    four_days_l = fleet.draws_l(MIDNIGHT_S, MIDNIGHT_S + 96 * 3600)
    assert by_hour_l.sum(axis=0) == approx(four_days_l)
    assert four_days_l.mean() / 4 == approx(166, rel=0.1)  # the mean of Patteeuw's households, at 40 °C
    assert four_days_l.max() > 3 * four_days_l.min()
    by_day_and_hour_l = by_hour_l.reshape(4, 24, -1)
    assert set(by_day_and_hour_l.sum(axis=1).argmax(axis=0)) == {0, 1, 2, 3}
    assert by_day_and_hour_l.sum(axis=(0, 2)).argmax() == 7


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "is empty"),
        ("0\n1\n" * 100, "200 minutes, which is less than 2 days"),
        ("0\n" * 3000, "no draw"),
        ("0\n1\n" * 1500 + "-1\n", "line 3001: the flow is missing or negative"),
        ("0\n1\n" * 1500 + "99999\n", "line 3001: 99999 is several days' water"),
        ("1\n2\n\n\n" * 1500, "line 2 is followed by a gap"),
        ("time,flow\n" + "1,2\n" * 3000, "has 2 columns"),
        (np.arange(3000), "like a meter's total"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_a_bad_record_of_draws_names_its_fault(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read_draws(written(tmp_path, text))


def test_failed_fits_are_left_out(tmp_path):
    failed = "0.02,1,3,2,0\n0.1,1,9,2,0.2\n0.06,20,20,2,0\n0.1,1,9,90,0\nNA,1,9,2,0\n"
    fits = read_buildings(written(tmp_path, FITS + failed))
    assert (fits.loss_kw_per_k.tolist(), fits.capacity_kwh_per_k.tolist()) == ([0.1, 0.3], [10, 15])


def test_homes_take_the_fits_and_are_kept_warm(tmp_path):
    fleet = fleet_of(fleet={"tank_share": 0}, buildings=written(tmp_path, FITS))
    rooms = fleet.truth()[0].rooms
    assert np.sort(rooms["loss_kw_per_k"]) == approx([0.1] * 10 + [0.3] * 10)
    assert np.sort(rooms["aperture_m2"]) == approx([2] * 10 + [4] * 10)
    fleet.advance(2 * 86_400)
    assert fleet.meters.cold_room_kh.sum() / 20 / 2 < 0.1


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("Ci,Aw\n10,2\n", "no column 'HTC'"),
        ("HTC,Ci\n150,10\n", "around 150.* Give it in kW/K"),
        ("HTC,Ci\n0.15,36000\n", "Give it in kWh/K"),
        ("HTC,Ci\n0.15,10\n0.2,high\n", "line 3: 'high'"),
        ("HTC,Ci,nCPBES\n0.15,10,0.5\n", "no credible fit"),
    ],
)
def test_a_bad_file_of_buildings_names_its_fault(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read_buildings(written(tmp_path, text))


def test_the_published_files_are_read(shared_data):
    by_hour = read_draws(shared_data / "measured" / "draws_site_10292.csv").reshape(-1, 24, 60).sum(axis=2)
    assert by_hour.sum(axis=1).mean() == approx(208, rel=0.01)
    for days in (by_hour[:60], by_hour[80:]):  # before and after its clock jumps
        assert days.sum(axis=0).argmax() == 7 and days[:, 1:5].sum() < 0.03 * days.sum()
    assert 60 < len(read_buildings(shared_data / "measured" / "nl_225_homes_rc_models.csv")) < 225
