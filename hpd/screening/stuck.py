"""A stuck sensor: one that holds its value while other evidence says that it should have moved.

Holding a value is no fault by itself. A coarse sensor in a steady room does it all day.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hpd.arrays import Bools, Floats
from hpd.series import Series
from hpd.timegrid import HOUR, Grid

_SWING_WITHIN_S = 3 * HOUR  # short, so that a model's slow drift is no evidence
_COARSE_STEPS = 1, 0.5, 0.1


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

    A run that is ``known`` to be stuck stays so.
    """
    values = series.value * (abs(series.value) >= rule.nothing_below)
    changes = np.diff(values)
    firsts = np.r_[0, np.flatnonzero(changes) + 1]
    afters = np.r_[firsts[1:], len(series)]
    lengths_s = series.end[afters - 1] - series.start[firsts]
    was_stuck = np.logical_or.reduceat(known, firsts)
    found = np.repeat(was_stuck, afters - firsts)
    for run in np.flatnonzero(
        (lengths_s >= rule.hours * HOUR) & (afters - firsts > 2) & ~was_stuck
    ):
        first, after = firsts[run], afters[run]
        earlier_s = lengths_s[:run][~was_stuck[:run]]
        if lengths_s[run] < 2 * earlier_s.max(initial=0):
            continue
        value = float(values[first])
        during = slice(grid.next_edge(series.start[first]), grid.next_edge(series.end[after - 1]))
        swing = _swing(
            rule.evidence(value)[during], _SWING_WITHIN_S // grid.step_s, rule.rises_only
        )
        steps = 0 if rule.nothing_below else 2 * _resolution(changes, value)
        found[first:after] = swing >= rule.swing + steps
    return found


def _swing(values: Floats, slots: int, rises_only: bool) -> float:
    """The most that they change within so many slots."""
    if np.isfinite(values).sum() < 2:
        return 0
    padded = np.r_[values, np.full(slots, np.nan)]
    changes = sliding_window_view(padded, slots + 1) - values[:, None]
    return float(np.nanmax(changes if rises_only else abs(changes)))


def _resolution(changes: Floats, value: float) -> float:
    """The sensor's smallest step; if it has hardly moved, the coarsest that its value allows."""
    by_value = next((s for s in _COARSE_STEPS if abs(value / s - round(value / s)) < 1e-6), 0)
    return float(abs(changes[changes != 0]).min(initial=by_value))
