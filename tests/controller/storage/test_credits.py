"""Departure credits in the state file."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import pytest

from controller.storage.credits import CreditRow, credited_day, read_credits
from controller.storage.database import StateDatabase
from controller.storage.pending import PendingRecords
from devices.common.errors import InputError
from tests.controller.service.stored import unpack


@pytest.mark.parametrize(
    ("last_step", "now", "day"),
    [
        ("2026-01-31T23:59+01:00", "2026-02-01T00:00+01:00", "2026-01-31"),
        ("2026-03-29T23:59+02:00", "2026-03-30T00:00+02:00", "2026-03-29"),  # a day of 23 hours
        ("2026-02-01T00:04+01:00", "2026-02-01T00:05+01:00", "2026-01-31"),
        ("2026-01-28T15:00+01:00", "2026-02-02T09:00+01:00", "2026-01-28"),  # after a stop of some days
    ],
)
def test_credits_belong_to_the_local_day_on_which_they_were_earned(last_step, now, day):
    times_s = [datetime.fromisoformat(time).timestamp() for time in (last_step, now)]
    assert credited_day(*times_s, ZoneInfo("Europe/Brussels")).isoformat() == day


def test_a_months_credits_are_read_while_the_service_holds_the_file(tmp_path):
    days = ("2026-01-31", "2026-02-01", "2026-02-28", "2026-02-28", "2026-03-01")
    rows = [*(CreditRow("smith", day, 0.25) for day in days), CreditRow("jones", "2026-02-02", 1.0)]
    with StateDatabase(tmp_path, "north") as database:
        database.save({}, {}, PendingRecords(departure_credits=rows), whole=False, sync=False)
        first, last = date(2026, 2, 1), date(2026, 2, 28)
        assert read_credits(database.path, "smith", first, last) == {first: 0.25, last: 0.5}


def test_an_older_file_has_no_credits_and_a_missing_or_damaged_one_is_named(tmp_path):
    (path,) = unpack("control_group", tmp_path)
    assert read_credits(path, "home-000008") == {}
    path.write_text("not a database, but long enough to be taken for one" * 9)
    with pytest.raises(InputError, match=r"state-v1\.sqlite cannot be read"):
        read_credits(path, "smith")
    with pytest.raises(InputError, match=r"There is no .*other\.sqlite"):
        read_credits(tmp_path / "other.sqlite", "smith")
