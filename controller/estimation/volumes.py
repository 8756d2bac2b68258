"""How much water each tank's heater really warms, where that is much less than its description says.

Once the low sensor is as hot as the outlet, all the water above the heater warms as one. The heat that it then takes
for each kelvin is its capacity. Any other part of a run tells nothing, since only the cold zone warms in it.
"""

from dataclasses import dataclass

import numpy as np

from controller.estimation.registry import Table, has_tank
from controller.estimation.tanks import TankState
from devices.common.columns import Array, Columns, Mask
from devices.common.units import WATER_KWH_PER_L_K
from devices.wire.batches import DescriptionBatch

# These values are assumptions.
AS_HOT_WITHIN_K = 0.6
DRAW_FALL_K = 0.5  # in a step
TELLING_RISE_K = 3.0
REMEMBERED_RISE_K = 60.0
USUAL_HEATED_SHARE = 0.9  # of a tank; the rest lies under its heater
TOO_SMALL_SHARE = 0.66  # of the described volume; more is within what a COP or a sensor may err
LEAST_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class VolumeState(Columns):
    heat_kwh: Array  # put in while it warmed as one, slowly forgotten
    rise_k: Array  # how far it warmed from that
    from_c: Array  # its low sensor before this step, if it was warming as one; else NaN


class Volumes(Table[VolumeState]):
    """Its rows are those of `Tanks`."""

    def applies(self, devices: DescriptionBatch) -> Mask:
        return has_tank(devices)

    def prior(self, devices: DescriptionBatch) -> VolumeState:
        count = len(devices)
        return VolumeState(
            heat_kwh=np.zeros(count, np.float32),
            rise_k=np.zeros(count, np.float32),
            from_c=np.full(count, np.nan, np.float32),
        )

    def observe(self, water: TankState, heat_kwh: Array, sensed: Mask) -> None:
        """Take in a step that gave each tank this heat, and left it in this state."""
        state = self.state
        rise_k = water.low_c - state.from_c
        tanks = np.flatnonzero((heat_kwh > 0) & (rise_k > -DRAW_FALL_K))
        kept_share = 1 - rise_k[tanks] / REMEMBERED_RISE_K
        state.heat_kwh[tanks] = kept_share * state.heat_kwh[tanks] + heat_kwh[tanks]
        state.rise_k[tanks] = kept_share * state.rise_k[tanks] + rise_k[tanks]
        warms_as_one = sensed & (water.run_k > 0) & (water.low_c >= water.hot_c - AS_HOT_WITHIN_K)
        state.from_c[:] = np.where(warms_as_one, water.low_c, np.nan)

    def kwh_per_k(self) -> Array:
        """Return each tank's heat capacity: as described, unless it has proved to be far smaller."""
        state = self.state
        described = self.devices.water_volume_l * WATER_KWH_PER_L_K
        share = state.heat_kwh / np.maximum(state.rise_k, TELLING_RISE_K) / described
        too_small = (state.rise_k >= TELLING_RISE_K) & (share < TOO_SMALL_SHARE)
        return np.where(too_small, np.maximum(share / USUAL_HEATED_SHARE, LEAST_SHARE), 1.0) * described
