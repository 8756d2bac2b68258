"""The messages about a whole home, under `home/<home>/`: from them to requests, and back.

A household sends `away` and `boost`, and the operator sends `limit` for the grid. All three are called wishes.
Each has a topic of its own, so that a retained boost cannot take the place of a retained absence.
"""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from devices.common.schedule import DAY_S, HOUR_S
from devices.wire.bodies import Refused, read_message
from devices.wire.fields import Message
from devices.wire.inbox import HouseholdRequest
from devices.wire.messages import CheckedTime, utc

Wish = Literal["away", "boost", "limit"]

HOUSEHOLDS_OWN_WISHES: tuple[Wish, ...] = ("away", "boost")
WISHES: tuple[Wish, ...] = (*HOUSEHOLDS_OWN_WISHES, "limit")
SUBSCRIPTIONS = tuple(f"home/+/{wish}" for wish in WISHES)

# These spans are assumptions. They keep a mistyped date from leaving a home cold, or heating it at any price, for good.
LONGEST_AWAY_DAYS = 366
LONGEST_BOOST_HOURS = 6
LONGEST_LIMIT_HOURS = 24
LONGEST_S: dict[Wish, float] = {
    "away": LONGEST_AWAY_DAYS * DAY_S,
    "boost": LONGEST_BOOST_HOURS * HOUR_S,
    "limit": LONGEST_LIMIT_HOURS * HOUR_S,
}
TOO_LONG: dict[Wish, str] = {
    "away": f"until: an absence may last at most {LONGEST_AWAY_DAYS} days",
    "boost": f"until: a boost may last at most {LONGEST_BOOST_HOURS} hours",
    "limit": f"until: a limit may last at most {LONGEST_LIMIT_HOURS} hours. Send it again to prolong it",
}

HIGHEST_LIMIT_KW = 1000.0  # assumed to be above any home's, so that a limit of 4200 in watts is refused
LimitPower = Annotated[float, Field(ge=0, le=HIGHEST_LIMIT_KW)]


class WishMessage(Message):
    """A wish from now on. An `until` that is null, or not after `time`, ends the standing one."""

    time: CheckedTime  # when it was asked for, by which a repeat is told from a new request
    until: CheckedTime | None

    def encode(self) -> bytes:
        return self.model_dump_json(exclude_defaults=True).encode()  # a null `until` is sent too


class LimitMessage(WishMessage):
    """A grid operator's limit on what the home's devices draw from the grid together."""

    kw: LimitPower | None = None  # None for the least that §14a EnWG guarantees them


def topic_of(home: str, wish: Wish) -> str:
    return f"home/{home}/{wish}"


def is_household_topic(topic: str) -> bool:
    return topic.startswith("home/") and topic.rpartition("/")[2] in WISHES


def request_for(
    home: str, wish: Wish, until_s: float, sent_s: float | None = None, limit_kw: float | None = None
) -> HouseholdRequest:
    if wish == "limit":
        return HouseholdRequest(home, limit_until_s=until_s, limit_kw=limit_kw, sent_s=sent_s)
    if wish == "away":
        return HouseholdRequest(home, away_until_s=until_s, sent_s=sent_s)
    return HouseholdRequest(home, boost_until_s=until_s, sent_s=sent_s)


def wishes_in(request: HouseholdRequest) -> Iterator[tuple[Wish, float]]:
    """Yield each wish that a request changes, and when it is to end."""
    if request.away_until_s is not None:
        yield "away", request.away_until_s
    if request.boost_until_s is not None:
        yield "boost", request.boost_until_s
    if request.limit_until_s is not None:
        yield "limit", request.limit_until_s


def read_request(home: str, wish: Wish, payload: bytes) -> HouseholdRequest:
    """Return the request in a payload, or raise Refused."""
    message = read_message(LimitMessage if wish == "limit" else WishMessage, payload)
    sent_s = message.time.timestamp()
    until_s = (message.until or message.time).timestamp()
    if until_s - sent_s > LONGEST_S[wish]:
        raise Refused(TOO_LONG[wish])
    limit_kw = message.kw if isinstance(message, LimitMessage) else None
    return request_for(home, wish, until_s, sent_s, limit_kw)


def request_messages(request: HouseholdRequest, now_s: float) -> Iterator[tuple[str, bytes]]:
    """Yield the topic and the payload for each wish in a request."""
    sent_s = now_s if request.sent_s is None else request.sent_s
    for wish, until_s in wishes_in(request):
        until = utc(max(until_s, 0.0))  # the wire has no earlier time, and any past one ends the wish
        message = WishMessage(time=utc(sent_s), until=until)
        if wish == "limit":
            message = LimitMessage(time=message.time, until=until, kw=request.limit_kw)
        yield topic_of(request.home, wish), message.encode()
