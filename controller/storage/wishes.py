"""What each household has asked for, as the service remembers it from one run to the next.

A *wish* is an absence, a boost or a grid operator's limit, and the time at which it ends. A broker repeats a retained
request at every connection, and a sender's clock may be wrong, so the book decides which requests are news before any
shard sees them.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

from devices.common.schedule import HOUR_S, MINUTE_S
from devices.wire.bodies import Problems, Refused
from devices.wire.households import HOUSEHOLDS_OWN_WISHES, LONGEST_S, WISHES, Wish, request_for, topic_of, wishes_in
from devices.wire.inbox import HouseholdRequest

# These limits are assumptions.
CLOCK_TOLERANCE_S = 15 * MINUTE_S  # by which a sender's clock may be ahead, before its absence or limit is refused
UNKNOWN_HOME_WAIT_S = HOUR_S  # a request waits this long for a device to name its home
MOST_UNKNOWN_HOMES = 1_000_000  # that may wait at once; after a start, retained requests may outrun descriptions
REMEMBERED_MESSAGES = 8  # for each home and wish, so that a retained one is still known after some others

NEVER_S = 0.0  # the end of a wish that was never made

WishKey = tuple[str, Wish]  # a home, and what it wishes


@dataclass(frozen=True)
class WishRecord:
    until_s: float = NEVER_S
    said_s: float = NEVER_S  # when the household last changed it
    heard: tuple[tuple[float, ...], ...] = ()  # the `time`, the `until` and any `kw` of its latest messages on the wire
    limit_kw: float | None = None  # of a limit that states its power


class WishBook:
    """The wishes of all homes. Use it under the service's lock.

    `known_among` returns those of some homes that a device has ever named.
    """

    def __init__(self, saved: dict[WishKey, WishRecord], known_among: Callable[[set[str]], set[str]]) -> None:
        self._unsaved: dict[WishKey, WishRecord | None] = {}  # None for a record that is to be deleted
        self._records = saved
        self._known_among = known_among
        self._unsent: set[WishKey] = set(saved)  # what the shards may not have; a crash may have come between
        self._waiting_since_s: dict[str, float] = {}  # by unknown home, oldest first; its records are not saved

    def take_in(self, requests: Collection[HouseholdRequest], now_s: float) -> list[str]:
        """Enter the requests that came over the wire, and return why any were refused."""
        problems = Problems()
        new_homes = {request.home for request in requests if not self.holds(request.home)}
        unknown_homes = new_homes - self._known_among(new_homes) if new_homes else set()
        for request in requests:
            for wish, until_s in wishes_in(request):
                try:
                    if request.home in unknown_homes:
                        self._await(request.home, now_s)
                    sent_s = now_s if request.sent_s is None else request.sent_s
                    limit_kw = request.limit_kw if wish == "limit" else None
                    self._hear((request.home, wish), sent_s, until_s, limit_kw, now_s)
                except Refused as reason:
                    problems.add(topic_of(request.home, wish), reason)
        self._drop_unknown_homes(now_s, problems)
        return problems.listed()

    def enter(self, home: str, wish: Wish, until_s: float, now_s: float, limit_kw: float | None = None) -> None:
        """Enter a wish that is made now, and has been checked. One that lasts until now ends the standing one."""
        self._change((home, wish), until_s, limit_kw, said_s=now_s, now_s=now_s)

    def note_described(self, homes: Iterable[str]) -> None:
        """Have these homes' wishes sent again, since a device that has just described itself may be new to its home."""
        if not self._records:
            return
        for home in homes:
            has_waited = self._waiting_since_s.pop(home, None) is not None
            for key in self._keys_of(home):
                self._unsent.add(key)
                if has_waited:
                    self._unsaved[key] = self._records[key]

    def take_unsent(self) -> list[HouseholdRequest]:
        """Return the wishes that the shards have yet to hear."""
        keys = sorted(self._unsent)
        self._unsent = set()
        return self._requests(keys)

    @property
    def has_unsaved(self) -> bool:
        return bool(self._unsaved)

    def take_unsaved(self) -> dict[WishKey, WishRecord | None]:
        unsaved = self._unsaved
        self._unsaved = {}
        return unsaved

    def all_requests(self) -> list[HouseholdRequest]:
        """Return every wish, for a shard that may have missed some."""
        return self._requests(self._records)

    def limits_on(self, homes: Iterable[str], now_s: float) -> list[HouseholdRequest]:
        """Return the limits that are in force on these homes."""
        keys: list[WishKey] = [(home, "limit") for home in homes]
        return self._requests(key for key in keys if key in self._records and self._records[key].until_s > now_s)

    def holds(self, home: str) -> bool:
        return bool(self._keys_of(home))

    def standing(self, home: str, now_s: float) -> dict[str, float | None]:
        """Return when a home's absence and boost end, as the API shows it: None for one that is not under way."""
        ends_s = {wish: self._records.get((home, wish), WishRecord()).until_s for wish in HOUSEHOLDS_OWN_WISHES}
        return {f"{wish}_until_s": until_s if until_s > now_s else None for wish, until_s in ends_s.items()}

    def standing_limit(self, home: str, now_s: float) -> dict[str, float | None]:
        """Return a home's limit as the API shows it. Its end is None unless it is in force."""
        record = self._records.get((home, "limit"), WishRecord())
        if record.until_s <= now_s:
            return {"limit_until_s": None, "limit_kw": None}
        return {"limit_until_s": record.until_s, "limit_kw": record.limit_kw}

    def export(self, home: str) -> dict[str, Any]:
        """Return all that is held on a home's wishes."""
        exported: dict[str, Any] = {}
        for _, wish in self._keys_of(home):
            exported[wish] = vars(self._records[home, wish]).copy()
            if wish != "limit":
                del exported[wish]["limit_kw"]
        return exported

    def erase(self, home: str) -> None:
        self._waiting_since_s.pop(home, None)
        for key in self._keys_of(home):
            del self._records[key]
            self._unsent.discard(key)
            self._unsaved[key] = None

    def erase_all(self) -> None:
        for home in {home for home, _ in self._records}:
            self.erase(home)

    def _hear(self, key: WishKey, sent_s: float, until_s: float, limit_kw: float | None, now_s: float) -> None:
        """Act on a message once. An end is obeyed whatever its clock says, so that nobody comes home to the cold."""
        _, wish = key
        record = self._records.get(key, WishRecord())
        message = (sent_s, until_s) if limit_kw is None else (sent_s, until_s, limit_kw)
        if message in record.heard:
            return
        # A refused message is remembered too, or a retained one would take effect at some later start.
        self._keep(key, replace(record, heard=(*record.heard, message)[-REMEMBERED_MESSAGES:]))

        lasts_s = until_s - sent_s
        is_end = lasts_s <= 0
        if is_end:
            until_s = now_s
        elif sent_s < record.said_s:
            if until_s > now_s:
                raise Refused("its time is before the home's last request, which stands. Check the sender's clock")
            return
        elif wish == "boost":
            until_s = min(until_s, now_s + min(lasts_s, LONGEST_S[wish]))
        elif sent_s > now_s + CLOCK_TOLERANCE_S:
            start = "the household leaves" if wish == "away" else "the limit begins"
            raise Refused(f"its time is in the future. Send it when {start}, and check the sender's clock")
        self._change(key, until_s, limit_kw, said_s=min(sent_s, now_s), now_s=now_s)

    def _change(self, key: WishKey, until_s: float, limit_kw: float | None, said_s: float, now_s: float) -> None:
        record = self._records.get(key, WishRecord())
        if until_s <= now_s:  # a standing wish ends now, and one that is over keeps the end that it had
            until_s = min(record.until_s, now_s)
            limit_kw = record.limit_kw
        self._keep(key, replace(record, until_s=until_s, limit_kw=limit_kw, said_s=max(record.said_s, said_s)))
        if (until_s, limit_kw) != (record.until_s, record.limit_kw):
            self._unsent.add(key)

    def _keep(self, key: WishKey, record: WishRecord) -> None:
        home, _ = key
        self._records[key] = record
        if home not in self._waiting_since_s:
            self._unsaved[key] = record

    def _await(self, home: str, now_s: float) -> None:
        if home not in self._waiting_since_s and len(self._waiting_since_s) >= MOST_UNKNOWN_HOMES:
            raise Refused("no device names this home, and too many such requests are waiting")
        self._waiting_since_s.setdefault(home, now_s)

    def _drop_unknown_homes(self, now_s: float, problems: Problems) -> None:
        overdue_homes = []
        for home, since_s in self._waiting_since_s.items():
            if now_s - since_s < UNKNOWN_HOME_WAIT_S:
                break
            overdue_homes.append(home)
        for home in overdue_homes:
            for key in self._keys_of(home):
                if self._records[key].until_s > now_s:
                    problems.add(topic_of(*key), "no device names this home. Check the name, or clear the topic")
            self.erase(home)

    def _keys_of(self, home: str) -> list[WishKey]:
        return [(home, wish) for wish in WISHES if (home, wish) in self._records]

    def _requests(self, keys: Iterable[WishKey]) -> list[HouseholdRequest]:
        records = ((key, self._records[key]) for key in keys)
        return [request_for(*key, record.until_s, limit_kw=record.limit_kw) for key, record in records]
