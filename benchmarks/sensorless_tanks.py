"""Stand-alone tanks with a meter, no sensor and unknown dials under heatfleet, beside thermostats and a timer.

python -m benchmarks sensorless_tanks [--start DATE] [--days N] [--seed N] [--follow prices] [--transport mqtt]
"""

from collections.abc import Callable

from benchmarks.plants.conditions import PlantConditions
from benchmarks.plants.tank_comparison import NamedOutcomes, compare_tanks
from benchmarks.plants.tank_rules import PeakTimer
from benchmarks.plants.tanks_without_sensors import TanksWithoutSensors
from benchmarks.plants.trial import run_trial


def run_rules(new_tanks: Callable[[], TanksWithoutSensors], conditions: PlantConditions) -> NamedOutcomes:
    yield "timer", run_trial(new_tanks(), PeakTimer(conditions), conditions)


def main() -> None:
    compare_tanks(__doc__, "tanks without sensors", TanksWithoutSensors, run_rules)


if __name__ == "__main__":
    main()
