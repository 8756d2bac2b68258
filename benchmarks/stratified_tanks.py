"""Stand-alone stratified tanks under heatfleet, beside thermostats, a night timer and a plain LP for one battery.

python -m benchmarks stratified_tanks [--start DATE] [--days N] [--seed N] [--follow prices] [--transport mqtt]
"""

from collections.abc import Callable

from benchmarks.plants.conditions import PlantConditions
from benchmarks.plants.tank_comparison import NamedOutcomes, compare_tanks
from benchmarks.plants.tank_rules import FLOOR_SHARES, NightTimer, OneBattery
from benchmarks.plants.tanks import StratifiedTanks
from benchmarks.plants.trial import run_trial


def run_rules(new_tanks: Callable[[], StratifiedTanks], conditions: PlantConditions) -> NamedOutcomes:
    yield "night timer", run_trial(new_tanks(), NightTimer(conditions), conditions)
    for floor_share in FLOOR_SHARES:
        tanks = new_tanks()
        battery = OneBattery(conditions, tanks, floor_share)
        yield f"LP for one battery, floor {floor_share:.0%}", run_trial(tanks, battery, conditions)


def main() -> None:
    compare_tanks(__doc__, "tanks", StratifiedTanks, run_rules)


if __name__ == "__main__":
    main()
