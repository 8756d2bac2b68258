"""A price that depends on the season, the day and the hour, with the check that every moment has exactly one."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from controller.tariffs.clock import LocalQuarters
from controller.tariffs.spans import DAY_NAMES, HOLIDAY, SUNDAY, clock_text, date_text
from devices.common.columns import Array, Mask


@dataclass(frozen=True, eq=False)
class PricePeriod:
    """A price and when it holds. Season and day are those of each quarter hour itself, after midnight too."""

    price_kwh: float
    days_of_year: Mask
    kinds_of_day: Mask  # in the order of `DAY_NAMES`
    quarters_of_day: Mask

    def moments(self) -> Mask:
        """Return (days of the year, kinds of day, quarter hours): whether it holds."""
        return self.days_of_year[:, None, None] & self.kinds_of_day[:, None] & self.quarters_of_day


@dataclass(frozen=True, eq=False)
class Timetable:
    other_price_kwh: float  # outside the periods
    periods: Sequence[PricePeriod]
    names_holidays: bool  # if no period does, a holiday counts as a Sunday

    def prices_kwh(self, quarters: LocalQuarters) -> Array:
        prices_kwh = np.full(len(quarters.weekday), self.other_price_kwh)
        if not self.periods:
            return prices_kwh
        kind_of_day = np.where(quarters.holiday, HOLIDAY if self.names_holidays else SUNDAY, quarters.weekday)
        for period in self.periods:
            on_that_day = period.days_of_year[quarters.day_of_year] & period.kinds_of_day[kind_of_day]
            prices_kwh[on_that_day & period.quarters_of_day[quarters.quarter_of_day]] = period.price_kwh
        return prices_kwh

    def first_overlap(self) -> tuple[int, int, str] | None:
        """Return the places of two periods that hold at once, and when in words."""
        for (first, one), (second, other) in combinations(enumerate(self.periods), 2):
            days_of_year = one.days_of_year & other.days_of_year
            kinds_of_day = one.kinds_of_day & other.kinds_of_day
            quarters_of_day = one.quarters_of_day & other.quarters_of_day
            if days_of_year.any() and kinds_of_day.any() and quarters_of_day.any():
                both = PricePeriod(0.0, days_of_year, kinds_of_day, quarters_of_day)
                return first, second, self._in_words(both.moments())
        return None

    def first_gap(self) -> str | None:
        """Return in words a time that no period holds."""
        free = ~np.logical_or.reduce([period.moments() for period in self.periods])
        return self._in_words(free) if self._of_days_in_use(free).any() else None

    def _of_days_in_use(self, moments: Mask) -> Mask:
        return moments if self.names_holidays else moments[:, :HOLIDAY]

    def _in_words(self, moments: Mask) -> str:
        """Describe the first of some moments, such as "22:00-24:00 on a Saturday"."""
        moments = self._of_days_in_use(moments)
        day, kind, first = (int(place) for place in np.unravel_index(moments.argmax(), moments.shape))
        quarters = int(np.append(moments[day, kind, first:], False).argmin())
        words = f"{clock_text(first)}-{clock_text(first + quarters)}"
        if not moments[day, :, first].all():
            words += f" on a {DAY_NAMES[kind]}"
        if not moments[:, kind, first].all():
            words += f" on {date_text(day)}"
        return words
