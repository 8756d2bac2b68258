"""Faults in how devices are set up, which the service finds in their descriptions and reports in alarms."""

from collections.abc import Collection, Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from controller.core.alarms import MOST_NAMED_IN_TEXT
from controller.core.fleet_status import MOST_NAMED
from devices.wire.batches import DescriptionBatch
from devices.wire.topics import quoted


class DeviceFault(NamedTuple):
    message: str | None = None  # None while all is well
    devices: tuple[str, ...] = ()


def unknown_tariffs_among(devices: DescriptionBatch, known_names: Collection[str]) -> dict[str, str]:
    """Return the tariff of the first devices that name an unknown one, by device id."""
    naming = devices.tariff != ""
    named = zip(devices.ids[naming], devices.tariff[naming], strict=True)
    unknown = ((device_id, name) for device_id, name in named if name not in known_names)
    return dict(islice(unknown, MOST_NAMED))


def unknown_tariff_fault(name_by_device: dict[str, str], known_names: Sequence[str]) -> DeviceFault:
    if not name_by_device:
        return DeviceFault()
    found = _listed([f"{quoted(device_id)} names {quoted(name)}" for device_id, name in name_by_device.items()])
    if known_names:
        effect = f"Their homes are planned on the fleet's tariff, {quoted(known_names[0])}"
        fix = "Correct the name, or add it to the scenario's tariffs"
    else:
        effect = "The fleet has no tariff, so their homes are planned on its prices"
        fix = "Give --tariff, and any others in the scenario's tariffs"
    return DeviceFault(f"Devices name an unknown tariff: {found}. {effect}. {fix}.", tuple(name_by_device))


def split_home_fault(device_ids: Iterable[str]) -> DeviceFault:
    listed_ids = tuple(islice(device_ids, MOST_NAMED))
    if not listed_ids:
        return DeviceFault()
    message = (
        f"Devices of one home lie in several shards: {_listed([quoted(device_id) for device_id in listed_ids])}. "
        "If such a home has a tariff or a fuse, it is left to its thermostats. "
        "Give all of its devices the same group, or the same gateway."
    )
    return DeviceFault(message, listed_ids)


def _listed(words: list[str]) -> str:
    others = " and others" if len(words) > MOST_NAMED_IN_TEXT else ""
    return ", ".join(words[:MOST_NAMED_IN_TEXT]) + others
