"""The registry, the saved state, and what the controller makes of poor messages."""

from dataclasses import replace

import numpy as np
import pytest

from controller.core.controller import Controller
from controller.core.shard import Shard
from controller.core.state import CoordinatorState
from controller.inputs.forecast import by_quarter, forecast_errors
from controller.inputs.series import Series
from devices.wire.inbox import Inbox
from devices.wire.messages import Delivery
from tests.simulator.loop.homes import TANKS, call, loop_of, messages, run_for


def test_a_device_keeps_what_was_learned_until_its_hardware_changes():
    loop = loop_of(4, fleet=TANKS)
    controller = loop.controller
    described = loop.fleet.describe()
    learned = controller.devices.estimator.draw_profiles.state.total_kwh.copy()
    refitted = replace(described, water_volume_l=described.water_volume_l + np.array([0, 0, 50, 0]))
    controller.observe(Inbox([refitted.take(slice(1, None))], left=[described.ids[0]]), loop.time_s - 60)
    assert controller.devices.estimator.devices.ids.tolist() == described.ids[1:].tolist()
    assert controller.devices.estimator.draw_profiles.state.total_kwh.tolist() == [learned[1], 0, learned[3]]
    assert learned.all()


def test_a_restored_controller_goes_on_with_the_running_activation():
    loop = loop_of(60)
    run_for(loop, 125)
    run_for(loop, 5, call(loop, 30))
    restored = loop.copy()
    shard = Shard(loop.controller.setup.control)
    shard.restore(loop.controller.devices.snapshot())
    state = CoordinatorState.model_validate_json(loop.controller.state.model_dump_json())
    restored.controller = Controller(loop.world.zone, loop.world.inputs(), devices=shard, state=state)
    kept_kw, kept = run_for(loop, 56)
    restored_kw, outboxes = run_for(restored, 56)
    assert restored_kw[:55].mean() == pytest.approx(kept_kw[:55].mean(), abs=1)
    assert outboxes[-1].settlements[0].requested_kwh == kept[-1].settlements[0].requested_kwh == pytest.approx(30)


@pytest.mark.long
@pytest.mark.parametrize("fault", ["nan", "probe_error", "stuck_sensor", "ignores_commands"])
def test_a_faulty_device_is_left_to_its_thermostat(fault):
    loop = loop_of(45, fleet=TANKS, faults={fault: {"share": 0.2}})
    _, outboxes = run_for(loop, 9 * 60)
    assert min(len(outbox.commands) for outbox in outboxes) in range(30, 43)
    assert np.nanmin(loop.fleet.temperatures().outlet_c) > 42


def test_outside_a_series_its_nearest_day_repeats():
    series = Series(0, 43_200, np.array([1.0, 2, 3, 4]))
    assert by_quarter(series, -86_400, 4 * 96, 0)[::48].tolist() == [1, 2, 1, 2, 3, 4, 3, 4]


def test_forecast_errors_grow_with_the_lead_and_hold_within_an_issue():
    errors_k = np.array([forecast_errors(seed, 0, 193)[0] for seed in range(400)])
    assert errors_k[:, [0, 192]].std(0) == pytest.approx([0.5, 1.5], rel=0.12)
    assert forecast_errors(1, 3600, 8)[0].tolist() == errors_k[1, 4:12].tolist()


def test_a_water_heater_that_describes_its_room_is_still_only_a_tank():
    loop = loop_of(3, fleet=TANKS, warm_up_days=0)
    described = replace(loop.fleet.describe(), room_min_c=np.full(3, 19.0), room_max_c=np.full(3, 22.0))
    assert len(loop.controller.step(Inbox([described], telemetry=[loop.fleet.telemetry()]), loop.time_s).commands) == 3


def test_devices_that_left_an_offered_block_before_the_activation_deliver_nothing():
    loop = loop_of(100)
    run_for(loop, 65)
    controller = loop.controller
    frozen_kw = controller.state.dispatched.baseline_kw
    kept = np.arange(len(loop.fleet.ids)) % 10 == 0
    now_s = loop.time_s
    for minute, requests in enumerate(([], [call(loop, 20, in_minutes=1)], [])):
        left = loop.fleet.ids[~kept].tolist() if not minute else []
        inbox = Inbox(left=left, telemetry=[loop.fleet.telemetry().take(kept)], requests=requests)
        # As on the wall clock, dispatch goes on before a solve has made a new plan for those who stay.
        controller.observe(inbox, now_s + 60 * minute)
        outbox = controller.dispatch(now_s + 60 * minute)
        loop.fleet.advance(60)
    (delivery,) = messages([outbox], Delivery)
    assert delivery.baseline_kw == frozen_kw > 100
    assert delivery.delivered_kw < 0.2 * delivery.baseline_kw
