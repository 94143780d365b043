"""What a heat pump can be told, and the record of having told it.

Plans, dispatch, drivers and the log all pass `Command`s. A further thing to tell a heat pump is
one more field of it, and of `Commands`, which is the same for many houses and slots.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpd.core.arrays import Bools, Floats
from hpd.core.timegrid import Grid, Stamp

State = Literal["off", "thermostat", "on"]

Departure = Literal[
    "floor", "peak", "limit", "min_run", "min_rest", "contract", "export", "cooling", "turn"
]
"""Why dispatch tells a house something else than its plan does."""

CommandReason = (
    Departure | Literal["plan", "no_schedule", "released", "returning", "undelivered", "plans_only"]
)

_STATES: tuple[State, ...] = "off", "thermostat", "on"  # SG Ready numbers them from 1


@dataclass(frozen=True)
class Command:
    state: State

    @property
    def sg_ready(self) -> int:
        return _STATES.index(self.state) + 1


OFF, THERMOSTAT, ON = _BY_SG_READY = tuple(map(Command, _STATES))


class Stretch(NamedTuple):
    start: Stamp
    end: Stamp
    command: Command


@dataclass(frozen=True, eq=False)
class Commands:
    """An array of commands: by house, by slot, or as (house, slot)."""

    sg_ready: NDArray[np.int8]

    @classmethod
    def filled(cls, shape: int | tuple[int, ...], command: Command = THERMOSTAT) -> "Commands":
        return cls(np.full(shape, command.sg_ready, np.int8))

    @classmethod
    def switched(cls, *, on: Bools, off: Bools) -> "Commands":
        """Where neither holds, the thermostat decides."""
        commands = cls.filled(on.shape)
        commands[on], commands[off] = ON, OFF
        return commands

    @classmethod
    def stacked(cls, rows: Sequence["Command | Commands"]) -> "Commands":
        return cls(np.array([row.sg_ready for row in rows], np.int8))

    def __getitem__(self, index: Any) -> "Commands":
        return Commands(self.sg_ready[index])

    def __setitem__(self, index: Any, value: "Command | Commands") -> None:
        self.sg_ready[index] = value.sg_ready

    def at(self, *index: int) -> Command:
        return _BY_SG_READY[int(self.sg_ready[index]) - 1]

    def copy(self) -> "Commands":
        return Commands(self.sg_ready.copy())

    def followed_by(self, later: "Commands") -> "Commands":
        return Commands(np.concatenate([self.sg_ready, later.sg_ready], axis=-1))

    def differ_from(self, other: "Command | Commands") -> Bools:
        return np.asarray(self.sg_ready != other.sg_ready)

    @property
    def is_on(self) -> Bools:
        return ~self.differ_from(ON)

    @property
    def is_off(self) -> Bools:
        return ~self.differ_from(OFF)

    @property
    def is_thermostat(self) -> Bools:
        return ~self.differ_from(THERMOSTAT)

    @property
    def duty(self) -> Floats:
        """The share of full speed that they dictate. It is unknown, so NaN, on a thermostat."""
        return np.where(self.is_thermostat, np.nan, self.is_on)

    def stretches(self, grid: Grid) -> list[Stretch]:
        """One house's commands, back to back through the grid."""
        changes = np.flatnonzero(self[1:].differ_from(self[:-1])) + 1
        edges = pairwise([0, *changes.tolist(), grid.slots])
        return [Stretch(grid.edge(first), grid.edge(end), self.at(first)) for first, end in edges]


class Act(NamedTuple):
    """What dispatch has decided for a house. If it departs from the plan, it has the readings."""

    house: str
    start: Stamp
    end: Stamp
    command: Command
    reason: CommandReason
    indoor_c: float | None = None
    feeder_kw: float | None = None


class SentCommand(NamedTuple):
    """One entry in the log of commands. It never runs far past midnight."""

    house: str
    start: Stamp
    end: Stamp  # for the newest entry, how long it is known to hold if hpd should die
    zone: str
    day: date
    command: Command
    reason: CommandReason
    confirmed_at: Stamp | None = None  # only relays confirm
    indoor_c: float | None = None
    feeder_kw: float | None = None
