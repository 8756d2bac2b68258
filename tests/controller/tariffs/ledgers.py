"""Small ledgers and tariff files for tests."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from controller.tariffs import load_tariff, load_tariffs
from controller.tariffs.billing import Ledger

HEAD = 'currency = "EUR"\ntimezone = "Europe/Brussels"\nvat_pct = 0\n'


def at(text, zone="Europe/Brussels"):
    return datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(zone)).timestamp()


def tariff_of(folder, text, currency="EUR"):
    path = folder / "mine.toml"
    path.write_text(text, "utf-8")
    return load_tariff(str(path), currency)


def feed(ledger, start, end, power_kw, wholesale=lambda local: 100.0):
    """Give every home the same power, which like the price is a function of the first tariff's local time."""
    zone = ledger.tariffs.all[0].zone
    for time_s in np.arange(at(start, zone.key), at(end, zone.key), 900):
        local = datetime.fromtimestamp(time_s, zone)
        kwh = np.full(len(ledger.homes), power_kw(local) / 4)
        ledger.add(time_s, np.maximum(kwh, 0), np.maximum(-kwh, 0), wholesale(local))
    return ledger


def one_home(tariff, currency, *feeding):
    return feed(Ledger(load_tariffs(tariff, {}, currency), ["smith"]), *feeding)


def flemish_kw(local):
    """Half a kW, but 2 kW go out from 12:00 to 13:00, and 6 kW come in for one quarter hour on the 10th."""
    if (local.day, local.hour, local.minute) == (10, 18, 15):
        return 6.0
    return -2.0 if local.hour == 12 else 0.5


def cheap_nights(local):
    return 50.0 if local.hour < 6 else 100.0
