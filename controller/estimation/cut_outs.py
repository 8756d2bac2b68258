"""Where each tank's own thermostat cuts out, as its lowest sensor reads it. That tells of two things.

A *dial* is a thermostat that no setpoint raises. It cuts out at the same reading whatever is asked, and so sets a
ceiling. A sensor's *offset* is how far it reads above the thermostat. It shows as the same gap to every setpoint.

Until a low cut-out has been seen at two setpoints, it is taken for a dial, since that errs towards hot water.
"""

from dataclasses import dataclass

import numpy as np

from controller.estimation.readings import ReadingsState
from controller.estimation.registry import Table, has_tank
from devices.common.columns import Array, Columns, Mask, Rows, fill_nan
from devices.common.schedule import DAY_S
from devices.wire.batches import DescriptionBatch, Kind

# These values are assumptions.
SAME_K = 2.0  # two cut-outs agree within this
TOLERANCE_K = 2.5  # a smaller gap to the setpoint is the thermostat's own scatter, or the last step's overshoot
OTHER_SETPOINT_K = 5.0  # setpoints this far apart tell a dial from an offset
MOST_OFFSET_K = 20.0
LOWEST_CUT_OUT_C = 36.0  # a heater that stops in colder water has lost its supply
PASSED_K = 2.0  # a tank that warms this far past its ceiling has had its dial turned up
STANDS_S = 7 * DAY_S  # what has not been seen again for this long is put to the test


@dataclass(frozen=True, eq=False)
class CutOutState(Columns):
    offset_k: Array  # of the lowest sensor
    top_offset_k: Array  # of the highest
    ceiling_c: Array  # where its dial cuts out, with the offset taken off; NaN if it reaches every setpoint
    ceiling_asked_c: Array  # the setpoint under which that was last seen
    ceiling_age_s: Array  # how long ago that was
    last_gap_k: Array  # the reading at its last cut-out, less the setpoint
    last_asked_c: Array  # that setpoint
    checked_age_s: Array  # how long ago two cut-outs in a row last agreed


@dataclass(frozen=True, eq=False)
class CutOutEvents(Columns):
    """The cut-outs of one step. Readings are as the sensors gave them."""

    tanks: Rows
    low_c: Array
    top_c: Array
    asked_c: Array


class CutOuts(Table[CutOutState]):
    """Its rows are those of `Tanks`."""

    def applies(self, devices: DescriptionBatch) -> Mask:
        return has_tank(devices)

    def prior(self, devices: DescriptionBatch) -> CutOutState:
        count = len(devices)
        return CutOutState(
            offset_k=np.zeros(count),
            top_offset_k=np.zeros(count),
            ceiling_c=np.full(count, np.nan),
            ceiling_asked_c=np.full(count, np.nan),
            ceiling_age_s=np.zeros(count),
            last_gap_k=np.full(count, np.nan),
            last_asked_c=np.full(count, np.nan),
            checked_age_s=np.full(count, float(STANDS_S)),
        )

    @property
    def has_ceiling(self) -> Mask:
        return ~np.isnan(self.state.ceiling_c)

    @property
    def check_due(self) -> Mask:
        """The tanks that should be left to heat until their own thermostat cuts out, to see where it does."""
        return (self.state.checked_age_s >= STANDS_S) | self.has_ceiling

    def falls_short(self, needed_c: float, setpoint_c: Array) -> Mask:
        """Return the tanks that are known not to reach a temperature, even with this setpoint."""
        was_tried = self.state.ceiling_asked_c > setpoint_c - SAME_K
        return (self.state.ceiling_c < needed_c) & was_tried

    def correct(self, readings: ReadingsState) -> None:
        """Take the offsets off the readings that have come in this step."""
        state = self.state
        tanks = np.flatnonzero((state.offset_k != 0) | (state.top_offset_k != 0))
        if not len(tanks):
            return
        tanks = tanks[readings.fresh[self.rows[tanks]]]
        readings.low_c[self.rows[tanks]] -= state.offset_k[tanks]
        readings.top_c[self.rows[tanks]] -= state.top_offset_k[tanks]

    def advance(self, events: CutOutEvents, warmed_to_c: Array, refuted: Mask, step_s: float) -> Array:
        """Learn from a step's cut-outs, and return by how much each of those tanks' offsets has grown.

        `warmed_to_c` is the reading of each tank that is warming. A tank is `refuted` if it has gone cold without
        heating again, so that what stopped it was not its thermostat.
        """
        state = self.state
        state.checked_age_s[:] += step_s
        state.ceiling_age_s[:] += step_s
        passed = warmed_to_c > state.ceiling_c + PASSED_K
        state.ceiling_c[passed | refuted | (state.ceiling_age_s > STANDS_S)] = np.nan
        state.last_gap_k[refuted] = np.nan
        if not len(events):
            return np.zeros(0)

        learned = state.take(events.tanks)
        _learn_offset(learned, events)
        self._learn_top_offset(learned, events)
        _learn_ceiling(learned, events)
        grown_k = learned.offset_k - state.offset_k[events.tanks]
        state.put(events.tanks, learned)
        return grown_k

    def _learn_top_offset(self, state: CutOutState, events: CutOutEvents) -> None:
        """A tank that an element has brought to its highest setpoint is equally hot throughout.

        In others the top may really be hotter. That is taken for an offset only where the low sensor has one too.
        """
        has_element = self.devices.kind[events.tanks] != Kind.HEAT_PUMP
        at_highest = events.asked_c >= self.devices.water_max_c[events.tanks]
        is_confirmed = state.checked_age_s == 0
        telling = is_confirmed & ((has_element & at_highest) | (state.offset_k != 0) | (state.top_offset_k != 0))
        gap_k = fill_nan(events.top_c - (events.low_c - state.offset_k), 0.0)
        state.top_offset_k[telling] = _beyond_tolerance(gap_k)[telling]


