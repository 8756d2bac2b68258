"""Prices and weather from every source, and the households' tariffs.

Where sources overlap, the later in this list wins: the past prices that were saved, files, polled feeds, series posted
to the API, OpenADR.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from controller.inputs.feeds import EntsoePrices, OpenMeteoWeather, Span
from controller.inputs.files.time_text import utc_text
from controller.inputs.forecast import Inputs
from controller.inputs.price_forecast import PRICE_DAYS_BACK
from controller.inputs.series import Series
from controller.service.layers import IRRADIANCE, TEMPERATURE, even_runs, next_whole_quarter, overlay, series_around
from controller.service.reloading import ReloadingFile
from controller.service.reloading_site import ReloadingSite
from controller.service.reloading_system import ReloadingSystem
from controller.service.settings import Config
from controller.storage.posted import Posted
from controller.tariffs import load_tariffs
from devices.common.schedule import DAY_S, QUARTER_S, local_time_s, quarter


class Sources:
    """`read_files` and `poll` may be slow, and need no lock. `inputs` is quick."""

    def __init__(self, config: Config) -> None:
        self._config = config
        options = config.read_options
        self._price_file = ReloadingFile(config.prices, "price", options) if config.prices else None
        self._weather_file = ReloadingFile(config.weather, TEMPERATURE, options) if config.weather else None
        if not self._weather_file and self._price_file and TEMPERATURE in self._price_file.data.tracks:
            self._weather_file = self._price_file
        self._files = [file for file in dict.fromkeys((self._price_file, self._weather_file)) if file]  # each once
        self._tariffs = load_tariffs(config.tariff, config.tariffs, self.currency)
        self.tariff_names = self._tariffs.names if self._tariffs else ()  # the fleet's comes first
        self.planner = ReloadingSite(config, config.site) if config.site else ReloadingSystem(config)
        self._pollers = (EntsoePrices(config.feeds.entsoe), OpenMeteoWeather(config.feeds.open_meteo))

        self._from_files: dict[str, list[Series]] = {}  # by quantity, cut to the days around `_cut_on_day`
        self._cut_on_day: float | None = None
        self._inputs = Inputs()
        self._inputs_made_from: list[object] = []

    @property
    def currency(self) -> str:
        if self._price_file and self._price_file.data.currency:
            return self._price_file.data.currency
        return self._config.feeds.openadr.currency

    def read_files(self, now_s: float) -> None:
        """Read the files that have changed, and cut out the days around now."""
        self.planner.refresh(now_s)
        reloaded = [file.refresh(now_s) for file in self._files]
        day = now_s // DAY_S
        if any(reloaded) or day != self._cut_on_day:
            files = {"price": self._price_file, TEMPERATURE: self._weather_file, IRRADIANCE: self._weather_file}
            self._from_files = {
                quantity: series_around(file.data, quantity, now_s) for quantity, file in files.items() if file
            }
            self._cut_on_day = day

    def poll(self, now_s: float) -> None:
        for poller in self._pollers:
            poller.poll(now_s)

    def inputs(
        self, now_s: float, posted: Sequence[Posted], grid_prices: Sequence[Span], past_prices: Posted | None = None
    ) -> Inputs:
        """Return all sources laid over each other. `grid_prices` are those of the OpenADR server.

        It is the same object for as long as nothing has changed, which lets the controller keep its forecast.
        """
        from_files = self._from_files
        polled: list[Mapping[str, Series]] = [poller.series for poller in self._pollers]

        def layers(quantity: str) -> list[Series]:
            return [
                *from_files.get(quantity, ()),
                *(feed[quantity] for feed in polled if quantity in feed),
                *(stretch.series() for stretch in posted if stretch.quantity == quantity),
            ]

        made_from = [quarter(now_s), from_files, *polled, list(posted), grid_prices]
        if made_from != self._inputs_made_from:
            price_layers = layers("price") + even_runs(grid_prices)
            if price_layers and past_prices:
                price_layers.insert(0, replace(past_prices.series(), source="saved prices"))
            price = overlay(price_layers, now_s, PRICE_DAYS_BACK)
            outdoor_c = overlay(layers(TEMPERATURE), now_s)
            irradiance_w_m2 = overlay(layers(IRRADIANCE), now_s)
            self._inputs = Inputs(price, outdoor_c, irradiance_w_m2, tariffs=self._tariffs)
            self._inputs_made_from = made_from
        return self._inputs

    def problems(self, now_s: float) -> dict[str, str | None]:
        """Return the text of each kind of alarm, or None while all is well."""
        file_problems = [loaded.problem for loaded in (*self._files, self.planner) if loaded.problem]
        feed_problems = [poller.problem for poller in self._pollers if poller.problem]
        return {
            "bad_file": file_problems[0] if file_problems else None,
            "feed": " ".join(feed_problems) or None,
            "missing_weather": self._missing_weather(now_s),
        }

    def _missing_weather(self, now_s: float) -> str | None:
        """The weather must cover the days that are being planned: today, and from the gate hour on tomorrow too."""
        zone = self._config.zone
        past_gate = now_s >= local_time_s(now_s, zone, hour=self._config.control.gate_hour)
        needed_until_s = local_time_s(now_s, zone, days_later=2 if past_gate else 1)
        weather = self._inputs.outdoor_c
        if not weather or (weather.start_s <= now_s and needed_until_s <= weather.end_s):
            return None
        return (
            f"The weather runs from {utc_text(weather.start_s)} to {utc_text(weather.end_s)}. Outside that, "
            "its nearest day is repeated, and the fleet's outdoor sensors correct it."
        )

    def close(self) -> None:
        for poller in self._pollers:
            poller.close()


def prices_so_far(price: Series | None, now_s: float) -> Posted | None:
    """Return the prices of the last days, to the end of this quarter hour, or None if there are none."""
    if price is None:
        return None
    first = next_whole_quarter(max(price.start_s, (now_s // DAY_S - PRICE_DAYS_BACK) * DAY_S))
    end = min(quarter(price.end_s), quarter(now_s) + 1)
    if end <= first:
        return None
    values = price.means(first * QUARTER_S, QUARTER_S, end - first).tolist()
    return Posted(quantity="price", start_s=first * QUARTER_S, step_s=QUARTER_S, values=values)
