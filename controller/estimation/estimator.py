"""Keeping what is believed of a set of devices up to date, from their messages. `beliefs` explains the terms."""

from collections.abc import Sequence

import numpy as np

from controller.estimation.beliefs import Beliefs
from controller.estimation.cop import relative_cop
from controller.estimation.draw_profiles import profile_hour
from controller.estimation.pumps import BACKUP_LOAD
from controller.estimation.readings import LONGEST_GAP_S
from controller.estimation.room_model import HEAT, steady_heat
from controller.estimation.tank_step import TankStep
from controller.inputs.forecast import Forecast
from devices.common.columns import Array, Mask
from devices.common.schedule import DAY_S, HOUR_S, QUARTER_S
from devices.wire.batches import TelemetryBatch

SHORTEST_STEP_S = 1.0  # readings that come sooner wait for the next step
LOOK_EVERY_S = 300  # for what changes slowly, such as hours without supply
SAMPLE_EVERY_S = 1800  # how often the room models' errors are added to their evidence
REFIT_EVERY_S = 6 * HOUR_S
FIRST_DAY_REFIT_EVERY_S = HOUR_S  # the priors may be far off
ROOMS_AT_ONCE = 4096  # each room is fitted on its own, so blocks give the same result without gigabytes of scratch
BACKUP_HEAT_SHARE = 1 / 3  # of what a compressor makes of the same power

# How fast a room is counted on to warm before its household returns. These values are assumptions.
RECOVERY_SHARE = 0.4  # of what its heater has to spare in the coldest hour of the forecast
SLOWEST_RECOVERY_K_PER_H = 0.01
FASTEST_RECOVERY_K_PER_H = 0.2


