"""What does a tonne of CO2 cost that a heat pump avoids in place of a gas boiler? (Patteeuw 2016, ch. 5)"""

from operator import itemgetter
from typing import Any

import numpy as np

from controller.inputs.series import Series
from controller.planning.system.data import hourly_price
from devices.common.columns import Array
from devices.common.schedule import HOUR_S
from devices.common.units import KW_PER_MW, KWH_PER_MWH
from simulator.measured import scenario_fleet
from simulator.reports.page import Page, number
from simulator.scenario import Scenario
from simulator.studies.frame.context import Findings, StudyContext
from simulator.studies.home_design.settings import DesignSettings
from simulator.studies.home_design.supply import GAS_CO2_T_MWH
from simulator.studies.parts import pages
from simulator.studies.parts.cases import (
    HEAT_PUMPS,
    NEAR_ZERO,
    hours_of,
    peak_period,
    prepare,
    residual_mw,
    system_of,
    yearly,
    yearly_mean,
)
from simulator.studies.parts.home_kinds import CONTROLLED, MODES, THERMOSTATS, HomeKind, HomeKinds, KindMeter
from simulator.studies.parts.homes import closed_loop, dispatch_step_s, integrated, warmed_up
from simulator.studies.parts.planners import PeakPlanner
from simulator.studies.parts.pricing import schedule
from simulator.world import World, load_world

EMULATED_HOMES = 500
PERIODS = 2
BOILER_EFFICIENCY = 0.92  # on the higher heating value
PEAK_HOURS = 4  # a shaved peak is a plateau, so it is shared out by the power in its highest hours
DEFAULTS: dict[str, dict[str, Any]] = {
    "fleet": {"floor_heating_share": 0.5, "ground_source_share": 0.3},
    "design": {  # the costs of the paper's §5.2.1
        "boiler_cost": 3200.0,
        "peak_plant_cost_kw": 750.0,
        "air_heat_pump_cost": 7150.0,
        "air_heat_pump_cost_kw": 675.0,
        "ground_heat_pump_cost": 10_000.0,
        "ground_heat_pump_cost_kw": 1000.0,
    },
}


def study(context: StudyContext) -> Findings:
    scenario = prepare(context, HEAT_PUMPS, EMULATED_HOMES, **DEFAULTS)
    # A kind's few homes change the cost by less than a commitment's gap, and only the linear model has no gap.
    scenario = scenario.changed(fleet=HEAT_PUMPS, power_system={"model": "dispatch"})
    world = context.year
    peak = peak_period(world, residual_mw(world))
    weeks = context.weeks(PERIODS)
    step_s = dispatch_step_s(context)
    periods = context.run_cached("Periods", _period, [(week.of(scenario), step_s) for week in weeks])
    (peak_kw,) = context.run_cached("The peak", _peak_kw, [(peak.of(scenario), step_s)])

    year = yearly(weeks, [period["per_home"] for period in periods])
    kinds = HomeKinds.of(scenario_fleet(scenario, world.start_s, world.weather)).kinds
    rows = [_row(scenario.design, kind, index, year, peak_kw) for index, kind in enumerate(kinds)]
    quality = yearly_mean(weeks, [period["quality"] for period in periods])
    summary = {"homes": scenario.participation.homes, "kinds": rows, "closed_loop": quality}
    page = _page(world.currency, summary)
    pages.add_quality(page, {CONTROLLED: quality})
    return Findings(summary, {"abatement": rows}, page)


def _period(scenario: Scenario, step_s: float) -> dict[str, Any]:
    """Return the totals for one home, as arrays by kind. Costs leave out the price of CO2."""
    world = load_world(scenario)
    warm = warmed_up(world, step_s)
    meter = KindMeter(warm)
    run = closed_loop(warm, integrated(world), each_step=meter)
    meter.power_kw[CONTROLLED] += meter.kinds.total(run.short_kwh) / hours_of(world)

    scale = scenario.participation.homes / scenario.fleet.homes
    emulated_homes = meter.kinds.homes
    per_home: dict[str, Any] = {}
    for mode, power_kw in meter.power_kw.items():
        cost, co2_t = _added_cost_and_co2(world, scale * power_kw / KW_PER_MW) / (scale * emulated_homes)
        per_home[mode] = {"electricity_kwh": power_kw.sum(0) / emulated_homes, "cost": cost, "co2_t": co2_t}
    heat_kwh = meter.cop * per_home[THERMOSTATS]["electricity_kwh"]
    per_home["heat_kwh"] = heat_kwh
    per_home["gas_cost"] = _price(world, "gas_eur_mwh").mean() * heat_kwh / BOILER_EFFICIENCY / KWH_PER_MWH
    return {"per_home": per_home, "quality": run.quality}


def _price(world: World, name: str) -> Array:
    return hourly_price(system_of(world), world.scenario.power_system, name, world.start_s, hours_of(world))


