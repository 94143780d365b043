"""What strikes many houses at once, such as a power cut, is one event and no house's fault."""

import numpy as np

from hpd.core.arrays import Bools, Floats
from hpd.core.timegrid import MINUTE, Stamp
from hpd.domain.plans import coldest_first

_OUTAGE_AFTER_S = 15 * MINUTE  # from when the last readings have gone stale


def strikes_many(affected: Bools, exposed: Bools) -> bool:
    """Whether several houses are affected, and most of those that could have been."""
    return bool(affected.sum() >= 2 and 2 * affected.sum() > exposed.sum())


class OutageWatch:
    """Notices that most of a zone's houses have fallen silent, and gives each a turn to start."""

    def __init__(self, houses: int, spread_s: int) -> None:
        self._spread_s = spread_s
        self._heard_at, self._wait_s = np.full((2, houses), np.nan)
        self._turn_at = np.full(houses, -np.inf)

    @property
    def is_under_way(self) -> bool:
        return bool(np.isfinite(self._wait_s).any())

    def listen(self, is_heard: Bools, slack_k: Floats, now: Stamp) -> Bools:
        """Return the houses that have just come back from an outage."""
        is_back = is_heard & np.isfinite(self._wait_s)
        self._turn_at[is_back] = now + self._wait_s[is_back]
        self._heard_at[is_heard], self._wait_s[is_heard] = now, np.nan
        is_silent = now - self._heard_at >= _OUTAGE_AFTER_S
        if strikes_many(is_silent, np.isfinite(self._heard_at)):
            self._wait_s[is_silent] = self._spread_s * coldest_first(slack_k[is_silent])
        return np.asarray(is_back)

    def awaits_its_turn(self, now: Stamp) -> Bools:
        return now < self._turn_at
