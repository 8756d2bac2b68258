"""Each home's connection to the grid: its tariff, its fuse, its operator's limits and its main meter."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
from numba import njit

from devices.common.columns import Array, Columns, Mask, Rows
from devices.common.schedule import HOUR_S, MINUTE_S, local_time_s
from devices.physics.records import Record, Records, make_records, record_type
from devices.wire.batches import DescriptionBatch, Ids, TelemetryBatch
from devices.wire.inbox import HouseholdRequest
from simulator.fleet.chance import Purpose, stream
from simulator.fleet.layout import Layout, apportion
from simulator.fleet.reports import METER_DECIMALS
from simulator.fleet.settings import FleetSettings
from simulator.fleet.whole_home.background import Background

# At 230 V: one phase of 40 A, and three phases of 20, 25, 32, 40 and 63 A.
FUSES_KW = np.array([9.2, 13.8, 17.3, 22.1, 27.6, 43.5])
FUSE_HEADROOM_KW = 6.0  # what an installer leaves for the rest of the home, above the heaters' ratings; assumed
LIMIT_SLACK_KW = 1e-6  # so that rounding does not put a home above a limit that it just meets

CONNECTION = record_type(
    "fuse_kw",
    "limit_kw",  # during the daily limit; infinite for a home that gets none
    "devices_kw",  # in the last step
    "grid_kj",  # since the span of the next report began
    "pv_kj",  # likewise
    "import_kwh",
    "export_kwh",
    "above_fuse_minutes",
    "above_limit_minutes",
)


@dataclass(frozen=True, eq=False)
class HomeMeters(Columns):
    """Totals per home since the last reset. Import and export are netted within a minute at most."""

    import_kwh: Array
    export_kwh: Array
    above_fuse_minutes: Array  # no fuse blows
    above_limit_minutes: Array  # in which its devices drew more from the grid than the grid operator allowed


class Connections:
    """A home's tank, or the heat pump that heats it, speaks for the home on the wire."""

    def __init__(
        self,
        settings: FleetSettings,
        layout: Layout,
        rated_kw: Array,
        background: Background,
        seed: int,
        zone: ZoneInfo,
    ) -> None:
        rng = stream(seed, Purpose.CONNECTIONS)
        homes = layout.homes
        self.background = background
        self.home_ids: Ids = layout.home_ids[layout.tanks]
        self.has_pv: Mask = np.isin(np.arange(homes), background.panels.homes)
        self.has_meter: Mask = rng.permutation(homes) < round(settings.main_meter_share * homes)
        self.is_limited: Mask = rng.permutation(homes) < round(settings.limit_share * homes)
        self.tariff: Ids = _tariff_names(settings.tariff_shares, homes)[rng.permutation(homes)]
        self.fuse_kw = np.full(homes, settings.fuse_kw) if settings.fuse_kw else _fuse_kw(layout, rated_kw)

        self._layout = layout
        self._zone = zone
        self._settings = settings
        self._has_limits = bool(self.is_limited.any())
        limit_kw = np.where(self.is_limited, settings.limit_kw, np.inf)
        self._records = make_records(CONNECTION, homes, fuse_kw=self.fuse_kw, limit_kw=limit_kw)
        self._span_s = 0.0

    def add_to_description(self, told: DescriptionBatch) -> None:
        told.tariff[self._layout.tanks] = self.tariff
        told.fuse_kw[self._layout.tanks] = self.fuse_kw

    def add_to_telemetry(self, read: TelemetryBatch) -> None:
        """Fill in the main meters and the panels, which are read without noise. Before any step there is no reading."""
        if not self._span_s:
            return
        grid_kw = (self._records["grid_kj"] / self._span_s).round(METER_DECIMALS)
        pv_kw = (self._records["pv_kj"] / self._span_s).round(METER_DECIMALS)
        read.grid_kw[self._layout.tanks] = np.where(self.has_meter, grid_kw, np.nan)
        read.pv_kw[self._layout.tanks] = np.where(self.has_meter & self.has_pv, pv_kw, np.nan)

    def limit_requests(self, since_s: float, time_s: float) -> list[HouseholdRequest]:
        """Return the limits that began after `since_s` and still hold."""
        if not self._has_limits:
            return []
        start_s, end_s = self._limit_span_s(time_s)
        if not since_s < start_s <= time_s < end_s:
            return []
        homes = self.home_ids[self.is_limited]
        return [HouseholdRequest(home, limit_until_s=end_s, limit_kw=self._settings.limit_kw) for home in homes]

    def begin_report(self) -> None:
        """Begin the span over which the next readings are means."""
        self._span_s = 0.0
        self._records["grid_kj"] = 0.0
        self._records["pv_kj"] = 0.0

    def meter(self, power_kw: Array, start_s: float, end_s: float, empty_homes: Rows | None) -> None:
        """Count a step in which the devices drew this power. An empty home draws only its base load besides."""
        other_kw, pv_kw = self.background.mean_kw(start_s, end_s)
        if empty_homes is not None:
            other_kw = other_kw.copy()
            other_kw[empty_homes] = self.background.other_load.base_kw[empty_homes]
        limit_holds = False
        if self._has_limits:
            limit_start_s, limit_end_s = self._limit_span_s(start_s)
            limit_holds = limit_start_s <= start_s < limit_end_s
        _meter(self._records, self._layout.home_index, power_kw, other_kw, pv_kw, limit_holds, end_s - start_s)
        self._span_s += end_s - start_s

    @property
    def meters(self) -> HomeMeters:
        return HomeMeters(**{name: self._records[name].copy() for name in HomeMeters.__annotations__})

    def reset_meters(self) -> None:
        for name in HomeMeters.__annotations__:
            self._records[name] = 0.0

    def _limit_span_s(self, time_s: float) -> tuple[float, float]:
        """Return when the limit begins and ends, on the local day of this time."""
        start_h, end_h = self._settings.limit_hours
        return local_time_s(time_s, self._zone, hour=start_h), local_time_s(time_s, self._zone, hour=end_h)


