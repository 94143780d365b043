"""The rows that every reader of a utility's meter format yields."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from hpd.core.tabular.sheets import Progress, Row, quietly


@dataclass(frozen=True)
class MeterSheet:
    """A long table of start, end, meter, channel, unit and value, read on like any CSV file."""

    name: str
    readings: Callable[[Progress], Iterator[Row]]
    consumption: tuple[str, ...]  # the channels that add up to the electricity taken from the grid
    timezone: str = "UTC"
    separator: str = ","

    def rows(self, progress: Progress = quietly) -> Iterator[Row]:
        yield 0, [f"start ({self.timezone})", "end", "meter", "channel", "unit", "value"]
        yield from self.readings(progress)
