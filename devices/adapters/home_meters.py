"""A home's main meter and solar meter, as means over the same time as its heater's power.

The controller takes the heater's power from the main meter's to find the home's other load. Two readings of different
moments would show a load, or a surplus, that never was.
"""

import math
from typing import NamedTuple

from devices.adapters.entries import OwnSources
from devices.adapters.readings import DIGITS
from devices.adapters.wiring import Values

_HIGHEST_KW = 1000.0  # either way; assumed to be above any home's, so that watts which are read as kW count as missing


class _MeterValue(NamedTuple):
    value_kw: float
    stale_at_s: float


_NOT_HEARD = _MeterValue(math.nan, -math.inf)


class HomeMeters:
    """The meters that one entry names. Each value is taken to hold until the next, or until it is stale.

    The means cover the time since they were last taken. They begin anew when a power appears or goes missing, so that
    all cover the same time.
    """

    def __init__(self, sources: OwnSources) -> None:
        self._source_counts = {"grid_kw": len(sources.grid_kw), "pv_kw": len(sources.pv_kw)}
        self._latest: dict[str, _MeterValue] = {}  # by a source's name, such as `grid_kw.1`
        self._held_kw: Values = {}  # the powers that were known at the last sample
        self._sampled_s = math.inf
        self._sums_kw_s: Values = {}
        self._span_s = 0.0

    def update(self, name: str, value_kw: float, stale_s: float, retained: bool, now_s: float) -> None:
        """Keep a source's value. A retained one is of unknown age, so it is stale from the start."""
        if retained and name in self._latest:
            return
        credible_kw = value_kw if abs(value_kw) <= _HIGHEST_KW else math.nan
        self._latest[name] = _MeterValue(credible_kw, -math.inf if retained else now_s + stale_s)

    def sample(self, heater_kw: float, now_s: float) -> None:
        """Add the time since the last sample to the means. Call it whenever a power may have changed."""
        powers_kw = {quantity: self._total_kw(quantity, now_s) for quantity in self._source_counts}
        powers_kw["power_kw"] = heater_kw
        known_kw = {name: power_kw for name, power_kw in powers_kw.items() if not math.isnan(power_kw)}
        held_s = now_s - self._sampled_s
        if held_s < 0 or known_kw.keys() != self._held_kw.keys():
            self.begin_anew(now_s)
        else:
            self._span_s += held_s
            for name, power_kw in self._held_kw.items():
                self._sums_kw_s[name] = self._sums_kw_s.get(name, 0.0) + power_kw * held_s
        self._held_kw = known_kw
        self._sampled_s = now_s

    def begin_anew(self, now_s: float) -> None:
        self._sums_kw_s = {}
        self._span_s = 0.0
        self._sampled_s = now_s

    def take_means(self) -> Values:
        """Return the fields of telemetry up to the last sample. While the meters give nothing, there are none."""
        means_kw = {name: sum_kw_s / self._span_s for name, sum_kw_s in self._sums_kw_s.items() if self._span_s}
        fields = means_kw or self._held_kw
        self.begin_anew(self._sampled_s)
        if fields.keys() <= {"power_kw"}:
            return {}
        return {name: round(power_kw, DIGITS) for name, power_kw in fields.items()}

    def _total_kw(self, quantity: str, now_s: float) -> float:
        """Return the sum of a meter's sources, or NaN if one is missing or stale.

        A source that publishes only changes says nothing while it is 0, as an export does all night. So a 0 stands for
        as long as another of the sources is fresh.
        """
        parts = [self._latest.get(f"{quantity}.{index}", _NOT_HEARD) for index in range(self._source_counts[quantity])]
        stale_parts = [part for part in parts if part.stale_at_s <= now_s]
        if len(stale_parts) == len(parts) or any(part.value_kw != 0 for part in stale_parts):
            return math.nan
        return sum(part.value_kw for part in parts)
