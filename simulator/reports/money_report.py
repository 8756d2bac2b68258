"""The money in a report's page, and the files beside it: homes.csv, market.csv, weeks.csv and the ledgers."""

from contextlib import suppress
from dataclasses import fields
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import plotly.graph_objects as go

from controller.tariffs.ledger_files import LEDGER_FILE, UNCONTROLLED_LEDGER_FILE, save_ledger
from simulator.money.books import Books, HomeBooks
from simulator.money.home_money import whole_span_money, yearly_money
from simulator.money.households import HOME_KINDS, HouseholdFigures, WeekFigures
from simulator.money.trading import AggregatorFigures
from simulator.reports import money_text
from simulator.reports.charts import BLUE, GREY, INK, PALETTE, panels
from simulator.reports.files import write_csv
from simulator.reports.page import Page, Tile, number
from simulator.reports.run_charts import HISTOGRAM_BINS
from simulator.world import World

HOMES_FILE = "homes.csv"
MARKET_FILE = "market.csv"
WEEKS_FILE = "weeks.csv"
_FIRST_COLUMNS = {
    HOMES_FILE: b"home,kind,pv,tariff,days,",
    MARKET_FILE: b"time,price,imbalance_price,activated_kw,",
    WEEKS_FILE: b"monday,saving_pct,",
}
_ITEM_NAMES = {
    "standing": "standing charges",
    "peak": "peak charge",
    "vat": "VAT",
    "export": "export, negative if it earns",
}


def write_money_files(folder: Path, books: Books | None, households: HouseholdFigures | None, world: World) -> None:
    """Write the files that apply."""
    _remove_earlier_files(folder)
    if books:
        write_csv(folder / MARKET_FILE, _market_columns(books, world))
    if books and books.homes:
        write_csv(folder / HOMES_FILE, _home_columns(books.homes))
        save_ledger(books.homes.accounts.ledger, folder / LEDGER_FILE)
        save_ledger(books.homes.twin_accounts.ledger, folder / UNCONTROLLED_LEDGER_FILE)
    if households and households.weeks:
        names = [field.name for field in fields(WeekFigures)]
        write_csv(folder / WEEKS_FILE, {name: [getattr(week, name) for week in households.weeks] for name in names})


def _remove_earlier_files(folder: Path) -> None:
    """Remove an earlier run's files, so that none is taken for this run's. A user's own of the same name stay."""
    for name in (LEDGER_FILE, UNCONTROLLED_LEDGER_FILE):
        (folder / name).unlink(missing_ok=True)
    for name, first_columns in _FIRST_COLUMNS.items():
        with suppress(OSError):
            with (folder / name).open("rb") as file:
                is_ours = file.read(len(first_columns)) == first_columns
            if is_ours:
                (folder / name).unlink()


def _market_columns(books: Books, world: World) -> dict[str, Any]:
    positions = books.positions
    columns = {
        "time": [datetime.fromtimestamp(time_s, world.zone).isoformat() for time_s in positions.start_s.tolist()],
        "price": positions.price,
        "imbalance_price": positions.imbalance_price,
        "activated_kw": positions.activated_kw,
    }
    for prefix, fleets in (("", positions), ("uncontrolled_", books.twin_positions)):
        for name in ("day_ahead_kw", "final_kw", "drawn_kw", "imbalance_kw"):
            columns[prefix + name] = getattr(fleets, name)
    return columns


def _home_columns(books: HomeBooks) -> dict[str, Any]:
    accounts = books.accounts
    ledger = accounts.ledger
    money = whole_span_money(accounts, books.twin_accounts)
    columns = {
        "home": ledger.homes,
        "kind": [HOME_KINDS[kind] for kind in accounts.homes.kind.tolist()],
        "pv": accounts.homes.has_pv,
        "tariff": np.array(ledger.tariffs.names, object)[ledger.numbers],
        **money.columns(),
        "saving": money.saving,
        "worse_off": money.worse_off,
    }
    for prefix, bills in (("", ledger.bills()), ("uncontrolled_", books.twin_accounts.ledger.bills())):
        columns[f"{prefix}import_kwh"] = bills.import_kwh
        columns[f"{prefix}export_kwh"] = bills.export_kwh
        columns[f"{prefix}peak_kw"] = bills.quarter_peak_kw
    if yearly := yearly_money(accounts, books.twin_accounts):
        columns["uncontrolled_bill_per_year"] = yearly.uncontrolled_bill
        columns["saving_per_year"] = yearly.saving
        columns["credits_per_year"] = yearly.credits
    return columns


