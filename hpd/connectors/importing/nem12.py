"""Read NEM12, the interval data of AEMO's Meter Data File Format.

A 200 record opens a channel. Each 300 record holds a day of it, and 400 records give the quality
of ranges of that day. The `nemreader` package would hold the whole file in memory, name no lines,
and bring a database toolkit along.
"""

from collections.abc import Iterator
from datetime import date, timedelta
from functools import partial
from itertools import islice
from typing import NamedTuple

from hpd.connectors.importing.meter_data import MeterSheet
from hpd.core.errors import InputError
from hpd.core.tabular.files import File
from hpd.core.tabular.sheets import Progress, Row, Sheet

_MARKET_TIME = "UTC+10"  # all year
_DAY_MINUTES = 1440
_NOT_MEASURED = "N", "E"  # null data, and forward estimates


class _Channel(NamedTuple):
    nmi: str
    suffix: str
    unit: str
    minutes: int


def as_nem12(sheet: Sheet, file: File) -> MeterSheet | None:
    """None if it is another kind of table. Portals often leave the 100 record out."""
    head = [[cell.strip().upper() for cell in cells[:2]] for _, cells in islice(sheet.rows(), 2)]
    if ["100", "NEM13"] in head:
        raise InputError(f"{file} is NEM13, with no interval data. Ask the utility for NEM12.")
    if ["100", "NEM12"] not in head and [cells[0] for cells in head] != ["200", "300"]:
        return None
    suffixes = {cells[4].strip() for _, cells in sheet.rows() if cells[0] == "200" and cells[4:]}
    # Flows are named from the market's side: E is its export to the customer, B its import.
    consumption = tuple(sorted(suffix for suffix in suffixes if suffix.upper().startswith("E")))
    return MeterSheet(sheet.name, partial(_readings, sheet, file), consumption, _MARKET_TIME)


def _readings(sheet: Sheet, file: File, progress: Progress) -> Iterator[Row]:
    channel = None
    day: list[Row] = []  # held back until its 400 records are read
    for line, padded in sheet.rows(progress):
        cells = [cell.strip() for cell in padded] + [""] * 8
        if cells[0] != "400":
            yield from day
            day = []
        try:
            if cells[0] == "200":
                channel = _channel(cells)
            elif cells[0] == "300" and channel:
                day = [(line, row) for row in _day(channel, cells)]
            elif cells[0] == "400":
                _apply_quality(day, cells)
            elif cells[0] not in ("100", "500", "900"):
                raise ValueError(f"a record {cells[0][:20]!r} does not belong here")
        except (ValueError, OverflowError) as error:
            raise InputError(
                f"{file}, line {line}: {error}. Correct it, or download the NEM12 file again."
            ) from None
    yield from day


def _channel(cells: list[str]) -> _Channel:
    minutes = int(cells[8]) if cells[8].isdecimal() else 0
    if not minutes or _DAY_MINUTES % minutes:
        raise ValueError(f"the interval length {cells[8]!r} is not in minutes, such as 5, 15 or 30")
    return _Channel(cells[1], cells[4], cells[7], minutes)


def _day(channel: _Channel, cells: list[str]) -> list[list[str]]:
    count = _DAY_MINUTES // channel.minutes
    values, quality = cells[2 : 2 + count], "".join(cells[2 + count : 3 + count])
    if not quality[:1].isalpha() or any(value[:1].isalpha() for value in values):
        raise ValueError(
            f"a day of {channel.minutes}-minute intervals needs {count} values, then their quality"
        )
    try:
        day = date.fromisoformat(cells[1])
    except ValueError:
        raise ValueError(f"{cells[1]!r} is not a date like 20250121") from None
    edges = [f"{day} {m // 60:02}:{m % 60:02}" for m in range(0, _DAY_MINUTES, channel.minutes)]
    edges.append(f"{day + timedelta(days=1)} 00:00")
    is_measured = not quality.upper().startswith(_NOT_MEASURED)
    return [
        [edges[n], edges[n + 1], *channel[:3], value if is_measured else ""]
        for n, value in enumerate(values)
    ]


def _apply_quality(day: list[Row], cells: list[str]) -> None:
    first, last = (int(cell) if cell.isdecimal() else 0 for cell in cells[1:3])
    if not 1 <= first <= last <= len(day):
        raise ValueError(f"the day above has no intervals {cells[1]} to {cells[2]}")
    if cells[3].upper().startswith(_NOT_MEASURED):
        for _, row in day[first - 1 : last]:
            row[-1] = ""
