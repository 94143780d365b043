"""Dates and times as they are written in different countries and by different programs."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import Literal

from hpd.core.tabular.text import tidy
from hpd.core.tabular.words import squashed
from hpd.core.timegrid import DAY, HOUR, MINUTE

DateOrder = Literal["dmy", "mdy", "ymd"]

WALL = 1 << 40
"""Is added to the seconds of a time without an offset, which is yet to be put in a zone."""

NO_STAMP = -1

ZONE_HOURS = {
    **dict.fromkeys(["z", "ut", "utc", "gmt", "wet"], 0),
    **dict.fromkeys(["cet", "mez", "bst", "west"], 1),
    **dict.fromkeys(["cest", "mesz", "eet"], 2),
    "eest": 3,
    "awst": 8,
    "jst": 9,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
    "edt": -4,
    "est": -5,
    "cdt": -5,
    "cst": -6,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
}
_MONTHS = [  # how the names begin, in English and the larger languages of western Europe
    *("jan|ene|gen", "feb|fev", "mar|maa|mrt|mrz", "apr|avr|abr", "may|mai|mei|mag|maj"),
    *("jun|juin|giu", "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov"),
    "dec|dez|dic|des",
]
_WEEKDAY = r"(?:[^\W\d]{2,10}\.?,? )??"
_NUMERIC_DATE = r"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)[-/.] ?(?P<c>\d{4}|\d\d)(?!\d)\.?"
_DATES = [
    r"(?P<y>\d{4})[-/.年] ?(?P<m>\d\d?)[-/.月] ?(?P<d>\d\d?)[日.]?",
    _NUMERIC_DATE,
    r"(?P<d>\d\d?)(?:\.|st|nd|rd|th)?[-/ ]?(?P<m>[^\W\d]{3,})[-/., ]*(?P<y>\d{4}|\d\d)",
    r"(?P<m>[^\W\d]{3,})\.? (?P<d>\d\d?)(?:st|nd|rd|th)?,? (?P<y>\d{4})",
    r"(?P<y>199\d|20[0-2]\d|20[3-9]\d(?!\d{6}$))(?P<m>[01]\d)(?P<d>[0-3]\d)",
]
_CLOCK = (
    r"(?P<h>\d\d?)(?:[:.h]?(?P<min>[0-5]\d)(?:[:.]?(?P<s>[0-5]\d)(?:[.,]\d+)?)?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?| uhr)?"
)
_OFFSET = r"(?P<name>[a-z]{1,4})? ?(?:(?P<sign>[-+−])(?P<hours>[01]?\d):?(?P<minutes>[0-5]\d)?)?"
_FORMS = [
    re.compile(rf"{_WEEKDAY}{date}(?:(?:[t ,_:]*| at ){_CLOCK} ?\(?(?P<zone>{_OFFSET})\)?)?")
    for date in _DATES
]
# A period, or a time and its offset. An offset is certain after a T, or after seconds it lacks.
_TWO_CLOCKS = re.compile(r"(?:^|\s)(\d\d?):(\d\d)(:\d\d)?-(\d\d?):(\d\d)(?(3):\d\d)$")
_TWO_HOURS = re.compile(r"(?<!\S)([012]?\d)\s*[-–]\s*([012]?\d)$")
_EPOCH = re.compile(r"(\d{9,10})(?:\d{3}){0,3}(?:[.,]\d+)?")
_SERIAL = re.compile(r"[3-6]\d{4}([.,]\d+)?")
_SERIAL_OF_1970 = 25569
_FIRST, _LAST = (datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (1990, 2200))


class AmbiguousOrderError(ValueError):
    """Its argument is a date whose day and month cannot be told apart."""


def read_stamp(text: str, order: DateOrder) -> int:
    """Seconds since 1970, plus WALL if the text has no offset; or else NO_STAMP."""
    try:
        seconds, is_wall = _iso(text) or _written(" ".join(tidy(text).lower().split()), order)
    except (ValueError, OverflowError):
        return NO_STAMP
    return int(seconds) + WALL * is_wall if _FIRST <= seconds < _LAST else NO_STAMP


def read_any_stamp(text: str) -> int:
    """`read_stamp` for when the order of day and month does not matter yet."""
    stamp = read_stamp(text, "dmy")
    return read_stamp(text, "mdy") if stamp == NO_STAMP else stamp


def is_clock(text: str) -> bool:
    """Whether this is a time of day alone."""
    return re.fullmatch(rf"(?=\d\d?([:h]| ?[ap]\.?m)){_CLOCK}", tidy(text).lower()) is not None


def read_offset(text: str) -> int | None:
    """Seconds east of UTC, from ``+01:00``, ``UTC-5`` or ``CEST``."""
    found = re.fullmatch(_OFFSET, text.strip().lower())
    if not found or not found[0] or (found["name"] or "utc") not in ZONE_HOURS:
        return None
    if not found["sign"]:
        return ZONE_HOURS[found["name"]] * HOUR
    size = int(found["hours"]) * HOUR + int(found["minutes"] or 0) * MINUTE
    return size if found["sign"] == "+" else -size


def split_period(text: str, *, has_offset: bool = False) -> tuple[str, str]:
    """The two sides of ``from - to``. The second is empty if there is just one."""
    text = text.strip()
    if (hours := _TWO_HOURS.search(text)) and (int(hours[2]) - int(hours[1])) % 24 == 1:
        return f"{text[: hours.start()]}{hours[1]}:00", f"{hours[2]}:00"
    sides = re.split(r"\s+(?:-|to|bis|tot)\s+|\s*[–—]\s*|/(?=\d{4}-)", text, maxsplit=1)
    if len(sides) == 1 and not has_offset and _TWO_CLOCKS.search(text):
        sides = text.rsplit("-", 1)
    return sides[0], "".join(sides[1:])


def has_offsets(cells: Iterable[str]) -> bool:
    """Whether cells like ``00:00-05:00`` end in an offset, which stays put while time moves on."""
    pairs: set[tuple[int, int]] = set()
    for count, cell in enumerate(cells):
        if found := _TWO_CLOCKS.search(cell.strip()):
            pairs.add((60 * int(found[1]) + int(found[2]), 60 * int(found[4]) + int(found[5])))
        if len(pairs) > 3 or (count > 100 and not pairs):
            break
    seconds = {second for _, second in pairs}
    if not pairs or max(seconds) > 12 * 60 or any(second % 30 for second in seconds):
        return False
    lengths = {(second - first) % (24 * 60) for first, second in pairs}
    if len(lengths) == 1 and (len(pairs) > 1 or max(lengths) in (30, 60)):
        return False
    return min(seconds) > 0 and max(seconds) - min(seconds) in (0, 60)


def time_of_day_s(text: str, stamp: int) -> int:
    """As it is written, in whichever zone that is. The stamp is what `read_stamp` gave."""
    if stamp >= WALL:
        return (stamp - WALL) % DAY
    zone = re.search(r"[-+−]\d\d(:?\d\d)?$|[A-Za-z]+$", text.strip())
    return (stamp + (read_offset(zone[0] if zone else "") or 0)) % DAY


def date_order(cells: Iterable[str]) -> DateOrder | None:
    """The order that the dates prove, or None if they need none. Reads no more than it takes."""
    doubtful = None
    for count, cell in enumerate(cells):
        if not (found := re.match(_WEEKDAY + _NUMERIC_DATE, tidy(cell))):
            if count > 1000 and not doubtful:
                break
            continue
        if found["mark"] == "-" and len(found["c"]) == 2:  # the year may be at either end
            raise AmbiguousOrderError(found[0])
        if max(int(found["a"]), int(found["b"])) > 12 and read_any_stamp(found[0]) != NO_STAMP:
            return "dmy" if int(found["a"]) > 12 else "mdy"
        if found["mark"] == ".":  # no country writes the month first with points
            return "dmy"
        if not doubtful or int(doubtful["a"]) == int(doubtful["b"]):
            doubtful = found
    if doubtful and int(doubtful["a"]) != int(doubtful["b"]):
        raise AmbiguousOrderError(doubtful[0])
    return None


def _iso(text: str) -> tuple[float, bool] | None:
    """The quick way, for the usual form."""
    if text[4:5] != "-" or text[10:11] not in "T ":
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp(), not moment.tzinfo


def _written(text: str, order: DateOrder) -> tuple[float, bool]:
    if _SERIAL.fullmatch(text):  # a spreadsheet's count of days, often cut to a few decimals
        seconds = (float(text.replace(",", ".")) - _SERIAL_OF_1970) * DAY
        minute = round(seconds / MINUTE) * MINUTE
        return minute if abs(seconds - minute) < 5 else round(seconds), True
    for form in _FORMS:
        if found := form.fullmatch(text):
            return _from_parts(found.groupdict(""), order)
    if found := _EPOCH.fullmatch(text):
        return int(found[1]), False
    raise ValueError(text)


def _from_parts(parts: dict[str, str], order: DateOrder) -> tuple[float, bool]:
    if "a" in parts:
        parts |= zip(order, (parts["a"], parts["b"], parts["c"]), strict=True)
    year = int(parts["y"])
    if year < 100:
        year += 1900 if year >= 90 else 2000
    hour, minute, second = (int(parts[name] or 0) for name in ("h", "min", "s"))
    if parts["half"] and hour <= 12:
        hour = hour % 12 + 12 * (parts["half"] == "p")
    clock = timedelta(hours=hour, minutes=minute, seconds=second)
    offset_s = read_offset(parts["zone"])
    if clock > timedelta(days=1) or (parts["zone"] and offset_s is None):
        raise ValueError(parts)
    moment = datetime(year, _month(parts["m"]), int(parts["d"]), tzinfo=UTC) + clock
    return moment.timestamp() - (offset_s or 0), offset_s is None


def _month(text: str) -> int:
    named = (n for n, starts in enumerate(_MONTHS, start=1) if re.match(starts, squashed(text)))
    return int(text) if text.isdigit() else next(named, 0)
