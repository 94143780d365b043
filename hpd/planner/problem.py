"""What the planner is asked, and what it answers."""

from dataclasses import dataclass, is_dataclass
from typing import Literal

import numpy as np

from hpd.core.arrays import Bools, Floats, Ints
from hpd.domain.contract import BlockLedger
from hpd.thermal.model import INDOOR, TANK, Fleet, State, exact_step, inputs_of

Effort = Literal["quick", "standard", "thorough"]
GivesWay = Literal["comfort", "capacity"]

SMALL_ZONE_HOUSES = 25  # Up to this size, it matters which heat pumps fit under a peak together.


@dataclass(frozen=True, kw_only=True)
class ControlLimits:
    """The limits on hpd's control of each house.

    Temperatures are (house, slot), under the forecast.

    A thermostat's timing cannot be known, but its limits can. A schedule that counts on a rest
    that is no block, or on a run that is no boost, pays the cold price beyond those limits.
    """

    calls_c: Floats  # unless it is blocked, a colder room is heated
    stops_c: Floats  # a warmer room is not; infinite where hpd may boost
    alone_c: Floats  # the room as its thermostat would keep it
    ledger: BlockLedger
    shortest_block: Ints  # (house,), of a new one


@dataclass(frozen=True)
class Surcharge:
    """A price for each kWh by which the heat pumps draw more than a level, or less."""

    side: Literal[1, -1]  # above it, or below
    level_kw: Floats  # (slot,)
    price_per_kwh: Floats  # (slot,)


@dataclass(frozen=True, kw_only=True)
class Supply:
    """A transformer or the feeder head.

    The first ``day_slots`` slots are published. The rest look ahead, under a peak of their own.
    """

    slot_hours: float
    day_slots: int
    capacity_kw: Floats | float  # (slot,)
    peak_price_per_kw: float
    lookahead_peak_price_per_kw: float = 0.0
    peak_so_far_kw: float = 0.0  # the day's peak is paid for up to here already
    lookahead_peak_so_far_kw: float = 0.0
    metering_slots: int = 1  # a peak is a mean over so many, counted from the end of the day
    is_billed: Bools | bool = True  # (slot,): its metering interval counts for the peak

    def peaks_kw(self, load_kw: Floats) -> tuple[float, float]:
        """Return the billed peaks of the day and of the look-ahead."""
        interval = (np.arange(len(load_kw)) - self.day_slots) // self.metering_slots
        index = interval - interval[0]
        mean_kw = (np.bincount(index, load_kw) / np.bincount(index))[index]
        return (
            mean_kw[(interval < 0) & self.is_billed].max(initial=self.peak_so_far_kw),
            mean_kw[(interval >= 0) & self.is_billed].max(initial=self.lookahead_peak_so_far_kw),
        )

    def peak_cost(self, load_kw: Floats) -> float:
        day_kw, lookahead_kw = self.peaks_kw(load_kw)
        return self.peak_price_per_kw * day_kw + self.lookahead_peak_price_per_kw * lookahead_kw