@njit(cache=True)
def _meter(
    connections: Records,
    home_index: Rows,
    power_kw: Array,
    other_kw: Array,
    pv_kw: Array,
    limit_holds: bool,
    step_s: float,
) -> None:
    for row in range(len(connections)):
        connections[row]["devices_kw"] = 0.0
    for device, row in enumerate(home_index):
        connections[row]["devices_kw"] += power_kw[device]
    for row in range(len(connections)):
        home: Record = connections[row]
        grid_kw = home.devices_kw + other_kw[row] - pv_kw[row]
        home.grid_kj += grid_kw * step_s
        home.pv_kj += pv_kw[row] * step_s
        home.import_kwh += max(grid_kw, 0.0) * step_s / HOUR_S
        home.export_kwh += max(-grid_kw, 0.0) * step_s / HOUR_S
        if grid_kw > home.fuse_kw:
            home.above_fuse_minutes += step_s / MINUTE_S
        devices_from_grid_kw = min(home.devices_kw, grid_kw)  # the sun that the rest of the home leaves is theirs
        if limit_holds and devices_from_grid_kw > home.limit_kw + LIMIT_SLACK_KW:
            home.above_limit_minutes += step_s / MINUTE_S


def _tariff_names(shares: dict[str, float], homes: int) -> Ids:
    """Return a name for each home, in order. The homes that are left over have the fleet's tariff, which is ""."""
    left_over = max(1 - sum(shares.values()), 0.0)
    counts = apportion(homes, np.array([*shares.values(), left_over]))
    return np.repeat(np.array([*shares, ""], object), counts)


def _fuse_kw(layout: Layout, rated_kw: Array) -> Array:
    """Return the smallest usual fuse that carries each home, or else just what the home needs."""
    needed_kw = np.bincount(layout.home_index, rated_kw) + FUSE_HEADROOM_KW
    place = np.minimum(FUSES_KW.searchsorted(needed_kw), len(FUSES_KW) - 1)
    return np.maximum(FUSES_KW[place], needed_kw)
