"""The package as it is built and installed, away from the checkout."""

import subprocess
import sys
from importlib.metadata import distributions

import pytest

from tests.compiled import lend_compiled_kernels
from tests.heatfleet.commands.commands import succeeds
from tests.needs import ROOT
from tests.steps import QUICK_STEP_S

PYTHON = [sys.executable]
QUICK_COMMAND = f"""
from simulator.loop import closed_loop
from simulator.reports import run_report
from heatfleet.cli import main

closed_loop.STEP_S = {QUICK_STEP_S}
run_report.MINUTE_S = {QUICK_STEP_S:.0f}
main()
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Return a folder in which the built wheel is installed."""
    folder = tmp_path_factory.mktemp("wheel")
    build = ["build", "--wheel", "--no-isolation", "--outdir", folder, ROOT]
    install = ["pip", "install", "--no-deps", "--no-index", "--find-links", folder, "--target", folder / "site"]
    for step in (build, [*install, "heatfleet"]):
        subprocess.run([*PYTHON, "-m", *step], check=True, capture_output=True)
    return folder / "site"


def assert_runs_on_generated_data(*arguments, program, cwd, site):
    result = succeeds("run", *arguments, "--homes", 40, program=program, cwd=cwd, env={"PYTHONPATH": str(site)})
    assert "generated" in result.stdout
    assert "System cost" in result.stdout
    assert (cwd / "results" / "report.html").exists()


@pytest.mark.long
def test_the_built_wheels_command_runs_with_its_defaults(site, tmp_path):
    assert_runs_on_generated_data(program=[*PYTHON, site / "bin" / "heatfleet"], cwd=tmp_path, site=site)


def test_the_built_wheel_runs_outside_the_checkout(site, tmp_path):
    options = {"cwd": tmp_path, "env": {"PYTHONPATH": str(site)}}
    code = "import simulator, devices.common.shipped as shipped; print(simulator.__file__, shipped.CONFIG_FOLDER)"
    assert succeeds("-c", code, program=PYTHON, **options).stdout.count(str(site)) == 2
    assert not (site / "config").exists()
    lend_compiled_kernels(site)
    (tmp_path / "s.toml").write_text("warm_up_days = 0")
    assert_runs_on_generated_data("s.toml", program=[*PYTHON, "-c", QUICK_COMMAND], cwd=tmp_path, site=site)


def test_the_built_wheel_holds_the_tariffs_and_the_statements_page(site):
    in_wheel = {path.name for path in (site / "heatfleet" / "config" / "tariffs").iterdir()}
    assert in_wheel == {"cosy.toml", "elvia.toml", "flanders.toml", "germany-14a.toml", "radius.toml"}
    assert (site / "heatfleet" / "statements" / "statement.html").is_file()


def test_the_command_and_the_module_give_the_installed_version(site, tmp_path):
    options = {"cwd": tmp_path, "env": {"PYTHONPATH": str(site)}}
    (installed,) = distributions(path=[str(site)])
    printed = succeeds("--version", program=[*PYTHON, site / "bin" / "heatfleet"], **options).stdout
    assert printed == f"heatfleet {installed.version}\n"
    held = succeeds("-c", "import heatfleet; print(heatfleet.__version__)", program=PYTHON, **options).stdout
    assert held == f"{installed.version}\n"
