"""A room's thermal model, and how it is fitted. Both work on many rooms at once.

The model is an RC network in modal form: one slow state for the building's mass, and two fast ones for the air and
the emitter. Heat is in units of the device's rating, so no floor area or absolute COP needs to be known:

    d(room)/dt = LOSS (outdoor - room) + HEAT heat + SUN sun + GAINS
                 + d/dt (AIR lag(heat) + EMITTER lag(heat) + WINDOW lag(sun) + DRAUGHT lag(outdoor))

Each `lag` is a first-order lag with a fixed time constant of its own. EMITTER is negative for floor heating, whose heat
comes late. The model is linear in its eight parameters, so a fit is a small least-squares problem with one answer.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from controller.estimation.kernels import kernel
from devices.common.columns import Array, Columns, Mask
from devices.common.schedule import HOURS_PER_DAY

# The place of each parameter. The settings of this model were chosen on emulated homes (docs/learning.md).
LOSS, HEAT, SUN, GAINS, AIR, EMITTER, WINDOW, DRAUGHT = range(8)
# Each parameter's prior, that prior's standard deviation, and the lowest and highest value that a fit may give.
_PARAMETERS = [
    (0.015, 0.024, 0.003, 0.25),  # LOSS, in 1/h
    (0.75, 1.2, 0.1, 15.0),  # HEAT, in K/h
    (0.2, 0.9, 0.0, 5.0),  # SUN, in K/h per kW/m²
    (0.04, 0.18, -0.3, 1.5),  # GAINS, in K/h
    (0.8, 3.0, 0.0, 15.0),  # AIR, in K
    (1.2, 6.0, -8.0, 25.0),  # EMITTER, in K
    (1.0, 6.0, 0.0, 25.0),  # WINDOW, in K per kW/m²
    (0.03, 0.15, 0.0, 0.5),  # DRAUGHT, in K/K
]
PRIOR, SPREAD, LOWEST, HIGHEST = np.transpose(_PARAMETERS).copy()

# The place of each lag, and its time constant.
AIR_LAG, EMITTER_LAG, WINDOW_LAG, DRAUGHT_LAG = range(4)
HEAT_LAGS = slice(AIR_LAG, EMITTER_LAG + 1)
LAGS_H = np.array([0.4, 2.5, 1.0, 1.0])

ERROR_WINDOW_H = 4.0  # errors are judged over about this long, which is the span that control decisions cover
NOISE_K = 0.35  # the standard deviation of an error over that window
LONGEST_SAMPLE_H = 1.0  # a sample weighs as much as the hours since the last one, up to this
MEMORY_H = 10 * HOURS_PER_DAY  # of the evidence
ERROR_MEMORY_H = HOURS_PER_DAY  # of the mean squared error
FITTING_PASSES = 3
PINNED_PRECISION = 1e10  # a prior this firm holds a parameter at its bound
LASTING_ERROR_SHARE = 0.5  # of the model's recent error, which a forecast expects to go on for some hours
SLOWEST_START_SHARE = 0.3  # of the lasting rate of warming, since a fit may have a heated floor cool its room at first


def closing_share(step_h: float, lags_h: Array) -> Array:
    """Return the share of the gap to its input that each first-order lag closes in a step."""
    return -np.expm1(-step_h / lags_h)


@lru_cache
def _impulse_response(lag: int, steps: int, step_h: float) -> Array:
    """Return a lag's output at the end of each step, after an input of 1 in the first."""
    keep = np.exp(-step_h / LAGS_H[lag])
    return (1 - keep) * keep ** np.arange(steps)


def sample_weight(since_h: float) -> float:
    """Return the weight in a fit, in 1/K², of a sample that comes this long after the last."""
    return min(since_h, LONGEST_SAMPLE_H) / NOISE_K**2


