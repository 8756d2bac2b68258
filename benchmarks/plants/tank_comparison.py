"""The command that compares a fleet of tanks on its thermostats, under simple rules, and under heatfleet."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

from benchmarks.data import BELGIUM
from benchmarks.plants.conditions import PlantConditions, read_conditions
from benchmarks.plants.table import OutcomeTable
from benchmarks.plants.trial import Outcome, OwnThermostats, StandAlonePlant, run_trial
from benchmarks.plants.under_test import add_transport, chosen_settings, count, make_parser, run_heatfleet, show_alarms

Plant = TypeVar("Plant", bound=StandAlonePlant)
NamedOutcomes = Iterator[tuple[str, Outcome]]


def compare_tanks(
    description: str | None,
    noun: str,
    plant: Callable[[PlantConditions, int, int], Plant],
    run_rules: Callable[[Callable[[], Plant], PlantConditions], NamedOutcomes],
) -> None:
    """Read the options, and print each outcome as it comes. `plant` takes the number of tanks and the seed."""
    parser = make_parser(description, days=30)
    parser.add_argument("--tanks", type=count, default=60, help="default: %(default)s")
    add_transport(parser)
    options = parser.parse_args()
    settings = chosen_settings(options)
    conditions = read_conditions(BELGIUM, options.start, options.days)
    new_tanks = partial(plant, conditions, options.tanks, options.seed)

    print(f"{options.tanks} {noun}, {options.days} days from {options.start}, seed {options.seed}")
    table = OutcomeTable("thermostats", run_trial(new_tanks(), OwnThermostats(), conditions))
    if options.only != "heatfleet":
        for name, outcome in run_rules(new_tanks, conditions):
            table.add(name, outcome)
    if options.only != "rules":
        outcome, alarms = run_heatfleet(new_tanks(), conditions, settings, options.transport)
        table.add("heatfleet", outcome)
        show_alarms(alarms)
