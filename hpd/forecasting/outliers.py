"""Keep one bad point from owning a margin, without cutting off a real tail."""

import numpy as np

from hpd.core.arrays import Bools, Floats, Ints

_FAR_SPREADS = 8
_SPREADS_PER_MAD = 1.4826
_LONE_SHARE_OF_DAYS = 0.04


def lone_outliers(values: Floats, day: Ints, time: Ints, least: float) -> Bools:
    """Errors that are far out, at least by ``least``, at a single hour of their day.

    Weather that defies its forecast does so for hours, and a load that does so is back on other
    days. So nothing is left out on a side where such points are more than rare.
    """
    left_out = np.zeros(len(values), np.bool_)
    if not len(values):
        return left_out
    off = values - np.median(values)
    far = max(_FAR_SPREADS * _SPREADS_PER_MAD * float(np.median(abs(off))), least)
    most_days = max(1, _LONE_SHARE_OF_DAYS * len(np.unique(day)))
    for is_far in (off > far, off < -far):
        if len(days := np.unique(day[is_far])) <= most_days:
            for own in (is_far & (day == each) for each in days):
                left_out |= own & (len(np.unique(time[own])) == 1)
    return left_out
