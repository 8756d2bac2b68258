"""What households pay: tariffs as data, their prices in each quarter hour, and bills.

1. `loading` finds a tariff's file, and `terms` says what it may hold.
2. `spans` reads its hours, days, seasons and holidays, and `plausibility` refuses prices in a wrong unit.
3. `tariff` gives its prices and its peak rule, on the local `clock`.
4. `billing` sums up what many homes owe, and `ledger_files` saves those sums.
"""

from controller.tariffs.loading import load_tariff, load_tariffs, located_in, shipped_names
from controller.tariffs.tariff import PeakRule, Tariff, Tariffs

__all__ = ["PeakRule", "Tariff", "Tariffs", "load_tariff", "load_tariffs", "located_in", "shipped_names"]
