"""Each home's peak charge: the peaks that it has had this month, and the *cap* under which it should stay.

A peak is the mean import over a *window* of the clock, which is a quarter hour or an hour. Up to the cap, power costs
nothing more, since the month's peak is that high already, or will get so high whatever the heaters do.
"""

from dataclasses import dataclass

import numpy as np

from controller.estimation.homes import ByHome, Homes
from controller.inputs.tariff_prices import TariffPrices
from controller.tariffs import PeakRule
from devices.common.columns import Array, Columns, Rows
from devices.common.schedule import DAY_S, HOUR_S, HOURS_PER_DAY, QUARTER_S
from devices.wire.batches import DescriptionBatch

MOST_PEAK_DAYS = 3  # of which a tariff takes the mean

# These values are assumptions, which were tried on emulated homes in January and April 2024.
RISK_SHARE = 0.6  # of the way from a home's mean use in an hour to its highest, which is kept free for it
SURE_PEAK_SHARE = 0.9  # of its highest use, which each month is taken to bring again
ROOM_TO_SHIFT = 2.0  # under its cap, a home's heaters can draw their daily energy this many times over
HOURLY_RISK_SHARE = 0.5  # of a quarter hour's rise above the mean use, which lasts through an hour
STEP_MARGIN_KW = 0.15  # below the top of a step
CAP_SEARCH_HALVINGS = 8


@dataclass(frozen=True, eq=False)
class PeakState(Columns):
    window_kwh: Array  # what it has imported so far in this window
    today_kw: Array  # today's highest window
    earlier_kw: Array  # (homes, MOST_PEAK_DAYS): the highest of this month's earlier days, from the highest down
    month_end_s: Array  # when those stop counting
    needed_kw: Array  # the peak that it needs in any case, as of the last plan


