"""Dwellings as networks of thermal resistances and capacities (RC networks).

The structures are those of Patteeuw 2016, §2.4.1: five nodes for a flat, and nine for a house with a day zone and a
night zone. A value without a source is an assumption.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from devices.common.columns import Array
from devices.common.units import W_PER_KW
from devices.physics.archetypes import Archetype
from devices.physics.rc import Network

# Heat capacity
MASS_KWH_PER_M2_K = 0.045  # of floor area (TABULA)
AIR_MASS_SHARE = 0.1  # of that capacity, in the air and the furniture
INNER_WALL_M2_PER_M2 = 1.5  # of floor area

# Conductances inside the dwelling
SURFACE_W_PER_M2_K = 5.0  # from the air to the middle of a wall's active mass
SLAB_W_PER_M2_K = 4.0  # through the floor between the zones
DOORS_W_PER_M2_K = 0.4  # by air that moves between the zones, per m² of the dwelling

# Where heat arrives
GLAZED_SHARE = 0.6 * 0.7 * 0.9  # TABULA's factors for shading, frames and oblique light
WINDOW_PER_HORIZONTAL = 0.6  # the irradiance on windows that face all ways, as a share of the horizontal irradiance
RADIANT_SHARE = {"sun_kw_m2": 0.8, "gains_kw": 0.5, "heat_kw": 0.3}  # of each input; the rest warms the air
DAY_ZONE_HEAT_SHARE = 0.65  # of a house's heating and internal gains
NIGHT_ZONE_HEAT_SHARE = 0.35

# The conditions for which emitters are sized
DESIGN_ROOM_C = 20.0
DESIGN_OUTDOOR_C = -8.0
SUPPLY_ABOVE_MEAN_K = 2.5  # the supply water is this much warmer than the emitter's mean


@dataclass(frozen=True)
class EmitterType:
    """Radiators or a heated floor, sized to give the design load at their design supply temperature."""

    design_supply_c: float
    lag_h: float  # the time constant with which it gives its heat to the rooms
    radiant_share: float  # of its heat; the rest warms the air


RADIATORS = EmitterType(design_supply_c=45.0, lag_h=0.5, radiant_share=0.3)
FLOOR_HEATING = EmitterType(design_supply_c=35.0, lag_h=4.0, radiant_share=0.5)


class _Surface(NamedTuple):
    """Walls, a floor or a roof, whose mass is one node."""

    node: str
    area_m2: float
    u_value: float = 0.0  # in W/m²K; 0 for a surface inside the dwelling
    faces: str = "outdoor_c"


class _Zone(NamedTuple):
    air_node: str
    size_share: float  # of the dwelling's mass, windows and direct loss
    heat_share: float  # of heating and of internal gains
    surfaces: list[_Surface]


def building_network(
    home: Archetype,
    emitter: EmitterType | None = None,
    *,
    size: ArrayLike = 1.0,
    loss: ArrayLike = 1.0,
    mass: ArrayLike = 1.0,
    sun: ArrayLike = 1.0,
    design_outdoor_c: float = DESIGN_OUTDOOR_C,
) -> Network:
    """Return the RC network of homes of one archetype, with capacities in kWh/K and conductances in kW/K.

    It has five nodes for one zone or nine for two, and one more for an emitter. Without an emitter, heat enters the
    rooms directly. `size`, `loss`, `mass` and `sun` are factors on the archetype's areas, U-values, capacities and
    solar gain, with one value for each home.
    """
    size, loss, mass, sun = np.broadcast_arrays(*np.atleast_1d(size, loss, mass, sun))
    zones = _zones(home)
    network = Network.unconnected(_node_names(zones, emitter), homes=len(size))
    aperture_m2 = solar_aperture_m2(home) * size * sun
    for zone in zones:
        _add_mass(network, zone, kwh_per_k=MASS_KWH_PER_M2_K * home.floor_m2 * zone.size_share * size * mass)
        _connect_surfaces(network, zone, size, loss)
        direct_loss_kw_per_k = home.direct_loss_w_per_k * zone.size_share * size * loss / W_PER_KW
        network.connect(zone.air_node, "outdoor_c", direct_loss_kw_per_k)
        _add_input(network, zone, "sun_kw_m2", aperture_m2 * zone.size_share)
        _add_input(network, zone, "gains_kw", zone.heat_share)
        if not emitter:
            _add_input(network, zone, "heat_kw", zone.heat_share)
    if home.zones == 2:
        _connect_zones(network, home, size)
    if emitter:
        design_kw = home.loss_w_per_k * size * loss * (DESIGN_ROOM_C - design_outdoor_c) / W_PER_KW
        _add_emitter(network, zones, emitter, design_kw)
    return network


def solar_aperture_m2(home: Archetype) -> float:
    """Return the area that, times the horizontal irradiance, gives the sun's heat indoors."""
    return home.window_m2 * home.window_g * GLAZED_SHARE * WINDOW_PER_HORIZONTAL


