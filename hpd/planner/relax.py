"""Relax: let each heat pump run at any duty through blocks of slots, and solve that as an LP."""

from dataclasses import dataclass

import numpy as np

from hpd.arrays import Floats
from hpd.planner.deadline import Deadline
from hpd.planner.model import Blocks, Model
from hpd.planner.superposition import DAY, Superposition, convolve, peaks_kw, pumps_kw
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


class Relaxation:
    """One LP, which can be solved again from where it stands."""

    def __init__(self, linear: Superposition, block_slots: int) -> None:
        slots, day_slots = len(linear.feeder.period), int((linear.feeder.period == DAY).sum())
        # Counted from the end of the day, so that they keep to the clock whenever the plan starts.
        day = np.arange(day_slots % block_slots, day_slots, block_slots)
        lookahead = np.arange(day_slots, slots, _LOOKAHEAD_COARSENESS * block_slots)
        edges = np.unique(np.concatenate([[0, slots], day, lookahead]))
        self._linear, self._blocks = linear, Blocks(edges)
        self._model = Model(linear, self._blocks)

    def hold_peaks(self, peak_kw: Floats, headroom_kw: Floats) -> None:
        """Fix the peaks, and what the heat pumps may draw under them in each slot."""
        model, upper_kw = self._model, headroom_kw - peak_kw[self._linear.feeder.period]
        model.fix(model.peak_kw, peak_kw)
        model.set_upper(model.under_peak, self._blocks.mean(upper_kw))

    def load_prices(self) -> Floats:
        """By block, what the last solution would pay for 1 kW more under peak and capacity."""
        model = self._model
        return -model.duals(model.under_peak) - model.duals(model.under_capacity)

    def pay_for_load(self, load_prices: Floats) -> None:
        """Pay these prices in place of keeping to the peaks and the capacity."""
        model = self._model
        energy_prices = self._blocks.total(self._linear.feeder.energy_price)
        model.set_costs(model.pumps_kw, energy_prices + load_prices)
        for limit in (model.under_peak, model.under_capacity):
            model.set_upper(limit, np.full(len(load_prices), np.inf))

    def solve(self, deadline: Deadline) -> Relaxed | None:
        """None if the time runs out."""
        model, blocks = self._model, self._blocks
        if not model.solve(deadline.left_s):
            return None
        prices = self._linear.prices
        before_last = np.repeat(blocks.last, blocks.slots) - np.arange(blocks.edges[-1])

        def per_slot(per_block: Floats) -> Floats:
            return np.repeat(per_block, blocks.slots, axis=1)

        def at_ends(duals: Floats, most: float) -> Floats:
            """A block's bound applies in its last slot. More than one slot bears spills back."""
            return np.clip(per_slot(duals) - most * before_last, 0, most)

        limit_duals = -model.reduced_costs(model.rise_k[TANK])
        return Relaxed(
            peak_kw=np.maximum(model.values(model.peak_kw), self._linear.feeder.least_peak_kw),
            duty=per_slot(model.values(model.duty)),
            cold_price=at_ends(model.duals(model.not_cold), prices.cold),
            warm_price=at_ends(-model.duals(model.not_warm), prices.warm),
            limit_price=per_slot(limit_duals).clip(min=0) * (before_last == 0),
            end_price=model.duals(model.tank_end).clip(0, prices.tank_end),
        )


def without_lp(linear: Superposition) -> Relaxed:
    """For when the time is up: each house at the least steady duty that keeps it warm."""
    houses, zeros = linear.houses, np.zeros_like(linear.houses.min_rise_k)
    full_rise_k = convolve(houses.heat_kw, houses.indoor_pulse)
    duty = zeros + (houses.min_rise_k / full_rise_k).max(axis=1, keepdims=True).clip(0, 1)
    peak_kw = peaks_kw(linear.feeder, pumps_kw(houses, duty))
    return Relaxed(peak_kw, duty, zeros, zeros, zeros, zeros[:, 0])
