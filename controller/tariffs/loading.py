"""Finding and reading tariffs: those that ship with heatfleet by their names, and others by their paths."""

from collections.abc import Mapping
from difflib import get_close_matches
from os.path import lexists
from pathlib import Path
from typing import Any

from controller.tariffs.tariff import Tariff, Tariffs
from controller.tariffs.terms import TariffTerms
from devices.common.errors import InputError
from devices.common.shipped import CONFIG_FOLDER
from devices.common.textfiles import MAX_TOML_BYTES, read_text
from devices.common.toml_syntax import parse_toml
from devices.common.validation import validate

SHIPPED_FOLDER = CONFIG_FOLDER / "tariffs"
_MAX_QUOTED_CHARS = 60


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED_FOLDER.glob("*.toml"))


def located_in(folder: Path, tariff: str) -> str:
    """Return a shipped tariff's name as it is, and a path as taken relative to a folder."""
    return tariff if _shipped_file(tariff) or not tariff else str(folder / Path(tariff).expanduser())


def load_tariffs(tariff: str | None, tariffs: Mapping[str, str], currency: str) -> Tariffs | None:
    """Load the fleet's tariff and the further ones that homes may name. Each value is a shipped name or a path."""
    if tariff is None and tariffs:
        raise InputError("tariffs is given without tariff. Add tariff = NAME, for the homes that name none.")
    if tariff is None:
        return None
    fleets = load_tariff(tariff, currency)
    loaded = [fleets]
    for name, value in tariffs.items():
        if not name:
            raise InputError("One of tariffs has an empty name, which stands for the fleet's tariff. Name it.")
        further = load_tariff(value, currency, name)
        if name != fleets.name:
            loaded.append(further)
        elif further.terms != fleets.terms:
            raise InputError(f"tariffs.{name} has the name of the fleet's tariff, but other terms. Rename it.")
    return Tariffs(loaded, currency)


def load_tariff(tariff: str, currency: str | None = None, name: str | None = None) -> Tariff:
    """Load one tariff, to give its prices in a currency or else in its own. A file's name is that of its tariff."""
    path = tariff_file(tariff)
    terms = _read_terms(path)
    exchange_rate = _exchange_rate(tariff, terms, (currency or terms.currency).upper())
    return Tariff(name or path.stem, terms, exchange_rate)


def tariff_file(tariff: str) -> Path:
    if shipped := _shipped_file(tariff):
        return shipped
    path = Path(tariff)
    if tariff and (path.suffix or tariff.startswith("~") or lexists(path)):
        return path
    raise InputError(f"{_not_shipped(path.name)} For a tariff of your own, give the path of its file.")


def _shipped_file(name: str) -> Path | None:
    folded = name.strip().casefold()
    return SHIPPED_FOLDER / f"{folded}.toml" if folded in shipped_names() else None


def _not_shipped(name: str) -> str:
    name = name[:_MAX_QUOTED_CHARS]
    nearest = get_close_matches(name.casefold(), shipped_names(), n=1)
    hint = f"Did you mean {nearest[0]}?" if nearest else f"The shipped ones are {', '.join(shipped_names())}."
    return f"{name!r} is not a shipped tariff. {hint}"


def _read_terms(path: Path) -> TariffTerms:
    text = read_text(path, MAX_TOML_BYTES)
    keys = parse_toml(text, str(path))
    return validate(_inherited_keys(keys, path) | keys, TariffTerms, str(path), text)


def _inherited_keys(keys: dict[str, Any], path: Path) -> dict[str, Any]:
    """Return the keys of the shipped tariff that a file is based on."""
    if "based_on" not in keys:
        return {}
    name = str(keys["based_on"])
    base_file = _shipped_file(name)
    if base_file is None:
        raise InputError(f"{path}, based_on: {_not_shipped(name)}")
    base = _read_terms(base_file)
    if str(keys.get("currency", base.currency)).strip().upper() != base.currency:
        raise InputError(
            f"{path}, currency: the prices of {name} are in {base.currency}. Remove this key, and give exchange_rates."
        )
    return base.model_dump(exclude_unset=True)


def _exchange_rate(tariff: str, terms: TariffTerms, currency: str) -> float:
    if currency == terms.currency:
        return 1.0
    if currency in terms.exchange_rates:
        return terms.exchange_rates[currency]
    line = f"exchange_rates = {{ {currency} = RATE }}"
    if _shipped_file(tariff):
        fix = f'Give as the tariff a file with the two lines based_on = "{tariff}" and {line}'
    else:
        fix = f"Add {line} at the top of that file"
    raise InputError(
        f"The tariff {tariff} is in {terms.currency}, but the fleet's prices are in {currency}. "
        f"{fix}, where RATE is the {terms.currency} that 1 {currency} buys."
    )
