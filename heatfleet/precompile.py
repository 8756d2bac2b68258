"""Compile the numba kernels ahead of the first run: `python -m heatfleet.precompile`."""

from dataclasses import replace

from simulator.loop.closed_loop import ClosedLoop
from simulator.loop.runner import run_loop
from simulator.loop.transport import over_mqtt
from simulator.scenario import load_scenario
from simulator.world import load_world

HOMES = 20  # enough for every kind of device
RUN_S = 1800  # long enough for a plan, an MPC solve and dispatch


def precompile() -> None:
    """Run a few homes briefly. numba keeps what it compiles for them on disk, for every later run."""
    world = load_world(load_scenario(fleet={"homes": HOMES, "whole_home": True}, warm_up_days=1, activations=()))
    loop = ClosedLoop(replace(world, end_s=world.start_s + RUN_S))
    with over_mqtt(None) as transport:
        run_loop(loop, transport)


if __name__ == "__main__":
    precompile()
