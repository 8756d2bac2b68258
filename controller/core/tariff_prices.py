"""From the wholesale price that the fleet expects to the prices that its homes will pay."""

from datetime import datetime

import numpy as np

from controller.core.objective import CHEAP_SHARE, Prices, weighted_price
from controller.core.setup import Setup
from controller.inputs.tariff_prices import TariffPrices
from controller.tariffs import Tariffs
from controller.tariffs.clock import MONTHS_PER_YEAR
from devices.common.columns import Array
from devices.common.schedule import QUARTERS_PER_DAY, quarter

# Margins and the price of cold water are set in usual prices. Fees raise a price without adding to what shifting can
# gain, so a tariff's usual price is the wholesale one, unless its level or its swing is larger than these allow.
MOST_MEAN_PRICE = 4.0  # assumed
MOST_PRICE_DEVIATION = 0.6  # about that of a wholesale price on a lively day


def price_tariffs(setup: Setup, tariffs: Tariffs, start_s: float, wholesale: Array) -> TariffPrices:
    """`wholesale` is per MWh, by quarter hour from `start_s`."""
    prices = Prices.of(wholesale, setup.control)
    import_mwh, export_mwh = np.swapaxes([tariff.prices(start_s, wholesale) for tariff in tariffs.all], 0, 1)
    by_level_mwh = np.abs(import_mwh).mean(1) / MOST_MEAN_PRICE
    by_swing_mwh = import_mwh.std(1) / MOST_PRICE_DEVIATION
    usual_mwh = np.maximum(np.maximum(by_level_mwh, by_swing_mwh), prices.usual)
    return TariffPrices(
        tariffs=tariffs,
        first_quarter=quarter(start_s),
        usual_mwh=usual_mwh,
        importing=weighted_price(import_mwh / usual_mwh[:, None], setup.control),
        exporting=weighted_price(export_mwh / usual_mwh[:, None], setup.control),
        fleet_price=prices.for_devices,
        is_cheap=import_mwh <= np.quantile(import_mwh[:, :QUARTERS_PER_DAY], CHEAP_SHARE, axis=1, keepdims=True),
        peak_rules=tuple(tariff.peak_rule(start_s) for tariff in tariffs.all),
        month_end_s=_month_end_s(setup, start_s),
    )


def _month_end_s(setup: Setup, time_s: float) -> float:
    local = datetime.fromtimestamp(time_s, setup.zone)
    later_years, month = divmod(local.month, MONTHS_PER_YEAR)
    return datetime(local.year + later_years, month + 1, 1, tzinfo=setup.zone).timestamp()
