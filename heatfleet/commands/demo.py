"""`heatfleet demo`: `serve` and `emulate` as two processes on the embedded broker, on a faster clock."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from secrets import token_urlsafe
from tempfile import TemporaryDirectory
from typing import Annotated

import httpx
import typer

from controller.inputs.generated import generated_series
from devices.common.schedule import DAY_S, HOUR_S
from devices.wire.broker import EmbeddedBroker
from devices.wire.clocks import WallClock
from devices.wire.messages import utc
from heatfleet.commands.serve import Http
from heatfleet.commands.signals import stop_on_signals
from heatfleet.import_path import child_command, child_python_path
from simulator.scenario import Scenario
from simulator.world import load_world

COLUMNS = {"price": "price_eur_mwh", "temperature_c": "temperature_c", "irradiance_w_m2": "irradiance_w_m2"}
DATA_BEFORE_S = 2 * DAY_S  # generated data begins before the start, so that the first day lies well within it
DAYS = 120  # of generated data, which last for two real days at the default speed
START_HOUR = 12
GATEWAY_SIZE = 500  # devices in one message, which keeps the embedded broker quick
TOKEN_BYTES = 18

ACTIVATION_AFTER_S = 1800  # of the fleet's time, so that the dashboard first shows the fleet undisturbed
ACTIVATION_MINUTES = 60
ACTIVATION_BLOCKS = 2  # an hour that begins within one block of the offer ends in the next

POLL_S = 0.25  # of real time
OWN_SHUTDOWN_S = 0.5  # of real time, for which a child may end by itself before it is told to

Child = subprocess.Popen[str]


def demo(
    homes: Annotated[int, typer.Option(min=1, max=100_000, help="Number of emulated homes", metavar="N")] = 500,
    speed: Annotated[float, typer.Option(min=1, max=600, help="Times real time", metavar="X")] = 60,
    http: Http = None,
) -> None:
    """Start a controller and an emulated fleet on generated data, activate reserve, and show the dashboard."""
    scenario = Scenario()
    token = token_urlsafe(TOKEN_BYTES)
    stop = stop_on_signals()
    start_s = load_world(scenario).start_s + START_HOUR * HOUR_S
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="heatfleet-demo-")))
        data = write_generated(folder / "generated.csv", start_s, DAYS, scenario)
        clock = WallClock.starting_now(speed, start_s)
        broker = stack.enter_context(EmbeddedBroker()).url

        shared_flags = ["--broker", broker, "--fleet", "demo", "--shared-clock", str(clock), "--weather", str(data)]
        serve = ["serve", *shared_flags, "--prices", str(data), "--state", str(folder)]
        if http:
            serve += ["--http", http]
        emulate = ["emulate", *shared_flags, "--homes", str(homes), "--gateway-size", str(GATEWAY_SIZE)]
        controller = stack.enter_context(_start_child(serve, {"HEATFLEET_API_TOKEN": token}))
        emulator = stack.enter_context(_start_child(emulate, {}))
        url = None if http == "off" else _wait_for_address(controller, "Dashboard")
        _wait_for_address(emulator, "Broker")

        typer.echo(f"{homes:,} emulated homes, on generated prices and weather, at {speed:g} times real time.")
        typer.echo(f"Broker: {broker}")
        if url:
            typer.echo(f"Dashboard: {url}\nToken: {token}")
        typer.echo("Press Ctrl-C to stop.")

        activate_at_s = clock.now_s() + ACTIVATION_AFTER_S
        activated = False
        while not stop.wait(POLL_S):
            if controller.poll() is not None or emulator.poll() is not None:
                raise ConnectionError("The demo has stopped, as one of its two processes did.")
            if url and not activated and clock.now_s() >= activate_at_s:
                activated = _activate_offer(url, token)


def write_generated(path: Path, start_s: float, days: float, scenario: Scenario) -> Path:
    """Write hourly generated prices and weather as a plain CSV file."""
    first_s = start_s - DATA_BEFORE_S
    end_s = start_s + days * DAY_S
    columns = [generated_series(quantity, first_s, end_s, scenario.timezone, scenario.seed) for quantity in COLUMNS]
    lines = [",".join(["time", *COLUMNS.values()])]
    for hour, values in enumerate(zip(*(column.values for column in columns), strict=True)):
        time = utc(columns[0].start_s + HOUR_S * hour)
        lines.append(",".join([time.isoformat(), *map(str, values)]))
    path.write_text("\n".join(lines) + "\n")
    return path


@contextmanager
def _start_child(arguments: list[str], variables: dict[str, str]) -> Iterator[Child]:
    """Run a heatfleet command as a process of its own, and end it afterwards."""
    # The user's own secrets stay out, so that a demo cannot raise alarms at a real webhook.
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("HEATFLEET_")}
    environment = inherited | variables | {"PYTHONPATH": child_python_path()}
    with subprocess.Popen(child_command(*arguments), stdout=subprocess.PIPE, text=True, env=environment) as child:
        try:
            yield child
        finally:
            with suppress(subprocess.TimeoutExpired):
                child.wait(OWN_SHUTDOWN_S)  # Ctrl-C reaches it too, and a second signal would cut its shutdown short
            child.terminate()


def _wait_for_address(child: Child, label: str) -> str:
    """Return the address that a child prints after this label. If it ends first, end with its exit code."""
    for line in child.stdout or ():
        if line.startswith(f"{label}: "):
            return line.split()[1]
    raise typer.Exit(child.wait() or 1)


def _activate_offer(url: str, token: str) -> bool:
    """Play the system operator, and activate an hour of the upward reserve on offer. Return whether that worked."""
    headers = {"Authorization": f"Bearer {token}"}
    with suppress(httpx.HTTPError), httpx.Client(base_url=url, headers=headers, trust_env=False) as client:
        blocks = client.get("/api/overview").raise_for_status().json()["offers"]
        offered_kw = min((block["up_kw"] for block in blocks[:ACTIVATION_BLOCKS]), default=0)
        if offered_kw:
            activation = {"id": "demo", "kw": offered_kw, "minutes": ACTIVATION_MINUTES}
            client.post("/api/activations", json=activation).raise_for_status()
            typer.echo(f"Called {offered_kw:g} kW of upward reserve for an hour.")
            return True
    return False
