"""Cost and comfort by kind of quirk, beside the same homes uncontrolled."""

from dataclasses import dataclass

import numpy as np

from devices.common.columns import Array, Mask
from devices.common.units import PERCENT
from devices.wire.batches import Kind
from simulator.fleet import Fleet, Meters, Quirk


@dataclass(frozen=True)
class QuirkFigures:
    """The figures of the homes that have one quirk, with all their devices."""

    homes: int
    saving_pct: float | None
    cold_water_pct: float
    uncontrolled_cold_water_pct: float
    cold_room_kh_per_day: float  # for each heated home
    uncontrolled_cold_room_kh_per_day: float


def figures_by_quirk(
    fleet: Fleet, twin: Fleet, savings: Array, twin_cost: Array, days: float
) -> dict[str, QuirkFigures]:
    """Return the figures of each kind that the fleet has, and under `none` those of its other homes."""
    meters = fleet.meters
    twin_meters = twin.meters
    by_quirk = {}
    for number in np.unique(fleet.home_quirk):
        rows = fleet.home_quirk[fleet.home_index] == number
        heated_homes = len(np.unique(fleet.home_index[rows & (fleet.kind != Kind.WATER_HEATER)]))
        heated_days = max(heated_homes, 1) * days
        cost = abs(twin_cost[rows].sum())
        by_quirk[Quirk(number).key] = QuirkFigures(
            homes=int(np.count_nonzero(fleet.home_quirk == number)),
            saving_pct=float(PERCENT * savings[rows].sum() / cost) if cost else None,
            cold_water_pct=_cold_water_pct(meters, rows),
            uncontrolled_cold_water_pct=_cold_water_pct(twin_meters, rows),
            cold_room_kh_per_day=float(meters.cold_room_kh[rows].sum()) / heated_days,
            uncontrolled_cold_room_kh_per_day=float(twin_meters.cold_room_kh[rows].sum()) / heated_days,
        )
    return by_quirk


def _cold_water_pct(meters: Meters, rows: Mask) -> float:
    tapped_l = meters.tapped_l[rows].sum()
    return float(PERCENT * meters.cold_l[rows].sum() / tapped_l) if tapped_l else 0.0
