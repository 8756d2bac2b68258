"""What do smart storage heaters save against direct and night-charged ones?

It follows the Irish building-to-grid (b2g) study. Each kind of heater is judged by the power system's cost, peak and
curtailment, under limits on the share of wind, solar and imports in the supply (SNSP).
"""

from dataclasses import replace
from typing import Any

from devices.common.columns import Array
from devices.common.schedule import DAY_S, HOURS_PER_DAY
from devices.common.units import KW_PER_MW, MWH_PER_GWH, PERCENT
from simulator.measured import scenario_fleet
from simulator.reports.page import Page, number
from simulator.scenario import Scenario
from simulator.studies.frame.context import Findings, StudyContext
from simulator.studies.parts import pages
from simulator.studies.parts.cases import FLATS, MILLION, hours_of, load_mw, peak_period, prepare, yearly, yearly_mean
from simulator.studies.parts.homes import (
    closed_loop,
    command_all,
    dispatch_step_s,
    integrated,
    perfect_foresight,
    run_without_commands,
    warmed_up,
)
from simulator.studies.parts.pricing import best_case, compare, totals, warn_of_scarcity
from simulator.world import World, load_world

EMULATED_HOMES = 200
PERIODS = 3
IRISH_FLATS = 75_017  # the homes in the power system that the emulated ones stand for
SNSP_LIMITS = (0.5, 0.6, 0.75)  # the first is the default
DIRECT_CHARGE_SHARE = 0.04  # a core that is held this empty gives off its heat within minutes, as a direct heater does

DIRECT = "direct"
NIGHT = "night-charged"
PLANNED = "smart, planned"
CLOSED_LOOP = "smart, closed loop"


def study(context: StudyContext) -> Findings:
    scenario = prepare(
        context,
        FLATS,
        EMULATED_HOMES,
        participation={"homes": IRISH_FLATS},
        power_system={"model": "dispatch", "snsp_limit": SNSP_LIMITS[0]},
    ).changed(fleet=FLATS)
    peak = peak_period(context.year, load_mw(context.year))
    weeks = context.weeks(PERIODS)
    limits = list(dict.fromkeys((scenario.power_system.snsp_limit, *context.pick(SNSP_LIMITS, quick=()))))
    jobs = [(week.of(scenario), limits, dispatch_step_s(context)) for week in (*weeks, peak)]
    *periods, at_peak = context.run_cached("Periods", _period, jobs)

    rows = []
    for limit in limits:
        year = yearly(weeks, [totals(period["limits"][str(limit)]) for period in periods])
        warn_of_scarcity(context, year)
        peaks_mw = [period["peaks_mw"][str(limit)] for period in (*periods, at_peak)]
        rows += _rows(limit, year, peaks_mw)
    quality = yearly_mean(weeks, [period["quality"] for period in periods])
    summary = {"homes": scenario.participation.homes, "heaters": rows, "closed_loop": quality}

    page = _page(context.year.currency, summary)
    by_panel = {"the flats, MW": at_peak["drawn_mw"], "other load, MW": {"other load": at_peak["other_mw"]}}
    page.chart("Around the year's highest load", pages.hourly_chart(context.year, peak, by_panel))
    pages.add_quality(page, {"smart heaters": quality})
    return Findings(summary, {"heaters": rows}, page)


def _period(scenario: Scenario, limits: list[float], step_s: float) -> dict[str, Any]:
    """Price each kind of heater under each SNSP limit. The closed loop runs under the first limit only."""
    world = load_world(scenario)
    mw_per_kw = scenario.participation.homes / KW_PER_MW
    warm = warmed_up(world, step_s)
    night_kw, request = perfect_foresight(warm)
    run = closed_loop(warm, integrated(world))
    direct_kw, direct_short_kw = _direct_heaters_kw(world)

    # Peaks are those of the load as it was drawn. Costs also count the heat that the flats end short of.
    drawn_mw = {DIRECT: mw_per_kw * direct_kw, NIGHT: mw_per_kw * night_kw, CLOSED_LOOP: mw_per_kw * run.drawn_kw}
    loads: dict[str, Any] = {
        DIRECT: mw_per_kw * (direct_kw + direct_short_kw),
        NIGHT: mw_per_kw * night_kw,
        PLANNED: best_case(request, scenario.participation.homes),
    }
    with_closed_loop = loads | {CLOSED_LOOP: mw_per_kw * run.settled_kw}
    figures = {}
    peaks_mw = {}
    for limit in limits:
        limited_world = replace(world, scenario=scenario.changed(power_system={"snsp_limit": limit}))
        priced = compare(limited_world, with_closed_loop if limit == limits[0] else loads)
        flats_mw = drawn_mw | {PLANNED: priced[PLANNED]["load_mw"]}
        figures[str(limit)] = priced
        peaks_mw[str(limit)] = {name: (load_mw(world) + flats_mw[name]).max() for name in priced}
    return {
        "limits": figures,
        "peaks_mw": peaks_mw,
        "drawn_mw": drawn_mw | {PLANNED: figures[str(limits[0])][PLANNED]["load_mw"]},
        "other_mw": load_mw(world),
        "quality": run.quality,
    }


