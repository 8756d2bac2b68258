"""Which home has which quirk."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from devices.common.columns import Array, Mask, Rows
from simulator.fleet.chance import Purpose, stream
from simulator.fleet.homes import Homes
from simulator.fleet.layout import Layout
from simulator.fleet.quirks.kinds import DEFAULT_WEIGHTS, TRAITS, Quirk, Suits, Touches
from simulator.fleet.settings import FleetSettings


@dataclass(frozen=True, eq=False)
class Placement:
    of_home: NDArray[np.int8]
    of_device: NDArray[np.int8]  # `Quirk.NONE` for a sound device in a home with a quirk
    seed: int

    def homes(self, *quirks: Quirk) -> Rows:
        return np.flatnonzero(np.isin(self.of_home, quirks))

    def devices(self, *quirks: Quirk) -> Rows:
        return np.flatnonzero(np.isin(self.of_device, quirks))

    def rng(self, quirk: Quirk) -> np.random.Generator:
        """Return the generator of one kind's parameters, which no other part of a home depends on."""
        return stream(self.seed, Purpose.QUIRKS, quirk)


def place_quirks(settings: FleetSettings, homes: Homes, layout: Layout, seed: int) -> Placement:
    """Give a share of the homes one quirk each, out of the kinds that suit them."""
    rng = stream(seed, Purpose.QUIRKS, Quirk.NONE)
    weights = settings.quirk_weights or DEFAULT_WEIGHTS
    quirks = np.array(list(TRAITS))
    suited = _suited_homes(homes, layout)
    weight_by_home = np.stack([weights.get(quirk.key, 0.0) * suited[TRAITS[quirk].suits] for quirk in TRAITS], axis=1)

    shuffled = rng.permutation(layout.homes)
    candidates = shuffled[weight_by_home[shuffled].any(axis=1)]
    chosen = candidates[: round(settings.quirk_share * len(candidates))]
    of_home = np.zeros(layout.homes, np.int8)
    patterns, pattern_of = np.unique(weight_by_home[chosen], axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        alike = chosen[pattern_of == number]
        of_home[alike] = quirks[_deal(rng, pattern, len(alike))]
    return Placement(of_home, _of_devices(rng, of_home, layout), seed)


def _suited_homes(homes: Homes, layout: Layout) -> dict[Suits, Mask]:
    home = np.arange(layout.homes)
    has_pump = home >= layout.pumps.start
    air_source = has_pump.copy()
    air_source[layout.pumps] = ~homes.pumps["ground_source"]
    return {
        Suits.ANY_HOME: np.ones(layout.homes, bool),
        Suits.RESISTIVE_TANK: ~has_pump,
        Suits.HEATED_ROOM: home >= layout.heated.start,
        Suits.HEAT_PUMP: has_pump,
        Suits.AIR_SOURCE: air_source,
    }


def _deal(rng: np.random.Generator, weights: Array, count: int) -> Rows:
    """Return `count` places in `weights`. The lots are evenly spaced, so that each gets its share to within one."""
    lots = (np.arange(count) + rng.random()) / count
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative / cumulative[-1], lots, side="right")


def _of_devices(rng: np.random.Generator, of_home: NDArray[np.int8], layout: Layout) -> NDArray[np.int8]:
    device = np.arange(layout.devices)
    shuffled = rng.permutation(layout.devices)
    _, first_of_home = np.unique(layout.home_index[shuffled], return_index=True)
    touched = {
        Touches.TANK: device < layout.tanks.stop,
        Touches.ROOM_HEATERS: device >= layout.room_devices.start,
        Touches.ANY_ONE: np.isin(device, shuffled[first_of_home]),
        Touches.ALL: np.ones(layout.devices, bool),
    }
    of_device = of_home[layout.home_index]
    for quirk, traits in TRAITS.items():
        of_device[(of_device == quirk) & ~touched[traits.touches]] = Quirk.NONE
    return of_device
