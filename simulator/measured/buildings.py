"""Thermal models that were fitted to real homes, in the columns of the Grey-brick buildings data set.

Resistances are in K/kW, capacities in kWh/K and apertures in m². `HTC` is the heat loss in kW/K.
"""

from pathlib import Path

import numpy as np

from controller.inputs.files import TextTable, read_table
from devices.common.columns import Array, Mask
from devices.common.errors import InputError
from simulator.fleet.measurements import FittedBuildings

# A fit outside these limits is taken for a failed one. All are assumptions.
LOSS_RANGE_KW_PER_K = (0.05, 0.6)
CAPACITY_RANGE_KWH_PER_K = (2.0, 45.0)
TIME_CONSTANT_RANGE_H = (10.0, 300.0)
LARGEST_APERTURE_M2 = 15.0
LARGEST_NCPBES = 0.03  # how far the residuals are from white noise, by their cumulated periodogram


def read_buildings(path: Path) -> FittedBuildings:
    """Return the credible fits in a file."""
    table = read_table(path)
    # The interior, the inner mass and the envelope. The heater's and the sensor's capacities are not the building's.
    capacity_kwh_per_k = table.numbers("Ci") + _optional(table, "Cm") + _optional(table, "Ce")
    fits = FittedBuildings(table.numbers("HTC"), capacity_kwh_per_k, _aperture_m2(table))
    _check_unit(table, fits.loss_kw_per_k, "the heat loss HTC", LOSS_RANGE_KW_PER_K, "kW/K")
    _check_unit(table, capacity_kwh_per_k, "the capacity Ci + Cm + Ce", CAPACITY_RANGE_KWH_PER_K, "kWh/K")
    credible = (
        _within(fits.loss_kw_per_k, LOSS_RANGE_KW_PER_K)
        & _within(capacity_kwh_per_k, CAPACITY_RANGE_KWH_PER_K)
        & (capacity_kwh_per_k >= TIME_CONSTANT_RANGE_H[0] * fits.loss_kw_per_k)
        & (capacity_kwh_per_k <= TIME_CONSTANT_RANGE_H[1] * fits.loss_kw_per_k)
        & (np.isnan(fits.aperture_m2) | _within(fits.aperture_m2, (0.0, LARGEST_APERTURE_M2)))
        & (_optional(table, "nCPBES") <= LARGEST_NCPBES)
    )
    if not credible.any():
        shortest_h, longest_h = TIME_CONSTANT_RANGE_H
        raise InputError(
            f"{table.name} has no credible fit. Give homes with a time constant of {shortest_h:g} to {longest_h:g} h, "
            f"an aperture up to {LARGEST_APERTURE_M2:g} m² and an nCPBES up to {LARGEST_NCPBES:g}."
        )
    return fits.take(credible)


def _aperture_m2(table: TextTable) -> Array:
    """Return the windows' aperture, plus the share of the envelope's whose heat flows inward."""
    if not table.has("Aw"):
        return np.full(len(table), np.nan)
    outward_k_per_kw = _optional(table, "Rea")
    through_k_per_kw = _optional(table, "Rie") + outward_k_per_kw
    inward_share = outward_k_per_kw / np.where(through_k_per_kw > 0, through_k_per_kw, np.inf)
    return table.numbers("Aw") + inward_share * _optional(table, "Ae")


def _optional(table: TextTable, name: str) -> Array:
    """Return a column, with 0 where a model has no such part."""
    return np.nan_to_num(table.numbers(name)) if table.has(name) else np.zeros(len(table))


def _check_unit(table: TextTable, values: Array, what: str, limits: tuple[float, float], unit: str) -> None:
    known = values[~np.isnan(values)]
    if not len(known):
        raise InputError(f"{table.name} has no value for {what}. Give it in {unit}.")
    if not _within(known, limits).any():
        raise InputError(
            f"{table.name}: {what} is around {np.median(known):.3g}, and a home has {limits[0]:g} to {limits[1]:g}. "
            f"Give it in {unit}."
        )


def _within(values: Array, limits: tuple[float, float]) -> Mask:
    return (values >= limits[0]) & (values <= limits[1])
