"""Time zones by their IANA names."""

from difflib import get_close_matches
from zoneinfo import ZoneInfo, available_timezones

from devices.common.errors import InputError


def iana_zone(name: str) -> ZoneInfo:
    """Return the zone of a name in any letter case, or raise an InputError that suggests the nearest."""
    try:
        return ZoneInfo(name.strip())
    except (KeyError, ValueError, OSError):
        known = {zone.casefold(): zone for zone in sorted(available_timezones())}
    folded = name.strip().casefold()
    if folded in known:
        return ZoneInfo(known[folded])
    with_that_city = [zone for zone in known if zone.endswith("/" + folded)]
    nearest = with_that_city or get_close_matches(folded[:60], known, 1)
    fix = f"Did you mean {known[nearest[0]]}?" if nearest else "Give a name like Europe/Brussels, or UTC."
    raise InputError(f"{name[:60]!r} is not a time zone. {fix}")
