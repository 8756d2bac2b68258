"""heatfleet in a folder that holds a user's own files, with the same names as its packages."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.heatfleet.commands.commands import heatfleet, succeeds
from tests.needs import ROOT, need

PYTHON = [sys.executable]
COMMAND = [Path(sys.executable).with_name("heatfleet")]
CHECKOUT = {"PYTHONPATH": str(ROOT)}
CLASHING_FILES = ("devices/__init__.py", "controller.py", "simulator/__init__.py")
TINY = """
warm_up_days = 0
transport = "direct"
activations = []
prices = "prices.csv"
[fleet]
homes = 2
heat_pump_share = 0
storage_heater_share = 0
"""
ONE_STEP_ON_SHARDS = """
from pathlib import Path
import heatfleet
from controller.cluster.simulation import open_simulation_shards
from simulator.loop.closed_loop import ClosedLoop
from simulator.world import load_world

scenario = heatfleet.load_scenario("tiny.toml", cluster={"shards": 2})
with open_simulation_shards(scenario.cluster, scenario.control, Path.cwd()) as shards:
    loop = ClosedLoop(load_world(scenario), devices=shards)
    loop.step()
    print(loop.controller.fleet_status.present, "devices")
"""


def write_users_files(folder, *names):
    """Each file leaves a mark if any process runs it."""
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(f"open({str(folder / 'was-run')!r}, 'w').close()\n")


@pytest.fixture
def project(tmp_path):
    write_users_files(tmp_path, *CLASHING_FILES, "config.py")
    (tmp_path / "tiny.toml").write_text(TINY)
    prices = [f"2024-03-{4 + hour // 24:02}T{hour % 24:02}:00Z,{40 + hour % 24}" for hour in range(96)]
    (tmp_path / "prices.csv").write_text("\n".join(["time,price_eur_mwh", *prices]))
    yield tmp_path
    assert not (tmp_path / "was-run").exists()


def run_script(folder, code, *flags):
    (folder / "script.py").write_text(code)
    return heatfleet(*flags, "script.py", program=PYTHON, cwd=folder, env=CHECKOUT)


def test_python_dash_m_plans_beside_the_users_code(project):
    succeeds("plan", "tiny.toml", cwd=project, env=CHECKOUT)
    assert (project / "results" / "plan.csv").exists()


@pytest.mark.long
def test_shards_run_beside_the_users_code(project):
    need(find_spec("ray"), "Ray")
    result = run_script(project, ONE_STEP_ON_SHARDS, "-P")
    assert result.stdout.splitlines()[-1:] == ["2 devices"], result.stderr


def demo_prints_its_dashboard(program, cwd, env):
    command = [*program, "demo", "--homes", "2", "--http", "127.0.0.1:0"]
    with subprocess.Popen(command, cwd=cwd, env=env, stdout=subprocess.PIPE, text=True) as demo:
        started = any(line.startswith("Dashboard: ") for line in demo.stdout)
        demo.terminate()
    return started and demo.returncode == 0


@pytest.mark.long
def test_the_demo_starts_its_processes_beside_the_users_code(project):
    write_users_files(project, "heatfleet.py")
    assert demo_prints_its_dashboard(COMMAND, project, os.environ | CHECKOUT)


@pytest.mark.long
def test_the_demo_starts_its_processes_from_a_checkout_that_is_on_no_path(tmp_path):
    """Any installed heatfleet is hidden behind one that must not run."""
    write_users_files(tmp_path, "heatfleet.py")
    assert demo_prints_its_dashboard([*PYTHON, "-m", "heatfleet"], ROOT, os.environ | {"PYTHONPATH": str(tmp_path)})
    assert not (tmp_path / "was-run").exists()


@pytest.mark.parametrize("name", CLASHING_FILES)
def test_a_script_beside_a_clashing_file_is_told_the_file_and_the_fix(tmp_path, name):
    write_users_files(tmp_path, name)
    message = run_script(tmp_path, "import heatfleet").stderr.splitlines()[-1]
    assert message.startswith(f"ImportError: {tmp_path / name} hides heatfleet's own package")
    assert "Rename it" in message
    assert not (tmp_path / "was-run").exists()


def test_a_clashing_file_that_was_imported_first_is_named_too(tmp_path):
    (tmp_path / "controller.py").touch()
    result = run_script(tmp_path, "import sys, controller; del sys.path[0]; import heatfleet")
    assert f"{tmp_path / 'controller.py'} hides" in result.stderr


def test_a_users_own_package_under_dash_m_keeps_its_path_and_is_told_of_the_clash(project):
    (project / "mine").mkdir()
    (project / "mine" / "__init__.py").write_text("import heatfleet")
    result = heatfleet("-m", "mine", "heatfleet", program=PYTHON, cwd=project, env=CHECKOUT)
    assert f"{project / 'devices' / '__init__.py'} hides" in result.stderr


def test_the_fix_that_the_error_names_works(project):
    assert run_script(project, "import heatfleet", "-P").returncode == 0


def test_a_config_module_and_folders_of_data_do_no_harm(tmp_path):
    write_users_files(tmp_path, "config.py")
    for name in ("config", "devices", "simulator"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "archetypes.toml").write_text("not TOML")
    result = run_script(
        tmp_path, "import heatfleet; heatfleet.load_scenario(fleet={'heat_pump_archetypes': ['flat_old']})"
    )
    assert result.returncode == 0, result.stderr
    assert not (tmp_path / "was-run").exists()
