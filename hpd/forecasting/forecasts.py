"""The forecasts that hpd makes itself, and the merging of those that it is given."""

from collections.abc import Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from hpd.core.arrays import Floats
from hpd.core.series import Series, bridged
from hpd.core.timegrid import DAY, HOUR, Grid, Stamp, wall_clock

LOAD_HISTORY_DAYS = 28

_WIDEST_STEP_S = 6 * HOUR
_HALF_LIFE_DAYS = 14
_SAME_WEEKDAY, _SAME_KIND_OF_DAY, _OTHER_DAY = 3, 1, 0.1
_MIN_LOAD_HOURS = 20


@dataclass(frozen=True)
class Issue:
    """One forecast, as it was issued."""

    issued_at: Stamp
    source: str
    values: Series


@dataclass(frozen=True)
class Merged:
    """The newest forecast for each point in time, and when it was issued. NaN if none."""

    value: Floats
    issued_at: Floats
    sources: tuple[str, ...]  # of the issues that were used, the newest first


def merge_temperatures(issues: Sequence[Issue], grid: Grid) -> Merged:
    """Per edge, from issues that come newest first."""
    layers = [issue.values.at(grid.edges, bridge_s=_WIDEST_STEP_S) for issue in issues]
    merged = _merge(issues, layers, grid.slots + 1)
    if not (gaps := np.isnan(merged.value)).any() or not issues:
        return merged
    # An archive of earlier runs gives each hour as an issue of its own: join those up.
    stamps = np.concatenate([(issue.values.start + issue.values.end) // 2 for issue in issues])
    stamps, newest = np.unique(stamps, return_index=True)
    values = np.concatenate([issue.values.value for issue in issues])[newest]
    issued = np.repeat([i.issued_at for i in issues], [len(i.values) for i in issues])[newest]
    for target, points in ((merged.value, values), (merged.issued_at, issued)):
        target[gaps] = Series.samples(stamps, points).at(grid.edges[gaps], bridge_s=HOUR)
    return merged


def merge_powers(issues: Sequence[Issue], grid: Grid) -> Merged:
    """Per slot, from issues that come newest first."""
    return _merge(issues, [issue.values.mean(grid, hold_s=HOUR) for issue in issues], grid.slots)


def _merge(issues: Sequence[Issue], layers: Sequence[Floats], size: int) -> Merged:
    value, issued_at, sources = np.full(size, np.nan), np.full(size, np.nan), []
    for issue, layer in zip(issues, layers, strict=True):
        if (fills := np.isnan(value) & np.isfinite(layer)).any():
            value[fills], issued_at[fills] = layer[fills], issue.issued_at
            sources.append(issue.source)
    return Merged(value, issued_at, tuple(dict.fromkeys(sources)))


def forecast_load(history: Series, grid: Grid, timezone: ZoneInfo) -> Floats:
    """Household load per slot, from hourly history; NaN if there is less than about a day of it.

    Each hour is a weighted mean of the same local hour on earlier days. The same weekday counts
    most, then the same kind of day (working day or weekend), and recent days more than old ones.
    """
    if len(history) < _MIN_LOAD_HOURS:
        return np.full(grid.slots, np.nan)
    past_weekday, past_minute = wall_clock(history.start, timezone)
    weekday, minute = (part[:, None] for part in wall_clock(grid.hourly.starts, timezone))
    kind = np.where((weekday >= 5) == (past_weekday >= 5), _SAME_KIND_OF_DAY, _OTHER_DAY)
    likeness = np.where(weekday == past_weekday, _SAME_WEEKDAY, kind)
    recency = 0.5 ** ((history.start[-1] - history.start) / DAY / _HALF_LIFE_DAYS)
    weight = (minute // 60 == past_minute // 60) * likeness * recency
    total = weight.sum(axis=1)
    hourly_kw = bridged(weight @ history.value / np.where(total > 0, total, np.nan))
    return per_slot(hourly_kw, grid)


def per_slot(hourly: Floats, grid: Grid) -> Floats:
    """Hold each hour's value, along the last axis, through its slots; and the last one beyond."""
    hour = np.arange(grid.slots) // grid.slots_per_hour
    return hourly[..., np.minimum(hour, hourly.shape[-1] - 1)]


def repeat_last_day(values: Floats, grid: Grid) -> Floats:
    """Fill each gap from the same time on the latest day before that has a value."""
    filled, day = values.copy(), DAY // grid.step_s
    for first in range(day, len(values), day):
        part = filled[first : first + day]
        gaps = np.isnan(part)
        part[gaps] = filled[first - day : first][: len(part)][gaps]
    return filled
