"""A circulation loop, which pumps water from the top of a tank past the taps and back, so that they run hot at once.

It loses heat through its pipes, and it stirs the part of the tank above its return.
"""

import numpy as np
from numba import njit

from devices.common.schedule import MINUTE_S
from devices.common.units import KJ_PER_KWH, W_PER_KW, WATER_KJ_PER_L_K
from devices.physics.records import Record, Records, record_type

LOOP = record_type(
    "l_per_min",
    "loss_w_per_k",  # from its pipes to the tank's surroundings
    tank=np.intp,  # its row among the tanks
    return_layer=np.intp,
    on=np.bool_,
)


@njit(cache=True, error_model="numpy")
def circulate(tanks: Records, loops: Records, step_s: float) -> None:
    """Move each running loop's water, at most a layer at a time, and add the pipes' loss to its tank's `lost_kwh`."""
    for row in range(len(loops)):
        loop: Record = loops[row]
        if not loop.on:
            continue
        tank: Record = tanks[loop.tank]
        water_c = tank.layers_c
        top = len(water_c) - 1
        layer_l = tank.volume_l / len(water_c)
        flow_w_per_k = loop.l_per_min / MINUTE_S * WATER_KJ_PER_L_K * W_PER_KW
        lost_share = -np.expm1(-loop.loss_w_per_k / flow_w_per_k)  # of the water's excess over its surroundings
        unmoved_l = loop.l_per_min * step_s / MINUTE_S
        while unmoved_l > 0:
            moved_l = min(unmoved_l, layer_l)
            unmoved_l -= moved_l
            drop_k = lost_share * (water_c[top] - tank.ambient_c)
            return_c = water_c[top] - drop_k
            tank.lost_kwh += moved_l * drop_k * WATER_KJ_PER_L_K / KJ_PER_KWH
            replaced_share = moved_l / layer_l
            for layer in range(top, loop.return_layer, -1):
                water_c[layer] += replaced_share * (water_c[layer - 1] - water_c[layer])
            water_c[loop.return_layer] += replaced_share * (return_c - water_c[loop.return_layer])
