"""The API's routes for what a household asks: to be left cool while it is away, or a boost.

They do not lie under /api/homes, where a home's name may hold slashes and DELETE erases it.
"""

from fastapi import APIRouter
from pydantic import Field

from controller.service.actions import Actions
from devices.common.errors import InputError
from devices.common.schedule import MINUTE_S, MINUTES_PER_HOUR
from devices.common.settings import Settings
from devices.wire.households import LONGEST_BOOST_HOURS, LONGEST_S, TOO_LONG
from devices.wire.messages import CheckedTime, utc

USUAL_BOOST_MINUTES = 120  # an assumption: time enough to reheat most of a usual tank

StandingWishes = dict[str, float | None]


class AwayRequest(Settings):
    until: CheckedTime = Field(description="When the household comes back")


class BoostRequest(Settings):
    minutes: float = Field(
        USUAL_BOOST_MINUTES, gt=0, le=LONGEST_BOOST_HOURS * MINUTES_PER_HOUR, strict=True, description="From now"
    )


def household_routes(actions: Actions) -> APIRouter:
    router = APIRouter(prefix="/households", tags=["households"])

    @router.put("/{home:path}/away")
    def go_away(home: str, wanted: AwayRequest) -> StandingWishes:
        """Keep the home cool from now on, and have it warm and its water disinfected by `until`."""
        now_s = actions.now_s()
        until_s = wanted.until.timestamp()
        if until_s <= now_s:
            raise InputError(f"until: give a time after now, which is {utc(now_s).isoformat(timespec='seconds')}.")
        if until_s - now_s > LONGEST_S["away"]:
            raise InputError(f"{TOO_LONG['away']}.")
        return actions.wish(home, "away", until_s)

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

    return router
