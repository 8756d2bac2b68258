"""The benchmark's figures and verdicts, from the results of its parts."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.as_found.naming import HEALTHY
from benchmarks.reserve_calls import LEAST_DELIVERED_SHARE, MOST_DELIVERED_SHARE
from devices.common.columns import Mask
from devices.common.units import PERCENT
from simulator.fleet import Quirk

Results = dict[str, Any]  # of one part, as `Part.results` gives them

# The aims.
MOST_EXTRA_COLD_WATER_POINTS = 0.1
MOST_EXTRA_COLD_ROOM_KH_PER_DAY = 0.1
LEAST_SAVING_SHARE = 0.85  # of the clean fleet's
LEAST_SHARE_WITHIN = 0.95  # of the activations

UNANNOUNCED = (Quirk.NIGHT_SUPPLY_UNTOLD.key, Quirk.BLOCKED_HOURS_UNTOLD.key)


def progress_line(results: Results) -> str:
    breaks, _ = broken_times(results)
    return (
        f"day {results['days']}: saving {saving_pct(results):.1f}%; "
        f"activations within {count_within(results)} of {len(results['activations'])}; "
        f"broken times {breaks}; alarms on healthy devices {false_alarms(results)}; "
        f"colder: {', '.join(colder_quirks(results)) or 'no kind'}"
    )


def saving_pct(results: Results, homes: Mask | slice = slice(None)) -> float:
    twin_cost = np.array(results["home_twin_cost"])[homes].sum()
    return float(PERCENT * np.array(results["home_saving"])[homes].sum() / twin_cost) if twin_cost else np.nan


def colder_quirks(results: Results) -> list[str]:
    def is_colder(row: dict[str, float]) -> bool:
        extra_points = row["cold_water_pct"] - row["uncontrolled_cold_water_pct"]
        extra_kh = row["cold_room_kh_per_day"] - row["uncontrolled_cold_room_kh_per_day"]
        return extra_points > MOST_EXTRA_COLD_WATER_POINTS or extra_kh > MOST_EXTRA_COLD_ROOM_KH_PER_DAY

    return [quirk for quirk, row in results["quirks"].items() if is_colder(row)]


def broken_times(results: Results, prefix: str = "") -> tuple[int, int]:
    """Return the runs and rests that were cut short: those that count, and those by an unannounced loss of supply."""
    rows = results["quirks"]
    unannounced = sum(rows[quirk][prefix + "supply_cut_breaks"] for quirk in UNANNOUNCED if quirk in rows)
    return round(sum(row[prefix + "cycle_breaks"] for row in rows.values()) - unannounced), round(unannounced)


def count_within(results: Results, by_quarter: bool = True) -> int:
    """Count the activations that delivered 95-110% in each quarter hour, or else over the whole hour."""
    shares = [trial["delivered"] if by_quarter else [np.mean(trial["delivered"])] for trial in results["activations"]]
    return sum(min(share) >= LEAST_DELIVERED_SHARE and max(share) <= MOST_DELIVERED_SHARE for share in shares)


def false_alarms(results: Results) -> int:
    return sum(alarm["naming_healthy"] for alarm in results["alarms"].values())


def season_lines(season: str, quirky: Results | None, clean: Results | None) -> Iterator[str]:
    comparable = clean if quirky and clean and _extent(quirky) == _extent(clean) else None
    for fleet, results in (("quirky", quirky), ("clean", clean)):
        if results is None:
            continue
        homes, start, days, seed = _extent(results)
        yield f"\n{season}, {fleet}: {homes:,} homes, {days} days from {start}, seed {seed}"
        yield "The uncontrolled twins' figures are in brackets."
        yield from _quirk_lines(results, comparable if results is quirky else None)
        yield from _naming_lines(results)
        yield from _verdict_lines(results)
        if results is quirky:
            yield _saving_verdict(results, comparable)


def _extent(results: Results) -> tuple[int, str, int, int]:
    return len(results["home_quirk"]), results["start"], results["days"], results["seed"]


def _quirk_lines(results: Results, clean: Results | None) -> Iterator[str]:
    layout = "{:21}{:>6}{:>15}{:>15}{:>8}{:>8}{:>11}{:>9}{:>7}{:>7}{:>10}"
    yield layout.format("", "", "cold water", "cold rooms", "saving", "clean", "broken", "", "", "handed", "homes >1")
    yield layout.format("quirk", "homes", "%", "K·h a day", "%", "%", "times", "devices", "named", "back", "bad day")
    colder = colder_quirks(results)
    for quirk, row in results["quirks"].items():
        homes = np.array(results["home_quirk"]) == quirk
        line = layout.format(
            quirk,
            row["homes"],
            _beside_twin(row, "cold_water_pct", 2),
            _beside_twin(row, "cold_room_kh_per_day", 2),
            f"{saving_pct(results, homes):.1f}",
            f"{saving_pct(clean, homes):.1f}" if clean else "-",
            _beside_twin(row, "cycle_breaks", 0),
            *(results[count].get(quirk, 0) for count in ("devices", "named", "handed_back")),
            _homes_with_bad_days(results, homes),
        )
        yield line + ("  COLDER" if quirk in colder else "")
    if row := results["quirks"].get(Quirk.EAGER_BACKUP.key):
        yield f"Eager backup heaters used {_beside_twin(row, 'room_backup_kwh', 0)} kWh."
    if row := results["quirks"].get(Quirk.COOLING.key):
        yield f"Rooms with cooling were too warm by {_beside_twin(row, 'warm_room_kh', 1)} K·h in all."


def _beside_twin(row: dict[str, float], name: str, decimals: int) -> str:
    return f"{row[name]:.{decimals}f} ({row['uncontrolled_' + name]:.{decimals}f})"


def _homes_with_bad_days(results: Results, homes: Mask | slice = slice(None)) -> str:
    """Count the homes that were clearly worse off than their twins on more than one day, and the reverse."""
    worse, better = (np.sum(np.array(results[days])[homes] > 1) for days in ("home_worse_days", "home_better_days"))
    return f"{worse} ({better})"


def _naming_lines(results: Results) -> Iterator[str]:
    def listed(by_quirk: dict[str, int]) -> str:
        healthy = sum(by_quirk.get(quirk, 0) for quirk in HEALTHY)
        others = [f"{quirk} {count}" for quirk, count in by_quirk.items() if quirk not in HEALTHY]
        return ", ".join([f"healthy {healthy}", *others])

    for kind, alarm in results["alarms"].items():
        counts = f"{alarm['raised']} raised, {alarm['naming_healthy']} naming a healthy device"
        yield f"Alarm {kind}: {counts}. Devices: {listed(alarm['devices'])}."
    for trouble, by_quirk in results["troubles"].items():
        yield f"Handed back for {trouble}: {listed(by_quirk)}."


def _verdict_lines(results: Results) -> Iterator[str]:
    colder = colder_quirks(results)
    yield _verdict(not colder, f"Kinds colder than their twins: {', '.join(colder) or 'no kind'}.")

    breaks, cuts = broken_times(results)
    twin_breaks, twin_cuts = broken_times(results, "uncontrolled_")
    text = f"Run or rest times broken: {breaks} ({twin_breaks}), and {cuts} ({twin_cuts}) by unannounced supply cuts."
    yield _verdict(breaks == 0, text)

    trials = results["activations"]
    within = count_within(results)
    upward = sum(trial["kw"] > 0 for trial in trials)
    overclaim = max((trial["claimed"] - np.mean(trial["delivered"]) for trial in trials), default=np.nan)
    text = (
        f"Activations within 95-110% in every quarter hour: {within} of {len(trials)}, of which {upward} were upward. "
        f"Over the hour: {count_within(results, by_quarter=False)}. Largest overclaim: {overclaim:.1%} of the request."
    )
    yield _verdict(bool(trials) and within >= LEAST_SHARE_WITHIN * len(trials), text)

    yield _verdict(false_alarms(results) == 0, f"Alarms that name a healthy device: {false_alarms(results)}.")
    most_days = max(results["home_worse_days"])
    text = f"Homes with more than one clearly worse day: {_homes_with_bad_days(results)}. The worst had {most_days}."
    yield _verdict(most_days <= 1, text)


def _saving_verdict(quirky: Results, clean: Results | None) -> str:
    if clean is None:
        return "        The saving cannot be compared until the clean fleet has run for the same homes, days and seed."
    share = saving_pct(quirky) / saving_pct(clean)
    # The twin of an empty home goes on heating, so that saving is not from shifting.
    at_home = np.array(quirky["home_quirk"]) != Quirk.AWAY.key
    share_at_home = saving_pct(quirky, at_home) / saving_pct(clean, at_home)
    text = (
        f"Saving: {saving_pct(quirky):.1f}% against the clean fleet's {saving_pct(clean):.1f}%, or {share:.0%} of it. "
        f"Without the homes that go away: {share_at_home:.0%}."
    )
    return _verdict(saving_pct(clean) > 0 and share >= LEAST_SAVING_SHARE, text)


def _verdict(is_met: bool, text: str) -> str:
    return f"{'met' if is_met else 'MISSED':8}{text}"
