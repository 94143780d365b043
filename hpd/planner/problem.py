"""What the planner is asked, and what it answers."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hpd.arrays import Bools, Floats, Ints
from hpd.thermal.model import INDOOR, TANK, Fleet, State, exact_step, inputs_of

Effort = Literal["quick", "standard", "thorough"]
GivesWay = Literal["comfort", "capacity"]


@dataclass(frozen=True, kw_only=True)
class Problem:
    """One zone's deterministic problem, with its margins worked out.

    The first ``day_slots`` slots are published. The rest look ahead, under a peak of their own.
    Temperature bounds apply at the end of each slot: lower ones with the outdoor temperature at
    ``outdoor_c - cold_margin_k`` and with ``cold_gain_kw``, upper ones at the warm counterparts.
    """

    slot_hours: float
    day_slots: int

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

    outdoor_c: Floats  # (slot,)
    cold_margin_k: Floats  # (slot,)
    warm_margin_k: Floats  # (slot,)
    cold_gain_kw: Floats | float = 0.0  # (house, slot), beside the steady gain
    warm_gain_kw: Floats | float = 0.0
    net_load_kw: Floats  # (slot,): all other load minus PV, the power margin included
    price_per_kwh: Floats  # (slot,)

    capacity_kw: float
    gives_way: GivesWay  # when the houses cannot all be kept warm under the capacity
    peak_price_per_kw: float
    lookahead_peak_price_per_kw: float = 0.0
    peak_so_far_kw: float = 0.0  # the day's peak is paid for up to here already
    cold_price_per_kh: float
    warm_price_per_kh: float
    reserve_k: Floats | float = 0.0  # (house, slot): so much under the lower bound costs less
    reserve_price_per_kh: float = 0.0
    tank_end_price_per_k: float = 0.0
    start_cost: float = 0.0

    @property
    def parts(self) -> list[object]:
        """Every array and value in it, for a fingerprint."""
        own = vars(self).copy()
        return [*vars(own.pop("fleet")).values(), *vars(own.pop("start")).values(), *own.values()]

    def when_cold(self, heat_kw: Floats | float) -> tuple[Floats, Floats]:
        """Indoor and tank temperature at the end of each slot, as (house, slot)."""
        return self._simulate(heat_kw, -self.cold_margin_k, self.cold_gain_kw)

    def when_warm(self, heat_kw: Floats | float) -> tuple[Floats, Floats]:
        return self._simulate(heat_kw, self.warm_margin_k, self.warm_gain_kw)

    def cold_cost(self, cold_k: Floats, reserve_k: Floats | float) -> Floats:
        """For an hour at this far under the lower bound."""
        spent_k = np.minimum(cold_k, reserve_k)
        return np.asarray(
            self.reserve_price_per_kh * spent_k + self.cold_price_per_kh * (cold_k - spent_k)
        )

    def _simulate(
        self, heat_kw: Floats | float, margin_k: Floats, gain_kw: Floats | float
    ) -> tuple[Floats, Floats]:
        inputs = inputs_of(self.fleet, self.outdoor_c + margin_k, heat_kw, gain_kw)
        nodes_c = exact_step(self.fleet, self.slot_hours).simulate(self.start.nodes_c, inputs)
        return nodes_c[:, 1:, INDOOR], nodes_c[:, 1:, TANK]

    @property
    def overload_price_per_kwh(self) -> float:
        """More than a kWh can save, and less than the cold that it prevents."""
        savings = 4 * (float(abs(self.price_per_kwh).max()) + self.peak_price_per_kw / 24)
        if self.tank_end_min_c is not None:
            cop = (self.heat_kw / self.power_kw).max(axis=1)
            tank_k_per_kwh = float((cop / self.fleet.tank_c_kwh_per_k).max())
            for_tanks = 1.25 * self.tank_end_price_per_k * tank_k_per_kwh
            savings = max(savings, min(for_tanks, self.cold_price_per_kh / 2))
        return max(savings, self.cold_price_per_kh / 20)


@dataclass(frozen=True, kw_only=True)
class Solution:
    """A verified schedule. Objective and bound cover the look-ahead too."""

    on: Bools  # (house, slot)
    objective: float
    bound: float  # proven: no schedule has a lower objective
    seconds: float
    hit_deadline: bool
    overload_kw: Floats  # (slot,): above capacity, at forecast + margin
    cold_k: Floats  # (house, slot): under the lower bound, at the cold margin
    warm_k: Floats  # (house, slot): over the upper bound, at the warm margin

    @property
    def gap(self) -> float:
        """How far the objective may be above the optimum, as a share of the objective."""
        return (self.objective - self.bound) / max(abs(self.objective), 1e-9)