def _direct_heaters_kw(world: World) -> tuple[Array, float]:
    """Return a flat's load with a direct heater, and the heat that it gains less than with a night-charged one.

    That heat is given as an even load. Each kind has had the warm-up to settle into its own daily round.
    """
    scenario = world.scenario
    hours = hours_of(world)
    warm_up_start_s = world.start_s - scenario.warm_up_days * DAY_S
    night = scenario_fleet(scenario, warm_up_start_s, world.weather)
    direct = night.copy()
    direct.apply(command_all(direct, warm_up_start_s, world.end_s, enable=True, charge_setpoint=DIRECT_CHARGE_SHARE))
    for fleet in (night, direct):
        run_without_commands(fleet, HOURS_PER_DAY * scenario.warm_up_days)

    first_difference_kwh = (night.stored_electric_kwh() - direct.stored_electric_kwh()).sum()
    drawn_kw = run_without_commands(direct, hours)
    run_without_commands(night, hours)
    last_difference_kwh = (night.stored_electric_kwh() - direct.stored_electric_kwh()).sum()
    short_kwh = float(last_difference_kwh - first_difference_kwh)
    return drawn_kw / scenario.fleet.homes, short_kwh / hours / scenario.fleet.homes


def _rows(limit: float, year: dict[str, Any], period_peaks_mw: list[dict[str, float]]) -> list[dict[str, Any]]:
    # A heater that makes a peak of its own in another period has not lowered the year's.
    peaks_mw = {name: max(period[name] for period in period_peaks_mw) for name in year}
    return [
        {
            "snsp_limit": float(limit),
            "heaters": name,
            "saving": year[DIRECT]["cost"] - figures["cost"],
            "peak_cut_mw": peaks_mw[DIRECT] - peaks_mw[name],
            "peak_mw": peaks_mw[name],
            **figures,
        }
        for name, figures in year.items()
    ]


def _page(currency: str, summary: dict[str, Any]) -> Page:
    rows = [_in_page_units(row) for row in summary["heaters"]]
    own_limit = rows[0]["snsp_limit"]
    against_direct = [row for row in rows if row["snsp_limit"] == own_limit and row["heaters"] != DIRECT]
    lead = (
        f"{summary['homes']:,} flats, each with a hot-water tank. Savings are the power system's, against direct "
        f"heaters in the same flats. {pages.PLANNED_AND_RUN}"
    )
    page = Page("Direct, night-charged and smart heaters", lead)
    for row in against_direct:
        peak_cut = f"peak cut by {number(row['peak_cut_mw'], ' MW')}"
        page.tiles.append((row["heaters"].capitalize(), number(row["saving_m"], f" M {currency} a year"), peak_cut))

    saving_label = f"saving, M {currency} a year"
    chart = pages.bars(against_direct, "heaters", saving_label, saving_m="saving")
    page.chart("Against direct heaters", chart, f"With wind, solar and imports held to {rows[0]['limit_pct']}%.")
    table = pages.labelled(
        rows,
        limit_pct="SNSP limit, %",
        heaters="heaters",
        saving_m=saving_label,
        peak_mw="peak, MW",
        peak_cut_mw="cut, MW",
        curtailment_gwh="curtailed, GWh",
        energy_gwh="the flats use, GWh",
    )
    page.table("By SNSP limit", table, "The heaters are planned for cost, not for the peak.")
    return page


def _in_page_units(row: dict[str, Any]) -> dict[str, Any]:
    return row | {
        "limit_pct": round(PERCENT * row["snsp_limit"]),
        "saving_m": row["saving"] / MILLION,
        "curtailment_gwh": row["curtailment_mwh"] / MWH_PER_GWH,
        "energy_gwh": row["energy_mwh"] / MWH_PER_GWH,
    }
