"""The chance that a litre which is drawn from a tank without a sensor comes cold, given its expected deficit.

The root of a sum of lumps is close to normal, with a variance of half a lump. The root of the tank's heat is uncertain
too, since its dial is unknown. The water comes cold where the first root exceeds the second.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from devices.common.columns import Array

# Both are tuned, on simulated tanks with random and with recorded draws.
FULL_VARIANCE_SHARE = 0.012  # of a full tank's heat, which is added to that variance
SPARE_SIGMAS = 0.8  # losses and small draws are steadier than lumps, and most dials are set higher than is counted on


def cold_chance(deficit_kwh: Array, full_kwh: Array, lump_kwh: Array) -> Array:
    short_root = np.sqrt(deficit_kwh + lump_kwh) - np.sqrt(full_kwh)
    return ndtr(short_root / _sigma(full_kwh, lump_kwh) - SPARE_SIGMAS)


def deficit_at_kwh(chance: float, full_kwh: Array, lump_kwh: Array) -> Array:
    """Return the deficit at which the chance of cold water is this high."""
    root = np.sqrt(full_kwh) + (ndtri(chance) + SPARE_SIGMAS) * _sigma(full_kwh, lump_kwh)
    return (root.clip(0) ** 2 - lump_kwh).clip(0)


def _sigma(full_kwh: Array, lump_kwh: Array) -> Array:
    return np.sqrt(lump_kwh / 2 + FULL_VARIANCE_SHARE * full_kwh)
