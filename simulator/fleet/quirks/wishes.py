"""Households that go away for days, or ask for a boost before a large draw. Both recur, and both are announced."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from devices.common.columns import Array, Mask, Rows
from devices.common.schedule import DAY_S, HOUR_S, local_time_s
from devices.wire.batches import Ids
from devices.wire.inbox import HouseholdRequest
from simulator.fleet.quirks.kinds import Quirk
from simulator.fleet.quirks.placement import Placement

# Each home draws its own value evenly from these ranges. Hours are local, and move by one at a clock change.
LEAVING_H = (8.0, 18.0)
RETURN_H = (12.0, 21.0)
NIGHTS_AWAY = (2, 8)
DAYS_BETWEEN_LEAVINGS = (14, 28)
GAINS_WHILE_AWAY = 0.4  # of the usual; the fridge and the router stay on

BOOST_ASKED_H = (14.0, 19.0)
BOOST_NOTICE_H = (1.5, 3.0)  # from the request to the draw
DAYS_BETWEEN_BOOSTS = (2, 5)
LARGE_DRAW_L = (120.0, 220.0)  # at 40 °C: a bath, or guests' showers
LARGE_DRAW_S = 1200.0


@dataclass(frozen=True, eq=False)
class _Spells:
    """A span of time that recurs, for each of some homes."""

    homes: Rows
    first_s: Array
    duration_s: Array
    period_s: Array

    def latest_start_s(self, time_s: float) -> Array:
        """Return when the latest span began, or else when the first will."""
        return self.first_s + self.period_s * np.maximum((time_s - self.first_s) // self.period_s, 0)

    def lasts(self, time_s: float) -> Mask:
        start_s = self.latest_start_s(time_s)
        return (start_s <= time_s) & (time_s < start_s + self.duration_s)

    def seconds_until(self, time_s: float) -> Array:
        """Return the time that has been spent in spans so far."""
        start_s = self.latest_start_s(time_s)
        earlier_spans = np.round((start_s - self.first_s) / self.period_s)
        return earlier_spans * self.duration_s + np.clip(time_s - start_s, 0.0, self.duration_s)

    def news(self, since_s: float, time_s: float) -> list[tuple[int, float]]:
        """Return the home and the end of each span that began after `since_s` and still lasts."""
        start_s = self.latest_start_s(time_s)
        is_new = self.lasts(time_s) & (start_s > since_s)
        end_s = (start_s + self.duration_s)[is_new]
        return list(zip(self.homes[is_new].tolist(), end_s.tolist(), strict=True))


class Wishes:
    """What they do is a function of the seed and the time, like the rest of the occupants' lives."""

    def __init__(self, placement: Placement, onset_s: tuple[float, float], zone: ZoneInfo) -> None:
        midnight_s = local_time_s(onset_s[0], zone)

        def next_time_s(after_s: Array | float, hour: Array) -> Array:
            on_first_day_s = midnight_s + np.round(hour * HOUR_S)
            return on_first_day_s + DAY_S * np.ceil((after_s - on_first_day_s) / DAY_S)

        homes = placement.homes(Quirk.AWAY)
        count = len(homes)
        rng = placement.rng(Quirk.AWAY)
        leaving_h = rng.uniform(*LEAVING_H, count)
        nights = rng.integers(*NIGHTS_AWAY, count, endpoint=True)
        self._absences = _Spells(
            homes,
            first_s=next_time_s(rng.uniform(*onset_s, count), leaving_h),
            duration_s=nights * DAY_S + np.round((rng.uniform(*RETURN_H, count) - leaving_h) * HOUR_S),
            period_s=rng.integers(*DAYS_BETWEEN_LEAVINGS, count, endpoint=True) * float(DAY_S),
        )

        homes = placement.homes(Quirk.BOOST)
        count = len(homes)
        rng = placement.rng(Quirk.BOOST)
        period_s = rng.integers(*DAYS_BETWEEN_BOOSTS, count, endpoint=True) * float(DAY_S)
        earliest_s = np.minimum(onset_s[0] + rng.random(count) * period_s, onset_s[1])
        asked_s = next_time_s(earliest_s, rng.uniform(*BOOST_ASKED_H, count))
        notice_s = np.round(rng.uniform(*BOOST_NOTICE_H, count) * HOUR_S)
        self._boosts = _Spells(homes, asked_s, notice_s + LARGE_DRAW_S, period_s)
        self._large_draws = _Spells(homes, asked_s + notice_s, np.full(count, LARGE_DRAW_S), period_s)
        self._large_draw_l = rng.uniform(*LARGE_DRAW_L, count)

    def away(self, time_s: float) -> Rows:
        """Return the homes in which nobody is."""
        return self._absences.homes[self._absences.lasts(time_s)]

    def change_draws(self, draws_l: Array, start_s: float, end_s: float) -> None:
        """Add the large draws between two times, and take out the share of that time in which a home is empty."""
        if end_s <= start_s:
            return
        away_s = self._absences.seconds_until(end_s) - self._absences.seconds_until(start_s)
        draws_l[self._absences.homes] *= np.maximum(1 - away_s / (end_s - start_s), 0.0)
        drawing_s = self._large_draws.seconds_until(end_s) - self._large_draws.seconds_until(start_s)
        draws_l[self._large_draws.homes] += self._large_draw_l * drawing_s / LARGE_DRAW_S

    def requests(self, home_ids: Ids, since_s: float, time_s: float) -> list[HouseholdRequest]:
        absences = self._absences.news(since_s, time_s)
        boosts = self._boosts.news(since_s, time_s)
        return [
            *(HouseholdRequest(home_ids[home], away_until_s=end_s) for home, end_s in absences),
            *(HouseholdRequest(home_ids[home], boost_until_s=end_s) for home, end_s in boosts),
        ]
