"""The verdicts of the benchmark, on results that are small enough to judge by eye."""

from benchmarks.as_found.table import season_lines


def results(quirks, savings, **changes):
    names = ("cold_water_pct", "cold_room_kh_per_day", "cycle_breaks", "supply_cut_breaks")
    row = {"homes": 1} | {prefix + name: 0.0 for name in names for prefix in ("", "uncontrolled_")}
    return {
        "start": "2019-01-14",
        "days": 2,
        "seed": 1,
        "quirks": {quirk: row | figures for quirk, figures in quirks.items()},
        "activations": [{"kw": 10, "delivered": [0.96, 1, 1, 1.09], "claimed": 1}],
        "home_quirk": (list(quirks) * 2)[:2],
        "home_saving": savings,
        "home_twin_cost": [10, 10],
        "home_worse_days": [0, 1],
        "home_better_days": [0, 0],
        **{name: {} for name in ("alarms", "troubles", "devices", "named", "handed_back")},
    } | changes


def missed(quirky):
    lines = season_lines("winter", quirky, results({"none": {}}, [2, 2]))
    return [line.removeprefix("MISSED  ") for line in lines if line.startswith("MISSED")]


def test_a_fleet_just_within_every_aim_misses_none():
    cut = {"cycle_breaks": 3, "supply_cut_breaks": 3, "cold_water_pct": 5.09, "uncontrolled_cold_water_pct": 5}
    assert missed(results({"none": {}, "blocked_hours_untold": cut}, [2, 1.5])) == []


def test_each_missed_aim_is_named():
    told = {"cycle_breaks": 3, "supply_cut_breaks": 3, "cold_room_kh_per_day": 0.11}
    colder, broken, activations, alarms, days, saving = missed(
        results(
            {"none": {}, "blocked_hours": told},
            [2, 1.2],
            activations=[{"kw": -10, "delivered": [0.8, 1, 1, 1.08], "claimed": 1}],
            alarms={"faulty_device": {"raised": 2, "naming_healthy": 1, "devices": {"away": 1}}},
            home_worse_days=[0, 2],
        )
    )
    assert "blocked_hours" in colder and "broken: 3 (0)" in broken
    assert "0 of 1" in activations and "Over the hour: 1" in activations and "overclaim: 3.0%" in activations
    assert "device: 1" in alarms and "day: 1 (0)" in days and "80% of it" in saving
