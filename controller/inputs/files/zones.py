"""Time zones by the names that people and publishers give them."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from devices.common.errors import InputError
from devices.common.zones import iana_zone

MAX_UTC_OFFSET_H = 14  # no zone is further from UTC
# A title with one of these words says when the file was made, and nothing about the times of its values.
ABOUT_THE_EXPORT = r"(?i)exported|export date|creat|generated|download|printed|erstellt|stand:"

# Publishers write "CET" all year and mean local time, so an abbreviation stands for a zone with summer time.
_ABBREVIATIONS = {
    "Europe/Brussels": ("cet", "cest"),
    "Europe/Berlin": ("mez", "mesz"),
    "Europe/Helsinki": ("eet", "eest"),
    "Europe/Lisbon": ("wet", "west"),
    "Europe/London": ("bst",),
}
_OFFSET = re.compile(r"(?:utc|gmt)?\s*(?P<sign>[+-])(?P<hours>\d{1,2})(?::?(?P<minutes>[0-5]\d))?")
_ZONE_IN_TEXT = re.compile(
    r"(?<![a-z])(?:"
    r"(?:africa|america|asia|atlantic|australia|europe|pacific)/[a-z_]+(?:/[a-z_]+)?"
    r"|gmt/bst"
    r"|(?:utc|gmt)(?:\s*[+-]\d{1,2}(?::?\d\d)?)?"
    r"|ces?t|mes?z|ees?t|wet/west|bst"
    r"|(?<=\()wet(?=\))"  # outside brackets, "wet" is an ordinary word
    r")(?![a-z])"
)


def find_zone(name: str) -> tzinfo:
    """Return the zone for an IANA name in any letter case, an abbreviation such as CET, or an offset."""
    folded = name.strip().casefold()
    if folded in ("utc", "gmt", "z"):
        return UTC
    offset = _OFFSET.fullmatch(folded)
    if offset and int(offset["hours"]) <= MAX_UTC_OFFSET_H:
        size = timedelta(hours=int(offset["hours"]), minutes=int(offset["minutes"] or 0))
        return timezone(-size if offset["sign"] == "-" else size)
    abbreviation = folded.split("/")[-1]  # the last of a pair like CET/CEST
    for zone, abbreviations in _ABBREVIATIONS.items():
        if abbreviation in abbreviations:
            return ZoneInfo(zone)
    return iana_zone(name)


def zone_mentioned(text: str) -> tzinfo | None:
    """Return the zone that a column name or a title names, as in `MTU (CET/CEST)` or `datetime_utc`."""
    mention = _ZONE_IN_TEXT.search(text.casefold())
    if mention is None:
        return None
    try:
        return find_zone(mention[0])
    except InputError:
        return None
