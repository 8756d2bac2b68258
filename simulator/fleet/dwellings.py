"""The building and the comfort limits of each heated home. The values here are assumptions."""

from dataclasses import dataclass, replace

import numpy as np

from devices.common.columns import Array, Mask, Rows
from devices.common.schedule import ALL_DAY
from devices.common.units import W_PER_KW
from devices.physics.archetypes import load_archetypes
from devices.physics.building import FLOOR_HEATING, MASS_KWH_PER_M2_K, RADIATORS, building_network, solar_aperture_m2
from devices.physics.rc import BUILDING, SUN, make_buildings
from devices.physics.records import Records, make_records
from simulator.fleet.chance import scatter
from simulator.fleet.layout import Layout
from simulator.fleet.measurements import FittedBuildings
from simulator.fleet.occupants import Occupants
from simulator.fleet.programmes import DAYTIME_H, ROOM
from simulator.fleet.settings import FleetSettings

# How far homes differ from their archetype, as a share.
SIZE_SPREAD = 0.15
SUN_SPREAD = 0.25
LOSS_SPREAD = 0.15
MASS_SPREAD = 0.2

# The lowest temperature that a household accepts in comfort hours, and how common each is.
COMFORT_MINIMA_C = (18.5, 19.0, 19.5, 20.0, 20.5)
COMFORT_MINIMA_SHARES = (0.1, 0.2, 0.4, 0.2, 0.1)
SETBACKS_K = (2.0, 3.0)  # outside comfort hours; equally common

HEAT_PUMP_SETPOINT_OVER_MIN_K = 1.25
HEAT_PUMP_MAX_OVER_MIN_K = 3.0
STORAGE_SETPOINT_OVER_MIN_K = 1.5
STORAGE_EXTRA_SETBACK_K = 1.0
STORAGE_MAX_C = 25.0

# Fitted buildings are heavy. They coast through the night, and need most of a day's heat by day.
FITTED_CHARGED_H = 20.0  # tuned on January 2019, so that storage heaters last the evening


@dataclass(frozen=True, eq=False)
class _Dwellings:
    """What was drawn for each heated home. The factors scale its archetype."""

    archetype: Rows  # its place in the list of archetypes
    has_pump: Mask
    floor_heated: Mask
    size_factor: Array
    sun_factor: Array
    loss_factor: Array
    mass_factor: Array
    charged_h: float = DAYTIME_H


def build_dwellings(
    rng: np.random.Generator,
    settings: FleetSettings,
    layout: Layout,
    occupants: Occupants,
    fits: FittedBuildings | None,
) -> tuple[Records, Records, Mask]:
    """Return the rooms, their buildings, and which of them have floor heating."""
    dwellings = _draw_dwellings(rng, settings, layout)
    if fits:
        dwellings = _like_fits(settings, dwellings, fits)
    buildings, aperture_m2 = _buildings(dwellings, settings.design_outdoor_c)
    rooms = _rooms(rng, dwellings, aperture_m2, occupants.active_slots[layout.heated])
    return rooms, buildings, dwellings.floor_heated


def _draw_dwellings(rng: np.random.Generator, settings: FleetSettings, layout: Layout) -> _Dwellings:
    archetypes = load_archetypes()
    names = list(archetypes)
    count = layout.storage_homes + layout.pump_homes
    has_pump = np.arange(count) >= layout.storage_homes
    with_pump = rng.choice([names.index(name) for name in settings.heat_pump_archetypes], count)
    with_heaters = rng.choice([names.index(name) for name in settings.storage_heater_archetypes], count)
    chosen = np.where(has_pump, with_pump, with_heaters)
    suits_floor_heating = np.array([archetype.suits_floor_heating for archetype in archetypes.values()])[chosen]
    return _Dwellings(
        archetype=chosen,
        has_pump=has_pump,
        floor_heated=has_pump & suits_floor_heating & (rng.random(count) < settings.floor_heating_share),
        size_factor=scatter(rng, SIZE_SPREAD, count),
        sun_factor=scatter(rng, SUN_SPREAD, count),
        loss_factor=scatter(rng, LOSS_SPREAD, count) * settings.heat_loss_factor,
        mass_factor=scatter(rng, MASS_SPREAD, count) * settings.mass_factor,
    )


