"""Spikes and jumps: a temperature that changes faster than what it measures can."""

from typing import NamedTuple

import numpy as np

from hpd.core.arrays import Bools, Floats
from hpd.core.quantities import Quantity
from hpd.core.series import Series
from hpd.core.timegrid import DAY, HOUR, Stamp


class Inertia(NamedTuple):
    at_once_k: float
    per_hour_k: float
    patience_s: int  # after which a level that has held is believed after all

    def allowed_k(self, seconds: Floats | float) -> Floats | float:
        return self.at_once_k + self.per_hour_k * seconds / HOUR


# An open window or a cold front is fast, but takes more than one reading.
INERTIA = {
    Quantity.INDOOR_TEMP_C: Inertia(2.5, 3, 120 * DAY),
    Quantity.TANK_TEMP_C: Inertia(15, 15, HOUR),
    Quantity.OUTDOOR_TEMP_C: Inertia(6, 10, 3 * HOUR),
}


class JumpDetector:
    """Takes one sensor's readings in order. After a jump none counts, until it jumps back."""

    def __init__(self, inertia: Inertia, time: Stamp, value: float) -> None:
        """From a reading that is trusted."""
        self._inertia = inertia
        self._time = self._trusted_at = time
        self._value = self._trusted = value
        self._jumped = 0.0  # by how much

    def is_bad(self, time: Stamp, value: float) -> bool:
        inertia, change = self._inertia, value - self._value
        is_sudden = abs(change) > inertia.allowed_k(time - self._time)
        if not self._jumped:
            self._jumped = change if is_sudden else 0
        elif (
            abs(value - self._trusted) <= inertia.at_once_k / 2
            or abs(change + self._jumped) <= abs(self._jumped) / 3
            or time - self._trusted_at > inertia.patience_s
        ):
            self._jumped = 0
        self._time, self._value = time, value
        if not self._jumped:
            self._trusted_at, self._trusted = time, value
        return bool(self._jumped)


def jumped(series: Series, inertia: Inertia, trusted: tuple[Stamp, float] | None = None) -> Bools:
    """``trusted`` is the last good reading, if the series begins within a jump."""
    sudden = abs(np.diff(series.value)) > inertia.allowed_k(np.diff(series.start).astype(float))
    if not (sudden.any() or trusted):
        return np.zeros(len(series), np.bool_)
    first = int(series.start[0])
    if trusted and first - trusted[0] <= inertia.patience_s:
        detector = JumpDetector(inertia, *trusted)
        detector.is_bad(trusted[0], float(series.value[0]))  # as if it had jumped then
    else:  # the first reading may itself be the spike
        opening = series.value[:5]
        usual = opening[np.argmin(abs(opening - np.median(opening)))]
        detector = JumpDetector(inertia, first, float(usual))
    readings = zip(series.start.tolist(), series.value.tolist(), strict=True)
    return np.array([detector.is_bad(time, value) for time, value in readings])
