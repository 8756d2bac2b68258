"""A live home's energy in each quarter hour, from its stored readings of power, and what those leave uncertain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controller.storage.telemetry.points import Row
from devices.common.columns import Array
from devices.common.schedule import HOUR_S, MINUTE_S, QUARTER_H, QUARTER_S

# All of these limits are assumptions.
MOST_KW = 500.0  # a home that reports more has sent watts, or nonsense
LONGEST_SPACING_S = 2 * HOUR_S  # twice the longest time between rows that the store's thinning leaves by default
_GAP_SPACINGS = 2.5  # a reading that comes this many times later than usual follows a gap
_SHORTEST_GAP_S = 5 * MINUTE_S
_COMPLETE_SPACING_S = 1.5 * MINUTE_S  # readings that are further apart may be a sample of those that were sent
_METERED_SHARE = 0.5  # of a quarter hour, from which the main meter is trusted over the devices
_NOTABLE_H = 0.25  # less missing time than this is not worth a caveat


@dataclass(frozen=True, eq=False)
class QuarterEnergy:
    """What one source of readings gives for each quarter hour."""

    import_kwh: Array
    export_kwh: Array
    covered: Array  # the share of the quarter hour that has readings
    spacing_s: float  # the usual time between readings
    dropped: int  # readings that cannot be true


@dataclass(frozen=True, eq=False)
class HomeEnergy:
    """The quarter hours from a home's first reading to its last."""

    start_s: float
    import_kwh: Array
    export_kwh: Array
    caveats: list[str]


def home_energy(rows_by_device: Mapping[str, Sequence[Row]], start_s: float, end_s: float) -> HomeEnergy | None:
    """Return the energy at the main meter, or of the devices where that is silent. It is None without readings."""
    edges_s = np.arange(start_s, end_s + 1, QUARTER_S)
    meter = _quarter_energy([row for rows in rows_by_device.values() for row in rows], "grid_kw", edges_s)
    devices = {device: _quarter_energy(rows, "power_kw", edges_s) for device, rows in rows_by_device.items()}
    devices_covered = np.max([device.covered for device in devices.values()], axis=0)
    metered = (meter.covered > 0) & (meter.covered >= np.minimum(devices_covered, _METERED_SHARE))
    covered = np.where(metered, meter.covered, devices_covered)
    known = np.flatnonzero(covered)
    if not len(known):
        return None
    span = slice(known[0], known[-1] + 1)
    unmetered = np.where(metered, 0.0, devices_covered)
    caveats = _meter_caveats(metered.any(), _hours(unmetered))
    if (missing_h := _hours(1 - covered[span])) >= _NOTABLE_H:
        caveats.append(f"There are no readings for {_hours_text(missing_h)}. What you used then is not counted.")
    for name, device in devices.items():
        if (silent_h := _hours(np.maximum(unmetered - device.covered, 0))) >= _NOTABLE_H:
            caveats.append(f"{name} has no readings for another {_hours_text(silent_h)}, and is not counted then.")
    sources = [meter] if metered.any() else []
    if _hours(unmetered) >= _NOTABLE_H or not sources:
        sources += devices.values()
    devices_kwh = np.sum([device.import_kwh for device in devices.values()], axis=0)
    return HomeEnergy(
        start_s=float(edges_s[span.start]),
        import_kwh=np.where(metered, meter.import_kwh, devices_kwh)[span],
        export_kwh=np.where(metered, meter.export_kwh, 0.0)[span],
        caveats=caveats + _sampling_caveats(max(source.spacing_s for source in sources), [meter, *devices.values()]),
    )


def _quarter_energy(rows: Sequence[Row], field: str, edges_s: Array) -> QuarterEnergy:
    """Each reading stands for the time since the one before it. After a gap, it stands for the usual spacing."""
    by_time = {row["time_s"]: row[field] for row in rows if field in row}
    credible = sorted((time_s, power_kw) for time_s, power_kw in by_time.items() if abs(power_kw) <= MOST_KW)
    dropped = len(by_time) - len(credible)
    if len(credible) < 2:
        nothing = np.zeros(len(edges_s) - 1)
        return QuarterEnergy(nothing, nothing, nothing, 0.0, dropped)
    times_s, power_kw = np.array(credible).T
    spacing_s = min(float(np.median(np.diff(times_s))), LONGEST_SPACING_S)
    since_last_s = np.diff(times_s, prepend=-np.inf)
    follows_gap = since_last_s > max(_GAP_SPACINGS * spacing_s, _SHORTEST_GAP_S)
    length_s = np.where(follows_gap, spacing_s, since_last_s)

    def by_quarter_h(values: Array) -> Array:
        """Integrate a value that holds for the length of each reading, and is 0 in the gaps."""
        at_end = np.cumsum(values * length_s)
        at_start = np.concatenate([[0.0], at_end[:-1]])
        corners_s = np.column_stack([times_s - length_s, times_s]).ravel()
        running_total = np.column_stack([at_start, at_end]).ravel()
        return np.diff(np.interp(edges_s, corners_s, running_total)) / HOUR_S

    return QuarterEnergy(
        import_kwh=by_quarter_h(np.maximum(power_kw, 0)),
        export_kwh=by_quarter_h(np.maximum(-power_kw, 0)),
        covered=by_quarter_h(np.ones(len(times_s))) / QUARTER_H,
        spacing_s=spacing_s,
        dropped=dropped,
    )


def _meter_caveats(has_meter: bool, unmetered_h: float) -> list[str]:
    if not has_meter:
        return [
            "There are no readings from a main meter, so only your heaters are counted. The rest of your home and any "
            "solar panels are missing, so your real bill and your real peak differ from these."
        ]
    if unmetered_h >= _NOTABLE_H:
        return [f"The main meter has no readings for {_hours_text(unmetered_h)}. Only your heaters are counted then."]
    return []


def _sampling_caveats(spacing_s: float, sources: Sequence[QuarterEnergy]) -> list[str]:
    caveats = []
    if spacing_s > _COMPLETE_SPACING_S:
        caveats.append(
            f"One reading was kept about every {spacing_s / MINUTE_S:.0f} minutes, so the kWh are estimates. "
            "The peak is less certain still, and may be too high or too low."
        )
    if dropped := sum(source.dropped for source in sources):
        caveats.append(f"Readings above {MOST_KW:g} kW cannot be right, and are left out. There were {dropped:,}.")
    return caveats


def _hours(shares_of_quarters: Array) -> float:
    return float(shares_of_quarters.sum()) * QUARTER_H


def _hours_text(hours: float) -> str:
    return f"{hours:,.1f} hours"