class Peaks(ByHome[PeakState]):
    """Its rows are those of `Homes`. It follows peaks only once it has been told the tariffs."""

    def __init__(self, homes: Homes) -> None:
        self._homes = homes
        self.prices: TariffPrices | None = None
        super().__init__()

    def prior(self, devices: DescriptionBatch) -> PeakState:
        count = len(devices)
        return PeakState(
            window_kwh=np.zeros(count),
            today_kw=np.zeros(count),
            earlier_kw=np.zeros((count, MOST_PEAK_DAYS)),
            month_end_s=np.zeros(count),
            needed_kw=np.full(count, np.inf),
        )

    def derive(self) -> None:
        self.tariff: Rows = np.zeros(len(self.rows), np.intp)  # each home's place among the tariffs
        self.window_s = np.full(len(self.rows), float(QUARTER_S))
        self.cap_kw = np.full(len(self.rows), np.inf)
        if self.prices is not None:
            self.tariff = self.prices.tariffs.numbers(self._homes.tariff_name)
            self.window_s = _windows_s(self.prices)[self.tariff]
            self._set_caps(self.prices)

    def use_prices(self, prices: TariffPrices, on_kw: Array, mean_kw: Array) -> None:
        """Go by these tariffs, and work out the caps anew. `on_kw` and `mean_kw` are by device."""
        if self.prices is None or self.prices.tariffs.names != prices.tariffs.names:
            self.tariff = prices.tariffs.numbers(self._homes.tariff_name)
        self.prices = prices
        self._close_month(prices, prices.first_quarter * QUARTER_S)
        self.window_s = _windows_s(prices)[self.tariff]
        self.state.needed_kw[:] = self._needed_kw(on_kw, mean_kw)
        self._set_caps(prices)

    def risk_kw(self, homes: Rows | slice, hours: Rows | slice) -> Array:
        """Return (homes, hours): the power that is kept free for their other load, beyond its mean."""
        return RISK_SHARE * self._high_above_mean_kw(homes, hours)

    def _high_above_mean_kw(self, homes: Rows | slice, hours: Rows | slice) -> Array:
        state = self._homes.state
        lasting_share = np.where(self.window_s[homes] > QUARTER_S, HOURLY_RISK_SHARE, 1.0)
        return (state.high_kw[homes][:, hours] - state.use_kw[homes][:, hours]) * lasting_share[:, None]

    def _needed_kw(self, on_kw: Array, mean_kw: Array) -> Array:
        """Return the lowest peak that leaves room for each home's use, its largest heater, and some shifting."""
        homes = self._homes
        use_kw = homes.state.use_kw
        above_mean_kw = self._high_above_mean_kw(slice(None), slice(None))
        for_use_kw = SURE_PEAK_SHARE * (use_kw + above_mean_kw).max(1)
        taken_kw = use_kw + RISK_SHARE * above_mean_kw

        all_on_kw = homes.total(on_kw)
        wanted_kwh = ROOM_TO_SHIFT * HOURS_PER_DAY * homes.total(mean_kw)
        low_kw = np.zeros(len(self.rows))
        high_kw = all_on_kw + taken_kw.max(1)
        for _ in range(CAP_SEARCH_HALVINGS):
            middle_kw = (low_kw + high_kw) / 2
            room_kw = np.minimum(np.maximum(middle_kw[:, None] - taken_kw, 0.0), all_on_kw[:, None])
            is_enough = room_kw.sum(1) >= wanted_kwh
            high_kw = np.where(is_enough, middle_kw, high_kw)
            low_kw = np.where(is_enough, low_kw, middle_kw)
        return np.maximum.reduce([for_use_kw, homes.largest(on_kw) + taken_kw.min(1), high_kw])

    def _set_caps(self, prices: TariffPrices) -> None:
        state = self.state
        self.cap_kw = np.full(len(self.rows), np.inf)
        for number, rule in enumerate(prices.peak_rules):
            if rule:
                homes = self.tariff == number
                self.cap_kw[homes] = cap_kw(
                    rule, state.needed_kw[homes], state.today_kw[homes], state.earlier_kw[homes]
                )

    def advance(self, heaters_kw: Array, week_s: float, now_s: float, step_s: float) -> None:
        """Add a step's import to each home's window, and close the windows, days and months that have ended."""
        if self.prices is None:
            return
        state = self.state
        import_kw = np.maximum(self._homes.state.other_kw + heaters_kw, 0.0)
        into_window_s = week_s % self.window_s
        ended = into_window_s < step_s
        state.window_kwh[:] += import_kw * np.where(ended, step_s - into_window_s, step_s) / HOUR_S
        if not ended.any():
            return
        window_kw = state.window_kwh * HOUR_S / self.window_s
        np.maximum(state.today_kw, window_kw, out=state.today_kw, where=ended)
        np.copyto(state.window_kwh, import_kw * into_window_s / HOUR_S, where=ended)
        if week_s % DAY_S < step_s:
            state.earlier_kw[:] = _highest_days_kw(state.today_kw, state.earlier_kw)
            state.today_kw[:] = 0.0
        self._close_month(self.prices, now_s)
        self._set_caps(self.prices)

    def _close_month(self, prices: TariffPrices, now_s: float) -> None:
        """Forget the peaks of a month that has ended, even if that was during an outage."""
        state = self.state
        ended = state.month_end_s <= now_s
        state.today_kw[ended] = 0.0
        state.earlier_kw[ended] = 0.0
        state.month_end_s[ended] = prices.month_end_s


def cap_kw(rule: PeakRule, needed_kw: Array, today_kw: Array, earlier_kw: Array) -> Array:
    """Return the highest peak that today may have at no further cost, if every day to come needs `needed_kw`."""
    counted_kw = np.maximum(_highest_days_kw(today_kw, earlier_kw)[:, : rule.days], needed_kw[:, None])
    no_higher_kw = np.maximum(counted_kw[:, -1], today_kw)  # a lower day does not count, and today's is paid for
    free_kw = np.full(len(needed_kw), rule.free_kw)
    if rule.step_tops_kw:
        tops_kw = np.append(rule.step_tops_kw, np.inf)
        free_kw = tops_kw[np.searchsorted(tops_kw, counted_kw.mean(1), side="right")] - STEP_MARGIN_KW
    # Days that were above the free level leave that much less for the others.
    above_kw = np.maximum(counted_kw - free_kw[:, None], 0.0)
    other_days = np.maximum((above_kw == 0).sum(1), 1)
    return np.maximum(no_higher_kw, free_kw - above_kw.sum(1) / other_days)


def _windows_s(prices: TariffPrices) -> Array:
    return np.array([rule.window_s if rule else QUARTER_S for rule in prices.peak_rules], float)


def _highest_days_kw(today_kw: Array, earlier_kw: Array) -> Array:
    return -np.sort(-np.column_stack([today_kw, earlier_kw]))[:, :MOST_PEAK_DAYS]
