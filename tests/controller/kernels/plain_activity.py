"""The heaters' activity in whole-array NumPy: the reference for its compiled loops."""

import numpy as np

from controller.estimation import activity as limits
from controller.estimation import obedience, runs
from controller.estimation.activity import Activity
from controller.estimation.readings import LONG_AGO_S, Readings, ReadingsState
from controller.estimation.registry import heats_room
from devices.common.columns import Array, Mask
from devices.wire.batches import Kind


class PlainActivity(Activity):
    def advance(self, readings: Readings, outdoor_c: float, now_s: float, step_s: float) -> Mask:
        commanded = self.state.valid_until_s >= now_s
        metered = self._follow_power(readings, commanded, now_s)
        drawing = self._find_drawing(readings.state, commanded, metered)
        was_running = self.state.running.copy()
        self._follow_runs(readings.state, commanded, drawing, outdoor_c, now_s)
        self._learn_powers(readings.state, commanded, metered, drawing, was_running, step_s)
        self._learn_response(readings.state, commanded, self._holds(readings, now_s))
        return metered

    def _follow_power(self, readings: Readings, commanded: Mask, now_s: float) -> Mask:
        activity = self.state
        reported = readings.state
        rising = reported.low_c > activity.last_low_c + limits.RISING_K
        by_thermostat = self._tank_thermostat_is_on(reported.low_c) | rising
        activity.to_water[:] = ~heats_room(self.devices) | np.where(commanded, activity.told_water, by_thermostat)
        activity.last_low_c[:] = reported.low_c

        needed_s = np.minimum(limits.COVERING_SHARE * reported.gap_s, now_s - activity.told_s)
        needed_s = np.maximum(needed_s, activity.response_s)
        covers_command = ~commanded | (reported.seen_s - activity.told_s >= needed_s)
        metered = covers_command & ~np.isnan(reported.drawn_kw) & self._holds(readings, now_s)
        heats = np.where(commanded, activity.told_on, self._own_thermostat_heats(reported))
        on_kw = np.where(activity.to_water, activity.water_on_kw, activity.space_on_kw)
        expected_kw = np.where(heats & ~activity.unsupplied & ~(activity.to_water & activity.stalled), on_kw, 0.0)
        activity.power_kw[:] = np.where(metered, reported.drawn_kw, expected_kw)
        return metered

    def _holds(self, readings: Readings, now_s: float) -> Mask:
        recent = readings.is_recent(readings.state.seen_s, now_s)
        return readings.current(now_s) | (readings.reports_on_change & recent)

    def _learn_response(self, reported: ReadingsState, commanded: Mask, holds: Mask) -> None:
        activity = self.state
        read = holds & ~np.isnan(reported.drawn_kw)
        rated_kw = self.devices.rated_power_kw
        margin_kw = (runs.RUNNING_SHARE * rated_kw).clip(runs.LEAST_RUNNING_KW, runs.MOST_RUNNING_KW)
        drawing = reported.drawn_kw > activity.idle_kw + margin_kw
        taken_s = reported.seen_s - activity.told_s
        in_time = (taken_s >= 0) & (taken_s <= obedience.RESPONSE_MARGIN * obedience.TRIAL_RESPONSE_S)
        stopped = read & activity.seen_drawing & ~drawing & commanded & ~activity.told_on & in_time
        activity.seen_drawing[read] = drawing[read]
        kept_s = obedience.RESPONSE_KEPT_SHARE * activity.response_s.astype(float)
        response_s = np.maximum(kept_s, np.minimum(taken_s, obedience.TRIAL_RESPONSE_S))
        is_prompt = response_s <= obedience.PROMPT_S + obedience.OBEY_WITHIN_GAPS * reported.gap_s
        activity.response_s[stopped] = np.where(is_prompt, 0.0, response_s)[stopped]
        activity.stops[stopped] = np.minimum(activity.stops + 1, obedience.TRIAL_STOPS)[stopped]

    def _tank_thermostat_is_on(self, low_c: Array) -> Mask:
        margin_k = np.where(self.heating_water, 0.0, self.devices.water_deadband_k)
        return low_c < self.devices.water_default_setpoint_c - margin_k

    def _own_thermostat_heats(self, reported: ReadingsState) -> Mask:
        """Guess for a device without a meter. A storage heater's own charging hours are unknown."""
        margin_k = np.where(self.state.running, 0.0, self.devices.room_deadband_k)
        room_on = reported.room_c < self.devices.room_default_setpoint_c - margin_k
        return self._tank_thermostat_is_on(reported.low_c) | (room_on & (self.devices.kind == Kind.HEAT_PUMP))

    def _find_drawing(self, reported: ReadingsState, commanded: Mask, metered: Mask) -> Mask:
        activity = self.state
        rated_kw = self.devices.rated_power_kw
        is_pump = self.devices.kind == Kind.HEAT_PUMP
        margin_kw = (runs.RUNNING_SHARE * rated_kw).clip(runs.LEAST_RUNNING_KW, runs.MOST_RUNNING_KW)
        drawing = activity.power_kw > activity.idle_kw + margin_kw
        low = drawing & metered & (activity.power_kw < runs.MOST_STANDBY_KW)
        element_idles = low & ~is_pump & (activity.power_kw <= runs.ELEMENT_STANDBY_SHARE * rated_kw)
        long_held_off = commanded & ~activity.told_on & (reported.seen_s - activity.told_s >= runs.STOPS_WITHIN_S)
        pump_idles = low & is_pump & long_held_off & (activity.power_kw < runs.PUMP_STANDBY_SHARE * rated_kw)
        activity.idle_kw[pump_idles] = activity.power_kw[pump_idles]
        activity.seen_drawing[pump_idles] = False
        return drawing & ~element_idles & ~pump_idles

    def _follow_runs(
        self, reported: ReadingsState, commanded: Mask, drawing: Mask, outdoor_c: float, now_s: float
    ) -> None:
        activity = self.state
        devices = self.devices
        was_running = activity.running.copy()
        paused_s = now_s - activity.drawing_s
        may_pump = (devices.kind == Kind.HEAT_PUMP) & (activity.told_on | ~commanded) & ~activity.unsupplied
        may_defrost = self._asks_for_heat(reported, commanded) & (outdoor_c < runs.FROSTY_BELOW_C)
        longest_dip_s = np.where(may_defrost, runs.LONGEST_DIP_S, activity.dip_s)
        dipping = may_pump & ~drawing & was_running & (paused_s < longest_dip_s)
        goes_on = may_pump & drawing & (activity.dipped_s > activity.drawing_s)
        had_a_rest = paused_s >= np.maximum(devices.min_off_s, runs.SHORTEST_REST_S)
        seen_dip_s = np.minimum(runs.DIP_MARGIN * paused_s, runs.LONGEST_DIP_S)
        activity.dip_s[goes_on & ~had_a_rest] = np.maximum(activity.dip_s, seen_dip_s)[goes_on & ~had_a_rest]
        activity.drawing_s[drawing] = now_s
        activity.dipped_s[dipping] = now_s
        activity.running[:] = drawing | dipping

        switched = activity.running != was_running
        shortest_s = np.where(was_running, devices.min_on_s, devices.min_off_s)
        too_soon = now_s - activity.switched_s + reported.gap_s < shortest_s
        activity.short_cycles[switched & too_soon & (activity.started_s != LONG_AGO_S)] += 1
        starts = (drawing & ~was_running) | (goes_on & had_a_rest)
        first_report = reported.fresh & (activity.switched_s == LONG_AGO_S)
        activity.switched_s[starts | switched | first_report] = now_s
        activity.started_s[starts] = now_s

    def _asks_for_heat(self, reported: ReadingsState, commanded: Mask) -> Mask:
        devices = self.devices
        tank_asks = reported.low_c < devices.water_default_setpoint_c - devices.water_deadband_k
        lowest_default_c = devices.room_default_setpoint_c - devices.room_setback_k - devices.room_deadband_k
        setpoint_c = np.where(commanded, self.state.told_room_c, lowest_default_c)
        return np.where(self.state.to_water, tank_asks, reported.room_c < setpoint_c - runs.ASKS_FOR_HEAT_K)

    def _learn_powers(
        self, reported: ReadingsState, commanded: Mask, metered: Mask, drawing: Mask, was_running: Mask, step_s: float
    ) -> None:
        activity = self.state
        idle = metered & ~activity.running & ~was_running
        self._learn(activity.idle_kw, idle, min(step_s / limits.IDLE_POWER_MEMORY_S, 1.0))
        self._learn(activity.mean_kw, metered, min(step_s / limits.MEAN_POWER_MEMORY_S, 1.0))
        steady = metered & reported.fresh & drawing & was_running
        on_weight = min(step_s / limits.ON_POWER_MEMORY_S, limits.MOST_ON_POWER_WEIGHT)
        for on_kw, mode in ((activity.water_on_kw, activity.to_water), (activity.space_on_kw, ~activity.to_water)):
            # On its own thermostat a modulating heat pump runs below what a command gets from it.
            telling = (commanded & activity.told_on) | (activity.power_kw > on_kw)
            self._learn(on_kw, steady & mode & telling, on_weight)

    def _learn(self, mean_kw: Array, chosen: Mask, weight: float) -> None:
        mean_kw[chosen] += weight * (self.state.power_kw - mean_kw)[chosen]

    def judge_obedience(self, reported: ReadingsState, metered: Mask, may_cool: Mask, now_s: float) -> None:
        activity = self.state
        observed = metered & (activity.valid_until_s >= now_s)
        devices = self.devices
        allowed_s = obedience.OBEY_WITHIN_GAPS * np.maximum(reported.gap_s, obedience.SHORTEST_OBEY_GAP_S)
        late_s = now_s - activity.told_s - allowed_s
        # A device that takes only setpoints is never held below its comfort limit, so it may heat there.
        water_at_limit = (
            reported.low_c < devices.water_min_c + devices.water_deadband_k + obedience.WATER_LIMIT_MARGIN_K
        )
        room_limit_c = np.fmax(devices.room_min_c + devices.room_deadband_k, activity.told_room_c)
        room_at_limit = reported.room_c < room_limit_c + obedience.ROOM_LIMIT_MARGIN_K
        at_limit = water_at_limit | (room_at_limit & (devices.kind == Kind.HEAT_PUMP))
        against_command = observed & ~activity.told_on & activity.running & ~at_limit
        on_trial = activity.stops < obedience.TRIAL_STOPS
        response_s = np.where(on_trial, obedience.TRIAL_RESPONSE_S, obedience.RESPONSE_MARGIN * activity.response_s)
        ignoring = against_command & (late_s > np.maximum(devices.min_on_s, response_s))
        activity.ignoring_until_s[ignoring] = now_s + obedience.DISTRUST_S
        activity.stops[ignoring] = 0
        declined = observed & activity.told_on & ~activity.running & (late_s >= 0) & (activity.declined_until_s < now_s)
        activity.declined_until_s[declined] = now_s + obedience.DECLINED_S
        activity.ignoring_until_s[may_cool] = LONG_AGO_S
        activity.declined_until_s[activity.unsupplied] = LONG_AGO_S
