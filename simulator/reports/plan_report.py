"""The files that one day-ahead plan writes: summary.json, plan.csv, units.csv and report.html.

A key or column that begins with `inflexible_` is for the same homes on their own thermostats.
"""

from pathlib import Path
from typing import Any

import numpy as np
import plotly.graph_objects as go

from controller.planning.fleet import DayPlan
from controller.planning.site.schedule import SiteSchedule
from controller.planning.system import SystemSchedule
from devices.common.columns import Array
from devices.common.schedule import HOUR_S, QUARTER_S, QUARTERS_PER_DAY, QUARTERS_PER_HOUR
from devices.common.units import KWH_PER_MWH, PERCENT
from simulator.day_ahead import DayAhead
from simulator.loop.supply_figures import SystemFigures
from simulator.reports import provenance
from simulator.reports.charts import BLUE, GREEN, GREY, INK, ORANGE, RED, add_line, add_stack, local_times, panels
from simulator.reports.files import write_csv, write_json
from simulator.reports.page import Page, Tile, number
from simulator.reports.site_report import add_site_charts

SHOWN_ABOVE_MW = 0.5  # a fuel that never gives more is left out of the generation chart


def write_plan(folder: Path, plan: DayAhead) -> None:
    columns = _columns(plan)
    summary = summarise_plan(plan)
    write_json(folder / "summary.json", summary)
    write_csv(folder / "plan.csv", columns)
    if plan.flexible:
        write_csv(folder / "units.csv", _unit_columns(plan, plan.flexible))
    _page(plan, columns, summary).write(folder / "report.html")


def summarise_plan(plan: DayAhead) -> dict[str, Any]:
    """Return a plan's figures. Costs are over the whole horizon."""
    summary: dict[str, Any] = {"homes": plan.homes, "currency": plan.world.currency, "solve_s": plan.solve_s}
    if plan.flexible:
        summary |= _system_summary(plan.flexible)
    if plan.inflexible:
        summary |= _as_inflexible(_system_summary(plan.inflexible))
    if plan.site:
        summary |= _site_summary(plan.site.flexible)
        if plan.site.inflexible:
            summary |= _as_inflexible(_site_summary(plan.site.inflexible))
    if plan.fleet and plan.offer_kw is not None:
        summary |= _fleet_summary(plan.fleet, plan.offer_kw)
    return summary


def _as_inflexible(values: dict[str, Any]) -> dict[str, Any]:
    return {f"inflexible_{name}": value for name, value in values.items()}


def _system_summary(schedule: SystemSchedule) -> dict[str, Any]:
    figures = SystemFigures.of(schedule)
    return {
        "system_cost": figures.cost,
        "co2_t": figures.co2_t,
        "curtailment_mwh": figures.curtailment_mwh,
        "peak_mw": figures.peak_mw,
        "gap": schedule.gap,
        "timed_out": schedule.timed_out,
        "lost_load_mwh": float(schedule.generation_mw["lost_load"].sum()),
        "hours": len(schedule.cost),
    }


def _site_summary(schedule: SiteSchedule) -> dict[str, Any]:
    return {f"site_{name}": value for name, value in vars(schedule.figures()).items()}


def _fleet_summary(fleet: DayPlan, offer_kw: Array) -> dict[str, Any]:
    cost_per_kw = fleet.price * QUARTER_S / HOUR_S / KWH_PER_MWH
    before_look_ahead = slice(len(fleet.price) - QUARTERS_PER_DAY)
    return {
        "cost": float(cost_per_kw @ fleet.target_kw),
        "inflexible_cost": float(cost_per_kw @ fleet.unmanaged_kw),
        "mean_up_offer_kw": float(offer_kw[before_look_ahead, 0].mean()),
        "mean_down_offer_kw": float(offer_kw[before_look_ahead, 1].mean()),
    }


def _columns(plan: DayAhead) -> dict[str, Any]:
    """Return the columns of plan.csv, with a row a quarter hour, or a row an hour for the system alone."""
    rows_per_hour = QUARTERS_PER_HOUR if plan.fleet or plan.site else 1
    columns: dict[str, Any] = {}
    if plan.site:
        columns |= plan.site.flexible.by_quarter()
    if plan.fleet and plan.offer_kw is not None:
        columns |= {
            "target_kw": plan.fleet.target_kw,
            "uncontrolled_kw": plan.fleet.unmanaged_kw,
            "price": plan.fleet.price,
            "up_kw": plan.offer_kw[:, 0],
            "down_kw": plan.offer_kw[:, 1],
        }
    if plan.flexible:
        columns |= _system_columns(plan.flexible, rows_per_hour)
        for fuel, output_mw in plan.flexible.generation_mw.items():
            columns[f"{fuel}_mw"] = np.repeat(output_mw, rows_per_hour)
    if plan.inflexible:
        columns |= _as_inflexible(_system_columns(plan.inflexible, rows_per_hour))
    times = local_times(plan.world.start_s, HOUR_S / rows_per_hour, len(columns["price"]), plan.world.zone)
    return {"time": times} | columns


