"""What a contract allows of blocks, and how much of that each house has used.

A block is an unbroken stretch of `off`. One that passes midnight counts on both days.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hpd.core.arrays import Bools, Ints, true_runs
from hpd.core.timegrid import MINUTE, Grid, Stamp

UNLIMITED = 10**6


class Block(NamedTuple):
    start: Stamp
    end: Stamp
    number: int  # within its day
    pause_minutes: int | None  # since the block before
    within_contract: bool


@dataclass(frozen=True)
class Contract:
    max_block_minutes: int | None = None
    max_blocks_per_day: int | None = None
    min_minutes_between_blocks: int | None = None

    @property
    def has_limits(self) -> bool:
        return self != Contract()

    def blocks(self, blocked: Bools, grid: Grid, midnight: Stamp) -> list[Block]:
        """One house's blocks that last beyond ``midnight``, from which they are numbered."""
        found: list[Block] = []
        last_end = None
        for start, end in (map(grid.edge, run) for run in true_runs(blocked)):
            pause_minutes = None if last_end is None else (start - last_end) // MINUTE
            number, last_end = len(found) + 1, end
            pairs = (
                ((end - start) // MINUTE, self.max_block_minutes),
                (number, self.max_blocks_per_day),
                (self.min_minutes_between_blocks, pause_minutes),
            )
            is_within = all(low is None or high is None or low <= high for low, high in pairs)
            if end > midnight:
                found.append(Block(start, end, number, pause_minutes, is_within))
        return found


@dataclass(frozen=True, kw_only=True)
class BlockLedger:
    """Some houses at the edge of a slot. Lengths are in slots."""

    longest: Ints
    per_day: Ints
    gap: Ints
    blocked_for: Ints
    free_for: Ints
    used_today: Ints

    @classmethod
    def unused(cls, contracts: Sequence[Contract], step_s: int) -> "BlockLedger":
        terms = np.array([list(vars(c).values()) for c in contracts], np.float64)
        longest_minutes, per_day, gap_minutes = terms.T
        longest, gap = longest_minutes * MINUTE // step_s, np.ceil(gap_minutes * MINUTE / step_s)
        none = np.zeros(len(contracts), np.int64)
        return cls(
            longest=np.nan_to_num(longest, nan=UNLIMITED).astype(np.int64),
            per_day=np.nan_to_num(per_day, nan=UNLIMITED).astype(np.int64),
            gap=np.fmax(gap, 1).astype(np.int64),
            blocked_for=none,
            free_for=none + UNLIMITED,
            used_today=none,
        )

    @property
    def has_limits(self) -> Bools:
        return (self.longest < UNLIMITED) | (self.per_day < UNLIMITED) | (self.gap > 1)

    @property
    def may_block(self) -> Bools:
        """In the next slot."""
        is_rested = (self.blocked_for > 0) | (self.free_for >= self.gap)
        return (
            is_rested & (self.blocked_for < self.longest) & (self._used_if_blocked <= self.per_day)
        )

    def after(self, blocked: Bools) -> "BlockLedger":
        """One slot on."""
        return replace(
            self,
            blocked_for=(self.blocked_for + 1) * blocked,
            free_for=(self.free_for + 1) * ~blocked,
            used_today=np.where(blocked, self._used_if_blocked, self.used_today),
        )

    def at_midnight(self) -> "BlockLedger":
        return replace(self, used_today=0 * self.used_today)

    def through(self, blocked: Bools, midnight: int) -> tuple["BlockLedger", Bools]:
        """After these (house, slot) blocks, and by house whether they keep the contract.

        ``midnight`` is the index of an edge, which may lie outside them.
        """
        ledger, kept = self, np.ones(len(blocked), np.bool_)
        for slot, own in enumerate(blocked.T):
            ledger = ledger.at_midnight() if slot == midnight else ledger
            kept &= ledger.may_block | ~own
            ledger = ledger.after(own)
        return ledger.at_midnight() if midnight == blocked.shape[1] else ledger, kept

    @property
    def _used_if_blocked(self) -> Ints:
        return np.where(self.blocked_for > 0, np.maximum(self.used_today, 1), self.used_today + 1)
