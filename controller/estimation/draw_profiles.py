"""Each household's hot-water use by the hour, and each tank's standing loss, learned from the tank estimates.

A draw profile is the heat that is tapped in each of 48 hours: those of a weekday, and then those of a weekend day.
It is a *level*, the home's mean, times a *shape*, whose mean is about 1.
"""

from dataclasses import dataclass

import numpy as np

from controller.estimation.registry import Table, has_tank
from controller.estimation.tanks import AMBIENT_C, DrawnHeat, TankState
from devices.common.columns import Array, Columns, Mask, Rows
from devices.common.schedule import DAYS_PER_WEEK, HOUR_S, HOURS_PER_DAY
from devices.common.units import W_PER_KW, WATER_KWH_PER_L_K
from devices.wire.batches import DescriptionBatch

WORKING_DAYS = 5
WEEKDAY_HOURS = slice(0, HOURS_PER_DAY)
WEEKEND_HOURS = slice(HOURS_PER_DAY, 2 * HOURS_PER_DAY)
_PROFILE_HOURS = np.concatenate(  # by the hour of the week
    [np.r_[WEEKDAY_HOURS if day < WORKING_DAYS else WEEKEND_HOURS] for day in range(DAYS_PER_WEEK)]
)

PRIOR_KWH_PER_L_DAY = 0.028  # 200 litres serve EU tapping profile M, 5.8 kWh a day
# The project's own guess at a day's shape, which the fleet's data soon outweighs.
_WEEKDAY = [2, 1, 1, 1, 1, 3, 12, 20, 14, 9, 7, 6, 7, 6, 5, 5, 6, 9, 12, 14, 14, 13, 10, 5]
_WEEKEND = [3, 2, 1, 1, 1, 1, 3, 8, 14, 16, 14, 11, 10, 9, 7, 7, 7, 9, 12, 13, 12, 11, 8, 5]
PRIOR_SHAPE = np.concatenate([np.array(day) / np.mean(day) for day in (_WEEKDAY, _WEEKEND)])

# Regulation (EU) 814/2013 allows a tank of V litres a loss of 16.66 + 8.33 V^0.4 watts, at 45 K above its room.
ALLOWED_BASE_LOSS_W = 16.66
ALLOWED_SIZE_LOSS_W = 8.33
ALLOWED_LOSS_EXPONENT = 0.4
ALLOWED_LOSS_AT_K = 45

# The values from here on are assumptions.
PRIOR_SHARE_OF_ALLOWED_LOSS = 0.8
MEMORY_H = 21 * HOURS_PER_DAY
LONGEST_SPAN_H = 72  # of a longer one, only the last hours are learned from

# How much data weighs as much as what is believed without it.
FLEET_SHAPE_PRIOR_TANK_DAYS = 60.0
FLEET_LEVEL_PRIOR_TANK_H = 48
OWN_LEVEL_PRIOR_H = 12.0
OWN_SHAPE_PRIOR_DAYS = 5.0
LOSS_PRIOR_K_H = 600.0  # of quiet cooling

# Bounds on what is learned.
LEAST_KWH_PER_L_DAY = 0.002
MOST_KWH_PER_L_DAY = 0.15
LEAST_SHAPE = 0.02
LEAST_TIMES_PRIOR_LOSS = 0.4
MOST_TIMES_PRIOR_LOSS = 2.5

# Floors that keep divisors above zero.
LEAST_EXPOSURE_L_H = 1e-9
LEAST_KW_PER_L = 1e-6
LEAST_SEEN_KWH = 1e-4

# An hour is quiet, and shows the standing loss, if the tank is not heated and keeps to these limits.
HOT_THROUGHOUT_K = 3  # the most between its outlet and its low sensor
LEAST_EXPOSURE_K_H = 20  # above its surroundings
MOST_UNEXPECTED_COOLING_K = 0.6  # more is a draw


