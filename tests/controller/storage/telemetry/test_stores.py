"""What SQLite and InfluxDB 1.x must both do."""

import math
from dataclasses import replace

import numpy as np
import pytest

from controller.storage.telemetry import StoreSettings, open_store
from devices.common.schedule import DAY_S
from devices.wire.batches import CommandBatch
from devices.wire.messages import Delivery, utc
from tests.controller.storage.telemetry.rows import AWKWARD_NAMES, column, reports
from tests.devices.wire.fleet import NOW_S, commands

KEEP_ALL = StoreSettings(device_step_s=0)


@pytest.fixture(params=["sqlite", "influxdb"])
def url(request):
    return request.getfixturevalue("influxdb").url if request.param == "influxdb" else None


@pytest.fixture
def store(url, tmp_path, fleet):
    with open_store(url, tmp_path, fleet, KEEP_ALL) as opened:
        yield opened
    assert opened.problem is None


def test_a_homes_meters_are_stored_with_the_device_that_reports_them_and_erased_with_it(store):
    store.write_telemetry(reports(["a", "b"], NOW_S))
    meters = {"grid_kw": np.array([-1.5, np.nan]), "pv_kw": np.array([4.0, np.nan])}
    store.write_telemetry(replace(reports(["a", "b"], NOW_S + 60), **meters))
    plain = [{"time_s": time_s, "power_kw": 1} for time_s in (NOW_S, NOW_S + 60)]
    assert store.export(["a"])["a"]["telemetry"] == [plain[0], plain[1] | {"grid_kw": -1.5, "pv_kw": 4}]
    store.erase(["a"])
    assert (store.device_history("a"), store.device_history("b")) == ([], plain)


def test_each_kind_of_row_reads_back(store):
    assert store.device_history("a") == []
    water_c = np.array([[41.5, np.nan, 60.25]])
    overridden = np.array([True])
    store.write_telemetry(replace(reports(["a"], NOW_S, 0.1 + 0.2), water_c=water_c, overridden=overridden))
    columns = [["a"], [NOW_S], [NOW_S + 300], [False], [62.5], [np.nan], [np.nan]]
    store.write_commands(CommandBatch(*map(np.array, columns)))
    store.write_fleet(NOW_S, {"power_kw": 1e-7, "target_kw": math.nan, "price": None, "up_kw": math.inf})
    store.write_fleet(NOW_S, {"order": 2})
    store.write_delivery(Delivery(id="activation 1", time=utc(NOW_S), requested_kw=5, baseline_kw=9, delivered_kw=4.5))
    at = {"time_s": NOW_S}
    assert store.device_history("a") == [
        at | {"power_kw": 0.1 + 0.2, "water_c_0": 41.5, "water_c_2": 60.25, "overridden": 1}
    ]
    assert store.command_history("a") == [at | {"valid_until_s": NOW_S + 300, "enable": 0, "water_setpoint_c": 62.5}]
    assert store.fleet_history() == [at | {"power_kw": 1e-7, "order": 2}]
    assert store.delivery_history("activation 1") == [at | {"requested_kw": 5, "baseline_kw": 9, "delivered_kw": 4.5}]


def test_history_is_in_order_within_its_span_and_without_doubles(store):
    for day in (3, 0, 2, 1, 2, 4):
        store.write_telemetry(reports(["a", "b"], NOW_S + day * DAY_S, day))
    assert column(store.device_history("a", NOW_S + DAY_S, NOW_S + 3 * DAY_S), "power_kw") == [1, 2, 3]


def test_power_may_come_as_an_integer_and_then_as_a_float(store):
    for step, power_kw in enumerate([20, 20.5]):
        store.write_telemetry(reports(["a"], NOW_S + step, power_kw))
        store.write_fleet(NOW_S + step, {"power_kw": power_kw})
        assert store.flush()
    assert column(store.device_history("a"), "power_kw") == column(store.fleet_history(), "power_kw") == [20, 20.5]


def test_names_stay_text(store):
    store.write_telemetry(reports(AWKWARD_NAMES, NOW_S, np.arange(len(AWKWARD_NAMES))))
    for number, name in enumerate(AWKWARD_NAMES):
        assert store.device_history(name) == [{"time_s": NOW_S, "power_kw": number}]


def test_a_clock_that_is_years_off_is_replaced_by_the_controllers(store):
    store.write_telemetry(reports(list("abcd"), [0.0, 4e9, np.nan, NOW_S - 30]), now_s=NOW_S)
    assert [store.device_history(name)[0]["time_s"] - NOW_S for name in "abcd"] == [0, 0, 0, -30]


def test_export_and_erase_touch_only_the_given_devices_of_this_fleet(store, url, tmp_path):
    ids = np.array(["kept", "' OR '1'='1", "back\\"], object)
    with open_store(url, tmp_path, "another/fleet") as other:
        other.write_telemetry(reports(ids, NOW_S))
        for time_s in (NOW_S, 4e9):
            store.write_telemetry(reports(ids, time_s))
            store.write_commands(commands(ids, time_s))
        before = store.export(ids)
        assert [len(rows) for tables in before.values() for rows in tables.values()] == [2] * 6
        store.write_telemetry(reports(ids[1:], NOW_S + 60))
        store.erase(ids[1:])
        nothing = {"telemetry": [], "command": []}
        assert store.export(ids) == {"kept": before["kept"], ids[1]: nothing, ids[2]: nothing}
        assert len(other.device_history(ids[2])) == 1


def test_closing_writes_what_waits_as_it_was_when_written(url, tmp_path, fleet):
    power_kw = np.array([1.0])
    with open_store(url, tmp_path, fleet) as store:
        store.write_telemetry(reports(["a"], NOW_S, power_kw))
        power_kw[:] = 2
    with open_store(url, tmp_path, fleet) as store:
        assert column(store.device_history("a"), "power_kw") == [1]
