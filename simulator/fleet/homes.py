"""Seeded homes: their tanks and thermostats, put together with their dwellings and heaters.

A value with no source beside it is an assumption. docs/emulator.md describes the homes.
"""

from dataclasses import dataclass

import numpy as np

from devices.common.columns import Array, Mask, Rows
from devices.physics.records import Records, make_records
from devices.physics.tank import make_tanks
from devices.physics.thermostat import THERMOSTAT
from simulator.fleet.chance import Purpose, scatter, stream
from simulator.fleet.dwellings import build_dwellings
from simulator.fleet.heaters import add_heat_pump_traits, size_heat_pumps, size_storage_heaters
from simulator.fleet.layout import HEATERS_PER_HOME, Layout
from simulator.fleet.measurements import FittedBuildings
from simulator.fleet.occupants import Occupants
from simulator.fleet.settings import FleetSettings

# Tanks. Their volumes are for households of 1 to 5 people.
RESISTIVE_TANK_L = np.array([120.0, 160, 200, 200, 300])
HEAT_PUMP_TANK_L = np.array([200.0, 200, 200, 300, 300])
TANK_LOSS_W_PER_K = 1.43  # from Table II of the building-to-grid study in docs/emulator.md
TANK_LOSS_REFERENCE_L = 250.0  # the volume of the tank that has this loss
TANK_LOSS_SPREAD = 0.2
TANK_AMBIENT_RANGE_C = (15.0, 21.0)
MAINS_RANGE_C = (8.0, 12.0)

# A resistive tank's element grows with its volume.
SMALL_TANK_BELOW_L = 150.0
MEDIUM_TANK_BELOW_L = 200.0
SMALL_ELEMENT_KW = 2.0
MEDIUM_ELEMENT_KW = 2.4
LARGE_ELEMENT_KW = 3.0

# A sensor's height is a share of the tank's height.
LOW_SENSOR_HEIGHTS = (0.21, 0.29)
TOP_SENSOR_HEIGHT = 0.79

# Thermostats.
WATER_MIN_C = 45.0  # the comfort limit that every tank describes
RESISTIVE_SETPOINT_C = 60.0
RESISTIVE_MAX_C = 70.0
HEAT_PUMP_SETPOINT_C = 52.0  # within the compressor's reach
HEAT_PUMP_MAX_C = 65.0  # with the backup element
WATER_DEADBAND_K = 5.0
ROOM_DEADBAND_K = 0.5
CHARGE_DEADBAND = 0.02  # of a full charge


@dataclass(frozen=True, eq=False)
class Homes:
    """The true parameters and state of all homes. `Layout` says which home each row belongs to."""

    tanks: Records
    water_thermostats: Records  # the thermostat of each tank
    sensor_heights: Array  # (homes, 2), NaN for no upper sensor
    element_kw: Array  # of each resistive tank
    rooms: Records  # the comfort schedule and size of each heated home
    buildings: Records  # the thermal model of each heated home
    room_thermostats: Records  # the room thermostat of each heat pump and storage heater
    pumps: Records
    heaters: Records  # the storage heaters
    charge_thermostats: Records  # the thermostat of each storage heater's core
    night_delay_h: Array  # how long into the night each storage heater waits before it charges


def build_homes(
    settings: FleetSettings, layout: Layout, occupants: Occupants, seed: int, fits: FittedBuildings | None = None
) -> Homes:
    rng = stream(seed, Purpose.EQUIPMENT)
    has_pump = np.arange(layout.homes) >= layout.resistive.stop
    low_height = rng.choice(LOW_SENSOR_HEIGHTS, layout.homes)
    has_one_sensor = rng.random(layout.homes) < settings.one_sensor_share
    top_height = np.where(has_one_sensor, np.nan, TOP_SENSOR_HEIGHT)
    tanks = _tanks(rng, settings, occupants.people, has_pump, low_height)

    rooms, buildings, floor_heated = build_dwellings(rng, settings, layout, occupants, fits)
    pumps = size_heat_pumps(rng, settings, rooms[layout.pump_rooms], floor_heated[layout.pump_rooms])
    add_heat_pump_traits(stream(seed, Purpose.HEAT_PUMP_TRAITS), settings, pumps)
    heaters = size_storage_heaters(rng, settings, rooms[layout.heater_rooms])
    room_max_c = rooms["max_c"][layout.room_of]
    return Homes(
        tanks=tanks,
        water_thermostats=_water_thermostats(has_pump),
        sensor_heights=np.stack([low_height, top_height], axis=1),
        element_kw=_element_kw(tanks["volume_l"][layout.resistive]),
        rooms=rooms,
        buildings=buildings,
        room_thermostats=make_records(THERMOSTAT, len(room_max_c), highest=room_max_c, deadband=ROOM_DEADBAND_K),
        pumps=pumps,
        heaters=heaters,
        charge_thermostats=make_records(THERMOSTAT, len(heaters), highest=1.0, deadband=CHARGE_DEADBAND),
        night_delay_h=rng.random(layout.storage_homes).repeat(HEATERS_PER_HOME),
    )


def _tanks(
    rng: np.random.Generator, settings: FleetSettings, people: Rows, has_pump: Mask, sensor_height: Array
) -> Records:
    count = len(people)
    volume_l = np.where(has_pump, HEAT_PUMP_TANK_L[people - 1], RESISTIVE_TANK_L[people - 1])
    relative_surface = (volume_l / TANK_LOSS_REFERENCE_L) ** (2 / 3)
    loss_w_per_k = TANK_LOSS_W_PER_K * relative_surface * scatter(rng, TANK_LOSS_SPREAD, count)
    return make_tanks(
        volume_l,
        loss_w_per_k,
        water_c=0.0,  # until `plant.settle` sets it
        ambient_c=rng.uniform(*TANK_AMBIENT_RANGE_C, count),
        mains_c=rng.uniform(*MAINS_RANGE_C, count),
        has_upper=(rng.random(count) < settings.two_element_share) & ~has_pump,
        sensor_height=sensor_height,
    )


def _water_thermostats(has_pump: Mask) -> Records:
    return make_records(
        THERMOSTAT,
        len(has_pump),
        default=np.where(has_pump, HEAT_PUMP_SETPOINT_C, RESISTIVE_SETPOINT_C),
        highest=np.where(has_pump, HEAT_PUMP_MAX_C, RESISTIVE_MAX_C),
        deadband=WATER_DEADBAND_K,
    )


def _element_kw(volume_l: Array) -> Array:
    is_small = volume_l < SMALL_TANK_BELOW_L
    is_medium = volume_l < MEDIUM_TANK_BELOW_L
    return np.select([is_small, is_medium], [SMALL_ELEMENT_KW, MEDIUM_ELEMENT_KW], LARGE_ELEMENT_KW)