def _zones(home: Archetype) -> list[_Zone]:
    """Return a flat's one zone, or a house's two storeys of equal size, with the day zone first."""
    inner_walls = _Surface("inner_walls", INNER_WALL_M2_PER_M2 * home.floor_m2 / home.zones)
    walls = _Surface("walls", home.wall_m2 / home.zones, home.wall_u)
    floor = _Surface("floor", home.ground_m2, home.ground_u, faces="ground_c")
    if home.zones == 1:
        roof = _Surface("roof", home.roof_m2, home.roof_u)
        return [_Zone("air", size_share=1.0, heat_share=1.0, surfaces=[inner_walls, walls, floor, roof])]

    storey_m2 = home.floor_m2 / 2
    day_surfaces = [inner_walls, walls, floor, _Surface("ceiling", storey_m2)]
    # The night zone's outer walls and its roof are one node, the shell.
    shell_m2 = walls.area_m2 + home.roof_m2
    shell_u = (walls.area_m2 * home.wall_u + home.roof_m2 * home.roof_u) / shell_m2
    night_surfaces = [
        _Surface("night_inner_walls", inner_walls.area_m2),
        _Surface("night_shell", shell_m2, shell_u),
        _Surface("night_floor", storey_m2),
    ]
    return [
        _Zone("air", size_share=0.5, heat_share=DAY_ZONE_HEAT_SHARE, surfaces=day_surfaces),
        _Zone("night_air", size_share=0.5, heat_share=NIGHT_ZONE_HEAT_SHARE, surfaces=night_surfaces),
    ]


def _node_names(zones: list[_Zone], emitter: EmitterType | None) -> tuple[str, ...]:
    names = []
    for zone in zones:
        names.append(zone.air_node)
        names += [surface.node for surface in zone.surfaces]
    if emitter:
        names.append("emitter")
    return tuple(names)


def _node_shares(zone: _Zone, to_surfaces: float) -> list[tuple[str, float]]:
    """Return each node's share of something that goes in part to the surfaces, by area, and else to the air."""
    area_m2 = sum(surface.area_m2 for surface in zone.surfaces)
    surface_shares = [(surface.node, to_surfaces * surface.area_m2 / area_m2) for surface in zone.surfaces]
    return [(zone.air_node, 1 - to_surfaces), *surface_shares]


def _add_mass(network: Network, zone: _Zone, kwh_per_k: Array) -> None:
    for node, share in _node_shares(zone, to_surfaces=1 - AIR_MASS_SHARE):
        network.set_capacity(node, kwh_per_k * share)


def _connect_surfaces(network: Network, zone: _Zone, size: Array, loss: Array) -> None:
    """Put each surface's mass between two conductances that in series give its U-value."""
    for surface in zone.surfaces:
        u_value = surface.u_value * loss
        # Twice the U-value puts the mass in the middle of the resistance, and keeps the outer conductance positive.
        inner_w_per_m2_k = np.maximum(SURFACE_W_PER_M2_K, 2 * u_value)
        outer_w_per_m2_k = u_value * inner_w_per_m2_k / (inner_w_per_m2_k - u_value)
        to_kw_per_k = surface.area_m2 * size / W_PER_KW
        network.connect(surface.node, zone.air_node, inner_w_per_m2_k * to_kw_per_k)
        network.connect(surface.node, surface.faces, outer_w_per_m2_k * to_kw_per_k)


def _add_input(network: Network, zone: _Zone, source: str, weight: Array | float) -> None:
    """Let a zone receive `weight` kW for each unit of an input."""
    for node, share in _node_shares(zone, to_surfaces=RADIANT_SHARE[source]):
        network.feed(node, source, weight * share)


def _connect_zones(network: Network, home: Archetype, size: Array) -> None:
    slab_kw_per_k = SLAB_W_PER_M2_K * home.floor_m2 / 2 * size / W_PER_KW  # its area is that of one storey
    doors_kw_per_k = DOORS_W_PER_M2_K * home.floor_m2 * size / W_PER_KW
    network.connect("ceiling", "night_floor", slab_kw_per_k)
    network.connect("air", "night_air", doors_kw_per_k)


def _add_emitter(network: Network, zones: list[_Zone], emitter: EmitterType, design_kw: Array) -> None:
    design_above_room_k = emitter.design_supply_c - SUPPLY_ABOVE_MEAN_K - DESIGN_ROOM_C
    kw_per_k = design_kw / design_above_room_k
    network.set_capacity("emitter", kw_per_k * emitter.lag_h)
    network.feed("emitter", "heat_kw", 1.0)
    for zone in zones:
        for node, share in _node_shares(zone, to_surfaces=emitter.radiant_share):
            network.connect("emitter", node, kw_per_k * zone.heat_share * share)
