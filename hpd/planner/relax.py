"""Relax: let each heat pump run at any duty through blocks of slots, and solve that as an LP."""

from dataclasses import dataclass

import numpy as np

from hpd.arrays import Floats
from hpd.planner.deadline import Deadline
from hpd.planner.linear_program import LinearProgram
from hpd.planner.model import Blocks, Model
from hpd.planner.superposition import Feeder, Superposition, convolve, peaks_kw, pumps_kw
from hpd.thermal.model import TANK

_LOOKAHEAD_COARSENESS = 2


@dataclass(frozen=True)
class Relaxed:
    """A fractional schedule, and what a kelvin more or less would be worth to it."""

    peak_kw: Floats  # (period,)
    duty: Floats  # (house, slot)
    cold_price: Floats  # (house, slot)
    warm_price: Floats  # (house, slot)
    limit_price: Floats  # (house, slot)
    end_price: Floats  # (house,)
    load_worth: Floats  # (slot,): what 1 kW through the slot is worth to it, beside its energy
    surcharge_paid: Floats  # (surcharge, slot): the part of its price that a kW more would meet


def blocks_of(feeder: Feeder, block_slots: int) -> Blocks:
    """Counted from the end of the day, so that they keep to the clock whenever the plan starts."""
    slots, day_slots = len(feeder.period), feeder.day_slots
    day = np.arange(day_slots % block_slots, day_slots, block_slots)
    lookahead = np.arange(day_slots, slots, _LOOKAHEAD_COARSENESS * block_slots)
    return Blocks(np.unique(np.concatenate([[0, slots], day, lookahead, feeder.breaks])))


class Relaxation:
    """One LP, which can be solved again from where it stands."""

    def __init__(
        self, linear: Superposition, block_slots: int, facets: Floats | None = None
    ) -> None:
        """``facets`` are (facet, house) weights of the duties, whose sums `hold_facets` limits."""
        self._linear, self._blocks = linear, blocks_of(linear.feeder, block_slots)
        self._program = LinearProgram()
        self._model = Model(self._program, linear, self._blocks)
        if facets is not None:
            weighted = facets.T[:, :, None], self._model.duty[:, None]
            self._facets = self._program.constrain((len(facets), len(self._blocks.slots)), weighted)

    def start_like(self, other: "Relaxation") -> None:
        """From the solution of one with similar houses, if they are as many."""
        self._program.start_like(other._program)

    def hold_facets(self, most: Floats) -> None:
        self._program.set_upper(self._facets.ravel(), self._blocks.mean(most).ravel())

    def hold_peaks(self, peak_kw: Floats, headroom_kw: Floats) -> None:
        """Fix the peaks, and what the heat pumps may draw under them in each slot."""
        model, upper_kw = self._model, headroom_kw - peak_kw[self._linear.feeder.period]
        self._program.fix(model.peak_kw, peak_kw)
        self._program.set_upper(model.under_peak, self._blocks.mean(upper_kw))
        # An overload's fixed cost is spread over the most that these peaks allow of it.
        feeder = self._linear.feeder
        most_kw = np.maximum(headroom_kw - feeder.headroom_kw, self._linear.houses.power_kw.min())
        prices = feeder.overload_price + feeder.overload_fixed_cost / most_kw
        self._program.set_costs(model.overload_kw, self._blocks.total(prices))

    def load_prices(self) -> Floats:
        """By block, what the last solution pays for 1 kW more, beside the price of energy."""
        model, duals, feeder = self._model, self._program.duals, self._linear.feeder
        for_peak = self._blocks.metering(feeder.interval_edges) @ duals(model.under_peak)
        surcharged = feeder.surcharge_side @ duals(model.surcharged)
        return -for_peak - duals(model.under_capacity) - surcharged

    def pay_for_load(self, load_prices: Floats) -> None:
        """Pay these prices in place of the peaks, the capacity and the surcharges."""
        model, program = self._model, self._program
        energy_prices = self._blocks.total(self._linear.feeder.energy_price)
        program.set_costs(model.pumps_kw, energy_prices + load_prices)
        for limit in (model.under_peak, model.under_capacity, *model.surcharged):
            program.set_upper(limit, np.full(len(load_prices), np.inf))

    def solve(self, deadline: Deadline) -> Relaxed | None:
        """None if the time runs out."""
        program, model, blocks = self._program, self._model, self._blocks
        if not program.solve(deadline.left_s):
            return None
        prices, feeder = self._linear.prices, self._linear.feeder
        before_last = np.repeat(blocks.last, blocks.slots) - np.arange(blocks.edges[-1])

        def at_ends(duals: Floats, most: float) -> Floats:
            """A block's bound applies in its last slot. More than one slot bears spills back."""
            return np.clip(blocks.spread(duals) - most * before_last, 0, most)

        limit_duals = -program.reduced_costs(model.rise_k[TANK])
        paid = blocks.spread(-program.duals(model.surcharged) / blocks.slots)
        return Relaxed(
            peak_kw=np.maximum(program.values(model.peak_kw), feeder.least_peak_kw),
            duty=blocks.spread(program.values(model.duty)),
            cold_price=at_ends(program.duals(model.not_cold), prices.cold),
            warm_price=at_ends(-program.duals(model.not_warm), prices.warm),
            limit_price=blocks.spread(limit_duals).clip(min=0) * (before_last == 0),
            end_price=program.duals(model.tank_end).clip(0, prices.tank_end),
            load_worth=blocks.spread(self.load_prices() / blocks.slots),
            surcharge_paid=np.minimum(paid, feeder.surcharge_price).clip(min=0),
        )


def without_lp(linear: Superposition) -> Relaxed:
    """For when the time is up: each house at the least steady duty that keeps it warm."""
    houses, zeros = linear.houses, np.zeros_like(linear.houses.min_rise_k)
    full_rise_k = convolve(houses.heat_kw, houses.indoor_pulse)
    duty = zeros + (houses.min_rise_k / full_rise_k).max(axis=1, keepdims=True).clip(0, 1)
    peak_kw = peaks_kw(linear.feeder, pumps_kw(houses, duty))
    return Relaxed(
        peak_kw, duty, zeros, zeros, zeros, zeros[:, 0], zeros[0], 0 * linear.feeder.surcharge_price
    )
