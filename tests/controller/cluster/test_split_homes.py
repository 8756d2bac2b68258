"""Homes in several of `serve`'s shards, which here are workers in this process."""

from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np
import pytest

from controller.cluster.pool import LocalPool
from controller.cluster.settings import shard_of
from controller.cluster.split_homes import HomeIndex, SplitHomes
from devices.wire.inbox import HouseholdRequest
from tests.controller.service.conftest import broker, inputs, serve  # noqa: F401
from tests.controller.service.harness import START_S, tanks
from tests.devices.wire.fleet import descriptions

GROUPS = np.array([next(name for name in "abcdef" if shard_of(name, 2) == number) for number in (0, 1)], object)
PAIR = ["home-000000-tank", "home-000001-tank"]


@pytest.fixture
def serve_sharded(serve, monkeypatch, tmp_path):  # noqa: F811
    @contextmanager
    def open_local_pool(_settings, factories):
        with closing(factories[0]()) as first, closing(factories[1]()) as second:
            yield LocalPool(2, {0: first, 1: second})

    monkeypatch.setattr("controller.service.sharded.open_pool", open_local_pool)
    return lambda **changes: serve(http=True, cluster={"shards": 2}, service={"state": tmp_path}, **changes)


def split_in_two():
    """Return the list for a home with a 3 kW tank in one shard and a 2.5 kW heat pump in another."""
    devices = replace(descriptions(3), home=np.array(["smith", "smith", "jones"], object))
    indexes = {0: HomeIndex(devices.take(slice(1))), 1: HomeIndex(devices.take(slice(1, 3)))}
    split_homes = SplitHomes(fleet_has_tariff=False)
    hashes = split_homes.shared_hashes({number: index.hashes() for number, index in indexes.items()})
    split_homes.renew({number: index.parts(hashes) for number, index in indexes.items()})
    return split_homes


@pytest.mark.parametrize(
    ("limit_kw", "now_s", "expected_kw"),
    [(4.2, 0, [4.2, 0]), (4.2, 1800, [0, 4.2]), (None, 3600, [None, 0]), (11.0, 0, [6, 5])],
)
def test_the_parts_of_a_home_take_turns_with_a_limit_unless_all_fit(limit_kw, now_s, expected_kw):
    shares = split_in_two().shared_out(HouseholdRequest("smith", limit_until_s=7200, limit_kw=limit_kw), now_s)
    assert [shares[number].limit_kw for number in (0, 1)] == expected_kw


def test_a_split_home_without_a_tariff_or_a_fuse_stays_controlled_and_listed_while_a_shard_is_lost():
    split_homes = split_in_two()
    split_homes.renew({0: {"smith": split_homes.parts["smith"][0]}})
    assert list(split_homes.parts) == ["smith"] and not split_homes.left_to_thermostats(limited_homes=())


def test_a_split_home_with_a_fuse_is_reported_and_left_alone_but_for_a_limit(serve_sharded):
    served = serve_sharded(fleet=tanks(3))
    plant = served.plant(gateway_size=0)
    pair = plant.fleet.describe().take(slice(2))
    pair = replace(pair, home=np.full(2, "smith", object), group=GROUPS, fuse_kw=np.array([9.2, np.nan]))
    plant.port.describe(pair)

    def left_alone():
        plant.run(2)
        return sorted(device["id"] for device in served.get("/api/devices", reason="opted_out")["devices"])

    assert left_alone() == PAIR
    assert f"'{PAIR[0]}', '{PAIR[1]}'." in served.alarms()["split_home"]
    served.stop()
    served.start()
    assert left_alone() == PAIR and "split_home" in served.alarms()

    plant.port.send_household(HouseholdRequest("smith", limit_until_s=START_S + 7200, limit_kw=3.5), START_S)
    assert left_alone() == []
    limits_kw = [served.get(f"/api/devices/{tank}")["state"]["households"]["limit_kw"] for tank in PAIR]
    assert sorted(limits_kw) == [0, 3.5]
    served.http.delete("/api/households/smith/limit").raise_for_status()
    assert left_alone() == PAIR

    plant.port.describe(replace(pair, group=GROUPS[[0, 0]]))
    assert left_alone() == []
    assert not served.alarms().keys() & {"split_home", "internal_error"}


def test_an_emulators_gateways_split_no_home_and_shards_report_an_unknown_tariff(serve_sharded):
    served = serve_sharded(fleet={"homes": 12}, tariff="flanders")
    plant = served.plant(gateway_size=2)
    described = plant.fleet.describe()
    assert len(set(described.home)) < len(described)
    plant.port.describe(replace(described.take(slice(1)), tariff=np.array(["flandres"], object)))
    plant.run(2)
    workers = served.service.controller.devices.pool.workers
    assert all(len(worker.admin.descriptions) for worker in workers.values())
    assert "split_home" not in served.alarms() and "names 'flandres'" in served.alarms()["unknown_tariff"]
    served.http.delete(f"/api/homes/{described.home[0]}").raise_for_status()
    served.service.idle()
    assert "unknown_tariff" not in served.alarms()
