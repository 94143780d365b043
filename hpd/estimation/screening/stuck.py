"""A stuck sensor: one that holds its value while other evidence says that it should have moved.

Holding a value is no fault by itself. A coarse sensor in a steady room does it all day.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import remainder

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hpd.core.arrays import Bools, Floats
from hpd.core.series import Series
from hpd.core.timegrid import HOUR, Grid, Stamp

_SWING_WITHIN_S = 3 * HOUR  # short, so that a model's slow drift is no evidence
_DRIFT_IN_SWINGS = 5  # unless it goes this far
_DRIFT_AFTER_S = 6 * HOUR
_FLICKER = 0.11
_COARSE = (1, 0), (5 / 9, 20), (0.5, 0), (0.1, 0)  # a step, and a value on it; 5/9 is for °F


@dataclass(frozen=True)
class ShouldMove:
    """When a sensor that holds its value is stuck."""

    evidence: Callable[[float], Floats]  # given that value, by slot, what should move with it
    swing: float  # of the evidence, beyond two of the sensor's own steps
    hours: float = 2
    rises_only: bool = False
    nothing_below: float = 0  # for a meter: its standby, or readings in a wrong unit, count as 0


def stuck(series: Series, known: Bools, grid: Grid, rule: ShouldMove) -> Bools:
    """The readings of each run of one value that the rule condemns, if it is long for this sensor.

    The run in which a ``known`` fault began stays condemned.
    """
    values = series.value * (abs(series.value) >= rule.nothing_below)
    cuts = np.concatenate([[0], np.flatnonzero(values[1:] != values[:-1]) + 1, [len(series)]])
    firsts, afters = cuts[:-1], cuts[1:]
    lengths_s = series.end[afters - 1] - series.start[firsts]
    onsets = known & ~np.concatenate([[False], known[:-1]])
    was_stuck = np.logical_or.reduceat(onsets, firsts)
    found = np.repeat(was_stuck, afters - firsts)
    for run in np.flatnonzero(
        (lengths_s >= rule.hours * HOUR) & (afters - firsts > 2) & ~was_stuck
    ):
        first, after = firsts[run], afters[run]
        if lengths_s[run] >= 2 * lengths_s[:run][~was_stuck[:run]].max(initial=0):
            held = series.start[first], series.end[after - 1]
            found[first:after] = _should_have_moved(values, first, *held, grid, rule)

    if not rule.nothing_below:  # a last digit that flickers hides no long drift
        spread = np.maximum.accumulate(values[::-1]) - np.minimum.accumulate(values[::-1])
        first = len(values) - int((spread <= _FLICKER).sum())
        held = series.start[first], series.end[-1]
        if held[1] - held[0] >= _DRIFT_AFTER_S:
            found[first:] |= onsets[first:].any() or _should_have_moved(
                values, first, *held, grid, rule, slowly=True
            )
    return found


def reports_on_change(series: Series) -> bool:
    """Such a sensor is silent for as long as nothing changes."""
    gaps_s = np.diff(series.start)
    has_a_beat = len(series) > 8 and np.quantile(gaps_s, 0.9) <= 1.5 * np.median(gaps_s)
    return bool(len(series) and not has_a_beat and np.diff(series.value).all())


def has_missed_a_change(series: Series, grid: Grid, rule: ShouldMove) -> bool:
    """Since its last reading."""
    silent = series.value, len(series) - 1, series.end[-1], grid.end, grid, rule
    return _should_have_moved(*silent) or _should_have_moved(*silent, slowly=True)


def _should_have_moved(
    values: Floats,
    held: int,
    start: Stamp,
    end: Stamp,
    grid: Grid,
    rule: ShouldMove,
    *,
    slowly: bool = False,
) -> bool:
    value = float(values[held])
    evidence = rule.evidence(value)[grid.next_edge(start) : grid.next_edge(end)]
    slots = len(evidence) if slowly else _SWING_WITHIN_S // grid.step_s
    steps = 0 if rule.nothing_below else 2 * _resolution(np.diff(values), value)
    needed = rule.swing * (_DRIFT_IN_SWINGS if slowly else 1) + steps
    return _swing(evidence, slots, rule.rises_only) >= needed


def _swing(values: Floats, slots: int, rises_only: bool) -> float:
    """The most that they change within so many slots."""
    if np.isfinite(values).sum() < 2:
        return 0
    padded = np.r_[values, np.full(slots, np.nan)]
    changes = sliding_window_view(padded, slots + 1) - values[:, None]
    return float(np.nanmax(changes if rises_only else abs(changes)))


def _resolution(changes: Floats, value: float) -> float:
    """The sensor's smallest step; if it has hardly moved, the coarsest that its value allows."""
    steps = abs(changes[changes != 0])
    if len(steps) > 2:
        return float(steps.min())
    fits = (step for step, zero in _COARSE if abs(remainder(value - zero, step)) < 0.006)
    return float(steps.min(initial=next(fits, 0)))