@dataclass(frozen=True, eq=False)
class RoomModels(Columns):
    parameters: Array  # (rooms, 8): those in use
    candidate: Array  # (rooms, 8): the latest fit, on trial against data that it has not seen
    lagged: Array  # (rooms, 4): the output of each lag. That of `AIR_LAG` is the heat that the room has lately had
    room_c: Array  # the last reading; NaN before the first
    regressors: Array  # (rooms, 8): what each parameter is multiplied by, summed over the fading error window
    warming_k: Array  # how far the room has warmed over the same window
    information: Array  # (rooms, 8, 8): the matrix of the least-squares problem's normal equations
    evidence: Array  # (rooms, 8): their right-hand side
    candidate_lead: Array  # by how much less squared error the candidate has predicted
    error_k2: Array  # the mean squared error of `parameters` over a window

    @classmethod
    def from_prior(cls, count: int) -> Self:
        size = len(PRIOR)
        return cls(
            parameters=np.tile(PRIOR, (count, 1)),
            candidate=np.tile(PRIOR, (count, 1)),
            lagged=np.zeros((count, len(LAGS_H))),
            room_c=np.full(count, np.nan),
            regressors=np.zeros((count, size)),
            warming_k=np.zeros(count),
            information=np.zeros((count, size, size)),
            evidence=np.zeros((count, size)),
            candidate_lead=np.zeros(count),
            error_k2=np.full(count, NOISE_K**2),
        )

    def advance(self, room_c: Array, heat: Array, outdoor_c: float, sun_kw_m2: float, step_h: float) -> Array:
        """Take in one step's inputs and the reading at its end (NaN for none). Return the expected warming."""
        lag_inputs = np.empty_like(self.lagged)
        lag_inputs[:, HEAT_LAGS] = heat[:, None]
        lag_inputs[:, WINDOW_LAG] = sun_kw_m2
        lag_inputs[:, DRAUGHT_LAG] = outdoor_c
        self._start_new_rooms(room_c, lag_inputs, outdoor_c)

        step_regressors = np.empty_like(self.regressors)
        step_regressors[:, LOSS] = (outdoor_c - self.room_c) * step_h
        step_regressors[:, HEAT] = heat * step_h
        step_regressors[:, SUN] = sun_kw_m2 * step_h
        step_regressors[:, GAINS] = step_h
        step_regressors[:, AIR:] = (lag_inputs - self.lagged) * closing_share(step_h, LAGS_H)  # each lag's change
        step_regressors[np.isnan(self.room_c)] = 0.0
        self.lagged[:] += step_regressors[:, AIR:]

        fade = np.exp(-step_h / ERROR_WINDOW_H)
        read = ~np.isnan(room_c)
        self.regressors[:] = fade * self.regressors + step_regressors
        self.warming_k[:] = fade * self.warming_k + np.where(read, room_c - self.room_c, 0.0)
        self.room_c[read] = room_c[read]
        return np.einsum("ij,ij->i", step_regressors, self.parameters)

    def _start_new_rooms(self, room_c: Array, lag_inputs: Array, outdoor_c: float) -> None:
        """Take each room without an earlier reading to have been steady, under the heat that the prior would need."""
        new = np.isnan(self.room_c)
        if not new.any():
            return
        self.room_c[new] = room_c[new]
        self.lagged[new] = lag_inputs[new]
        self.lagged[new, HEAT_LAGS] = steady_heat(PRIOR, room_c[new] - outdoor_c).clip(0, 1)[:, None]

    def forget_temperatures(self) -> None:
        self.room_c[:] = np.nan
        self.regressors[:] = 0.0
        self.warming_k[:] = 0.0

    def residual_k(self, parameters: Array) -> Array:
        """Return how much more each room has warmed over the error window than these parameters predict."""
        return self.warming_k - np.einsum("ij,ij->i", self.regressors, parameters)

    def sample(self, trusted: Mask, since_h: float) -> None:
        """Score the model in use and the candidate on the present window, and only then add it to the evidence."""
        self.regressors[~trusted] = 0.0
        self.warming_k[~trusted] = 0.0
        error_k2 = self.residual_k(self.parameters) ** 2
        self.candidate_lead[:] += error_k2 - self.residual_k(self.candidate) ** 2
        self.error_k2[:] += np.where(trusted, error_k2 - self.error_k2, 0.0) * min(since_h / ERROR_MEMORY_H, 1.0)

        weighted = self.regressors * sample_weight(since_h)
        fade = np.exp(-since_h / MEMORY_H)
        self.information[:] = fade * self.information + weighted[:, :, None] * self.regressors[:, None, :]
        self.evidence[:] = fade * self.evidence + weighted * self.warming_k[:, None]

    def refit(self) -> None:
        """Adopt each candidate that predicted better, and fit the next one within the physical bounds."""
        better = self.candidate_lead > 0
        self.parameters[better] = self.candidate[better]
        self.candidate_lead[:] = 0.0

        prior = np.tile(PRIOR, (len(self), 1))
        precision = np.tile(SPREAD**-2.0, (len(self), 1))
        for _ in range(FITTING_PASSES):  # each pass pins what broke a bound, and lets the rest make up for it
            information = self.information + precision[:, :, None] * np.eye(len(PRIOR))
            evidence = self.evidence + precision * prior
            fit = np.linalg.solve(information, evidence[:, :, None])[:, :, 0]
            self.candidate[:] = fit.clip(LOWEST, HIGHEST)
            outside = fit != self.candidate
            prior[outside] = self.candidate[outside]
            precision[outside] = PINNED_PRECISION

    def forecast_c(self, heat: Array, outdoor_c: Array, sun_kw_m2: Array, step_h: float) -> Array:
        """Return (steps, rooms): the room temperature at the end of each step, under the given heat."""
        path = self.weather_warming_k(outdoor_c, sun_kw_m2, step_h)
        _add_heating(
            path,
            np.broadcast_to(heat, path.shape),
            self.room_c.copy(),
            self.lagged.T[HEAT_LAGS].copy(),
            self.parameters.T.copy(),
            closing_share(step_h, LAGS_H[HEAT_LAGS]),
            float(step_h),
        )
        return path

    def weather_warming_k(self, outdoor_c: Array, sun_kw_m2: Array, step_h: float) -> Array:
        """Return (steps, rooms): each step's warming from all but the heating and the room's own loss term."""
        parameters = self.parameters
        steps = len(outdoor_c)
        elapsed_h = step_h * np.arange(1, steps + 1)
        missed_k_per_h = LASTING_ERROR_SHARE * self.residual_k(parameters) / ERROR_WINDOW_H
        # Each term is a course in time, the same for all rooms, times a weight for each room.
        terms = [
            (outdoor_c * step_h, parameters[:, LOSS]),
            (sun_kw_m2 * step_h, parameters[:, SUN]),
            (np.full(steps, step_h), parameters[:, GAINS]),
            (np.exp(-elapsed_h / ERROR_WINDOW_H) * step_h, missed_k_per_h),
        ]
        for parameter, lag, weather in ((WINDOW, WINDOW_LAG, sun_kw_m2), (DRAUGHT, DRAUGHT_LAG, outdoor_c)):
            # A lag's output is its response to the coming weather from zero, plus its present output as that fades.
            impulse_response = _impulse_response(lag, steps, float(step_h))
            from_zero = np.concatenate([[0.0], np.convolve(weather, impulse_response)[:steps]])
            terms.append((from_zero[1:] - from_zero[:-1], parameters[:, parameter]))
            terms.append((-impulse_response, parameters[:, parameter] * self.lagged[:, lag]))
        courses, weights = zip(*terms, strict=True)
        return np.array(courses).T @ np.array(weights)

    def fading_k(self, warmer_k: Array, lagged: Array, elapsed_h: Array) -> Array:
        """Return (rooms, times): what is left of some extra warmth, once the extra heat behind it has stopped.

        `lagged` is that heat behind the air's lag and the emitter's.
        """
        loss_per_h = self.parameters[:, LOSS, None]
        kept_share = np.exp(-loss_per_h * elapsed_h)
        left_k = warmer_k[:, None] * kept_share
        for parameter, lag in ((AIR, AIR_LAG), (EMITTER, EMITTER_LAG)):
            gone_share = (kept_share - np.exp(-elapsed_h / LAGS_H[lag])) / (1 - loss_per_h * LAGS_H[lag])
            left_k -= (self.parameters[:, parameter] * lagged[:, lag])[:, None] * gone_share
        return left_k

    def step_response_k(self, elapsed_h: Array) -> Array:
        """Return (rooms, times): the warming by a unit of heat that comes on at time 0 and stays. It never falls."""
        loss_per_h = self.parameters[:, LOSS, None]
        slow_k = self.parameters[:, HEAT, None] / loss_per_h * -np.expm1(-loss_per_h * elapsed_h)
        # To the lags, a unit of heat that comes on is the same as minus one unit that stops.
        quick_k = self.fading_k(np.zeros(len(self)), np.full_like(self.lagged[:, HEAT_LAGS], -1.0), elapsed_h)
        least_rises_k = SLOWEST_START_SHARE * np.diff(slow_k, prepend=0.0)
        rises_k = np.maximum(np.diff(slow_k + quick_k, prepend=0.0), least_rises_k)
        return np.cumsum(rises_k, 1)


