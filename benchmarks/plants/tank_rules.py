"""Simple rivals for a fleet of tanks. They see the same telemetry as heatfleet."""

from abc import abstractmethod

import numpy as np
from scipy.optimize import linprog

from benchmarks.plants.conditions import DAY_STEPS, HOUR_STEPS, KJ_PER_KWH, Array, Mask, PlantConditions
from benchmarks.plants.tanks import AMBIENT_C, DEADBAND_K, MAINS_C, MAX_C, TAP_C, WATER_KJ_PER_L_K, StratifiedTanks
from benchmarks.plants.trial import Body, Control, command_all

TIMER_HOURS = (1.0, 6.0)  # the night's price valley, and long enough to heat most tanks from cold
PEAK_HOURS = ((7.0, 13.0), (17.0, 22.0))  # around the two peaks of a winter day's prices

HORIZON_H = 36  # reaches past the next night from any hour
PRICES_KNOWN_HOUR = 13.0  # the day-ahead auction has published tomorrow by then
DISPATCH_STEPS = 5
# Shares of the capacity, from a sweep on 8 to 21 October 2019 with seed 2. The first saved most.
# The second was the lowest that gave about as little cold water as thermostats.
FLOOR_SHARES = (0.6, 0.75)
GUARD_C = 50.0  # a tank heats whenever its upper sensor is below this; a higher guard costs more than a higher floor
FULL_C = MAX_C - 1.0  # tanks that filled early have cooled a little when the last one is full
SHORTFALL_EUR_KWH = 1.0  # far above any price, so that the floor gives way only where it cannot be held


class _Timer(Control):
    """Gives every tank the same command, by the hour of the day."""

    def __init__(self, conditions: PlantConditions) -> None:
        self._hour = conditions.hour

    def register(self, description: Body) -> None:
        pass

    def command(self, step: int, telemetry: Body) -> list[Body]:
        return [] if step % DISPATCH_STEPS else self._command_at(self._hour[step], telemetry)

    @abstractmethod
    def _command_at(self, hour: float, telemetry: Body) -> list[Body]: ...


class NightTimer(_Timer):
    """Every tank heats to its highest setpoint at night, and not at all by day."""

    def _command_at(self, hour: float, telemetry: Body) -> list[Body]:
        is_night = TIMER_HOURS[0] <= hour < TIMER_HOURS[1]
        return command_all(telemetry, enable=is_night, water_setpoint_c=MAX_C)


class PeakTimer(_Timer):
    """Every tank is held off through the morning's and the evening's dear hours, and is otherwise on its thermostat."""

    def _command_at(self, hour: float, telemetry: Body) -> list[Body]:
        is_dear = any(start <= hour < end for start, end in PEAK_HOURS)
        return command_all(telemetry, enable=not is_dear)


