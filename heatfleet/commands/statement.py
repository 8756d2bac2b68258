"""`heatfleet statement`: one home's month, as a page and as CSV."""

from pathlib import Path
from typing import Annotated

import typer

from devices.common.errors import InputError
from heatfleet.commands import options
from heatfleet.commands.serve import FleetName, ServedState
from simulator.scenario import load_scenario


def statement(
    home: Annotated[str, typer.Argument(metavar="HOME", help="The home's name, or the id of a device that names none")],
    scenario_file: options.ScenarioFile = None,
    month: Annotated[
        str | None, typer.Option(help="Like 2025-01. By default the last of a run, or last month", metavar="YYYY-MM")
    ] = None,
    results: Annotated[Path | None, typer.Option(help="The folder that run or backtest wrote", metavar="DIR")] = None,
    state: ServedState = None,
    fleet: FleetName = None,
    influx: options.Influx = None,
    device: Annotated[
        list[str] | None,
        typer.Option(help="One of a live home's devices, if there is no --state; may be repeated", metavar="ID"),
    ] = None,
    tariff: Annotated[str | None, typer.Option(help="A live fleet's tariff", metavar="NAME|FILE")] = None,
    prices: Annotated[
        Path | None, typer.Option(help="Published prices, in place of those that a live fleet stored", metavar="FILE")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Where to write; by default with the results", metavar="DIR")] = None,
) -> None:
    """Write a home's monthly statement, from a run's results or a live fleet."""
    # These are slow to import, and no other command needs them.
    from heatfleet.statements.from_results import statement_from_results
    from heatfleet.statements.from_service import statement_from_service
    from heatfleet.statements.statement import month_text, parse_month
    from heatfleet.statements.writing import caveats_of, write_statement

    first_day = None if month is None else parse_month(month)
    scenario = load_scenario(
        scenario_file,
        out=results,
        influx=influx,
        tariff=tariff,
        prices=prices,
        service={"state": state, "fleet": fleet},
    )
    if not results and (scenario.service.state or scenario.influx):
        made = statement_from_service(scenario, home, first_day, device or ())
    elif state or influx or fleet or device or tariff or prices:
        raise InputError(
            "Results hold their own tariffs and prices, and --fleet, --device, --tariff and --prices are for a live "
            "fleet. Give --results without them, or else give --state or --influx."
        )
    else:
        made = statement_from_results(scenario.out, home, first_day)
    paths = write_statement(made, out or scenario.out)

    bill = made.bill
    twin = f", against {made.uncontrolled.after_credits:,.2f} on thermostats" if made.uncontrolled else ""
    cost = f"{bill.after_credits:,.2f} {bill.tariff.terms.currency} after credits{twin}"
    typer.echo(f"{home}, {month_text(made.month)}: {bill.import_kwh:,.1f} kWh, {cost}.")
    for caveat in caveats_of(made):
        typer.echo(caveat)
    typer.echo(f"Wrote {', '.join(path.name for path in paths)} in {paths[0].parent}")
