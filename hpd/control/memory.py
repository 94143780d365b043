"""What dispatch remembers of a zone's heat pumps from one decision to the next."""

from dataclasses import replace

import numpy as np

from hpd.core.arrays import Bools, Floats
from hpd.core.timegrid import HOUR, Grid, Stamp
from hpd.domain.command import THERMOSTAT, Commands
from hpd.domain.contract import BlockLedger
from hpd.thermal.model import State
from hpd.thermal.operation import last_switch


class Memory:
    """Arrays are by house.

    A heat pump that is told on or off is taken to obey. One on its thermostat is watched through
    its meter, and with no meter it is taken to do what was expected of it.
    """

    def __init__(
        self,
        commands: Commands,
        state: State,
        ledger: BlockLedger,
        minimum_times_s: tuple[Floats, Floats],
        *,
        step_s: int,
        now: Stamp,
    ) -> None:
        """The commands, the state and the ledger are those just before ``now``."""
        self.commands, self.is_running, self.ledger = commands, state.on, ledger
        (self._min_run_s, self._min_rest_s), self._step_s = minimum_times_s, step_s
        self._started_at = now - state.held_s
        self._last_ran_at = np.where(state.on, now, now - state.held_s)
        self._was_blocked_in_slot = np.zeros_like(state.on)
        self.is_being_rescued = np.zeros_like(state.on)
        self.was_at_rest = np.zeros_like(state.on)  # by its meter
        self.slack_when_kept_k = np.full(len(state.on), np.nan)  # if it is kept from starting
        self.hours_owed = np.zeros(len(state.on))  # those in blocks, less those free since
        self.has_answered_overload = False  # of a hard limit, with holds that seemed enough

    @classmethod
    def recalled(
        cls,
        told: Commands,
        past: Grid,
        ledger: BlockLedger,
        minimum_times_s: tuple[Floats, Floats],
        slot: Grid,
        *,
        was_away: bool,
    ) -> "Memory":
        """From the commands of a ``past`` that reaches into the slot, or up to it.

        A relay's timer may have ended a block if hpd ``was_away``. Under a contract, to go on with
        it would count as another, so it is taken to be over.
        """
        at_rest = State.at_rest(*np.zeros((2, len(ledger.gap))))
        was_on, on_or_not_s = last_switch(told.is_on, at_rest, past.step_s)
        was_off, off_or_not_s = last_switch(told.is_off, at_rest, past.step_s)
        state = replace(at_rest, on=was_on, held_s=np.where(was_off, off_or_not_s, on_or_not_s))
        was_blocked_in_slot = np.asarray(told.is_off[:, past.next_edge(slot.start) :].any(axis=1))
        last, is_broken_off = told[:, -1].copy(), ledger.has_limits & was_away
        last[was_off & is_broken_off] = THERMOSTAT
        goes_on = ~is_broken_off | was_blocked_in_slot
        ledger = replace(ledger, blocked_for=ledger.blocked_for * goes_on)
        memory = cls(last, state, ledger, minimum_times_s, step_s=slot.step_s, now=past.end)
        memory._was_blocked_in_slot = was_blocked_in_slot
        return memory

    def observe(self, draws_power: Bools, is_metered: Bools, now: Stamp) -> None:
        """Take in what the meters say of the time since the last decision."""
        ran = np.where(self.commands.is_thermostat & is_metered, draws_power, self.is_running)
        self._started_at = np.where(ran & ~self.is_running, now, self._started_at)
        self._last_ran_at = np.where(ran, now, self._last_ran_at)
        self.is_running = ran

    def record(self, commands: Commands, will_run: Bools, is_metered: Bools, now: Stamp) -> None:
        """A command is taken to switch a heat pump whose state nobody could see."""
        was_unseen = self.commands.is_thermostat & ~is_metered
        starts = (will_run & ~self.is_running) | (was_unseen & commands.is_on)
        self._started_at = np.where(starts, now, self._started_at)
        self._last_ran_at = np.where(was_unseen & commands.is_off, now, self._last_ran_at)
        self._was_blocked_in_slot |= commands.is_off
        self.commands, self.is_running = commands, will_run

    def forget_runs(self, houses: Bools) -> None:
        """These have been without power, so no run or rest of theirs is under way."""
        self.is_running = self.is_running & ~houses
        self._last_ran_at = np.where(houses, -np.inf, self._last_ran_at)

    def end_slot(self, *, at_midnight: bool) -> None:
        """A block that covered any part of the slot counts for all of it."""
        ledger = self.ledger.after(self._was_blocked_in_slot)
        ledger = replace(ledger, blocked_for=ledger.blocked_for * self.commands.is_off)
        hours = np.where(self.commands.is_off, self._step_s, -self._step_s) / HOUR
        self.hours_owed = np.maximum(self.hours_owed + hours, 0)
        self.ledger = ledger.at_midnight() if at_midnight else ledger
        self._was_blocked_in_slot = np.zeros_like(self._was_blocked_in_slot)

    def must_run_on(self, now: Stamp) -> Bools:
        return np.asarray(self.is_running & (now - self._started_at < self._min_run_s))

    def must_rest_on(self, now: Stamp) -> Bools:
        return np.asarray(~self.is_running & (now - self._last_ran_at < self._min_rest_s))

    @property
    def may_block(self) -> Bools:
        """Whether the contract allows a block now, and for as long as a minimum rest takes."""
        ledger, has_just_ended = self.ledger, self._was_blocked_in_slot & ~self.commands.is_off
        fits_a_rest = ledger.longest * self._step_s >= self._min_rest_s
        return np.asarray(~ledger.has_limits | (ledger.may_block & fits_a_rest & ~has_just_ended))
