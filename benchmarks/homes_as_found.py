"""Homes with measured draws and buildings, of which a third have quirks, beside the same homes without.

python -m benchmarks homes_as_found                  all four parts, one after the other, and then the table
python -m benchmarks homes_as_found winter-quirky    one part, which writes results/homes_as_found/winter-quirky.json
python -m benchmarks homes_as_found table            the table, from the files that are there
"""

import argparse
import json
from pathlib import Path

from benchmarks.as_found.part import run_part
from benchmarks.as_found.table import Results, season_lines
from benchmarks.data import BELGIUM, DUTCH_HOMES, MEASURED_DRAWS
from devices.common.errors import InputError
from simulator.scenario import load_scenario
from simulator.world import World, load_world

SEASONS = {"winter": ("2019-01-14", 28), "summer": ("2019-07-15", 14)}  # the summer has the heat wave of 24-26 July
FLEETS = ("quirky", "clean")
PARTS = [f"{season}-{fleet}" for season in SEASONS for fleet in FLEETS]
TABLE = "table"
QUIRK_SHARE = 1 / 3


def world_of(part: str, options: argparse.Namespace) -> World:
    season, fleet = part.split("-")
    start, days = SEASONS[season]
    scenario = load_scenario(
        prices=BELGIUM,
        weather=BELGIUM,
        draws=MEASURED_DRAWS,
        buildings=DUTCH_HOMES,
        start=options.start or start,
        days=days if options.days is None else options.days,
        seed=options.seed,
        fleet={
            "homes": options.homes,
            "quirk_share": options.quirk_share if fleet == "quirky" else 0.0,
            "quirk_weights": dict.fromkeys(options.quirk, 1.0),
        },
    )
    return load_world(scenario)


def print_table(folder: Path) -> None:
    def results_of(part: str) -> Results | None:
        path = folder / f"{part}.json"
        return json.loads(path.read_text()) if path.exists() else None

    lines = []
    for season in SEASONS:
        lines += season_lines(season, results_of(f"{season}-quirky"), results_of(f"{season}-clean"))
    if not lines:
        raise InputError(f"{folder} has no results. Run a part first, or name their folder with --out.")
    print("\n".join(lines))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("steps", nargs="*", metavar="STEP", help=f"any of {', '.join(PARTS)} and {TABLE}")
    parser.add_argument("--homes", type=int, default=1000)
    parser.add_argument("--days", type=int, help="28 in winter and 14 in summer")
    parser.add_argument("--start", help="2019-01-14 in winter and 2019-07-15 in summer")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--quirk-share", type=float, default=QUIRK_SHARE)
    parser.add_argument("--quirk", action="append", default=[], help="only this kind; may be repeated")
    parser.add_argument("--out", type=Path, default=Path("results/homes_as_found"))
    options = parser.parse_args()
    if unknown := set(options.steps) - {*PARTS, TABLE}:
        parser.error(f"{unknown.pop()!r} is not a step. Use {', '.join(PARTS)} or {TABLE}.")
    try:
        for step in options.steps or [*PARTS, TABLE]:
            if step == TABLE:
                print_table(options.out)
            else:
                options.out.mkdir(parents=True, exist_ok=True)
                run_part(world_of(step, options), options.out / f"{step}.json")
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
