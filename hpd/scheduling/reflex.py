"""The reflex: at each slot, overrule the plan for a cold house or a full feeder. No solver."""

from dataclasses import dataclass
from typing import get_args

import numpy as np

from hpd.arrays import Bools, Floats, Ints
from hpd.plans import ActReason
from hpd.thermal.model import HEAT, INDOOR, Fleet, exact_step

REASONS: tuple[ActReason, ...] = get_args(ActReason)
AS_PLANNED, FLOOR, PEAK, MIN_RUN, MIN_REST = range(-1, len(REASONS))

FEEDBACK_HOURS = 1.5  # for the reflex or a re-plan to see an error and answer it
_FELT_IN_TIME = 0.4  # of the most that a burst of heat will do for the room
_HEAT_BELOW_K, _HEAT_UNTIL_K = 0.3, 0.5  # above the floor, since a room lags its heat pump
_RESERVE = 0.3  # of the power margin, for load that will start within the slot
_PLAN_NEEDS = 0.6  # of the margin: the peak that a day of such slots is likely to reach anyway
_RUNNING = 0.1  # of full power
_TAP_WATER_POWER = 1.2  # as a multiple of that for rooms, since tap water is made hotter
_START_WAITS_K = 1.0  # to put off a start spares a compressor, so it counts as this much slack


@dataclass(frozen=True, kw_only=True)
class Moment:
    """One zone at the start of a slot. Arrays are by house, and a missing reading is NaN."""

    planned: Floats  # 1 or 0 for the slot; NaN for a house on its thermostat
    slack_k: Floats  # how far the room is above the floor of its band
    rise_k: Floats  # how far that floor rises in the next hours
    drawn_kw: Floats
    running_kw: Floats  # what the heat pump would draw, at the tank's present temperature
    feeder_kw: float
    limit_kw: float
    fall_k: Floats | float = 0  # how far the plan lets that slack shrink in the next hours
    is_quick: Bools | bool = True  # if not, heat before the floor is reached would not help
    hard_limit_kw: float = np.inf  # for which even a cold house waits


def answers_in_time(fleet: Fleet) -> Bools:
    """Behind a large tank a room feels heat only hours later, so its plan must see to it alone."""
    rise_k = exact_step(fleet, FEEDBACK_HOURS / 6).pulse(HEAT, 96)[:, :, INDOOR]
    return np.asarray(rise_k[:, 5] >= _FELT_IN_TIME * rise_k.max(axis=1))


def feeder_limit_kw(paid_kw: float, planned_kw: float, margin_kw: float) -> float:
    """From the day's peak so far, the plan's peak with its margins, and this slot's margin."""
    margin_kw = max(margin_kw, 0)
    return max(paid_kw, planned_kw - (1 - _PLAN_NEEDS) * margin_kw) - _RESERVE * margin_kw


class Reflex:
    """Remembers one zone's commands from slot to slot."""

    def __init__(self, min_run_s: Floats, min_rest_s: Floats, on: Bools, held_s: Floats) -> None:
        self._min_run_s, self._min_rest_s = min_run_s, min_rest_s
        self.on, self._held_s = on, held_s
        self._reasons = np.full(len(on), AS_PLANNED)
        self._rescuing, self._off_plan, self._was_at_rest = np.zeros((3, len(on)), np.bool_)

    def decide(self, now: Moment, step_s: int) -> Ints:
        """Set `on`, and return for each house why it differs from the plan, if it does."""
        controlled, planned = np.isfinite(now.planned), now.planned == 1
        # A room that its plan would take under the floor is as good as at the floor.
        slack_k = now.slack_k - np.fmax(now.fall_k - _HEAT_BELOW_K, 0)
        slack_k = np.where(now.is_quick, slack_k, now.slack_k + _HEAT_BELOW_K)
        cold = controlled & (slack_k < np.where(self._rescuing, _HEAT_UNTIL_K, _HEAT_BELOW_K))
        too_soon = self._held_s < np.where(self.on, self._min_run_s, self._min_rest_s)
        # A plan keeps its own minimum times, but knows nothing of the reflex's switches.
        on = np.where(too_soon & (self._off_plan | (planned == self.on)), self.on, planned | cold)
        on &= controlled
        reasons = np.where(on, np.where(cold, FLOOR, MIN_RUN), MIN_REST)

        may_stop, spare_k = ~(too_soon & self.on), now.slack_k - now.rise_k
        for limit_kw, may_wait in (
            (now.limit_kw, may_stop & ~cold & (spare_k >= _HEAT_UNTIL_K)),
            (now.hard_limit_kw, may_stop & ~planned),
        ):
            waiting = self._to_hold_back(now, on, limit_kw, on & may_wait)
            on[waiting], reasons[waiting] = False, PEAK
        reasons[(on == planned) | ~controlled] = AS_PLANNED

        switched = on != self.on
        was_overruled = self._reasons != AS_PLANNED
        self._off_plan = np.where(switched, was_overruled, self._off_plan) | (reasons != AS_PLANNED)
        self._held_s = np.where(controlled, np.where(switched, 0, self._held_s) + step_s, np.inf)
        self._was_at_rest = now.drawn_kw <= _RUNNING * now.running_kw
        self.on, self._reasons, self._rescuing = on, reasons, cold
        return reasons

    def _to_hold_back(self, now: Moment, on: Bools, limit_kw: float, may_wait: Bools) -> Ints:
        """The fewest houses, the most slack first, that bring the feeder under its limit."""
        drawn_kw = np.where(np.isnan(now.drawn_kw), self.on * now.running_kw, now.drawn_kw)
        # What a heat pump draws while told off is hot water, which goes on under any command.
        # If that began within the last slot, the slot's mean shows only a part of it.
        has_begun = self._was_at_rest & (drawn_kw > _RUNNING * now.running_kw)
        tapping_kw = np.maximum(drawn_kw, has_begun * _TAP_WATER_POWER * now.running_kw)
        if_off_kw = np.where(self.on, 0, tapping_kw)
        if_on_kw = np.maximum.reduce([drawn_kw, if_off_kw, now.running_kw])
        change_kw = (np.where(on, if_on_kw, if_off_kw) - drawn_kw)[np.isfinite(now.planned)].sum()
        excess_kw = now.feeder_kw + change_kw - limit_kw
        relief_kw = if_on_kw - if_off_kw
        order = np.flatnonzero(may_wait & (relief_kw > _RUNNING * now.running_kw))
        spare_k = now.slack_k - now.rise_k + _START_WAITS_K * ~self.on
        order = order[np.argsort(-spare_k[order], kind="stable")]
        is_needed: Bools = np.cumsum(relief_kw[order]) - relief_kw[order] < excess_kw
        return order[is_needed]
