"""Tell from where a file's times begin and end whether they mark the ends of intervals."""

import re
from typing import Literal

from hpd.core.tabular.stamps import NO_STAMP, time_of_day_s
from hpd.core.timegrid import DAY, HOUR

_HOUR_24 = re.compile(r"[ T]24(:00(:00)?)?\s*$")


class Coverage:
    """Exports hold whole days: from 00:00 to 23:45 by starts, and from 00:15 to 24:00 by ends."""

    def __init__(self) -> None:
        self._earliest: list[tuple[int, str]] = []  # the first two
        self._latest = NO_STAMP, ""
        self._has_hour_24 = False

    def add(self, text: str, stamp: int) -> None:
        if stamp == NO_STAMP:
            return
        if len(self._earliest) < 2 or stamp < self._earliest[1][0]:
            self._earliest = sorted((dict(self._earliest) | {stamp: text}).items())[:2]
        self._latest = max(self._latest, (stamp, text))
        self._has_hour_24 |= "24" in text[-9:] and _HOUR_24.search(text) is not None

    def marks_ends(self) -> Literal["plainly", "perhaps", "no"]:
        """Hours from 01:00 to 00:00 may also be the starts of a day in the next zone."""
        if len(self._earliest) < 2:
            return "no"
        (first, first_text), (second, _), (last, last_text) = *self._earliest, self._latest
        opens_s, step_s = time_of_day_s(first_text, first), second - first
        if self._has_hour_24 and opens_s:
            return "plainly"
        if opens_s != step_s or step_s > HOUR or last - first < DAY - 2 * HOUR:
            return "no"
        is_doubtful = time_of_day_s(last_text, last) or step_s == HOUR
        return "perhaps" if is_doubtful else "plainly"
