"""What each tariff charges over the hours that are planned, in the form in which the shards get it."""

from dataclasses import dataclass

from controller.tariffs import PeakRule, Tariffs
from devices.common.columns import Array, Mask
from devices.common.schedule import quarter


@dataclass(frozen=True, eq=False)
class TariffPrices:
    """Arrays are (tariffs, quarter hours) unless marked. Each tariff's prices are in a *usual price* of its own."""

    tariffs: Tariffs
    first_quarter: int
    usual_mwh: Array  # (tariffs,): that unit, in money
    importing: Array
    exporting: Array
    fleet_price: Array  # (quarter hours,): what a device without a tariff would plan on
    is_cheap: Mask  # the quarter hour is among the cheapest of the first day
    peak_rules: tuple[PeakRule | None, ...]
    month_end_s: float  # when the peaks are next forgotten

    def place(self, time_s: float) -> int:
        """Return the column for a moment. If plans have failed for long, that is the last one."""
        return min(max(quarter(time_s) - self.first_quarter, 0), len(self.fleet_price) - 1)