def steady_heat(parameters: Array, above_outdoor_k: Array) -> Array:
    """Return the heat that holds each room this far above the outdoor air, without sun."""
    return (parameters[..., LOSS] * above_outdoor_k - parameters[..., GAINS]) / parameters[..., HEAT]


@kernel
def _add_heating(
    path: Array, heat: Array, room_c: Array, lagged: Array, fitted: Array, closing: Array, step_h: float
) -> None:
    """Turn `path` from each step's warming by the weather into the room's temperature. Rooms are the last axis."""
    for step in range(len(path)):
        for room in range(len(room_c)):
            air_change = (heat[step, room] - lagged[AIR_LAG, room]) * closing[AIR_LAG]
            emitter_change = (heat[step, room] - lagged[EMITTER_LAG, room]) * closing[EMITTER_LAG]
            slow_k = (fitted[HEAT, room] * heat[step, room] - fitted[LOSS, room] * room_c[room]) * step_h
            air_k = fitted[AIR, room] * air_change
            emitter_k = fitted[EMITTER, room] * emitter_change
            room_c[room] += path[step, room] + slow_k + air_k + emitter_k
            path[step, room] = room_c[room]
            lagged[AIR_LAG, room] += air_change
            lagged[EMITTER_LAG, room] += emitter_change
