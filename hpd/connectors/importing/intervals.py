"""How long each value lasts, and the power that a running total implies. Starts are sorted."""

import numpy as np

from hpd.core.arrays import Floats, Ints
from hpd.core.timegrid import HOUR, MINUTE

HOLD_S = 15 * MINUTE

_STEADY_RUN = 6
_JITTER = 0.25  # of a step
_LONGEST_DIP = 3


def usual_step_s(start: Ints) -> int:
    """The commonest step, or the median if there is no regular one. 0 for a single time."""
    steps = np.diff(start)
    if not (steps := steps[steps > 0]).size:
        return 0
    sizes, counts = np.unique(steps, return_counts=True)
    return int(sizes[counts.argmax()] if 3 * counts.max() > len(steps) else np.median(steps))


def is_irregular(start: Ints, usual_s: int) -> bool:
    """Whether readings come as things change, and not at a step, however much that jitters."""
    steps = np.diff(start)
    return bool(3 * (abs(steps - usual_s) <= _JITTER * usual_s).sum() < len(steps))


def lengths_s(start: Ints, usual_s: int) -> Ints:
    """Up to the next value, but never across a gap. A file may change its step on the way."""
    steps = np.append(np.diff(start), 2**40)
    if is_irregular(start, usual_s):
        return np.where(steps <= max(1.5 * usual_s, HOLD_S), steps, usual_s)
    firsts = np.flatnonzero(abs(np.diff(steps, prepend=0)) > _JITTER * steps)
    run = np.repeat(counts := np.diff(firsts, append=len(steps)), counts)
    is_usual = abs(steps - usual_s) < usual_s / 2
    is_steady = is_usual | ((run >= _STEADY_RUN) & (steps <= (1 + _JITTER) * HOUR))
    last = np.maximum.accumulate(np.where(is_steady, np.arange(len(steps)), -1))
    step_s = np.where((last < 0) | is_usual[last], usual_s, steps[last])
    return np.where(is_steady, steps, np.minimum(steps, step_s))


def closed_up(length_s: Ints) -> Ints:
    """An interval written as 00:00 to 00:14, or to 00:14:59, lasts a quarter of an hour."""
    short_s = -length_s % (5 * MINUTE)
    return length_s + np.where((length_s > 10 * MINUTE) & np.isin(short_s, (1, MINUTE)), short_s, 0)


def looks_cumulative(values: Floats) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool((steps > 0).sum() >= 8 and (steps < 0).sum() < 0.12 * (steps > 0).sum())


def without_dips(total: Floats) -> Floats:
    """A meter that drops out may report zero for a moment. That is no reset."""
    total = total.copy()
    for first in (np.flatnonzero(np.diff(total) < 0) + 1).tolist():
        back = np.flatnonzero(total[first : first + _LONGEST_DIP + 1] >= total[first - 1])
        if back.size and np.ptp(total[first : first + back[0]]) == 0:
            total[first : first + back[0]] = np.nan
    return total
