"""Stand-alone tanks with a meter, no sensor and unknown dials under heatfleet, beside thermostats and a timer.

python -m benchmarks sensorless_tanks [--start DATE] [--days N] [--seed N] [--follow prices] [--transport mqtt]
"""

from functools import partial

from benchmarks.data import BELGIUM
from benchmarks.plants.conditions import read_conditions
from benchmarks.plants.table import OutcomeTable
from benchmarks.plants.tank_rules import PeakTimer
from benchmarks.plants.tanks_without_sensors import TanksWithoutSensors
from benchmarks.plants.trial import OwnThermostats, run_trial
from benchmarks.plants.under_test import add_transport, chosen_settings, count, make_parser, run_heatfleet, show_alarms


def main() -> None:
    parser = make_parser(__doc__, days=30)
    parser.add_argument("--tanks", type=count, default=60, help="default: %(default)s")
    add_transport(parser)
    options = parser.parse_args()
    settings = chosen_settings(options)
    conditions = read_conditions(BELGIUM, options.start, options.days)
    new_tanks = partial(TanksWithoutSensors, conditions, options.tanks, options.seed)

    print(f"{options.tanks} tanks without sensors, {options.days} days from {options.start}, seed {options.seed}")
    table = OutcomeTable("thermostats", run_trial(new_tanks(), OwnThermostats(), conditions))
    if options.only != "heatfleet":
        table.add("timer", run_trial(new_tanks(), PeakTimer(conditions), conditions))
    if options.only != "rules":
        outcome, alarms = run_heatfleet(new_tanks(), conditions, settings, options.transport)
        table.add("heatfleet", outcome)
        show_alarms(alarms)


if __name__ == "__main__":
    main()
