"""Put wall-clock times in a zone, through both clock changes."""

from datetime import UTC, datetime, tzinfo

import numpy as np

from hpd.core.arrays import Ints
from hpd.core.tabular.stamps import NO_STAMP, WALL
from hpd.core.timegrid import DAY, HOUR

_QUARTER_S = 900
_LONGEST_SLOT_S = 3 * HOUR


class Clock:
    def __init__(self, zone: tzinfo) -> None:
        self.zone = zone
        self.was_used = self.changed_late = False
        self._offsets_s: dict[int, tuple[int, int]] = {}

    def readings(self, stamps: Ints) -> tuple[Ints, Ints]:
        """Each stamp in UTC, by the offsets before and after any change of the clocks.

        The first is the earlier one in the hour that repeats, and the later in the hour that the
        clocks skip. Elsewhere the two are equal.
        """
        is_wall = stamps >= WALL
        if not is_wall.any():
            return stamps, stamps
        self.was_used = True
        quarters, index = np.unique((stamps[is_wall] - WALL) // _QUARTER_S, return_inverse=True)
        offsets_s = np.array(list(map(self._offsets, quarters.tolist())))[index]
        first, second = stamps.copy(), stamps.copy()
        first[is_wall] -= WALL + offsets_s[:, 0]
        second[is_wall] -= WALL + offsets_s[:, 1]
        return first, second

    def in_order(self, stamps: Ints) -> tuple[Ints, int]:
        """Stamps in UTC, with NO_STAMP for a time that does not exist; and how many were in doubt.

        In the repeated hour, the second pass begins where the clock repeats or steps back.
        """
        first, second = self.readings(stamps)
        utc = np.where(first > second, NO_STAMP, first)
        if (late := _changed_late(first, second)).size:
            utc[late], self.changed_late = first[late], True
        repeated, doubtful = np.flatnonzero(first < second), 0
        if not repeated.size:
            return utc, 0
        steps = np.sign(np.diff(stamps))
        repeated = repeated[::-1] if steps.sum() < 0 else repeated
        nights = np.flatnonzero(abs(np.diff(stamps[repeated])) > 2 * HOUR) + 1
        for night in np.split(repeated, nights):
            latest, went_back = -1, False
            for row in night.tolist():
                went_back |= bool(stamps[row] < latest)
                if went_back or stamps[row] == latest:
                    utc[row] = second[row]
                latest = max(latest, stamps[row])
            doubtful += len(night) * bool((utc[night] == first[night]).all())
        return utc, doubtful

    def ends(self, written_start: Ints, written_end: Ints, start: Ints) -> Ints:
        """Around a clock change, files write an end in three ways. The usual length picks one."""
        is_tonight = (written_end - WALL == (written_start - WALL) // DAY * DAY) & (
            written_end > WALL
        )
        written_end = written_end + DAY * is_tonight  # as in 23:00 to 00:00, beside one date
        first, second = self.readings(written_end)
        written_s = written_end - written_start
        usual_s = np.median(first - start) if len(start) else 0
        choices = np.array([first, second, start + written_s])
        miss_s = np.where(choices > start, abs(choices - start - usual_s), np.inf)
        nearest = np.take_along_axis(choices, miss_s.argmin(axis=0)[None], axis=0)[0]
        return np.where(usual_s > _LONGEST_SLOT_S, first, nearest)

    def _offsets(self, quarter: int) -> tuple[int, int]:
        if quarter not in self._offsets_s:
            wall = datetime.fromtimestamp(quarter * _QUARTER_S, UTC)
            before, after = (wall.replace(tzinfo=self.zone, fold=f).utcoffset() for f in (0, 1))
            assert before is not None and after is not None
            self._offsets_s[quarter] = int(before.total_seconds()), int(after.total_seconds())
        return self._offsets_s[quarter]


def _changed_late(first: Ints, second: Ints) -> Ints:
    """The rows in a skipped hour that fit in by winter time, as in 01:00, 02:00, 04:00."""
    skipped = np.flatnonzero(first > second)
    fitting = [skipped[:0]]
    for week in np.unique(first[skipped] // (7 * DAY)):
        rows = skipped[first[skipped] // (7 * DAY) == week]
        others, low, high = first[first <= second], first[rows].min(), first[rows].max()
        before_s = low - others[others < low].max(initial=low - HOUR)
        after_s = others[others >= low].min(initial=2**62) - high
        if 0 < before_s <= after_s <= HOUR and low - before_s in others:
            fitting.append(rows)
    return np.concatenate(fitting)


def wall_text(stamp: int) -> str:
    return datetime.fromtimestamp(stamp % WALL, UTC).strftime("%Y-%m-%d %H:%M")
