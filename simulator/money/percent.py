"""Shares as percentages."""

from devices.common.units import PERCENT


def percent(part: float, whole: float) -> float | None:
    """Return a part as a percentage of the size of a whole. Nothing of nothing is 0, and more has no percentage."""
    if whole:
        return float(PERCENT * part / abs(whole))
    return None if part else 0.0
