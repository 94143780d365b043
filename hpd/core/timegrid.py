"""Time. A stamp is whole UTC seconds since 1970; a day is local, and lasts 23 to 25 hours."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from hpd.core.arrays import Floats, Ints

Stamp = int

MINUTE = 60
HOUR = 3600
DAY = 86400
ONE_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Grid:
    """Equal slots, back to back. Powers belong to slots, temperatures to their edges."""

    start: Stamp
    step_s: int
    slots: int

    @classmethod
    def between(cls, start: Stamp, end: Stamp, step_s: int) -> "Grid":
        """The fewest slots from ``start`` that reach ``end``."""
        return cls(start, step_s, max(0, -((start - end) // step_s)))

    @classmethod
    def of_day(cls, day: date, timezone: ZoneInfo, step_s: int) -> "Grid":
        return cls.between(midnight(day, timezone), midnight(day + ONE_DAY, timezone), step_s)

    @property
    def end(self) -> Stamp:
        return self.edge(self.slots)

    @property
    def slot_hours(self) -> float:
        return self.step_s / HOUR

    @property
    def edges(self) -> Ints:
        return np.arange(self.start, self.start + self.step_s * self.slots + 1, self.step_s)

    @property
    def starts(self) -> Ints:
        return self.edges[:-1]

    def edge(self, index: int) -> Stamp:
        return self.start + self.step_s * index

    def next_edge(self, stamp: Stamp) -> int:
        """The index of the first edge at or after ``stamp``, held within the grid."""
        return min(self.slots, Grid.between(self.start, stamp, self.step_s).slots)

    @property
    def slots_per_hour(self) -> int:
        return HOUR // self.step_s

    @property
    def hourly(self) -> "Grid":
        return Grid.between(self.start, self.end, HOUR)

    def part(self, first: int, last: int) -> "Grid":
        """The slots from ``first`` up to, but without, ``last``."""
        return Grid(self.edge(first), self.step_s, last - first)


def at_local(day: date, clock: time, timezone: ZoneInfo) -> Stamp:
    """When a wall clock shows this: the first time if twice, an hour on if it is skipped."""
    return int(datetime.combine(day, clock, timezone).timestamp())


def midnight(day: date, timezone: ZoneInfo) -> Stamp:
    return at_local(day, time(), timezone)


def local_date(stamp: Stamp, timezone: ZoneInfo) -> date:
    return datetime.fromtimestamp(stamp, timezone).date()


def wall_clock(stamps: Ints, timezone: ZoneInfo) -> tuple[Ints, Ints]:
    """Return each stamp's local weekday (Monday is 0) and minute of the day."""
    days, index = np.unique(stamps // DAY * DAY, return_inverse=True)
    offset_s, at_the_end_s = (_offsets_s(times, timezone)[index] for times in (days, days + DAY))
    changes = offset_s != at_the_end_s
    offset_s[changes] = _offsets_s(stamps[changes], timezone)
    local = stamps + offset_s
    return (local // DAY + 3) % 7, local % DAY // MINUTE


def _offsets_s(stamps: Ints, timezone: ZoneInfo) -> Ints:
    offsets = (datetime.fromtimestamp(stamp, timezone).utcoffset() for stamp in stamps.tolist())
    return np.array([offset.total_seconds() if offset else 0 for offset in offsets], np.int64)


def clock_change_minutes(timezone: ZoneInfo) -> int:
    """By how much summer time differs. Slots must divide this, or two days would overlap."""
    year = datetime.now(UTC).year
    january, july = (midnight(date(year, month, 1), timezone) for month in (1, 7))
    return (january - july) % HOUR // MINUTE or 60


def local_hours(grid: Grid, timezone: ZoneInfo) -> Floats:
    """The hour of the local day, in the middle of each slot."""
    return wall_clock(grid.starts, timezone)[1] / 60 + grid.slot_hours / 2


def days(first: date, last: date) -> Iterator[date]:
    """Every day from ``first`` to ``last``, both included."""
    return (first + timedelta(days=n) for n in range((last - first).days + 1))


def is_due(due_at: Stamp, now: Stamp, *, longest_wait_s: int) -> bool:
    """Whether a wait is over. One longer than any that is ever set means the clock stepped back."""
    return not now < due_at <= now + longest_wait_s


@lru_cache(maxsize=4096)  # a zone's payloads name the same few hundred edges
def iso(stamp: Stamp) -> str:
    """Write a stamp as ``2025-01-21T05:00:00Z``."""
    return datetime.fromtimestamp(stamp, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def local_text(stamp: Stamp, timezone: ZoneInfo) -> str:
    """Write a stamp for people, as ``2025-01-21 00:00 EST``."""
    return datetime.fromtimestamp(stamp, timezone).strftime("%Y-%m-%d %H:%M %Z")
