"""Which of a household's messages count, through repeats, restarts and wrong clocks."""

from contextlib import ExitStack

import pytest

from controller.settings import ControlSettings
from controller.storage.checkpointer import Checkpointer
from controller.storage.database import StateDatabase
from devices.wire.households import request_for
from devices.wire.inbox import HouseholdRequest

T0 = 1_768_200_000
HOUR = 3600
WEEK = 168 * HOUR


class Book:
    """A service's wish book on a real state file, in which one device names the home "smith"."""

    def __init__(self, stack, folder):
        self._stack = stack
        self._folder = folder
        self.now_s = T0
        self._open()
        self.checkpointer.pending.homes["tank"] = "smith"

    def _open(self):
        database = self._stack.enter_context(StateDatabase(self._folder, "north"))
        self.checkpointer = Checkpointer(database, ControlSettings(), snapshot_s=900.0, persistent=True)
        self.wishes = self.checkpointer.wishes

    def restart(self):
        self.checkpointer.save(sync=False)
        self._stack.close()
        self._open()

    def hears(self, wish, sent_s, until_s, home="smith", limit_kw=None):
        return self.wishes.take_in([request_for(home, wish, until_s, sent_s, limit_kw)], self.now_s)

    def until_s(self, wish, home="smith"):
        return self.wishes.standing(home, self.now_s)[f"{wish}_until_s"]


@pytest.fixture
def book(tmp_path):
    with ExitStack() as stack:
        yield Book(stack, tmp_path)


def test_a_wish_goes_to_the_shards_once_and_again_after_a_restart_or_a_description(book):
    sent = [HouseholdRequest("smith", away_until_s=T0 + WEEK)]
    for expected in (sent, []):
        assert book.hears("away", T0, T0 + WEEK) == []
        assert book.wishes.take_unsent() == expected
    book.restart()
    assert book.wishes.take_unsent() == sent
    book.wishes.note_described(["jones", "smith"])
    assert book.wishes.take_unsent() == sent


@pytest.mark.parametrize("ahead_s", [0, 600, -HOUR])
@pytest.mark.parametrize("by_api", [True, False])
def test_a_retained_absence_does_not_come_back_after_the_return(book, ahead_s, by_api):
    book.hears("away", T0 + ahead_s, T0 + WEEK)
    assert book.until_s("away") == T0 + WEEK
    book.now_s += 60
    if by_api:
        book.wishes.enter("smith", "away", book.now_s, book.now_s)
    else:
        book.hears("away", book.now_s, book.now_s)
    book.restart()
    assert book.hears("away", T0 + ahead_s, T0 + WEEK) == []
    assert book.until_s("away") is None


def test_a_retained_return_does_not_end_a_later_absence(book):
    book.hears("away", T0, T0)
    book.now_s += WEEK
    book.wishes.enter("smith", "away", T0 + 2 * WEEK, book.now_s)
    book.restart()
    book.hears("away", T0, T0)
    assert book.until_s("away") == T0 + 2 * WEEK


def test_an_absence_that_was_held_up_does_not_undo_a_later_return(book):
    book.wishes.enter("smith", "away", T0, T0)
    assert "before the home's last request" in book.hears("away", T0 - HOUR, T0 + WEEK)[0]
    assert book.until_s("away") is None


@pytest.mark.parametrize("sent_s", [0, T0 - WEEK, T0 + WEEK])
def test_a_return_is_obeyed_whatever_its_clock_says(book, sent_s):
    book.hears("away", T0, T0 + 2 * WEEK)
    book.wishes.take_unsent()
    book.now_s += HOUR
    assert book.hears("away", sent_s, sent_s) == []
    assert book.wishes.take_unsent() == [HouseholdRequest("smith", away_until_s=T0 + HOUR)]


def test_an_absence_that_is_dated_ahead_never_chills_a_home(book):
    assert "in the future" in book.hears("away", T0 + HOUR, T0 + WEEK)[0]
    book.now_s += 2 * HOUR
    book.restart()
    book.hears("away", T0 + HOUR, T0 + WEEK)
    assert book.until_s("away") is None


@pytest.mark.parametrize(("sent_s", "until_s"), [(T0 - WEEK, None), (T0 - 600, T0 + 3000), (T0 + WEEK, T0 + HOUR)])
def test_a_boost_of_an_hour_lasts_no_longer_and_runs_once(book, sent_s, until_s):
    assert book.hears("boost", sent_s, sent_s + HOUR) == []
    assert book.until_s("boost") == until_s
    book.now_s += HOUR
    book.restart()
    book.hears("boost", sent_s, sent_s + HOUR)
    assert book.until_s("boost") is None


def test_a_request_waits_an_hour_for_its_home(book):
    for home in ("jones", "smiht"):
        book.hears("away", T0, T0 + WEEK, home)
    book.wishes.note_described(["jones"])
    assert book.wishes.take_in([], T0 + HOUR - 1) == []
    (problem,) = book.wishes.take_in([], T0 + HOUR)
    assert problem.startswith("'home/smiht/away': no device names this home")
    book.restart()
    assert book.wishes.all_requests() == [HouseholdRequest("jones", away_until_s=T0 + WEEK)]


def test_requests_for_unknown_homes_cannot_crowd_out_a_known_one(book, monkeypatch):
    monkeypatch.setattr("controller.storage.wishes.MOST_UNKNOWN_HOMES", 1)
    refusals = [book.hears("away", T0, T0 + WEEK, home) for home in ("a", "b", "smith")]
    assert list(map(len, refusals)) == [0, 1, 0]
    assert (book.until_s("away", "b"), book.until_s("away")) == (None, T0 + WEEK)


def test_a_clock_that_goes_far_back_drops_every_wish(book):
    book.hears("boost", T0, T0 + HOUR)
    book.restart()
    book.checkpointer.start_over(T0 - WEEK)
    book.restart()
    assert book.wishes.all_requests() == []


def test_a_limit_keeps_its_power_through_a_restart_and_only_another_power_is_news(book):
    for limit_kw in (4.2, 0.0, None):
        sent = [HouseholdRequest("smith", limit_until_s=T0 + HOUR, limit_kw=limit_kw)]
        for expected in (sent, []):
            assert book.hears("limit", T0, T0 + HOUR, limit_kw=limit_kw) == []
            assert book.wishes.take_unsent() == expected
        book.restart()
        assert book.wishes.take_unsent() == sent


def test_a_retained_limit_stays_ended_and_one_for_later_is_refused(book):
    book.hears("limit", T0, T0 + HOUR, limit_kw=4.2)
    book.wishes.enter("smith", "limit", T0, T0)
    book.restart()
    assert book.hears("limit", T0, T0 + HOUR, limit_kw=4.2) == []
    assert "Send it when the limit begins" in book.hears("limit", T0 + HOUR, T0 + 2 * HOUR)[0]
    assert book.wishes.standing_limit("smith", T0) == {"limit_until_s": None, "limit_kw": None}
