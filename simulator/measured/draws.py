"""A record of one home's hot water, read and cut into days."""

import re
from functools import lru_cache
from pathlib import Path

import numpy as np

from controller.inputs.files import ReadOptions, TextTable
from controller.inputs.files.formats import parse_tables
from devices.common.columns import Array, Rows
from devices.common.errors import InputError
from devices.common.schedule import HOURS_PER_DAY, MINUTES_PER_HOUR
from devices.common.textfiles import read_bytes
from simulator.fleet.measurements import MINUTES_PER_DAY

FEWEST_DAYS = 2  # setting the clock costs a part of one
MOST_SKIPPED_SHARE = 0.01  # of the lines; more would distort the length of a day
LARGEST_DRAW_DAYS = 2.0  # no minute holds as much water as this many mean days; assumed

# How common draws are in each hour from midnight, assumed: almost none at night, and most on getting up.
USUAL_DAY = np.array([2, 1, 1, 1, 1, 2, 8, 20, 16, 10, 8, 7, 7, 7, 6, 6, 6, 7, 8, 8, 8, 8, 6, 4])
CLOCK_JUMP_COST = 3.0  # in the log-likelihood of days; tuned so that a jump takes about a week of evidence

_PLAIN_NUMBERS = re.compile(rb"(?:\d++(?:\.\d++)?+\r?\n)++")
_FORM = "Give one column with the flow in each minute, in any unit."


def read_draws(path: Path) -> Array:
    """Return a record's flow as (days, minutes), with each day on the household's own clock."""
    return _parse_draws(read_bytes(path), path.name)


@lru_cache(maxsize=1)  # a study builds many fleets from one file
def _parse_draws(data: bytes, name: str) -> Array:
    days = _aligned_days(_flows(_table(data, name)))
    if not days.any():
        raise InputError(f"{name} has no draw on any whole day. Give a record of a home that is lived in.")
    return days


def _table(data: bytes, name: str) -> TextTable:
    """Return the file's table. A bare list of numbers skips the search for a layout, which takes seconds."""
    if _PLAIN_NUMBERS.fullmatch(data):
        rows = [[cell] for cell in data.decode().split()]
        return TextTable(name, ["column 1"], rows, range(1, len(rows) + 1), has_header=False, decimal=".")
    return max(parse_tables(data, name, ReadOptions(), names_matter=False), key=len)


def _flows(table: TextTable) -> Array:
    filled = [column for column in range(len(table.header)) if any(table.text(column))]
    if len(filled) != 1:
        raise InputError(f"{table.name} has {len(filled)} columns. {_FORM}")
    flows = table.numbers(filled[0])
    if len(flows) < FEWEST_DAYS * MINUTES_PER_DAY:
        raise InputError(f"{table.name} has {len(flows):,} minutes, which is less than {FEWEST_DAYS} days. {_FORM}")
    spacings = np.diff(table.lines)
    skipped_after = np.flatnonzero(spacings > spacings.min())
    if (spacings - spacings.min()).sum() > MOST_SKIPPED_SHARE * len(flows):
        raise InputError(f"{table.where(skipped_after[0])} is followed by a gap, as many are. Write 0 for no flow.")
    unusable = np.flatnonzero(~(flows >= 0))
    if len(unusable):
        raise InputError(f"{table.where(unusable[0])}: the flow is missing or negative. Write 0 for no flow.")
    if flows[-1] > flows[0] and (np.diff(flows) >= 0).all():
        raise InputError(f"{table.name} only rises, like a meter's total. {_FORM}")
    largest = int(flows.argmax())
    others_per_day = np.delete(flows, largest).mean() * MINUTES_PER_DAY
    if flows[largest] > LARGEST_DRAW_DAYS * others_per_day:
        raise InputError(f"{table.where(largest)}: {flows[largest]:g} is several days' water in a minute. Correct it.")
    return flows


def _aligned_days(flows: Array) -> Array:
    """Cut a record into days that begin at the household's midnight. One that runs past the end is left out."""
    day_count = len(flows) // MINUTES_PER_DAY
    hourly = flows[: day_count * MINUTES_PER_DAY].reshape(day_count, HOURS_PER_DAY, MINUTES_PER_HOUR).sum(axis=2)
    first_minutes = np.arange(day_count) * MINUTES_PER_DAY + midnight_hours(hourly) * MINUTES_PER_HOUR
    first_minutes = first_minutes[first_minutes + MINUTES_PER_DAY <= len(flows)]
    return flows[first_minutes[:, None] + np.arange(MINUTES_PER_DAY)]


def midnight_hours(hourly: Array) -> Rows:
    """Return the hour of each of a record's days at which the household's midnight falls.

    A logger's clock can be in another zone, and can jump. This is the likeliest course of it, by Viterbi's algorithm.
    """
    totals = hourly.sum(axis=1, keepdims=True)
    shares = hourly / np.where(totals > 0, totals, 1.0)
    usual_by_midnight = np.stack([np.roll(USUAL_DAY, hour) for hour in range(HOURS_PER_DAY)], axis=1)
    likelihood = shares @ np.log(usual_by_midnight)  # (days, hours of midnight)
    for day in range(1, len(likelihood)):
        before = likelihood[day - 1]
        likelihood[day] += np.maximum(before, before.max() - CLOCK_JUMP_COST)

    midnights = likelihood.argmax(axis=1)
    for day in reversed(range(len(likelihood) - 1)):
        next_midnight = midnights[day + 1]
        if likelihood[day, next_midnight] >= likelihood[day].max() - CLOCK_JUMP_COST:
            midnights[day] = next_midnight
    return midnights
