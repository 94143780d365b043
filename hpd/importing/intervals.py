"""How long each value lasts, and the power that a running total implies. Starts are sorted."""

import numpy as np

from hpd.arrays import Floats, Ints
from hpd.timegrid import HOUR, MINUTE

_STEADY_RUN = 6
_HOLD_S = 15 * MINUTE
_LONGEST_DIP = 3


def usual_step_s(start: Ints) -> int:
    """The commonest step, or the median if there is no regular one. 0 for a single time."""
    steps = np.diff(start)
    if not (steps := steps[steps > 0]).size:
        return 0
    sizes, counts = np.unique(steps, return_counts=True)
    return int(sizes[counts.argmax()] if 3 * counts.max() > len(steps) else np.median(steps))


def lengths_s(start: Ints, usual_s: int) -> Ints:
    """Up to the next value, but never across a gap. A file may change its step on the way."""
    steps = np.append(np.diff(start), 2**40)
    if 3 * (steps == usual_s).sum() < len(steps) - 1:  # readings that come as things change
        return np.where(steps <= max(1.5 * usual_s, _HOLD_S), steps, usual_s)
    firsts = np.flatnonzero(np.diff(steps, prepend=-1))
    run = np.repeat(counts := np.diff(firsts, append=len(steps)), counts)
    is_steady = (steps == usual_s) | ((run >= _STEADY_RUN) & (steps <= HOUR))
    last_steady = np.maximum.accumulate(np.where(is_steady, np.arange(len(steps)), -1))
    return np.asarray(np.minimum(steps, np.where(last_steady < 0, usual_s, steps[last_steady])))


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
