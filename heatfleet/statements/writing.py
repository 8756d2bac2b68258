"""A statement as one HTML page with no script, and as CSV."""

import re
from datetime import datetime, timedelta
from importlib.resources import files
from pathlib import Path
from typing import Any
from zlib import crc32

from jinja2 import Environment, StrictUndefined

from controller.tariffs.spans import MONTH_NAMES
from devices.common.errors import InputError
from devices.common.schedule import QUARTER_S
from heatfleet.statements.statement import MONEY_DECIMALS, BillLine, MonthsBill, Statement, StatementDay, month_text
from simulator.reports.files import write_csv

_UNSAFE_IN_A_FILE_NAME = re.compile(r"[^A-Za-z0-9_-]")
_MAX_NAME_CHARS = 100
_QUANTITY_DECIMALS = {"kWh": 1, "kW": 2, "days": 1}


def write_statement(statement: Statement, folder: Path) -> list[Path]:
    """Write the page, its lines and its days, and return their paths."""
    stem = f"statement-{_name_for_files(statement.home)}-{statement.month:%Y-%m}"
    page_file, lines_file, days_file = (folder / f"{stem}{end}" for end in (".html", ".csv", "-days.csv"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        page_file.write_text(_page(statement), "utf-8")
        write_csv(lines_file, _line_columns(statement))
        write_csv(days_file, _day_columns(statement))
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Give another folder with --out.") from None
    return [page_file, lines_file, days_file]


def _name_for_files(home: str) -> str:
    """Return a name that is safe in a file's name. One that had to change gets a checksum, to stay distinct."""
    safe = _UNSAFE_IN_A_FILE_NAME.sub("_", home)[:_MAX_NAME_CHARS]
    return safe if safe == home else f"{safe}-{crc32(home.encode(errors='replace')):08x}"


def caveats_of(statement: Statement) -> list[str]:
    """Return all that a reader should know before trusting the figures."""
    bill = statement.bill
    if bill.whole_month:
        return list(statement.caveats)
    part = (
        f"This covers only part of the month, from {_moment_text(bill.start)} to {_moment_text(bill.end)}. "
        "Monthly charges are counted for that share of the month."
    )
    return [*statement.caveats, part]


def _lines_of(bill: MonthsBill) -> list[BillLine]:
    return [
        *bill.charges,
        BillLine("total", "Electricity bill", None, "", bill.total),
        *bill.credits,
        BillLine("total", "Total after credits", None, "", bill.after_credits),
    ]


def _line_columns(statement: Statement) -> dict[str, Any]:
    bills = {"": statement.bill}
    if statement.uncontrolled:
        bills["uncontrolled_"] = statement.uncontrolled
    lines = _lines_of(statement.bill)
    peaks = [("peak_time", start.isoformat(), power_kw, "kW") for start, power_kw in statement.bill.peaks]
    notes = [("note", text, None, "") for text in (*caveats_of(statement), *statement.notes)]
    kinds, items, quantities, units = zip(*(line[:4] for line in lines), *peaks, *notes, strict=True)
    columns: dict[str, Any] = {"home": statement.home, "month": f"{statement.month:%Y-%m}"}
    columns |= {"kind": kinds, "item": items, "quantity": quantities, "unit": units}
    no_money = [None] * (len(peaks) + len(notes))
    for prefix, bill in bills.items():
        columns[f"{prefix}amount"] = [line.amount for line in _lines_of(bill)] + no_money
    return columns | {"currency": statement.bill.tariff.terms.currency}


def _day_columns(statement: Statement) -> dict[str, Any]:
    days = statement.bill.days
    columns: dict[str, Any] = {name: [getattr(day, name) for day in days] for name in StatementDay._fields}
    if statement.uncontrolled:
        bill_by_day = {day.day: day.bill for day in statement.uncontrolled.days}
        columns["uncontrolled_bill"] = [bill_by_day.get(day.day) for day in days]
    return columns | {"currency": statement.bill.tariff.terms.currency}


def _page(statement: Statement) -> str:
    environment = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=StrictUndefined)
    environment.filters |= {"money": money_text, "quantity": _quantity_text}
    template = environment.from_string(files(__package__).joinpath("statement.html").read_text("utf-8"))
    bill = statement.bill
    twin = statement.uncontrolled
    lines = _lines_of(bill)
    twin_lines = _lines_of(twin) if twin else lines
    shown = [pair for pair in zip(lines, twin_lines, strict=True) if any(map(_is_worth_showing, pair))]
    return template.render(
        statement=statement,
        month=month_text(statement.month),
        bill=bill,
        twin=twin,
        terms=bill.tariff.terms,
        saving=twin.after_credits - bill.after_credits if twin else None,
        lines=shown,
        peaks=[(_window_text(start, bill), power_kw) for start, power_kw in bill.peaks if power_kw],
        caveats=caveats_of(statement),
    )


def _is_worth_showing(line: BillLine) -> bool:
    """A home with no solar panels needs no line for export, nor one for a credit that it did not get."""
    return line.kind not in ("export", "credits") or bool(line.amount or line.quantity)


def money_text(amount: float) -> str:
    return f"{amount:z,.{MONEY_DECIMALS}f}".replace("-", "−")


def _quantity_text(quantity: float | None, unit: str) -> str:
    if quantity is None:
        return ""
    text = f"{quantity:,.{_QUANTITY_DECIMALS[unit]}f} {unit}"
    return "1 day" if text == "1.0 days" else text.replace(".0 days", " days")


def _moment_text(moment: datetime) -> str:
    return f"{moment.day} {MONTH_NAMES[moment.month - 1]} at {moment:%H:%M}"


def _window_text(start: datetime, bill: MonthsBill) -> str:
    peak = bill.tariff.terms.peak
    end = start + (timedelta(minutes=peak.window_minutes) if peak else timedelta(seconds=QUARTER_S))
    return f"{start:%A} {start.day} {MONTH_NAMES[start.month - 1]}, from {start:%H:%M} to {end:%H:%M}"
