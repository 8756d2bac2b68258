"""Solar panels on the homes' roofs. A value with no source beside it is an assumption."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.polynomial.polynomial import polyval

from devices.common.columns import Array
from devices.common.schedule import DAY_S, HOUR_S, HOURS_PER_DAY
from devices.common.units import W_PER_KW
from simulator.fleet.chance import Purpose, scatter, stream
from simulator.fleet.settings import FleetSettings

MEAN_PEAK_KW = 4.5  # at 1 kW/m²
PEAK_SPREAD = 0.35
TILT_RANGE_DEG = (15.0, 45.0)
FACING_DEVIATION_DEG = 50.0  # from the equator
FURTHEST_FACING_DEG = 100.0
PERFORMANCE_RATIO = 0.85  # what is left after heat, dirt, cables and the inverter
INVERTER_SHARE = 0.85  # of the panels' peak
GROUND_ALBEDO = 0.2

MEAN_YEAR_DAYS = 365.2425
EARTH_TILT_DEG = 23.45
SUMMER_SOLSTICE_DAY = 171
NOON_H = 12.0
ZONE_NOON_H = 12.7  # solar noon in standard time, as in Brussels and in the generated weather
DEG_PER_HOUR = 15.0

# The diffuse share of the irradiance follows the clearness of the sky, as in the correlation of Erbs, Klein and Duffie.
SOLAR_CONSTANT_KW_M2 = 1.367
DIFFUSE_SHARE_TERMS = (0.9511, -0.1604, 4.388, -16.638, 12.336)
CLEARNESS_RANGE = (0.22, 0.8)  # in which those terms hold
LOWEST_SUN = 0.1  # the sine of the elevation below which all light counts as diffuse


class Panels:
    """The panels of the homes that have any."""

    def __init__(self, settings: FleetSettings, seed: int, start_s: float, zone: ZoneInfo) -> None:
        rng = stream(seed, Purpose.PANELS)
        homes = settings.homes
        self.homes = np.flatnonzero(rng.permutation(homes) < round(settings.pv_share * homes))
        self.peak_kw = MEAN_PEAK_KW * scatter(rng, PEAK_SPREAD, homes)[self.homes]
        tilt = np.radians(rng.uniform(*TILT_RANGE_DEG, homes))[self.homes]
        facing_deg = rng.normal(0.0, FACING_DEVIATION_DEG, homes).clip(-FURTHEST_FACING_DEG, FURTHEST_FACING_DEG)
        facing = np.radians(facing_deg)[self.homes]
        to_equator = 1.0 if settings.latitude >= 0 else -1.0
        southward = to_equator * np.sin(tilt) * np.cos(facing)
        self._normals = np.array([southward, np.sin(tilt) * np.sin(facing), np.cos(tilt)])  # south, west and up
        self._sky_share = (1 + np.cos(tilt)) / 2  # of what a panel sees; the rest is ground
        self._latitude = np.radians(settings.latitude)
        self._noon_utc_h = _solar_noon_utc_h(settings.longitude, start_s, zone)

    def power_kw(self, times_s: Array, irradiance_w_m2: Array) -> Array:
        """Return (times, homes with panels), from the global horizontal irradiance at each time."""
        global_kw_m2 = np.maximum(irradiance_w_m2, 0.0)[:, None] / W_PER_KW
        sun = self._sun_directions(times_s)
        height = np.maximum(sun[:, 2:], LOWEST_SUN)
        clearness = (global_kw_m2 / (SOLAR_CONSTANT_KW_M2 * height)).clip(*CLEARNESS_RANGE)
        diffuse_share = np.where(height > LOWEST_SUN, polyval(clearness, DIFFUSE_SHARE_TERMS), 1.0)
        beam_kw_m2 = np.minimum(global_kw_m2 * (1 - diffuse_share) / height, SOLAR_CONSTANT_KW_M2 * clearness)
        direct_kw_m2 = beam_kw_m2 * np.maximum(sun @ self._normals, 0.0)
        diffuse_kw_m2 = (global_kw_m2 - beam_kw_m2 * height) * self._sky_share
        reflected_kw_m2 = global_kw_m2 * GROUND_ALBEDO * (1 - self._sky_share)
        output_share = PERFORMANCE_RATIO * (direct_kw_m2 + diffuse_kw_m2 + reflected_kw_m2)
        return self.peak_kw * np.minimum(output_share, INVERTER_SHARE)

    def _sun_directions(self, times_s: Array) -> Array:
        """Return a unit vector to the sun for each time: south, west and up. The equation of time is left out."""
        since_solstice = 2 * np.pi * (times_s / DAY_S - SUMMER_SOLSTICE_DAY) / MEAN_YEAR_DAYS
        declination = np.radians(EARTH_TILT_DEG) * np.cos(since_solstice)
        hour_angle = 2 * np.pi * (times_s / HOUR_S - self._noon_utc_h) / HOURS_PER_DAY
        to_meridian = np.cos(declination) * np.cos(hour_angle)
        south = np.sin(self._latitude) * to_meridian - np.cos(self._latitude) * np.sin(declination)
        west = np.cos(declination) * np.sin(hour_angle)
        up = np.cos(self._latitude) * to_meridian + np.sin(self._latitude) * np.sin(declination)
        return np.column_stack([south, west, up])


def _solar_noon_utc_h(longitude: float | None, time_s: float, zone: ZoneInfo) -> float:
    if longitude is not None:
        return NOON_H - longitude / DEG_PER_HOUR
    moment = datetime.fromtimestamp(time_s, zone)
    standard_offset = (moment.utcoffset() or timedelta()) - (moment.dst() or timedelta())
    return ZONE_NOON_H - standard_offset.total_seconds() / HOUR_S
