"""What the printed summaries and the reports of `run` and `backtest` all say about money."""

from collections.abc import Mapping, Sequence
from math import isclose
from typing import Any

from simulator.money.households import HouseholdFigures
from simulator.money.trading import AggregatorFigures
from simulator.reports.page import number
from simulator.world import World

Table = list[dict[str, Any]]
COLUMN_GAP = "   "

STORED_HEAT_NOTE = (
    "Heat that a home lacks at the end is charged at its mean import price. "
    "A surplus earns only the mean of each day's lowest price. Credits are in neither bill."
)


def amount(money: float) -> str:
    return f"{round(money, 2) + 0.0:,.2f}"  # adding 0 turns -0 into 0


def bill_steps(households: HouseholdFigures, currency: str) -> Table:
    steps = [
        ("  uncontrolled bills", households.uncontrolled_bill),
        ("- controlled bills", households.bill),
        ("- heat taken from store", households.stored_heat_cost),
        ("= saving", households.saving),
        ("  of it from cooler rooms", households.cooler_rooms_saving),
        ("  credits, paid on top", households.credits),
    ]
    return [{"all homes": label, currency: amount(money)} for label, money in steps]


def bill_sentences(households: HouseholdFigures) -> list[str]:
    worse_off = number(households.homes_worse_off_pct, "%")
    with_heat = number(households.homes_worse_off_with_heat_pct, "%")
    lines = [
        f"Saving on the bills {number(households.saving_pct, '%')}",
        f"Homes worse off {worse_off}, or {with_heat} with the heat in store counted",
    ]
    if week := households.worst_week:
        most_with_heat = number(max(other.homes_worse_off_with_heat_pct for other in households.weeks), "%")
        lines.append(
            f"  In the worst week, from {week.monday}: {number(week.homes_worse_off_pct, '%')}. "
            f"With the heat in store, at most {most_with_heat} in any week"
        )
    return lines


def connection_rows(households: HouseholdFigures) -> Table:
    rows = [("mean home peak, kW", households.home_peak_kw, households.uncontrolled_home_peak_kw)]
    if not isclose(households.monthly_home_peak_kw, households.home_peak_kw):  # they differ only over several months
        monthly = (households.monthly_home_peak_kw, households.uncontrolled_monthly_home_peak_kw)
        rows.append(("the same, month by month", *monthly))
    rows.append(("minutes above a fuse", households.above_fuse_minutes, households.uncontrolled_above_fuse_minutes))
    rows.append(("minutes above a limit", households.above_limit_minutes, households.uncontrolled_above_limit_minutes))
    return beside_twin("main meters", rows)


def group_heading(households: HouseholdFigures, currency: str, days: int) -> str:
    if households.groups_per_year:
        return f"{currency} for each home and year"
    return f"{currency} for each home over {'this day' if days == 1 else f'these {days:,} days'}"


def group_note(households: HouseholdFigures) -> str:
    if households.groups_per_year:
        return "Each calendar month counts once in the year."
    return "These are not figures for a year. A back-test over all twelve months gives those."


def group_rows(households: HouseholdFigures) -> Table:
    return [
        {
            "kind of home": name,
            "homes": group.homes,
            "uncontrolled": amount(group.uncontrolled_bill),
            "saving": amount(group.saving),
            "%": group.saving_pct,
            "90% of homes save": f"{amount(group.saving_p5)} to {amount(group.saving_p95)}",
            "credits": amount(group.credits),
        }
        for name, group in households.groups.items()
    ]


def aggregator_rows(aggregator: AggregatorFigures, currency: str) -> Table:
    ours = aggregator.controlled
    twin = aggregator.uncontrolled
    money = [
        ("  day-ahead energy", ours.day_ahead_cost, twin.day_ahead_cost),
        ("+ later changes", ours.intraday_cost, twin.intraday_cost),
        ("+ imbalance", ours.imbalance_cost, twin.imbalance_cost),
        ("- reserve income", aggregator.reserve_income, 0.0),
        ("+ credits to homes", aggregator.credits, 0.0),
        ("= net cost", aggregator.net_cost, twin.cost),
    ]
    volumes = [
        ("  later changes, kWh", ours.intraday_kwh, twin.intraday_kwh),
        ("  imbalance, kWh", ours.imbalance_kwh, twin.imbalance_kwh),
        ("  imbalance, % of energy", ours.imbalance_pct, twin.imbalance_pct),
    ]
    amounts = [(label, amount(controlled), amount(uncontrolled)) for label, controlled, uncontrolled in money]
    return beside_twin(f"the aggregator, {currency}", [*amounts, *volumes])


def aggregator_sentences(aggregator: AggregatorFigures, world: World) -> list[str]:
    lines = [f"Imbalance volume {number(aggregator.imbalance_ratio)} times the uncontrolled one on a fair forecast"]
    if not world.imbalance_price:
        lines.append("Without --imbalance, imbalance is settled at the day-ahead price")
    return lines


def beside_twin(heading: str, rows: Sequence[tuple[str, Any, Any]]) -> Table:
    return [{heading: label, "controlled": ours, "uncontrolled": twins} for label, ours, twins in rows]


def money_lines(
    households: HouseholdFigures | None, aggregator: AggregatorFigures, world: World, days: int
) -> list[str]:
    """Return the households' and the aggregator's money for a terminal."""
    blocks = []
    if households:
        heading = f"{group_heading(households, world.currency, days)}:"
        blocks += [
            [*table_lines(bill_steps(households, world.currency)), *bill_sentences(households)],
            [heading, *table_lines(group_rows(households)), group_note(households)],
            table_lines(connection_rows(households)),
        ]
    blocks.append([*table_lines(aggregator_rows(aggregator, world.currency)), *aggregator_sentences(aggregator, world)])
    return [line for block in blocks for line in ("", *block)]


def table_lines(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return a table as text, with its first column to the left and the others to the right."""
    cells = [list(rows[0]), *([number(cell) for cell in row.values()] for row in rows)]
    label_width, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    return [COLUMN_GAP.join([label.ljust(label_width), *map(str.rjust, rest, widths)]) for label, *rest in cells]
