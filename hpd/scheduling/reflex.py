"""The reflex: at each slot, overrule the plan for a cold house or a full feeder. No solver."""

from dataclasses import dataclass
from typing import get_args

import numpy as np

from hpd.arrays import Bools, Floats, Ints
from hpd.plans import ActReason
from hpd.thermal.model import HEAT, INDOOR, Fleet, exact_step

REASONS: tuple[ActReason, ...] = get_args(ActReason)
AS_PLANNED, FLOOR, PEAK, MIN_RUN, MIN_REST, CONTRACT, EXPORT = range(-1, len(REASONS))

FEEDBACK_HOURS = 1.5  # for the reflex or a re-plan to see an error and answer it
_FELT_IN_TIME = 0.4  # of the most that a burst of heat will do for the room
_HEAT_BELOW_K, _HEAT_UNTIL_K = 0.3, 0.5  # above the floor, since a room lags its heat pump
_RUNNING = 0.1  # of full power
_TAP_WATER_POWER = 1.2  # as a multiple of that for rooms, since tap water is made hotter
_ROOM_FOR_HEAT_K = 1.0  # under the top of its band, for a house to take surplus PV
_START_WAITS_K = 1.0  # to put off a start spares a compressor, so it counts as this much slack


@dataclass(frozen=True, kw_only=True)
class Moment:
    """One zone at the start of a slot. Arrays are by house, and a missing reading is NaN."""

    planned: Floats  # whether it runs in the slot, 1 or 0; NaN for a house that is not controlled
    free: Bools | bool = False  # that is only predicted, since its thermostat decides
    may_boost: Bools | bool = True
    may_block: Bools | bool = True  # by its contract
    may_hold_back: Bools | bool = True  # and without using up a block that its plan needs
    slack_k: Floats  # how far the room is above the floor of its band
    rise_k: Floats  # how far that floor rises in the next hours
    drawn_kw: Floats
    running_kw: Floats  # what the heat pump would draw, at the tank's present temperature
    feeder_kw: float
    limit_kw: float
    fall_k: Floats | float = 0  # how far the plan lets that slack shrink in the next hours
    is_quick: Bools | bool = True  # if not, heat before the floor is reached would not help
    hard_limit_kw: float = np.inf  # for which even a cold house waits
    least_kw: float = -np.inf  # under this, reverse flow is near its limit
    headroom_k: Floats | float = 0  # how far the room is under the top of its band


def answers_in_time(fleet: Fleet) -> Bools:
    """Behind a large tank a room feels heat only hours later, so its plan must see to it alone."""
    rise_k = exact_step(fleet, FEEDBACK_HOURS / 6).pulse(HEAT, 96)[:, :, INDOOR]
    return np.asarray(rise_k[:, 5] >= _FELT_IN_TIME * rise_k.max(axis=1))


