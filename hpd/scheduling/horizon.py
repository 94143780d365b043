"""The slots that a plan decides: the day or what is left of it, then the look-ahead."""

from dataclasses import dataclass
from datetime import date

from hpd.config import Config
from hpd.core.timegrid import DAY, HOUR, Grid, Stamp

_LONGEST_WARM_UP_S = 7 * DAY


@dataclass(frozen=True)
class Horizon:
    day: date
    as_of: Stamp
    whole: Grid  # from midnight
    first: int
    day_end: int

    @classmethod
    def of(cls, config: Config, day: date, now: Stamp) -> "Horizon":
        """A day that is over is planned as it would have been, from what was known then."""
        grid, planning = config.grid(day), config.planning
        as_of = now if now < grid.end else config.planning_time(day)
        ahead_s = 0 if planning.hold_tank else planning.lookahead_hours * HOUR
        whole = Grid.between(grid.start, grid.end + ahead_s, grid.step_s)
        return cls(day, as_of, whole, min(grid.next_edge(as_of), grid.slots - 1), grid.slots)

    @property
    def grid(self) -> Grid:
        return self.whole.part(self.first, self.whole.slots)

    @property
    def beyond(self) -> Grid:
        """The hours after the look-ahead for which a house may have to start warming up."""
        return Grid.between(self.whole.end, self.whole.end + _LONGEST_WARM_UP_S, HOUR)

    @property
    def published(self) -> Grid:
        return self.whole.part(self.first, self.day_end)