def money_tiles(households: HouseholdFigures | None, aggregator: AggregatorFigures, currency: str) -> list[Tile]:
    imbalance = ("Imbalance volume", number(aggregator.imbalance_ratio, " ×"), "the uncontrolled one")
    if not households:
        return [imbalance]
    period = "a year, on average" if households.groups_per_year else "in this span, on average"
    home_saving = f"{money_text.amount(households.groups['all homes'].saving)} {currency}"
    twin_peak = f"uncontrolled {number(households.uncontrolled_monthly_home_peak_kw)}"
    return [
        ("Saving on bills", number(households.saving_pct, "%"), "net of stored heat"),
        ("A home saves", home_saving, period),
        ("Homes worse off", number(households.homes_worse_off_pct, "%"), "by over 1% of the bill"),
        ("Mean home peak", number(households.monthly_home_peak_kw, " kW"), twin_peak),
        imbalance,
    ]


def add_households(page: Page, books: HomeBooks, households: HouseholdFigures, currency: str) -> None:
    heading = money_text.group_heading(households, currency, len(books.accounts.days))
    page.table(heading, money_text.group_rows(households), money_text.group_note(households))
    page.chart("The spread over homes", _spread_chart(books, f"saving, {heading}"))
    page.table("From bills to saving", money_text.bill_steps(households, currency), money_text.STORED_HEAT_NOTE)
    items = [
        (_ITEM_NAMES.get(name, name), money_text.amount(money), money_text.amount(households.uncontrolled_items[name]))
        for name, money in households.items.items()
    ]
    note = "The whole home's, with its other load and its panels. Part of a month pays its share of the peak charge."
    page.table("What the bills are made of", money_text.beside_twin(f"all homes, {currency}", items), note)
    if households.weeks:
        note = " ".join(f"{sentence.strip()}." for sentence in money_text.bill_sentences(households)[1:])
        page.chart("Homes worse off, week by week", _weeks_chart(households.weeks), note)
    note = "A home's peak is its highest quarter hour of import. Minutes are summed over the homes."
    page.table("Peaks, fuses and limits", money_text.connection_rows(households), note)


def add_aggregator(page: Page, aggregator: AggregatorFigures, world: World) -> None:
    sentences = [
        "The devices' energy, as it is bought and settled",
        *money_text.aggregator_sentences(aggregator, world),
        "On a dynamic tariff, cheaper energy is already in the homes' saving, so do not add the two",
    ]
    rows = money_text.aggregator_rows(aggregator, world.currency)
    page.table("The aggregator's side", rows, " ".join(f"{sentence}." for sentence in sentences))


def _spread_chart(books: HomeBooks, axis_title: str) -> go.Figure:
    both = (books.accounts, books.twin_accounts)
    saving = (yearly_money(*both) or whole_span_money(*both)).saving
    edges = np.histogram_bin_edges(saving, HISTOGRAM_BINS)
    centres = (edges[1:] + edges[:-1]) / 2
    figure = panels("homes", heights=(220,)).update_xaxes(title_text=axis_title)
    for (kind, name), colour in zip(HOME_KINDS.items(), PALETTE, strict=False):
        counts, _ = np.histogram(saving[books.accounts.homes.kind == kind], edges)
        if counts.any():
            figure.add_bar(x=centres, y=counts, marker_color=colour, name=name)
    figure.add_vline(0, line={"color": INK, "dash": "dash", "width": 1})
    return figure.update_layout(barmode="stack", showlegend=True)


def _weeks_chart(weeks: list[WeekFigures]) -> go.Figure:
    mondays = [week.monday for week in weeks]
    by_bill = [week.homes_worse_off_pct for week in weeks]
    with_heat = [week.homes_worse_off_with_heat_pct for week in weeks]
    figure = panels("% of homes", heights=(190,)).update_xaxes(type="category")
    figure.add_bar(x=mondays, y=by_bill, marker_color=BLUE, name="by the bill")
    return figure.add_bar(x=mondays, y=with_heat, marker_color=GREY, name="with the heat in store")