@dataclass(frozen=True, kw_only=True)
class Problem(Supply):
    """One zone's deterministic problem, with its margins worked out.

    Temperature bounds apply at the end of each slot: the lower ones in weather that is colder by
    ``outdoor_cold_margin_k`` and has ``cold_gain_kw``, and the upper ones in its warm counterpart.
    So they are not the residents' band, and may lie outside it.
    """

    fleet: Fleet
    start: State
    heat_kw: Floats  # (house, slot), while on
    power_kw: Floats  # (house, slot), while on
    min_run_slots: Ints  # (house,)
    min_rest_slots: Ints  # (house,)
    cuts_out: bool = True  # the tank limit may end a run before its minimum
    comfort_min_c: Floats  # (house, slot)
    comfort_max_c: Floats  # (house, slot)
    tank_end_min_c: Floats | None = None  # (house,), at the end of the last slot: (13)
    control_limits: ControlLimits | None = None  # with none, each house is switched at will

    outdoor_c: Floats  # (slot,)
    outdoor_cold_margin_k: Floats  # (slot,)
    outdoor_warm_margin_k: Floats  # (slot,)
    gain_kw: Floats | float = 0.0  # (house, slot), beside the steady gain
    cold_gain_kw: Floats | float = 0.0
    warm_gain_kw: Floats | float = 0.0
    net_load_kw: Floats  # (slot,): all other load minus PV, the power margin included
    price_per_kwh: Floats  # (slot,)
    surcharges: tuple[Surcharge, ...] = ()

    gives_way: GivesWay  # when the houses cannot all be kept warm under the capacity
    cold_price_per_kh: float
    warm_price_per_kh: float
    reserve_k: Floats | float = 0.0  # (house, slot): so much under the lower bound costs less
    reserve_price_per_kh: float = 0.0
    tank_end_price_per_k: float = 0.0
    start_cost: float = 0.0
    pooled: float = 1.0  # houses that each row stands for, and whose comfort it is priced for

    @property
    def parts(self) -> list[object]:
        """List every array and value in the problem, for a fingerprint."""
        return _leaves(self)

    def as_forecast(self, heat_kw: Floats | float) -> Floats:
        """The indoor temperature at the end of each slot, as (house, slot)."""
        return self.when_forecast(heat_kw)[0]

    def when_forecast(self, heat_kw: Floats | float) -> tuple[Floats, Floats]:
        """Indoor and tank temperature at the end of each slot, as (house, slot)."""
        return self._simulate(heat_kw, 0 * self.outdoor_c, self.gain_kw)

    def when_cold(self, heat_kw: Floats | float) -> tuple[Floats, Floats]:
        """Indoor and tank temperature at the end of each slot, as (house, slot)."""
        return self._simulate(heat_kw, -self.outdoor_cold_margin_k, self.cold_gain_kw)

    def when_warm(self, heat_kw: Floats | float) -> tuple[Floats, Floats]:
        return self._simulate(heat_kw, self.outdoor_warm_margin_k, self.warm_gain_kw)

    def cold_cost(self, cold_k: Floats, reserve_k: Floats | float) -> Floats:
        """Return the cost of an hour at ``cold_k`` under the lower bound, the reserve first."""
        spent_k = np.minimum(cold_k, reserve_k)
        return np.asarray(
            self.reserve_price_per_kh * spent_k + self.cold_price_per_kh * (cold_k - spent_k)
        )

    def surcharged(self, pumps_kw: Floats) -> Floats:
        """Return Σ price × max(side × (pumps − level), 0) for each slot, in money per hour."""
        each = (
            s.price_per_kwh * (s.side * (pumps_kw - s.level_kw)).clip(0) for s in self.surcharges
        )
        return sum(each, np.zeros(len(pumps_kw)))

    def _simulate(
        self, heat_kw: Floats | float, margin_k: Floats, gain_kw: Floats | float
    ) -> tuple[Floats, Floats]:
        inputs = inputs_of(self.fleet, self.outdoor_c + margin_k, heat_kw, gain_kw)
        nodes_c = exact_step(self.fleet, self.slot_hours).simulate(self.start.nodes_c, inputs)
        return nodes_c[:, 1:, INDOOR], nodes_c[:, 1:, TANK]

    @property
    def overload_price_per_kwh(self) -> float:
        """An overload costs more than a kWh can save, and less than the cold that it prevents."""
        cold_price = self.cold_price_per_kh / self.pooled
        savings = 4 * (float(abs(self.price_per_kwh).max()) + self.peak_price_per_kw / 24)
        if self.tank_end_min_c is not None:
            cop = (self.heat_kw / self.power_kw).max(axis=1)
            tank_k_per_kwh = float((cop / self.fleet.tank_c_kwh_per_k).max())
            for_tanks = 1.25 * self.tank_end_price_per_k * tank_k_per_kwh
            savings = max(savings, min(for_tanks, cold_price / 2))
        return max(savings, cold_price / 20)


@dataclass(frozen=True, kw_only=True)
class Solution:
    """A verified schedule. Objective and bound cover the look-ahead too."""

    on: Bools  # (house, slot)
    blocked: Bools  # (house, slot); a house that is neither is left to its thermostat
    objective: float
    bound: float  # proven: no schedule has a lower objective. -inf if none was sought
    seconds: float
    hit_deadline: bool
    load_kw: Floats  # (slot,): at forecast + margin
    cold_k: Floats  # (house, slot): under the lower bound, at the cold margin
    warm_k: Floats  # (house, slot): over the upper bound, at the warm margin
    solver_fallback: str | None = None  # why `planning.solver` gave no schedule, as a sentence

    @property
    def gap(self) -> float:
        return proven_gap(self.objective, self.bound)


@dataclass(frozen=True, kw_only=True)
class ExactResult:
    """What a MILP solver reports for the exact model. It has not been verified."""

    on: Bools | None  # (house, slot), or None if it found no schedule
    blocked: Bools | None
    objective: float
    bound: float  # -inf if it proved none


@dataclass(frozen=True, kw_only=True)
class Head(Supply):
    """The feeder head, and what is on it beside the zones that are being planned."""

    other_kw: Floats  # (slot,), against its capacity
    other_peak_kw: Floats  # (slot,), against its peak


@dataclass(frozen=True, kw_only=True)
class Split:
    """How the zones would best use the head, if their heat pumps could run at any duty."""

    load_kw: Floats  # (zone, slot)
    peak_kw: Floats  # (slot,): the head's, in that slot's period
    price_per_kwh: Floats  # (slot,): what headroom at the head is worth
    # With that price added to theirs, the zones' bounds and this add up to a bound for them all.
    bound_offset: float


def proven_gap(objective: float, bound: float) -> float:
    """How far the objective may be above the optimum, as a share of the objective."""
    return (objective - bound) / max(abs(objective), 1e-9)


def _leaves(value: object) -> list[object]:
    if is_dataclass(value):
        value = tuple(vars(value).values())
    return [leaf for v in value for leaf in _leaves(v)] if isinstance(value, tuple) else [value]
