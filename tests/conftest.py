import pytest
from hypothesis import settings

from benchmarks.data import DATA, DATA_VARIABLE
from tests.needs import need
from tests.steps import BOTH_STEPS, stepping

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    need(DATA.is_dir(), f"the published data files, in the folder that {DATA_VARIABLE} names")
    return DATA


@pytest.fixture(params=BOTH_STEPS)
def step_s(request):
    """Run a test's closed loops at five-minute steps, and as a long test at one-minute steps."""
    with stepping(request.param):
        yield request.param
