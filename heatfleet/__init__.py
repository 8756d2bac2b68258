"""Real-time control of hot-water tanks, heat pumps and storage heaters for demand response."""

import os
from importlib import import_module
from typing import TYPE_CHECKING

from heatfleet.import_path import protect_own_packages

# The matrices here are small, so BLAS threads would only spin. This must come before NumPy is loaded.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
protect_own_packages()

__version__ = "0.1.0"  # pyproject.toml reads it from here

__all__ = [
    "BacktestResult",
    "InputError",
    "PlanResult",
    "RunResult",
    "Scenario",
    "StudyResult",
    "Summary",
    "backtest",
    "load_scenario",
    "plan",
    "run",
    "run_study",
]

# The whole API takes seconds to import, so each name is imported when it is first used.
_MODULE_OF = {
    "BacktestResult": "simulator.backtest.runner",
    "InputError": "devices.common.errors",
    "PlanResult": "heatfleet.api",
    "RunResult": "heatfleet.api",
    "Scenario": "simulator.scenario",
    "StudyResult": "simulator.studies.frame.runner",
    "Summary": "simulator.loop.figures",
    "backtest": "simulator.backtest.runner",
    "load_scenario": "simulator.scenario",
    "plan": "heatfleet.api",
    "run": "heatfleet.api",
    "run_study": "simulator.studies.frame.runner",
}

if TYPE_CHECKING:
    from devices.common.errors import InputError
    from heatfleet.api import PlanResult, RunResult, plan, run
    from simulator.backtest.runner import BacktestResult, backtest
    from simulator.loop.figures import Summary
    from simulator.scenario import Scenario, load_scenario
    from simulator.studies.frame.runner import StudyResult, run_study
else:  # a type checker that saw `__getattr__` would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name == "api":
            return import_module("heatfleet.api")
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(import_module(_MODULE_OF[name]), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