def _added_cost_and_co2(world: World, kinds_mw: Array) -> Array:
    """Return the cost and the CO2 that each kind adds: the mean of adding it first and of adding it last."""

    def cost_and_co2(load_mw: Array) -> Array:
        scheduled = schedule(world, load_mw)
        co2_cost = scheduled.co2_t @ _price(world, "co2_eur_t")
        return np.array([scheduled.system_cost - co2_cost, scheduled.co2_t.sum()])

    all_mw = kinds_mw.sum(1)
    with_none = cost_and_co2(np.zeros_like(all_mw))
    with_all = cost_and_co2(all_mw)
    by_kind = []
    for kind_mw in kinds_mw.T:
        alone = cost_and_co2(kind_mw)
        with_the_others = cost_and_co2(all_mw - kind_mw)
        by_kind.append((alone - with_none + with_all - with_the_others) / 2)
    return np.transpose(by_kind)


def _peak_kw(scenario: Scenario, step_s: float) -> dict[str, Array]:
    """Return what one home of each kind adds to the system's peak. Under control the homes are planned to shave it."""
    world = load_world(scenario)
    warm = warmed_up(world, step_s)
    meter = KindMeter(warm)
    other_mw = residual_mw(world)
    planner = PeakPlanner(Series(world.start_s, HOUR_S, other_mw), scenario.participation.homes)
    closed_loop(warm, planner, each_step=meter)

    scale = scenario.participation.homes / scenario.fleet.homes
    added_kw = {}
    for mode, power_kw in meter.power_kw.items():
        total_mw = other_mw + scale * power_kw.sum(1) / KW_PER_MW
        peak_rise_kw = KW_PER_MW * (total_mw.max() - other_mw.max())
        highest_hours = np.argsort(total_mw)[-PEAK_HOURS:]
        at_peak_kwh = power_kw[highest_hours].sum(0)
        kind_rise_kw = peak_rise_kw * at_peak_kwh / max(at_peak_kwh.sum(), NEAR_ZERO)
        added_kw[mode] = kind_rise_kw / (scale * meter.kinds.homes)
    return added_kw


def _row(
    costs: DesignSettings, kind: HomeKind, index: int, year: dict[str, Any], peak_kw: dict[str, Array]
) -> dict[str, Any]:
    """Return one kind's figures (the paper's eq. 5.1). A heat pump that avoids no CO2 has no cost per tonne."""
    fixed_cost, cost_per_kw = costs.source_costs("ground_heat_pump" if kind.source == "ground" else "air_heat_pump")
    heat_pump_cost = fixed_cost + cost_per_kw * kind.design_kw
    heat_kwh = year["heat_kwh"][index]
    boiler_co2_t = GAS_CO2_T_MWH * heat_kwh / BOILER_EFFICIENCY / KWH_PER_MWH
    row = {
        "building": kind.building,
        "emitter": kind.emitter,
        "source": kind.source,
        "emulated": kind.homes,
        "heat_kwh": heat_kwh,
        "spf": heat_kwh / year[THERMOSTATS]["electricity_kwh"][index],  # the seasonal performance factor
        "boiler_co2_t": boiler_co2_t,
    }
    for mode in MODES:
        figures = {name: by_kind[index] for name, by_kind in year[mode].items()}
        figures["peak_kw"] = peak_kw[mode][index]
        extra_investment = heat_pump_cost - costs.boiler_cost + costs.peak_plant_cost_kw * figures["peak_kw"]
        figures["extra_cost"] = costs.annuity() * extra_investment + figures["cost"] - year["gas_cost"][index]
        avoided_t = boiler_co2_t - figures["co2_t"]
        figures["cost_per_t"] = figures["extra_cost"] / avoided_t if avoided_t > 0 else None
        row |= {f"{mode}_{name}": value for name, value in figures.items()}
    return row


def _page(currency: str, summary: dict[str, Any]) -> Page:
    unit = f"{currency} a tonne"
    rows = [row | {"kind": f"{row['building']}, {row['emitter']}, {row['source']}"} for row in summary["kinds"]]
    lead = (
        f"{summary['homes']:,} homes replace a gas boiler with a heat pump. The cost is society's: the investment, "
        "peak plant and fuel, without taxes or a price on CO2. Controlled figures are from the closed loop."
    )
    page = Page("The cost of avoiding a tonne of CO2", lead)
    for mode in MODES:
        cost_key = f"{mode}_cost_per_t"
        avoiding_co2 = [row for row in rows if row[cost_key] is not None]
        if avoiding_co2:
            cheapest = min(avoiding_co2, key=itemgetter(cost_key))
            page.tiles.append((f"Cheapest, {mode}", number(cheapest[cost_key], f" {unit}"), cheapest["kind"]))

    chart = pages.bars(rows, "kind", unit, thermostats_cost_per_t="thermostats", controlled_cost_per_t="controlled")
    page.chart("By kind of home", chart, "A missing bar avoids no CO2.")
    co2_table = pages.labelled(
        rows,
        kind="home",
        emulated="emulated",
        spf="SPF",
        boiler_co2_t="boiler, t",
        thermostats_co2_t="thermostats, t",
        controlled_co2_t="controlled, t",
    )
    page.table("CO2 of one home and year", co2_table, "SPF is heat over electricity, on thermostats.")
    cost_table = pages.labelled(
        rows,
        kind="home",
        thermostats_peak_kw="thermostats, kW at peak",
        controlled_peak_kw="controlled, kW at peak",
        thermostats_cost_per_t=f"thermostats, {unit}",
        controlled_cost_per_t=f"controlled, {unit}",
    )
    page.table("Peak and cost", cost_table, "On the day of the year's peak, controlled homes are planned to shave it.")
    return page
