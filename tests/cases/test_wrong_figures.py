"""One device with a wrong unit or digit is named, and costs the others nothing."""

from dataclasses import replace

import numpy as np
import pytest

from devices.wire.batches import DescriptionBatch, TelemetryBatch
from devices.wire.messages import Alarm, Offer
from tests.simulator.loop.homes import TANKS, loop_of, messages, run_for

ODD = np.array(["odd"], object)


@pytest.fixture(scope="module")
def warm_loop():
    return loop_of(40, fleet=TANKS)


def offered_kw(outboxes):
    return np.array([[block.up_kw, block.down_kw] for block in messages(outboxes, Offer)[-1].blocks]).sum(0)


def joined(loop, power_kw, **described):
    """Return a copy of the loop with one more tank, which reads like the first but for its power."""
    loop = loop.copy()
    describe, telemetry = loop.fleet.describe, loop.fleet.telemetry

    def with_odd_description(step_s):
        odd = replace(describe(step_s).take(slice(1)), ids=ODD, home=ODD)
        odd = replace(odd, **{name: np.array([value], float) for name, value in described.items()})
        return DescriptionBatch.concat([describe(step_s), odd])

    def with_odd_report():
        reports = telemetry()
        odd = replace(reports.take(slice(1)), ids=ODD, power_kw=np.array([power_kw], float))
        return TelemetryBatch.concat([reports, odd])

    loop.fleet.describe, loop.fleet.telemetry = with_odd_description, with_odd_report
    return loop


@pytest.mark.parametrize(
    ("power_kw", "described"),
    [
        (0, {"rated_power_kw": 3000}),
        (3000, {"rated_power_kw": 3000}),
        (3, {"rated_power_kw": 0.003}),
        (0, {"water_volume_l": 200_000}),
        (0, {"water_volume_l": 0.2}),
        (2400, {}),
        (-2.4, {}),
    ],
)
def test_it_is_named_and_the_offers_stand(warm_loop, power_kw, described):
    _, clean = run_for(warm_loop.copy(), 5)
    loop = joined(warm_loop, power_kw, **described)
    fleet_kw, outboxes = run_for(loop, 5)
    assert offered_kw(clean)[1] > 50
    assert offered_kw(outboxes) == pytest.approx(offered_kw(clean), rel=0.15, abs=10)
    assert loop.controller.fleet_status.fleet_kw == pytest.approx(fleet_kw[-2], abs=4)
    (alarm,) = [alarm for alarm in messages(outboxes, Alarm) if alarm.kind == "faulty_device"]
    assert alarm.devices == ("odd",)
    assert "'odd'" in alarm.message


def test_a_meter_in_watts_is_not_believed_while_it_reads_a_standby(warm_loop):
    loop = joined(warm_loop, 2400)
    run_for(loop, 4)
    running = loop.fleet.telemetry
    loop.fleet.telemetry = lambda: replace(running(), power_kw=np.minimum(running().power_kw, 3.0))
    run_for(loop, 2)
    assert not loop.controller.devices.estimator.metered(loop.time_s - 60)[-1]
