"""One year's weather on the same days of other years, so that prices can be paired with weather that is at hand."""

from dataclasses import replace
from datetime import UTC, datetime
from math import ceil

import numpy as np

from controller.inputs.files import DataFile
from controller.inputs.files.datafile import Track
from controller.inputs.files.typical_year import repeat_year
from devices.common.errors import InputError
from devices.common.schedule import DAY_S, DAYS_PER_YEAR


def from_year(file: DataFile, quantity: str, year: int, start_s: float, end_s: float) -> DataFile:
    """Return a file in which one year of a quantity is laid over a span, by month, day and hour in UTC."""
    if file.typical_year or file.relative:
        raise InputError(f"{file.name} is tied to no year, so it serves any dates as it is. Leave out --weather-year.")
    track = file.track(quantity)
    first, end = (ceil((_new_year_s(number) - track.start_s) / track.step_s) for number in (year, year + 1))
    places = np.arange(first, end)
    values = np.where((places >= 0) & (places < len(track.values)), track.values.take(places, mode="clip"), np.nan)
    if np.isnan(values).all():
        raise InputError(f"{file.name} has no {quantity} in {year}. Give --weather-year {_main_year(track)}.")
    # The year before the span is laid too, so that there are values even if the file lacks the span's own days.
    laid_from_s = start_s - DAYS_PER_YEAR * DAY_S
    first_s, laid = repeat_year(values, track.time_s(first), track.step_s, laid_from_s, end_s)
    name = f"{file.name} (the same days of {year})"
    return replace(file, name=name, tracks={quantity: replace(track, start_s=first_s, values=laid)})


def weather_year_hint(file: DataFile, quantity: str, start_s: float, end_s: float) -> str:
    """Return a sentence to add to the error about a weather file, if the span lies outside its years."""
    track = file.tracks.get(quantity)
    if track is None or file.typical_year or file.relative:
        return ""
    year = _main_year(track)
    if _year_of(start_s + DAY_S / 2) == _year_of(end_s - DAY_S / 2) == year:
        return ""
    return f" To use its weather of {year} on the same days, give --weather-year {year}."


def _main_year(track: Track) -> int:
    return _year_of((track.start_s + track.end_s) / 2)


def _year_of(time_s: float) -> int:
    return datetime.fromtimestamp(time_s, UTC).year


def _new_year_s(year: int) -> float:
    return datetime(year, 1, 1, tzinfo=UTC).timestamp()
