"""The planner's only clock. Effort is counted in iterations, so that plans can be reproduced."""

import time


class Deadline:
    def __init__(self, seconds: float) -> None:
        self._began, self._seconds = time.monotonic(), seconds

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._began

    @property
    def left_s(self) -> float:
        return max(self._seconds - self.elapsed_s, 0)

    def share(self, share: float) -> "Deadline":
        """Return a deadline that comes after this share of the time that is left."""
        return Deadline(share * self.left_s)