class Estimator(Beliefs):
    def advance(self, telemetry: Sequence[TelemetryBatch], forecast: Forecast, now_s: float) -> None:
        """Take in the telemetry since the last step, and bring every estimate up to the present."""
        for batch in telemetry:
            rows = self.registry.rows(batch.ids)
            self.readings.take_in(batch, rows, now_s)
            self.sensorless.note_probes(batch, rows)
            if self.homes.in_use:
                self.homes.take_in(batch, rows, now_s)
        step_s = now_s - self.time_s
        if 0 <= step_s < SHORTEST_STEP_S:
            return
        if not 0 < step_s <= LONGEST_GAP_S:  # the first step, an outage, or a clock that was set back
            self._forget_temperatures()
            self.time_s = now_s
            step_s = SHORTEST_STEP_S
        self.first_s = np.fmin(self.first_s, now_s)

        self.outdoor_c = self.readings.take_outdoor_c()
        outdoor_c = forecast.outdoor_c[0] if np.isnan(self.outdoor_c) else self.outdoor_c
        week_s = forecast.week_s_at(now_s)
        step_began_week_s = forecast.week_s[:1] + now_s - step_s - forecast.start_s
        hour = int(profile_hour(step_began_week_s)[0])
        sensors_report = self.readings.is_recent(self.readings.state.sensed_s, now_s)

        self.cut_outs.correct(self.readings.state)
        self.climate.correct(self.readings.state)
        self._follow_wishes(forecast, now_s)
        found_wrong = self.meters.advance(self.readings.state, self.activity.state, now_s, step_s)
        if found_wrong.any():
            self.activity.forget_powers(found_wrong)
        power_is_read = self.activity.advance(self.readings, outdoor_c, now_s, step_s)
        self.activity.doubt_unseen_switches(self.readings.state, now_s)
        self._follow_circumstances(power_is_read, forecast, outdoor_c, now_s, step_s)
        if self.homes.in_use:
            self._advance_homes(forecast, now_s, step_s)
        self._advance_tanks(sensors_report, hour, outdoor_c, now_s, step_s)
        self._watch_tanks(sensors_report, power_is_read, outdoor_c, week_s, now_s, step_s)
        self._advance_pumps(power_is_read, week_s, now_s, step_s)
        heat = self._advance_rooms(outdoor_c, forecast.sun_kw_m2[0], step_s)
        self._advance_thermostats(heat, outdoor_c, week_s, now_s, step_s)
        self._learn(sensors_report, hour, now_s)
        self.readings.state.fresh[:] = False
        self.time_s = now_s

    def period_ended(self, period_s: float, now_s: float) -> bool:
        """Return whether a period of this length, counted from the epoch, has ended since the last step."""
        return now_s // period_s > self.time_s // period_s

    def _forget_temperatures(self) -> None:
        """Start again from the sensors. What was learned stays."""
        self.tanks.state.mean_c[:] = np.nan
        self.sensorless.forget_deficits()
        self.warming.forget_climbs()
        self.rooms.state.forget_temperatures()
        self.rooms.state.core_kwh[:] = np.nan
        self.part_load.state.warming_k[:] = 0.0
        for column in self.thermostats.state.columns().values():
            column[:] = 0.0

    def _follow_wishes(self, forecast: Forecast, now_s: float) -> None:
        """Move the limits of the rooms whose households are away, or have asked for a boost."""
        households = self.households
        rooms = self.rooms
        households.state.rested_s[households.tank_rests(now_s)] = now_s
        wishing = np.flatnonzero((households.away(now_s) | households.boosted(now_s))[rooms.rows])
        if not len(wishing) and rooms.devices is rooms.described:
            return
        coldest_c = forecast.outdoor_c.min()
        fitted = rooms.state.parameters[wishing]
        needed_heat = steady_heat(fitted, rooms.described.room_default_setpoint_c[wishing] - coldest_c)
        spare_heat = self.full_heat(np.array([coldest_c]), wishing)[0] - needed_heat
        recovery_k_per_h = RECOVERY_SHARE * spare_heat * fitted[:, HEAT]
        recovery_k_per_h = recovery_k_per_h.clip(SLOWEST_RECOVERY_K_PER_H, FASTEST_RECOVERY_K_PER_H)
        setback_k = np.zeros(len(rooms.rows))
        setback_k[wishing] = households.room_setback_k(rooms.rows[wishing], recovery_k_per_h, now_s)
        rooms.lower_limits(setback_k)
        self.thermostats.use_limits(rooms.devices)

    def _follow_circumstances(
        self, power_is_read: Mask, forecast: Forecast, outdoor_c: float, now_s: float, step_s: float
    ) -> None:
        """Work out whose circuit is live and which heat pumps cool, and then which devices disobey."""
        readings = self.readings.state
        activity = self.activity.state
        rooms = self.rooms
        week_s = forecast.week_s_at(now_s)
        drawing = power_is_read & (activity.drawing_s == now_s) & ~self.meters.awaits_tick(activity, now_s)
        self.climate.follow_rooms(rooms.state.room_c[rooms.pumped], activity, outdoor_c, now_s)
        looks = self.period_ended(LOOK_EVERY_S, now_s)
        since_s = max(step_s, LOOK_EVERY_S)
        if looks:
            refusing = self.refusals.find(readings, activity, power_is_read, now_s, since_s)
            silent = ~self.readings.is_recent(readings.seen_s, now_s) & (readings.seen_s > 0)
            self.supply.observe(drawing, refusing, silent, week_s, now_s, since_s)
        self.supply.follow_clock(drawing, week_s)
        activity.unsupplied[:] = ~self.supply.live
        may_cool = np.zeros(len(drawing), bool)
        may_cool[self.pumps.rows] = self.climate.may_cool
        self.activity.judge_obedience(readings, power_is_read, may_cool, now_s)
        if looks:
            sun_kw_m2 = forecast.sun_kw_m2[0]
            exact = self.meters.are_exact(activity)
            grown_k = self.climate.learn(readings, activity, power_is_read, exact, sun_kw_m2, week_s, now_s, since_s)
            rooms.state.room_c[rooms.pumped] -= grown_k
            readings.room_c[self.pumps.rows] -= grown_k

    def _advance_homes(self, forecast: Forecast, now_s: float, step_s: float) -> None:
        drawn_kw = self.readings.state.drawn_kw
        is_read = ~np.isnan(drawn_kw) & self.readings.current(now_s)
        heaters_kw = self.homes.total(np.where(is_read, drawn_kw, self.activity.state.power_kw))
        self.homes.advance(heaters_kw, forecast, now_s, step_s)
        self.peaks.advance(heaters_kw, forecast.week_s_at(now_s), now_s, step_s)

    def _advance_tanks(self, sensors_report: Mask, hour: int, outdoor_c: float, now_s: float, step_s: float) -> None:
        tanks = self.tanks
        profiles = self.draw_profiles.state
        heating = self.activity.heating_water[tanks.rows]
        heat_kw = np.where(heating, self.activity.state.power_kw[tanks.rows], 0.0) * tanks.cop(outdoor_c)
        at_home = ~self.households.away(now_s)[tanks.rows]
        draw_kw = np.where(at_home, profiles.draw_kw[:, hour], 0.0)
        drawn = tanks.advance(self.readings.state, heat_kw, draw_kw, profiles.loss_per_h, now_s, step_s)
        telling = sensors_report[tanks.rows] & ~tanks.stuck & at_home & self.meters.rating_is_believed[tanks.rows]
        self.draw_profiles.observe(drawn, telling, heating, step_s)
        self.volumes.observe(tanks.state, heat_kw * step_s / HOUR_S, sensors_report[tanks.rows])
        if self.period_ended(LOOK_EVERY_S, now_s):
            tanks.kwh_per_k[:] = self.volumes.kwh_per_k()

    def _watch_tanks(
        self, sensors_report: Mask, power_is_read: Mask, outdoor_c: float, week_s: float, now_s: float, step_s: float
    ) -> None:
        """Learn from each tank's own thermostat: where it cuts out, and without a sensor, how full the tank is."""
        tanks = self.tanks
        sensorless = self.sensorless
        readings = self.readings.state
        step = TankStep.of(tanks, readings, self.activity.state, self.meters, power_is_read, self.supply.live, now_s)
        sensed = sensors_report[tanks.rows] & ~tanks.stuck

        events = self.warming.advance(step, sensed, readings, tanks, self.cut_outs.state, tanks.cop(outdoor_c), step_s)
        if len(events):
            # A compressor that must finish its minimum run overshoots, which says nothing of its sensor.
            ran_briefly = self.activity.ran_only_its_minimum(tanks.rows[events.tanks], now_s)
            events = events.take(~(ran_briefly & (events.low_c > events.asked_c)))
        warmed_to_c = self.warming.state.peak_c - self.cut_outs.state.offset_k
        grown_k = self.cut_outs.advance(events, warmed_to_c, self.warming.state.no_heat, step_s)
        if len(events):
            tanks.shift_readings(events.tanks, -grown_k)
            readings.low_c[tanks.rows[events.tanks]] -= grown_k
        self.activity.state.stalled[tanks.rows] = self.warming.state.stalled
        self.stirring.note_heating(self.activity.heating_water[tanks.rows] | ~sensed)
        if self.period_ended(QUARTER_S, now_s):
            self.stirring.close_quarter(tanks, self.draw_profiles.state.loss_per_h, week_s)

        was_in_use = sensorless.in_use.copy()
        away = self.households.away(now_s)[tanks.rows]
        sensorless.advance(step, sensed, away, self.draw_profiles, outdoor_c, week_s, step_s)
        sensorless.stand_in(tanks.state, was_in_use)

    def _advance_pumps(self, power_is_read: Mask, week_s: float, now_s: float, step_s: float) -> None:
        activity = self.activity.state
        under_command = activity.valid_until_s[self.pumps.rows] >= now_s
        default_c = self.thermostats.setpoint_c(week_s)[self.rooms.pumped]
        setpoint_c = np.where(under_command, activity.told_room_c[self.pumps.rows], default_c)
        above_setpoint_k = self.rooms.state.room_c[self.rooms.pumped] - setpoint_c
        power_is_read = power_is_read & self.supply.live
        power_is_read[self.pumps.rows[self.climate.may_cool]] = False
        exact = self.meters.are_exact(activity)
        self.pumps.advance(activity, power_is_read, exact, above_setpoint_k, now_s, step_s)

    def _advance_rooms(self, outdoor_c: float, sun_kw_m2: float, step_s: float) -> Array:
        """Return the heat that each room got."""
        rooms = self.rooms
        pumps = self.pumps
        power_kw = self.activity.state.power_kw
        heats_room = self.activity.heating_space[pumps.rows] & ~self.climate.may_cool
        load = np.where(heats_room, power_kw[pumps.rows], 0.0) / pumps.devices.rated_power_kw
        with_backup = (load > BACKUP_LOAD) & (pumps.state.highest_load < BACKUP_LOAD)
        load[with_backup] = 1 + BACKUP_HEAT_SHARE * (load[with_backup] - 1)
        cop = relative_cop(outdoor_c)
        unused_heat = np.where(heats_room & pumps.modulates, (pumps.state.top_load - load).clip(0), 0.0) * cop
        gained_heat = self.part_load.advance(unused_heat, rooms.state.parameters, rooms.pumped, step_s / HOUR_S)
        pumped_heat = (load * cop + gained_heat).clip(0)
        return rooms.advance(self.readings.state, power_kw, pumped_heat, outdoor_c, sun_kw_m2, step_s)

    def _advance_thermostats(self, heat: Array, outdoor_c: float, week_s: float, now_s: float, step_s: float) -> None:
        under_command = self.activity.state.valid_until_s[self.rooms.rows] >= now_s
        held_c = np.where(under_command, self.thermostats.setpoint_c(week_s) + self.thermostat_offset_k(), np.nan)
        full_heat = self.full_heat(np.array([outdoor_c]), slice(None))[0]
        self.thermostats.advance(self.rooms.state, heat, held_c, full_heat, step_s)
        self.thermostats.close_day(week_s, step_s)

    def _learn(self, sensors_report: Mask, hour: int, now_s: float) -> None:
        if self.period_ended(HOUR_S, now_s):
            self.draw_profiles.close_hour(hour, self.tanks.state, self.tanks.has_top_sensor)
        if self.period_ended(SAMPLE_EVERY_S, now_s):
            trusted = sensors_report[self.rooms.rows] & ~self.rooms.stuck
            trusted[self.rooms.pumped[self.climate.cools(now_s)]] = False
            self._sample_rooms(trusted)
        refit_every_s = FIRST_DAY_REFIT_EVERY_S if now_s - self.first_s < DAY_S else REFIT_EVERY_S
        if self.period_ended(refit_every_s, now_s):
            self.draw_profiles.refit(refit_every_s / HOUR_S)
            self.stirring.weigh_use(self.tanks, self.draw_profiles.state, self.sensorless.in_use)
            self._refit_rooms()

    def _sample_rooms(self, trusted: Mask) -> None:
        rooms = self.rooms
        since_h = SAMPLE_EVERY_S / HOUR_S
        self.part_load.sample(rooms.state, rooms.pumped, trusted[rooms.pumped], since_h)
        for block in _blocks(len(rooms.rows)):
            rooms.state.take(block).sample(trusted[block], since_h)

    def _refit_rooms(self) -> None:
        rooms = self.rooms
        for block in _blocks(len(rooms.pumped)):
            self.part_load.refit(rooms.state, rooms.pumped, block)
        for block in _blocks(len(rooms.rows)):
            rooms.state.take(block).refit()


def _blocks(count: int) -> list[slice]:
    return [slice(first, first + ROOMS_AT_ONCE) for first in range(0, count, ROOMS_AT_ONCE)]
