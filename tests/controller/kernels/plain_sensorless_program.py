"""The program of one tank without a sensor in whole-array NumPy: the reference for its compiled loops."""

import numpy as np

from controller.estimation.cold_chance import cold_chance
from controller.mpc import sensorless_program as limits
from controller.mpc.tank_program import INDIFFERENT_SURPLUS, LEVELS
from devices.common.schedule import QUARTER_H, QUARTERS_PER_DAY


class PlainSensorlessProgram:
    def __init__(self, tanks, row):
        self.tank = tanks.take(row)
        self.held_kwh = np.linspace(0, self.tank.full_kwh, LEVELS)
        self.deficit_kwh = self.tank.full_kwh - self.held_kwh
        past_closing_kwh = self.deficit_kwh - limits.CLOSED_FROM_SHARE * self.tank.closing_kwh
        self.closed = (past_closing_kwh / self.held_kwh[1] + 0.5).clip(0, 1)

    def _moves(self, to_kwh):
        """Return (levels, levels): the chance of going from each level to each, as its heat becomes `to_kwh`."""
        return np.column_stack([np.interp(to_kwh, self.held_kwh, level) for level in np.eye(LEVELS)])

    def _quarter(self, quarter):
        """Return the electricity, the chance of going on, the moves by heating and by use, and the forced share."""
        tank = self.tank
        deficit_kwh = self.deficit_kwh.clip(limits.LEAST_DEFICIT_KWH)
        heat_kwh = tank.power_kw[quarter] * QUARTER_H * tank.cop[quarter]
        kept = np.exp(-heat_kwh / np.maximum(deficit_kwh - heat_kwh / 2, tank.lump_kwh))
        after_kwh = tank.lump_kwh + (deficit_kwh - tank.lump_kwh) * kept
        use_kw = tank.draw_kw[quarter] + tank.loss_per_h * (self.held_kwh - tank.ambient_kwh)
        return (
            deficit_kwh * (1 - kept) / tank.cop[quarter],
            deficit_kwh * kept / after_kwh,
            self._moves(tank.full_kwh - after_kwh),
            self._moves(self.held_kwh - use_kw * QUARTER_H),
            ((tank.reserve_kwh[quarter] - self.held_kwh) / self.held_kwh[1] + 0.5).clip(0, 1),
        )

    def surplus(self, price):
        tank = self.tank
        chance = cold_chance(self.deficit_kwh, tank.full_kwh - tank.unusable_kwh[0], tank.lump_kwh)
        waiting = refilling = -price[-QUARTERS_PER_DAY:].min() / tank.cop[-1] * self.held_kwh
        surplus = np.empty((len(price), LEVELS))
        for quarter in reversed(range(len(price))):
            used_kwh, goes_on, heating, use, forced = self._quarter(quarter)
            cold_cost = limits.COLD_PRICE / tank.cop.mean() * chance * tank.draw_kw[quarter] * QUARTER_H
            waiting = use @ waiting + cold_cost
            refilling = use @ refilling + cold_cost
            refilling = price[quarter] * used_kwh + goes_on * (heating @ refilling) + (1 - goes_on) * waiting[-1]
            gain = waiting - refilling
            surplus[quarter] = gain / used_kwh
            surplus[quarter, -1] = surplus[quarter, -2]
            waiting[:-1] -= (gain * self.closed * np.where(gain > 0, 1.0, forced))[:-1]
        return surplus

    def expected_kw(self, surplus):
        refilling = self.tank.start * self.tank.refilling
        waiting = self.tank.start - refilling
        power_kw = np.empty(len(surplus))
        for quarter in range(len(surplus)):
            used_kwh, goes_on, heating, use, forced = self._quarter(quarter)
            starts = self.closed * np.maximum(forced, (0.5 + surplus[quarter] / (2 * INDIFFERENT_SURPLUS)).clip(0, 1))
            on = waiting * starts + refilling
            power_kw[quarter] = self.tank.weight * on @ used_kwh / QUARTER_H
            waiting = waiting * (1 - starts)
            waiting[-1] += on @ (1 - goes_on)
            waiting = waiting @ use
            refilling = on * goes_on @ heating @ use
        return power_kw
