"""Feedback on the fleet's power, so that each quarter hour's energy comes out as intended.

`device_kw` is the power of one typical device, and `mean_kw` is the fleet's mean power. Prices are surpluses: in usual
prices, above the one that the devices planned on.
"""

from pydantic import BaseModel

from controller.dispatch.stack import WASTEFUL_SURPLUS
from devices.common.columns import between
from devices.common.schedule import QUARTER_S, quarter
from devices.common.units import LEAST_MEAN_KW

# Values without a reason beside them are assumptions.
QUICKEST_CORRECTION_S = 150.0
ONE_DEVICE_PATIENCE_S = 1200.0  # the time that one device gets to make up an error; a larger fleet gets less

HIGHEST_SLOW_PRICE = 1.0
SLOW_PRICE_MEMORY_S = 600.0
LONGEST_PRICE_STEP_S = SLOW_PRICE_MEMORY_S / 2  # so that one long step cannot make it overshoot
MOST_PRICE_GAP = 0.3  # a larger gap to the relays' price pulls no harder
EXCESS_GAIN_PER_S = 1 / 3000  # for an error as large as the mean power; run and rest times make a quicker loop swing


class Tracker(BaseModel):
    excess_kw_s: float = 0.0  # the energy that the fleet has drawn beyond its goal in this quarter hour
    slow_price: float = 0.0  # the surplus at which the fleet has lately cleared; compressors are switched by it

    def observe(self, excess_kw: float, device_kw: float, mean_kw: float, now_s: float, step_s: float) -> None:
        """Take in how far the step that just ended was above its goal."""
        self.excess_kw_s += excess_kw * step_s
        if quarter(now_s) != quarter(now_s - step_s):
            # A handful of heaters cannot meet each quarter hour without short runs, so they carry a run's worth over.
            carried_kw_s = device_kw * _patience_s(device_kw, mean_kw)
            self.excess_kw_s = float(between(self.excess_kw_s, -carried_kw_s, carried_kw_s))

    def correction_kw(self, device_kw: float, mean_kw: float, most_kw: float, now_s: float, step_s: float) -> float:
        """Return what to add to the goal, to make up the excess in about half of what is left of the quarter hour."""
        left_s = QUARTER_S - now_s % QUARTER_S
        within_s = max(left_s / 2, QUICKEST_CORRECTION_S, step_s, _patience_s(device_kw, mean_kw))
        limit_kw = most_kw + device_kw
        return float(between(-self.excess_kw_s / within_s, -limit_kw, limit_kw))

    def follow_price(self, relay_price: float, excess_share: float, step_s: float) -> None:
        """Move the slow price towards that at which the relays clear, and against the error that they leave.

        `excess_share` is that error as a share of the mean power. It is above 0 if the fleet draws too much.
        """
        gap = between(relay_price - self.slow_price, -MOST_PRICE_GAP, MOST_PRICE_GAP)
        change_per_s = gap / SLOW_PRICE_MEMORY_S + between(excess_share, -1.0, 1.0) * EXCESS_GAIN_PER_S
        change = change_per_s * min(step_s, LONGEST_PRICE_STEP_S)
        self.slow_price = between(self.slow_price + change, WASTEFUL_SURPLUS, HIGHEST_SLOW_PRICE)


def _patience_s(device_kw: float, mean_kw: float) -> float:
    """Return the shortest time in which a fleet of this size can make up an error."""
    return ONE_DEVICE_PATIENCE_S * min(device_kw / max(mean_kw, LEAST_MEAN_KW), 1.0)
