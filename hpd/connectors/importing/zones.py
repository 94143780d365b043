"""The time zone that a header, a line above the table or a flag names."""

import re
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from hpd.core.tabular.headers import Header
from hpd.core.tabular.stamps import ZONE_HOURS, read_offset
from hpd.core.tabular.words import words

ZONE_NAMES = "timezone", "zeitzone", "tijdzone", "tz", "tzcd", "utcoffset"

# Names that stand for a region's clocks, summer time included. Others, like EST, are one offset.
_SEASONAL = {
    "CET": "cet|mez|central european",
    "EET": "eet",
    "WET": "wet",
    "Europe/London": "bst",
    "America/New_York": "ept|est edt|edt est|eastern (prevailing )?time",
    "America/Chicago": "cpt|cst cdt|cdt cst|central (prevailing )?time",
    "America/Denver": "mpt|mst mdt|mdt mst|mountain (prevailing )?time",
    "America/Los_Angeles": "ppt|pst pdt|pdt pst|pacific (prevailing )?time",
    "Australia/Sydney": "aest aedt|aedt aest",
}
_REGION = re.compile(r"[A-Z][a-z]+(?:/[A-Z][\w+-]+)+")
_OFFSET = re.compile(r"(?:utc|gmt) ?[-+−]\d[\d:]*|(?<![\w:])[-+−]\d\d:?\d\d\b", re.I)
_UTC = re.compile(r"(utc|gmt).*|.*(utc|gmt)|zulu")
_ABOUT_TIMES = re.compile(r"time ?zone|zeitzone|tijdzone|\btz\b|\btime(s|stamps) (are|in)\b", re.I)


def zone_named(text: str) -> tzinfo | None:
    """From ``Europe/Berlin``, ``UTC`` or ``+01:00``."""
    try:
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        offset_s = read_offset(text)
        return None if offset_s is None else timezone(timedelta(seconds=offset_s))


def zone_of_row(text: str) -> tzinfo | None:
    """Beside each time, ``CET`` is one offset, since rows in summer say ``CEST``."""
    if text.lstrip("+-").isdecimal() and len(text) != len("+0100"):  # hours, or minutes?
        return None
    offset_s = read_offset(text)
    return zone_in(text) if offset_s is None else timezone(timedelta(seconds=offset_s))


def zone_in(text: str) -> tzinfo | None:
    """From anywhere in a text, as in ``HourUTC``, ``Time (GMT+1)`` or ``MTU (CET/CEST)``."""
    found = words(text)
    spaced = " ".join(found)
    names = [
        *_REGION.findall(text),
        *(zone for zone, spelt in _SEASONAL.items() if re.search(rf"\b({spelt})\b", spaced)),
        *_OFFSET.findall(text),
        *("UTC" for word in found if _UTC.fullmatch(word)),
        # At the end or in capitals, since "est" and "west" are words as well.
        *(w for w in found if w in ZONE_HOURS and (w.upper() in text or w == found[-1])),
    ]
    return next(filter(None, map(zone_named, names)), None)


def zone_above(header: Header) -> tzinfo | None:
    """From the lines above the table."""
    if re.fullmatch(r"-?[0-5]?\d{1,4}", seconds := header.facts.get("utcoffsetseconds", "")):
        return timezone(timedelta(seconds=int(seconds)))
    texts = [header.facts.get(name, "") for name in ZONE_NAMES]
    texts += [line[said.end() :] for line in header.notes if (said := _ABOUT_TIMES.search(line))]
    return next(filter(None, (zone_named(text) or zone_in(text) for text in texts if text)), None)
