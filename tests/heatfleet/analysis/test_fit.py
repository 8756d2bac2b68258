"""`heatfleet fit`, on measured buildings and on records whose answer is known."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from controller.inputs.files import ReadOptions
from devices.common.errors import InputError
from heatfleet.analysis.fitting import FitOptions, fit_file
from heatfleet.cli import app


@pytest.fixture(scope="module")
def room():
    """Six days of a room that loses 100 W/K, with a time constant of 50 h."""
    rng, hours = np.random.default_rng(1), np.arange(288) / 2
    heat_w, outdoor_c, room_c = np.repeat(rng.choice([0, 4000], 48), 6), 2 + 6 * np.sin(hours / 9), [20.0]
    for watts, around_c in zip(heat_w[:-1], outdoor_c, strict=False):
        room_c.append(room_c[-1] + 0.5 / 50 * (around_c + watts / 100 - room_c[-1]))
    time = pd.date_range("2024-01-13", periods=288, freq="30min", tz="UTC")
    return pd.DataFrame({"time": time, "room": room_c, "outdoor": outdoor_c, "heat": heat_w})


def fitted(table, folder, csv=None, **wishes):
    table.to_csv(folder / "log.csv", index=False, **csv or {})
    return fit_file(folder / "log.csv", FitOptions(**wishes))


def test_a_known_room_is_found(room, tmp_path):
    found = fitted(room, tmp_path)
    assert found.parameters["heat_per_k"] == pytest.approx(100, rel=0.15)
    assert found.parameters["time_constant_h"] == pytest.approx(50, rel=0.15)
    assert all(score.model_k < 0.2 * score.persistence_k for score in found.fit.scores)


def test_the_held_out_part_does_not_shape_the_fit(room, tmp_path):
    spoiled = fitted(room.assign(room=room.room + 3 * np.sin(room.index) * (room.index > 180)), tmp_path)
    assert spoiled.parameters == fitted(room, tmp_path).parameters
    assert spoiled.fit.scores[0].model_k > 1


def test_other_layouts_give_the_same_fit(room, tmp_path):
    clean = fitted(room, tmp_path).parameters
    german = pd.DataFrame({"Zeit": room.time.dt.strftime("%d.%m.%Y %H:%M"), "Raumtemperatur": room.room})
    german = german.assign(Außentemperatur=room.outdoor, Heizleistung=room.heat)[::-1]
    csv, utc = {"sep": ";", "decimal": ",", "encoding": "cp1252"}, ReadOptions(timezone="UTC")
    assert fitted(german, tmp_path, csv, files=utc).parameters == pytest.approx(clean)
    american = room.assign(room=room.room * 1.8 + 32, heat=room.heat.cumsum().shift(fill_value=0) / 2)
    assert fitted(american.rename(columns={"room": "Indoor (°F)"}), tmp_path).parameters == pytest.approx(clean)


def test_a_gap_and_a_probes_error_are_left_out(room, tmp_path):
    holed = room.assign(room=room.room.where(room.index != 90, -127)).drop([*range(40, 60), *range(220, 230)])
    found = fitted(holed, tmp_path)
    assert found.parameters["heat_per_k"] == pytest.approx(100, rel=0.15)
    assert found.fit.scores[1].model_k < 0.3


@pytest.mark.parametrize(
    ("change", "fix"),
    [
        (lambda room: room.rename(columns={"room": "T1"}), "--room"),
        (lambda room: room.assign(power=room.heat), "several columns .* --heat"),
        (lambda room: room.assign(room=room.room * 1.8 + 32), "--unit degF"),
        (lambda room: room.assign(time=room.time.dt.tz_localize(None)), "--timezone"),
        (lambda room: room.assign(heat=0), "never shows the heating on"),
        (lambda room: room[:20], "24 h or more"),
        (lambda room: room[::48], "at least every 2 h"),
    ],
)
def test_what_is_open_names_its_fix(room, tmp_path, change, fix):
    with pytest.raises(InputError, match=fix):
        fitted(change(room), tmp_path)


@pytest.mark.parametrize("wishes", [{}, {"ambient_c": 15}])
def test_a_tanks_loss_comes_from_its_cooling(tmp_path, wishes):
    time_s = np.arange(0, 50 * 3600, 300)
    water_c = np.minimum(20 + time_s / 200, 15 + 45 * np.exp(-time_s * 2.0 / (200 * 4186)))
    found = fitted(pd.DataFrame({"seconds": time_s, "tank": water_c}), tmp_path, volume_l=200, **wishes)
    assert (found.parameters["loss_w_per_k"], found.parameters["ambient_c"]) == pytest.approx((2.0, 15), rel=0.01)


@pytest.mark.parametrize(
    "given",
    [
        "armadillo_h2.csv",
        "test_house_statespace.csv",
        "darkgreybox_demo.csv",
        "gas_tank_standby_cooling.txt --water 2-7",
    ],
)
def test_measured_records_load_as_they_are_and_beat_persistence(shared_data, tmp_path, given):
    name, *flags = given.split()
    result = CliRunner().invoke(app, ["fit", str(shared_data / "buildings" / name), *flags, "--out", str(tmp_path)])
    assert result.exit_code == 0, result.exception
    scores = json.loads((tmp_path / "summary.json").read_text())["held_out"]
    assert [score["horizon_h"] for score in scores if score["model_k"] < score["persistence_k"]] == [1, 6, 24]
    assert "Forecast 6 h before" in (tmp_path / "report.html").read_text()


def test_a_heat_pumps_circuit_is_found_by_its_name(room, tmp_path):
    assert "The heat is 'hvac'." in fitted(room.rename(columns={"heat": "hvac"}), tmp_path).notes
    with pytest.raises(InputError, match="Choose one of 'heatpump', 'hvac' with --heat"):
        fitted(room.rename(columns={"heat": "heatpump"}).assign(hvac=room.heat), tmp_path)
