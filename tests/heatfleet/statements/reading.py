"""Running `heatfleet statement`, and reading what it wrote."""

import csv
from html import unescape
from types import SimpleNamespace

from typer.testing import CliRunner

from heatfleet.cli import app


def statement(out, *arguments):
    result = CliRunner().invoke(app, ["statement", *map(str, arguments), "--out", str(out)], catch_exceptions=False)
    (page,) = out.glob("*.html")
    lines = rows_of(page.with_suffix(".csv"))
    return SimpleNamespace(
        printed=result.output,
        html=page.read_text("utf-8"),
        words=" ".join(unescape(page.read_text("utf-8")).split()),
        lines={line["item"]: line for line in lines},
        amounts={line["item"]: float(line["amount"]) for line in lines if line["amount"]},
        days=rows_of(page.with_name(f"{page.stem}-days.csv")),
    )


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))