def _learn_offset(state: CutOutState, events: CutOutEvents) -> None:
    """It takes two cut-outs in a row, since a unit may run hotter once a week by a programme of its own."""
    gap_k = events.low_c - events.asked_c
    agrees = np.abs(gap_k - state.last_gap_k) <= SAME_K
    mean_gap_k = (gap_k + state.last_gap_k) / 2
    follows_setpoint = np.abs(events.asked_c - state.last_asked_c) >= OTHER_SETPOINT_K
    # A dial can only lower a cut-out, so the offset is at least the gap.
    is_offset = agrees & (follows_setpoint | (mean_gap_k > np.minimum(state.offset_k, 0) - TOLERANCE_K))
    state.offset_k[is_offset] = _beyond_tolerance(mean_gap_k)[is_offset]
    reads_less_low = (state.offset_k < 0) & (gap_k > state.offset_k + TOLERANCE_K)
    state.offset_k[reads_less_low] = _beyond_tolerance(np.minimum(gap_k, 0))[reads_less_low]
    state.checked_age_s[:] = np.where(agrees, 0.0, STANDS_S)
    state.last_gap_k[:] = gap_k
    state.last_asked_c[:] = events.asked_c


def _learn_ceiling(state: CutOutState, events: CutOutEvents) -> None:
    water_c = events.low_c - state.offset_k
    short = (water_c < events.asked_c - TOLERANCE_K) & (water_c > LOWEST_CUT_OUT_C)
    disproved = ~short & (events.asked_c > state.ceiling_c + TOLERANCE_K)
    state.ceiling_c[disproved] = np.nan
    # A dial that has held against a higher setpoint need not be tried against it again.
    is_same_dial = (np.abs(water_c - state.ceiling_c) <= SAME_K) & (state.ceiling_age_s < STANDS_S)
    highest_asked_c = np.where(is_same_dial, np.maximum(state.ceiling_asked_c, events.asked_c), events.asked_c)
    state.ceiling_asked_c[short] = highest_asked_c[short]
    state.ceiling_c[short] = water_c[short]
    state.ceiling_age_s[short] = 0.0


def _beyond_tolerance(gap_k: Array) -> Array:
    return np.where(np.abs(gap_k) > TOLERANCE_K, gap_k.clip(-MOST_OFFSET_K, MOST_OFFSET_K), 0.0)