def _like_fits(settings: FleetSettings, dwellings: _Dwellings, fits: FittedBuildings) -> _Dwellings:
    """Scale each dwelling to the heat loss, mass and solar aperture of a real home."""
    archetypes = load_archetypes().values()

    def unscaled(by_archetype: list[float]) -> Array:
        return np.array(by_archetype)[dwellings.archetype] * dwellings.size_factor

    loss_kw_per_k = unscaled([archetype.loss_w_per_k / W_PER_KW for archetype in archetypes])
    capacity_kwh_per_k = unscaled([archetype.floor_m2 * MASS_KWH_PER_M2_K for archetype in archetypes])
    aperture_m2 = unscaled([solar_aperture_m2(archetype) for archetype in archetypes])
    dealt = fits.deal(loss_kw_per_k * dwellings.loss_factor)
    return replace(
        dwellings,
        loss_factor=dealt.loss_kw_per_k / loss_kw_per_k * settings.heat_loss_factor,
        mass_factor=dealt.capacity_kwh_per_k / capacity_kwh_per_k * settings.mass_factor,
        charged_h=FITTED_CHARGED_H,
        sun_factor=np.where(np.isnan(dealt.aperture_m2), dwellings.sun_factor, dealt.aperture_m2 / aperture_m2),
    )


def _buildings(dwellings: _Dwellings, design_outdoor_c: float) -> tuple[Records, Array]:
    """Return each home's thermal model, and the area through which it takes in the sun."""
    count = len(dwellings.archetype)
    buildings = make_records(BUILDING, count)
    aperture_m2 = np.zeros(count)
    homes_by_emitter = (
        (None, ~dwellings.has_pump),  # storage heaters warm the air directly
        (RADIATORS, dwellings.has_pump & ~dwellings.floor_heated),
        (FLOOR_HEATING, dwellings.floor_heated),
    )
    for index, archetype in enumerate(load_archetypes().values()):
        for emitter, has_emitter in homes_by_emitter:
            rows = has_emitter & (dwellings.archetype == index)
            network = building_network(
                archetype,
                emitter,
                size=dwellings.size_factor[rows],
                loss=dwellings.loss_factor[rows],
                mass=dwellings.mass_factor[rows],
                sun=dwellings.sun_factor[rows],
                design_outdoor_c=design_outdoor_c,
            )
            buildings[rows] = make_buildings(network)
            aperture_m2[rows] = network.inputs[:, :, SUN].sum(axis=1)
    return buildings, aperture_m2


def _rooms(rng: np.random.Generator, dwellings: _Dwellings, aperture_m2: Array, active_slots: np.ndarray) -> Records:
    count = len(dwellings.archetype)
    has_pump = dwellings.has_pump
    archetypes = load_archetypes().values()
    floor_m2 = np.array([archetype.floor_m2 for archetype in archetypes])[dwellings.archetype]
    loss_w_per_k = np.array([archetype.loss_w_per_k for archetype in archetypes])[dwellings.archetype]

    min_c = rng.choice(COMFORT_MINIMA_C, count, p=COMFORT_MINIMA_SHARES)
    setback_k = rng.choice(SETBACKS_K, count) + np.where(has_pump, 0.0, STORAGE_EXTRA_SETBACK_K)
    return make_records(
        ROOM,
        count,
        archetype=dwellings.archetype,
        aperture_m2=aperture_m2,
        charged_h=dwellings.charged_h,
        comfort_min_c=min_c,
        comfort_setpoint_c=min_c + np.where(has_pump, HEAT_PUMP_SETPOINT_OVER_MIN_K, STORAGE_SETPOINT_OVER_MIN_K),
        max_c=np.where(has_pump, min_c + HEAT_PUMP_MAX_OVER_MIN_K, STORAGE_MAX_C),
        setback_k=np.where(dwellings.floor_heated, 0.0, setback_k),  # a heated floor is too slow for a setback
        comfort_slots=np.where(dwellings.floor_heated[:, None], ALL_DAY, active_slots),
        floor_m2=floor_m2 * dwellings.size_factor,
        loss_kw_per_k=loss_w_per_k * dwellings.size_factor * dwellings.loss_factor / W_PER_KW,
    )