class Reflex:
    """Remembers one zone's commands from slot to slot."""

    def __init__(self, min_run_s: Floats, min_rest_s: Floats, on: Bools, held_s: Floats) -> None:
        self._min_run_s, self._min_rest_s = min_run_s, min_rest_s
        self.on, self._held_s = on, held_s
        self.duty = np.where(on, 1, np.nan)  # the commands; NaN for the thermostat
        self._rescuing, self._off_plan = np.zeros((2, len(on)), np.bool_)
        self._was_overruled, self._was_at_rest = np.zeros((2, len(on)), np.bool_)

    def decide(self, now: Moment, step_s: int) -> Ints:
        """Set `on` and `duty`. Return for each house why it differs from the plan, if it does."""
        controlled, planned = np.isfinite(now.planned), self._expected(now)
        # A room that its plan would take under the floor is as good as at the floor.
        slack_k = now.slack_k - np.fmax(now.fall_k - _HEAT_BELOW_K, 0)
        slack_k = np.where(now.is_quick, slack_k, now.slack_k + _HEAT_BELOW_K)
        cold = controlled & (slack_k < np.where(self._rescuing, _HEAT_UNTIL_K, _HEAT_BELOW_K))
        too_soon = self._held_s < np.where(self.on, self._min_run_s, self._min_rest_s)
        # A plan keeps its own minimum times, but knows nothing of the reflex's switches.
        on = np.where(too_soon & (self._off_plan | (planned == self.on)), self.on, planned | cold)
        on &= controlled
        reasons = np.where(on, np.where(cold, FLOOR, MIN_RUN), MIN_REST)

        can_stop = np.logical_or(now.may_hold_back, now.may_boost)
        on |= planned & ~can_stop

        may_stop, spare_k = ~(too_soon & self.on) & can_stop, now.slack_k - now.rise_k
        for limit_kw, may_wait in (
            (now.limit_kw, may_stop & ~cold & (spare_k >= _HEAT_UNTIL_K)),
            (now.hard_limit_kw, may_stop & ~planned),
        ):
            waiting = self._to_hold_back(now, on, limit_kw, on & may_wait)
            on[waiting], reasons[waiting] = False, PEAK
        may_start = controlled & ~on & ~(too_soon & ~self.on) & now.may_boost
        soaking = self._to_bring_in(now, on, may_start & (now.headroom_k >= _ROOM_FOR_HEAT_K))
        on[soaking], reasons[soaking] = True, EXPORT

        planned_duty = np.where(now.free, np.nan, now.planned)
        is_boosted = on & now.may_boost & (~planned | cold | (planned_duty == 1))
        is_blocked = ~on & np.where(planned, now.may_hold_back, (planned_duty == 0) & now.may_block)
        self.duty = np.where(controlled & (is_boosted | is_blocked), on, np.nan)
        reasons[(on == planned) & ~(on & cold)] = CONTRACT
        reasons[np.isclose(self.duty, planned_duty, equal_nan=True)] = AS_PLANNED

        switched, is_overruled = on != self.on, (reasons != AS_PLANNED) & (reasons != CONTRACT)
        self._off_plan = np.where(switched, self._was_overruled, self._off_plan) | is_overruled
        self._held_s = np.where(controlled, np.where(switched, 0, self._held_s) + step_s, np.inf)
        self._was_at_rest = now.drawn_kw <= _RUNNING * now.running_kw
        self.on, self._was_overruled, self._rescuing = on, is_overruled, cold
        return reasons

    def _expected(self, now: Moment) -> Bools:
        """Whether each runs if nothing is overruled. A thermostat goes on as it is, if that is
        known, and heats after a block.
        """
        is_running = np.where(
            np.isnan(now.drawn_kw), now.planned == 1, now.drawn_kw > _RUNNING * now.running_kw
        )
        calls = np.where(self.duty == 1, now.planned == 1, is_running | (self.duty == 0))
        return np.asarray(np.where(now.free, calls, now.planned == 1) & np.isfinite(now.planned))

    def _to_hold_back(self, now: Moment, on: Bools, limit_kw: float, may_wait: Bools) -> Ints:
        """The fewest houses, the most slack first, that bring the feeder under its limit."""
        feeder_kw, relief_kw = self._coming_kw(now, on)
        spare_k = now.slack_k - now.rise_k + _START_WAITS_K * ~self.on
        may_wait = may_wait & (relief_kw > _RUNNING * now.running_kw)
        return _fewest(may_wait, spare_k, relief_kw, feeder_kw - limit_kw)

    def _to_bring_in(self, now: Moment, on: Bools, may_start: Bools) -> Ints:
        """The fewest, those with most room for heat first, that keep reverse flow in its limit."""
        feeder_kw, more_kw = self._coming_kw(now, on)
        headroom_k = now.headroom_k + _START_WAITS_K * self.on
        return _fewest(may_start, headroom_k, more_kw, now.least_kw - feeder_kw)

    def _coming_kw(self, now: Moment, on: Bools) -> tuple[float, Floats]:
        """The feeder's load in the slot, and how much more each house draws on than off."""
        drawn_kw = np.where(np.isnan(now.drawn_kw), self.on * now.running_kw, now.drawn_kw)
        # What a heat pump draws while told off is hot water, which goes on under any command.
        # If that began within the last slot, the slot's mean shows only a part of it.
        has_begun = self._was_at_rest & (drawn_kw > _RUNNING * now.running_kw)
        tapping_kw = np.maximum(drawn_kw, has_begun * _TAP_WATER_POWER * now.running_kw)
        if_off_kw = np.where(self.on, 0, tapping_kw)
        if_on_kw = np.maximum.reduce([drawn_kw, if_off_kw, now.running_kw])
        change_kw = (np.where(on, if_on_kw, if_off_kw) - drawn_kw)[np.isfinite(now.planned)].sum()
        return now.feeder_kw + change_kw, if_on_kw - if_off_kw


def _fewest(allowed: Bools, priority: Floats, each_kw: Floats, wanted_kw: float) -> Ints:
    order = np.flatnonzero(allowed)
    order = order[np.argsort(-priority[order], kind="stable")]
    is_needed: Bools = np.cumsum(each_kw[order]) - each_kw[order] < wanted_kw
    return order[is_needed]
