"""What is assumed of a heat pump's coefficient of performance (COP).

An error in its level does little harm, since the heat demand is learned in the same units.
"""

import numpy as np

from devices.common.columns import Array
from devices.common.units import ZERO_C_IN_K

REFERENCE_OUTDOOR_C = 5.0
COP_SLOPE_PER_K = 0.024  # as a share of the reference COP; between an air and a ground source's slope
LOWEST_RELATIVE_COP = 0.55
HIGHEST_RELATIVE_COP = 1.5
EMITTER_COP_LOSS = 0.18  # the share of its COP that a heat pump loses from idle to flat out, as its emitter gets hotter

WATER_COP = 2.5  # over a whole reheat of a tank, at the reference outdoor temperature
CARNOT_SHARE = 0.42
APPROACH_K = 15.0  # the lift that the heat exchangers add
LEAST_LIFT_K = 15.0  # keeps the COP bounded when the water is hardly warmer than the air
COMPRESSOR_LIMIT_C = 59.0  # hotter water comes from the backup element, at a COP of 1


def relative_cop(outdoor_c: Array | float) -> Array:
    """Return the COP as a multiple of that at the reference outdoor temperature."""
    warmer_k = np.asarray(outdoor_c) - REFERENCE_OUTDOOR_C
    return np.minimum(np.maximum(1 + COP_SLOPE_PER_K * warmer_k, LOWEST_RELATIVE_COP), HIGHEST_RELATIVE_COP)


def water_cop(water_c: Array, outdoor_c: Array | float) -> Array:
    """Return the COP while the water at the coil is this warm."""
    lift_k = np.maximum(water_c - outdoor_c, LEAST_LIFT_K) + APPROACH_K
    compressor_cop = CARNOT_SHARE * (water_c + ZERO_C_IN_K) / lift_k
    return np.where(water_c > COMPRESSOR_LIMIT_C, 1.0, compressor_cop)
