"""`heatfleet plan`: one day-ahead plan."""

from typing import Annotated

import typer

from devices.common.units import PERCENT
from heatfleet import api
from heatfleet.commands import options
from simulator.reports import provenance
from simulator.reports.page import number
from simulator.scenario import load_scenario

MAX_HOMES = 10**8  # more than any one power system has, so that only a mistake is refused
_COST_LABELS = {"system_cost": "System cost", "site_cost": "The site's bill", "cost": "The homes' energy"}
_HOMES = typer.Option(
    min=0, max=MAX_HOMES, metavar="N", help="Homes in the plan; 0 plans the power system or the site alone"
)


def plan(
    scenario: options.ScenarioFile = None,
    system: options.System = None,
    plants: options.Plants = None,
    prices: options.Prices = None,
    weather: options.Weather = None,
    weather_year: options.WeatherYear = None,
    tariff: options.Tariff = None,
    hindsight: options.Hindsight = None,
    homes: Annotated[int | None, _HOMES] = None,
    start: options.Start = None,
    seed: options.Seed = None,
    comfort: options.Comfort = None,
    max_peak_ratio: options.MaxPeakRatio = None,
    out: options.Out = None,
    timezone: options.Timezone = None,
    date_order: options.DateOrder = None,
    column: options.Column = None,
    unit: options.Unit = None,
    decimal: options.Decimal = None,
) -> None:
    """Plan 48 hours ahead, with a power system, for a site, or against prices."""
    loaded = load_scenario(
        scenario,
        system=system,
        plants=plants,
        prices=prices,
        weather=weather,
        weather_year=weather_year,
        tariff=tariff,
        market={"hindsight": hindsight},
        out=out,
        start=start,
        seed=seed,
        timezone=timezone,
        comfort=comfort,
        control={"max_peak_ratio": max_peak_ratio},
        files={"date_order": date_order, "column": column, "unit": unit, "decimal": decimal},
    )
    result = api.plan(loaded, homes, warn=options.warn)
    unserved_mwh = result.summary.get("site_unserved_mwh")
    if unserved_mwh:
        options.warn(f"{number(unserved_mwh)} MWh of the site's demand is beyond its plant and imports.")
    typer.echo("\n".join(_summary_lines(result)))


def _summary_lines(result: api.PlanResult) -> list[str]:
    summary = result.summary
    world = result.plan.world
    lines = [f"Plan for {summary['homes']:,} homes from {provenance.dates(world)}", *provenance.sources(world)]
    if world.price:
        lines.append(provenance.price_knowledge(world))
    for name, label in _COST_LABELS.items():
        if name not in summary:
            continue
        line = f"{label}: {number(summary[name])} {world.currency}"
        if f"inflexible_{name}" in summary:
            line += f", against {number(summary[f'inflexible_{name}'])} without flexibility"
        lines.append(line)
    if "gap" in summary:
        remark = " at the time limit" if summary["timed_out"] else ""
        lines.append(f"Gap {PERCENT * summary['gap']:.2f}%{remark}")
    lines.append(f"Report: {result.folder / 'report.html'}")
    return lines
