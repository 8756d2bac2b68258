import pytest
from hypothesis import settings

import heatfleet  # noqa: F401  it limits the threads of BLAS, which it must do before NumPy is loaded
from benchmarks.data import DATA, DATA_VARIABLE
from tests.needs import ROOT, need
from tests.steps import BOTH_STEPS, stepping

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

# These start first, in this order, so that no worker is left alone with one of them at the end.
SLOWEST_FILES = (
    "tests/simulator/loop/test_days.py",
    "tests/simulator/studies/test_fleet_studies.py",
    "tests/docs/test_examples.py",
    "tests/simulator/loop/test_reserve.py",
    "tests/simulator/loop/test_safety.py",
    "tests/heatfleet/commands/test_run.py",
    "tests/controller/cluster/test_ray.py",
    "tests/heatfleet/commands/test_savings.py",
    "tests/heatfleet/commands/test_package.py",
)


def pytest_collection_modifyitems(items):
    places = {ROOT / name: place for place, name in enumerate(SLOWEST_FILES)}
    items.sort(key=lambda item: places.get(item.path, len(places)))


@pytest.fixture(scope="session")
def shared_data():
    need(DATA.is_dir(), f"the published data files, in the folder that {DATA_VARIABLE} names")
    return DATA


@pytest.fixture(params=BOTH_STEPS)
def step_s(request):
    """Run a test's closed loops at five-minute steps, and as a long test at one-minute steps."""
    with stepping(request.param):
        yield request.param
