"""Scales and their ticks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from hpd.core.arrays import Floats
from hpd.core.timegrid import HOUR, Grid, days, wall_clock
from hpd.report.words import clock, number, short_day
from hpd.store.summaries import Period


class Tick(NamedTuple):
    at: float
    label: str
    minor: bool = False  # left out on a narrow screen


class Probe(NamedTuple):
    """A stretch that, under the pointer, tells the values ``at`` one place."""

    start: float
    end: float
    at: float
    label: str


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: Sequence[Tick] = ()
    probes: Sequence[Probe] = ()
    title: str = ""
    warp: Callable[[Floats], Floats] = np.asarray

    def share(self, values: ArrayLike) -> Floats:
        """From 0 at the low end to 1 at the high end."""
        low, high = self.warp(np.array([self.low, self.high], dtype=np.float64))
        return np.asarray((self.warp(np.asarray(values, dtype=np.float64)) - low) / (high - low))


def number_axis(
    values: Floats, *, least_span: float = 0, steps: int = 5, title: str = "", top: float = math.inf
) -> Axis:
    """Round ends that enclose the known values, in about so many steps of 1, 2 or 5."""
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 1.0)
    span = max(high - low, least_span) or abs(high) / 5 or 1.0
    if span > high - low:
        high = min((low + high + span) / 2, top) if low else span
        low = high - span
    power = 10.0 ** math.floor(math.log10(span / steps))
    step = next(power * n for n in (1, 2, 5, 10) if power * n * steps >= span * (1 - 1e-9))
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    form = f",.{max(0, -math.floor(math.log10(step) + 1e-9))}f"
    ticks = [Tick(n * step, number(n * step, form), n % 2 == 1) for n in range(first, last + 1)]
    return Axis(first * step, last * step, ticks, title=title)


def clock_axis(day: Grid, timezone: ZoneInfo) -> Axis:
    """Real time, labelled by the wall clock: a 25-hour day is an hour wider."""
    stamps = day.hourly.starts
    hours = list(zip(stamps.tolist(), wall_clock(stamps, timezone)[1].tolist(), strict=True))
    ticks = [Tick(s, f"{m // 60:02}:00", m % 360 > 0) for s, m in hours if m % 180 == 0]
    probes = [Probe(s, min(s + HOUR, day.end), s, clock(s, timezone)) for s, _ in hours]
    return Axis(day.start, day.end, [*ticks, Tick(day.end, "24:00")], probes)


def calendar_axis(period: Period) -> Axis:
    """Each day stands at its ordinal."""
    every = timedelta(days=math.ceil(period.days / 6))
    ticks = [
        Tick(day.toordinal(), short_day(day), (day - period.first) // every % 2 == 1)
        for day in days(*period)
        if not (day - period.first) % every
    ]
    probes = [Probe((n := d.toordinal()) - 0.5, n + 0.5, n, str(d)) for d in days(*period)]
    return Axis(probes[0].start, probes[-1].end, ticks, probes)