def _system_columns(schedule: SystemSchedule, rows_per_hour: int) -> dict[str, Any]:
    """Return an hourly schedule by row. An hour's cost and CO2 are split among its rows, so that they add up."""
    hourly = {
        "price": schedule.price_eur_mwh,
        "demand_mw": schedule.demand_mw,
        "pumping_mw": schedule.pumping_mw,
        "curtailment_mw": schedule.curtailment_mw,
        "co2_t": schedule.co2_t / rows_per_hour,
        "cost": schedule.cost / rows_per_hour,
        "up_price_eur_mw_h": schedule.up_price_eur_mw_h,
        "down_price_eur_mw_h": schedule.down_price_eur_mw_h,
    }
    return {name: np.repeat(values, rows_per_hour) for name, values in hourly.items()}


def _unit_columns(plan: DayAhead, schedule: SystemSchedule) -> dict[str, Any]:
    """Return the columns of units.csv, with a row for each generating unit and hour."""
    hours = len(schedule.cost)
    units = schedule.units.values()
    return {
        "time": local_times(schedule.start_s, HOUR_S, hours, plan.world.zone) * len(units),
        "unit": np.repeat(list(schedule.units), hours),
        "on": np.ravel([unit.on for unit in units]).astype(int),
        "output_mw": np.ravel([unit.output_mw for unit in units]),
        "up_mw": np.ravel([unit.up_mw for unit in units]),
    }


def _page(plan: DayAhead, columns: dict[str, Any], summary: dict[str, Any]) -> Page:
    world = plan.world
    lead = " ".join([*provenance.sources(world), provenance.price_knowledge(world)])
    page = Page(f"Plan for {_subject(plan)}, {provenance.dates(world)}", lead)
    page.tiles = _tiles(summary)
    if plan.flexible:
        note = f"No plan costs more than {PERCENT * plan.flexible.gap:.2f}% less."
        if plan.flexible.timed_out:
            note = f"The solve reached its time limit. {note}"
        page.chart("Generation", _generation_chart(plan.flexible, columns), note)
    if plan.site:
        add_site_charts(page, columns["time"], columns)
    page.chart("Prices", _price_chart(columns, world.currency))
    if plan.fleet:
        note = "The first day is committed and offered; the second is the look-ahead."
        page.chart("The homes", _homes_chart(columns), note)
        provenance.add_assumptions(page, world)
    else:
        page.bullets("Inputs", world.notes)
    return page


def _subject(plan: DayAhead) -> str:
    if plan.homes:
        return f"{plan.homes:,} homes"
    return "the site" if plan.site else "the power system"


def _tiles(summary: dict[str, Any]) -> list[Tile]:
    money = f" {summary['currency']}"
    tiles = []
    for label, name, unit in (
        ("System cost", "system_cost", money),
        ("The site's bill", "site_cost", money),
        ("Imports", "site_import_mwh", " MWh"),
        ("Unserved", "site_unserved_mwh", " MWh"),
        ("CO₂", "co2_t", " t"),
        ("Curtailment", "curtailment_mwh", " MWh"),
        ("Peak", "peak_mw", " MW"),
        ("The homes' energy", "cost", money),
    ):
        if name in summary:
            inflexible = summary.get(f"inflexible_{name}")
            beside = "" if inflexible is None else f"inflexible {number(inflexible)}"
            tiles.append((label, number(summary[name], unit), beside))
    return tiles


def _generation_chart(schedule: SystemSchedule, columns: dict[str, Any]) -> go.Figure:
    """Stack the fuels with the steadiest at the bottom, as a merit order would."""

    def unsteadiness(fuel: str) -> float:
        return columns[f"{fuel}_mw"].std() / columns[f"{fuel}_mw"].mean()

    fuels = [fuel for fuel, output_mw in schedule.generation_mw.items() if output_mw.max() > SHOWN_ABOVE_MW]
    fuels.sort(key=unsteadiness)
    figure = panels("MW", heights=(340,))
    add_stack(figure, columns["time"], {fuel.replace("_", " "): columns[f"{fuel}_mw"] for fuel in fuels})
    add_line(figure, "demand", columns["time"], columns["demand_mw"], INK, shape="hv")
    return figure


def _price_chart(columns: dict[str, Any], currency: str) -> go.Figure:
    titles = [f"{currency}/MWh"]
    if "up_price_eur_mw_h" in columns:
        titles.append(f"{currency}/MW/h")
    figure = panels(*titles, heights=(150,))
    for name, label, colour, row in (
        ("inflexible_price", "energy, without flexibility", GREY, 1),
        ("import_price", "the site's tariff", GREY, 1),
        ("price", "energy", ORANGE, 1),
        ("up_price_eur_mw_h", "upward reserve", GREEN, 2),
        ("down_price_eur_mw_h", "downward reserve", RED, 2),
    ):
        if name in columns:
            add_line(figure, label, columns["time"], columns[name], colour, row, shape="hv")
    return figure


def _homes_chart(columns: dict[str, Any]) -> go.Figure:
    times = columns["time"]
    figure = panels("kW", "offered, kW", heights=(240, 130))
    add_line(figure, "uncontrolled", times, columns["uncontrolled_kw"], GREY, shape="hv")
    add_line(figure, "target", times, columns["target_kw"], BLUE, shape="hv")
    add_line(figure, "up", times, columns["up_kw"], GREEN, row=2, shape="hv")
    add_line(figure, "down", times, columns["down_kw"], RED, row=2, shape="hv")
    return figure