def profile_hour(week_s: Array) -> Rows:
    """Return 0 to 23 for the hours of a weekday, and 24 to 47 for those of a weekend day."""
    return _PROFILE_HOURS[(week_s // HOUR_S).astype(np.intp) % len(_PROFILE_HOURS)]


def prior_loss_per_h(volume_l: Array) -> Array:
    """Return the share of its heat above its surroundings that a tank is taken to lose in an hour."""
    allowed_w = ALLOWED_BASE_LOSS_W + ALLOWED_SIZE_LOSS_W * volume_l**ALLOWED_LOSS_EXPONENT
    loss_kw_per_k = PRIOR_SHARE_OF_ALLOWED_LOSS * allowed_w / ALLOWED_LOSS_AT_K / W_PER_KW
    return loss_kw_per_k / (volume_l * WATER_KWH_PER_L_K)


@dataclass(frozen=True, eq=False)
class DrawProfileState(Columns):
    draw_kw: Array  # (tanks, 48): the profile in use, which is one of the next two
    own_kw: Array  # (tanks, 48): the home's level in its own shape
    fleet_kw: Array  # (tanks, 48): the home's level in the fleet's shape
    daily_kwh: Array  # the heat that `draw_kw` gives in a day
    own_lead: Array  # by how much less squared error `own_kw` has predicted hours that neither had seen
    seen_kwh: Array  # (tanks, 48): the heat that was drawn in each hour, slowly forgotten
    watched_h: Array  # (tanks, 48): for how long each hour was watched, likewise
    total_kwh: Array  # all heat that was drawn, with that whose hour is unknown, likewise
    hour_kwh: Array  # the heat drawn in this hour so far
    hour_h: Array  # for how long this hour has been watched
    loss_per_h: Array  # the standing loss in use, as a share of the heat above the surroundings
    loss_lead: Array  # by how much less squared error the tank's own loss has predicted than the prior
    cooled_k: Array  # how far it has cooled in all quiet hours
    exposed_k_h: Array  # its temperature above its surroundings, summed over those hours
    quiet_from_c: Array  # the sensor at the start of this hour; NaN once heated


class DrawProfiles(Table[DrawProfileState]):
    """Its rows are those of `Tanks`."""

    def applies(self, devices: DescriptionBatch) -> Mask:
        return has_tank(devices)

    def prior(self, devices: DescriptionBatch) -> DrawProfileState:
        count = len(devices)
        level_kw = devices.water_volume_l * PRIOR_KWH_PER_L_DAY / HOURS_PER_DAY
        # In column order, since each step reads a few hours of every tank.
        draw_kw = np.outer(level_kw, PRIOR_SHAPE).astype(np.float32, order="F")
        return DrawProfileState(
            draw_kw=draw_kw,
            own_kw=draw_kw.copy("F"),
            fleet_kw=draw_kw.copy("F"),
            daily_kwh=(level_kw * HOURS_PER_DAY).astype(np.float32),
            own_lead=np.zeros(count),
            seen_kwh=np.zeros_like(draw_kw),
            watched_h=np.zeros_like(draw_kw),
            total_kwh=np.zeros(count),
            hour_kwh=np.zeros(count),
            hour_h=np.zeros(count),
            loss_per_h=prior_loss_per_h(devices.water_volume_l),
            loss_lead=np.zeros(count),
            cooled_k=np.zeros(count),
            exposed_k_h=np.zeros(count),
            quiet_from_c=np.full(count, np.nan),
        )

    def observe(self, drawn: DrawnHeat, watched: Mask, heating: Mask, step_s: float) -> None:
        """Add one step's draws to this hour, for the tanks whose sensors work."""
        state = self.state
        state.total_kwh[:] += np.where(watched, drawn.kwh, 0.0)
        state.hour_kwh[:] += np.where(watched, drawn.timely_kwh, 0.0)
        state.hour_h[:] += np.where(watched, step_s / HOUR_S, 0.0)
        state.quiet_from_c[heating | ~watched] = np.nan

    def observe_spans(self, tanks: Rows, drawn_kwh: Array, span_s: Array, week_s: float) -> None:
        """Add the heat that some tanks gave over spans that end at the local time `week_s`.

        Its hours are unknown, so it is shared among them as the home's own profile would have it.
        """
        state = self.state
        hours_ago_s = week_s % HOUR_S + HOUR_S * np.arange(-1, LONGEST_SPAN_H)
        covered_h = np.diff(np.minimum(hours_ago_s.clip(0), span_s[:, None])) / HOUR_S
        hours = profile_hour(week_s - HOUR_S * np.arange(LONGEST_SPAN_H))
        watched_h = covered_h @ np.eye(len(PRIOR_SHAPE))[hours]
        drawn_kwh = drawn_kwh * covered_h.sum(1) * HOUR_S / span_s

        own_kwh = state.own_kw[tanks] * watched_h
        fleet_error_kwh = drawn_kwh - (state.fleet_kw[tanks] * watched_h).sum(1)
        own_error_kwh = drawn_kwh - own_kwh.sum(1)
        state.own_lead[tanks] += fleet_error_kwh**2 - own_error_kwh**2
        state.seen_kwh[tanks] += own_kwh * (drawn_kwh / own_kwh.sum(1))[:, None]
        state.watched_h[tanks] += watched_h
        state.total_kwh[tanks] += drawn_kwh

    def close_hour(self, hour: int, water: TankState, has_top_sensor: Mask) -> None:
        """Score both profiles on the hour that has ended, and only then add it to what has been seen."""
        state = self.state
        fleet_error_kwh = state.hour_kwh - state.fleet_kw[:, hour] * state.hour_h
        own_error_kwh = state.hour_kwh - state.own_kw[:, hour] * state.hour_h
        state.own_lead[:] += fleet_error_kwh**2 - own_error_kwh**2
        state.seen_kwh[:, hour] += state.hour_kwh
        state.watched_h[:, hour] += state.hour_h
        sensor_c = np.where(has_top_sensor, water.hot_c, water.low_c)
        self._learn_loss(sensor_c, hot_throughout=water.low_c > water.hot_c - HOT_THROUGHOUT_K)
        state.hour_kwh[:] = 0.0
        state.hour_h[:] = 0.0

    def _learn_loss(self, sensor_c: Array, hot_throughout: Mask) -> None:
        """Fit each tank's loss to its quiet hours, and use that fit while it predicts them better than the prior."""
        state = self.state
        prior_per_h = prior_loss_per_h(self.devices.water_volume_l)
        cooled_k = state.quiet_from_c - sensor_c
        exposed_k_h = (sensor_c - AMBIENT_C) * state.hour_h
        as_expected = np.abs(cooled_k - prior_per_h * exposed_k_h) < MOST_UNEXPECTED_COOLING_K
        quiet = hot_throughout & (exposed_k_h > LEAST_EXPOSURE_K_H) & as_expected
        cooled_k = np.where(quiet, cooled_k, 0.0)
        exposed_k_h = np.where(quiet, exposed_k_h, 0.0)

        own_per_h = (state.cooled_k + LOSS_PRIOR_K_H * prior_per_h) / (state.exposed_k_h + LOSS_PRIOR_K_H)
        own_per_h = own_per_h.clip(LEAST_TIMES_PRIOR_LOSS * prior_per_h, MOST_TIMES_PRIOR_LOSS * prior_per_h)
        prior_error_k = cooled_k - prior_per_h * exposed_k_h
        own_error_k = cooled_k - own_per_h * exposed_k_h
        state.loss_lead[:] += prior_error_k**2 - own_error_k**2
        state.loss_per_h[:] = np.where(state.loss_lead > 0, own_per_h, prior_per_h)
        state.cooled_k[:] += cooled_k
        state.exposed_k_h[:] += exposed_k_h
        state.quiet_from_c[:] = sensor_c

    def refit(self, hours_passed: float) -> None:
        """Fit both profiles of each home again, and use the one that has predicted better."""
        state = self.state
        if not len(state):
            return
        for memory in (state.seen_kwh, state.watched_h, state.total_kwh, state.own_lead):
            memory *= np.exp(-hours_passed / MEMORY_H)
        shape = self._fleet_shape()
        state.fleet_kw[:] = np.outer(self._levels_kw(shape), shape)
        self._fit_own_shapes()
        state.draw_kw[:] = np.where(state.own_lead[:, None] > 0, state.own_kw, state.fleet_kw)
        state.daily_kwh[:] = state.draw_kw.mean(1) * HOURS_PER_DAY

    def _fleet_shape(self) -> Array:
        """Return the shape of all homes' draws together, pulled towards the prior while few have been seen."""
        state = self.state
        volume_l = self.devices.water_volume_l
        exposure_l_h = volume_l @ state.watched_h
        seen_kw_per_l = max(state.seen_kwh.sum() / max(exposure_l_h @ PRIOR_SHAPE, LEAST_EXPOSURE_L_H), LEAST_KW_PER_L)
        prior_l_h = FLEET_SHAPE_PRIOR_TANK_DAYS * np.median(volume_l)
        shape = (state.seen_kwh.sum(0) / seen_kw_per_l + prior_l_h * PRIOR_SHAPE) / (exposure_l_h + prior_l_h)
        return np.maximum(shape, LEAST_SHAPE)

    def _levels_kw(self, shape: Array) -> Array:
        """Return each home's mean draw, from its energy balance, pulled towards the fleet's for a tank of its size."""
        state = self.state
        volume_l = self.devices.water_volume_l
        weighted_h = state.watched_h @ shape  # a busy hour counts for more
        prior_l_h = FLEET_LEVEL_PRIOR_TANK_H * np.median(volume_l)
        prior_kwh = prior_l_h * PRIOR_KWH_PER_L_DAY / HOURS_PER_DAY
        fleet_kw_per_l = (state.total_kwh.sum() + prior_kwh) / (volume_l @ weighted_h + prior_l_h)
        level_kw = (state.total_kwh + OWN_LEVEL_PRIOR_H * fleet_kw_per_l * volume_l) / (weighted_h + OWN_LEVEL_PRIOR_H)
        least_kw = LEAST_KWH_PER_L_DAY * volume_l / HOURS_PER_DAY
        most_kw = MOST_KWH_PER_L_DAY * volume_l / HOURS_PER_DAY
        return level_kw.clip(least_kw, most_kw)

    def _fit_own_shapes(self) -> None:
        """Spread each day's heat in `fleet_kw` over the hours in which that home was seen to draw."""
        state = self.state
        own_kw = np.maximum(state.seen_kwh + OWN_SHAPE_PRIOR_DAYS * state.fleet_kw, LEAST_SEEN_KWH)
        own_kw /= state.watched_h + OWN_SHAPE_PRIOR_DAYS
        for day in (WEEKDAY_HOURS, WEEKEND_HOURS):
            scale = state.fleet_kw[:, day].sum(1) / own_kw[:, day].sum(1)
            state.own_kw[:, day] = own_kw[:, day] * scale[:, None]
