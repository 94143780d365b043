"""What replay asks of the houses that it runs against."""

from collections.abc import Mapping
from typing import Protocol

from hpd.core.quantities import Quantity
from hpd.core.timegrid import Stamp
from hpd.domain.command import Command
from hpd.thermal.operation import Trace

Readings = Mapping[str, Mapping[Quantity, object]]
"""By house. A power is the mean over the slot that has just ended, and None is no reading."""


class Plant(Protocol):
    def read(self, now: Stamp) -> Readings:
        """Called once at the start, and once after each `step`."""

    def step(self, commands: Mapping[str, Command]) -> None:
        """Go through one slot."""

    def truth(self) -> Mapping[str, Trace] | None:
        """By zone, the day that has just ended as it really was, if the plant can tell."""