class OneBattery:
    """Plans the fleet as one store each hour, and shares the hour's power out to the emptiest tanks.

    It is told the fleet's true mean draws and standing loss, which heatfleet has to learn.
    """

    def __init__(self, conditions: PlantConditions, tanks: StratifiedTanks, floor_share: float) -> None:
        self._conditions = conditions
        self._floor_share = floor_share
        self._rated_kw = tanks.rated_kw
        self._kwh_per_k = tanks.volume_l * WATER_KJ_PER_L_K / KJ_PER_KWH
        self._loss_kw_per_k = tanks.loss_kw_per_k.sum()
        expected_l = tanks.households.expected_l(conditions).sum(axis=1)
        hourly_l = expected_l.reshape(-1, HOUR_STEPS).sum(axis=1)
        self._hourly_draw_kwh = hourly_l * WATER_KJ_PER_L_K * (TAP_C - MAINS_C) / KJ_PER_KWH
        self._goal_kw = 0.0

    def register(self, description: Body) -> None:
        pass

    def command(self, step: int, telemetry: Body) -> list[Body]:
        if step % DISPATCH_STEPS:
            return []
        lower_c, upper_c = np.array(telemetry["water_c"])
        mean_c = (lower_c + upper_c) / 2
        if step % HOUR_STEPS == 0:
            self._goal_kw = self._plan_kw(step, mean_c)
        heating = np.array(telemetry["power_kw"]) > 0
        enable = self._dispatch(lower_c, upper_c, heating)
        return command_all(telemetry, enable=enable, water_setpoint_c=MAX_C)

    def _plan_kw(self, step: int, mean_c: Array) -> float:
        kwh_per_k = self._kwh_per_k.sum()
        capacity_kwh = kwh_per_k * (FULL_C - MAINS_C)
        first_hour = step // HOUR_STEPS
        draw_kwh = self._hourly_draw_kwh[first_hour : first_hour + HORIZON_H]
        gain_when_empty_kwh = self._loss_kw_per_k * (AMBIENT_C - MAINS_C)
        power_kw = plan_battery(
            price_eur_kwh=known_prices(self._conditions, step),
            use_kwh=draw_kwh - gain_when_empty_kwh,
            kept_share=1 - self._loss_kw_per_k / kwh_per_k,
            stored_kwh=min(self._kwh_per_k @ (mean_c - MAINS_C), capacity_kwh),
            limits_kwh=(self._floor_share * capacity_kwh, capacity_kwh),
            rated_kw=self._rated_kw.sum(),
        )
        return power_kw[0]

    def _dispatch(self, lower_c: Array, upper_c: Array, heating: Mask) -> Mask:
        """Return which tanks may heat: those that run low, and then the emptiest, up to the hour's power."""
        guarded = upper_c < GUARD_C + np.where(heating, DEADBAND_K, 0.0)
        can_heat = lower_c < MAX_C - np.where(heating, 0.0, DEADBAND_K)
        # A tank that heats keeps its place until another is clearly emptier, which spares the relays.
        rank_c = (lower_c + upper_c) / 2 - np.where(heating, DEADBAND_K, 0.0)
        order = np.lexsort((rank_c, ~guarded))
        available_kw = np.where(can_heat, self._rated_kw, 0.0)
        stacked_kw = np.cumsum(available_kw[order])
        within_goal = np.empty(len(order), bool)
        within_goal[order] = stacked_kw - self._rated_kw[order] / 2 < self._goal_kw
        return guarded | (within_goal & can_heat)


def known_prices(conditions: PlantConditions, step: int) -> Array:
    """Return the hourly prices of the horizon. An hour that is not yet published repeats the day before."""
    last_known_day = conditions.day[step] + (1 if conditions.hour[step] >= PRICES_KNOWN_HOUR else 0)
    steps = step + HOUR_STEPS * np.arange(HORIZON_H)
    while conditions.day[steps].max() > last_known_day:
        unpublished = conditions.day[steps] > last_known_day
        steps[unpublished] -= DAY_STEPS
    return conditions.price_eur_kwh[steps]


def plan_battery(
    price_eur_kwh: Array,
    use_kwh: Array,
    kept_share: float,
    stored_kwh: float,
    limits_kwh: tuple[float, float],
    rated_kw: float,
) -> Array:
    """Return the cheapest hourly power that keeps a leaking store within its limits.

    The variables are each hour's power, and each hour's shortfall below the floor.
    """
    hours = len(price_eur_kwh)
    floor_kwh, capacity_kwh = limits_kwh
    age_h = np.subtract.outer(np.arange(hours), np.arange(hours))
    still_stored = np.tril(kept_share**age_h)
    unheated_kwh = stored_kwh * kept_share ** np.arange(1, hours + 1) - still_stored @ use_kwh
    below_capacity = np.hstack([still_stored, np.zeros((hours, hours))])
    above_floor = np.hstack([-still_stored, -np.eye(hours)])
    result = linprog(
        c=np.concatenate([price_eur_kwh, np.full(hours, SHORTFALL_EUR_KWH)]),
        A_ub=np.vstack([below_capacity, above_floor]),
        b_ub=np.concatenate([capacity_kwh - unheated_kwh, unheated_kwh - floor_kwh]),
        bounds=[(0, rated_kw)] * hours + [(0, None)] * hours,
        method="highs",
    )
    if not result.success:
        raise RuntimeError(f"The battery's plan failed: {result.message}")
    return result.x[:hours]
