"""The API's routes for one home: its household's absence and boost, a grid operator's limit, and its credits.

They do not lie under /api/homes, where a home's name may hold slashes and DELETE erases it.
"""

from datetime import date, datetime

from fastapi import APIRouter
from pydantic import BaseModel, Field

from controller.service.actions import Actions
from controller.service.core import Service
from devices.common.errors import InputError
from devices.common.schedule import MINUTE_S, MINUTES_PER_HOUR
from devices.common.settings import Settings
from devices.wire.households import HIGHEST_LIMIT_KW, LONGEST_BOOST_HOURS, LONGEST_S, TOO_LONG, Wish
from devices.wire.messages import CheckedTime, utc

USUAL_BOOST_MINUTES = 120  # an assumption: time enough to reheat most of a usual tank

StandingWishes = dict[str, float | None]


class AwayRequest(Settings):
    until: CheckedTime = Field(description="When the household comes back")


class BoostRequest(Settings):
    minutes: float = Field(
        USUAL_BOOST_MINUTES, gt=0, le=LONGEST_BOOST_HOURS * MINUTES_PER_HOUR, strict=True, description="From now"
    )


class LimitRequest(Settings):
    until: CheckedTime = Field(description="When the limit ends")
    kw: float | None = Field(
        None, ge=0, le=HIGHEST_LIMIT_KW, strict=True, description="If left out, the least that §14a EnWG guarantees"
    )


class DayCredit(BaseModel):
    day: date
    amount: float


class HomeCredits(BaseModel):
    home: str
    currency: str
    total: float
    days: list[DayCredit] = Field(description="The local days that have a credit, oldest first")


def _checked_end_s(wish: Wish, until: datetime, now_s: float) -> float:
    until_s = until.timestamp()
    if until_s <= now_s:
        raise InputError(f"until: give a time after now, which is {utc(now_s).isoformat(timespec='seconds')}.")
    if until_s - now_s > LONGEST_S[wish]:
        raise InputError(f"{TOO_LONG[wish]}.")
    return until_s


def household_routes(service: Service, actions: Actions) -> APIRouter:
    router = APIRouter(prefix="/households", tags=["households"])

    @router.put("/{home:path}/away")
    def go_away(home: str, wanted: AwayRequest) -> StandingWishes:
        """Keep the home cool from now on, and have it warm and its water disinfected by `until`."""
        return actions.wish(home, "away", _checked_end_s("away", wanted.until, actions.now_s()))

    @router.delete("/{home:path}/away", status_code=204)
    def come_back(home: str) -> None:
        """End the absence now."""
        actions.wish(home, "away", actions.now_s())

    @router.put("/{home:path}/boost")
    def boost(home: str, wanted: BoostRequest | None = None) -> StandingWishes:
        """Fill the home's tanks and warm its rooms at once, whatever the price."""
        minutes = wanted.minutes if wanted else USUAL_BOOST_MINUTES
        return actions.wish(home, "boost", actions.now_s() + minutes * MINUTE_S)

    @router.delete("/{home:path}/boost", status_code=204)
    def end_boost(home: str) -> None:
        """End the boost now."""
        actions.wish(home, "boost", actions.now_s())

    @router.put("/{home:path}/limit")
    def limit(home: str, wanted: LimitRequest) -> StandingWishes:
        """Limit what the home's devices draw from the grid together, from now on, as its grid operator asks."""
        return actions.limit_home(home, _checked_end_s("limit", wanted.until, actions.now_s()), wanted.kw)

    @router.delete("/{home:path}/limit", status_code=204)
    def end_limit(home: str) -> None:
        """End the limit now."""
        actions.limit_home(home, actions.now_s())

    @router.get("/{home:path}/credits")
    def departure_credits(home: str, first: date = date.min, last: date = date.max) -> HomeCredits:
        """What the home is owed for departing from its own price, from day `first` to `last`."""
        if last < first:
            raise InputError(f"last: give a day that is not before first, which is {first}.")
        days = [DayCredit(**credit) for credit in actions.departure_credits(home, first, last)]
        total = sum(credit.amount for credit in days)
        return HomeCredits(home=home, currency=service.sources.currency, total=total, days=days)

    return router
