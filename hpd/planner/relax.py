"""Relax: let each heat pump run at any duty through blocks of slots, and solve that as an LP."""

from dataclasses import dataclass

import numpy as np

from hpd.arrays import Floats
from hpd.planner.highs import Program
from hpd.planner.model import Blocks, relaxed_model
from hpd.planner.terms import DAY, Terms
from hpd.thermal.model import TANK


@dataclass(frozen=True)
class Relaxed:
    """A fractional schedule, and what a kelvin more or less would be worth to it."""

    duty: Floats  # (house, slot)
    peak_kw: Floats  # (period,)
    load_price: Floats  # (slot,): for 1 kW more under the peak and the capacity
    cold_price: Floats  # (house, slot)
    warm_price: Floats  # (house, slot)
    limit_price: Floats  # (house, slot)
    end_price: Floats  # (house,)


def blocks_of(terms: Terms, slots_each: int) -> Blocks:
    """Counted from the end of the day, so that they keep to the clock whenever the plan starts."""
    slots, day_slots = len(terms.feeder.period), int((terms.feeder.period == DAY).sum())
    return Blocks(np.union1d([0, slots], np.arange(day_slots % slots_each, slots, slots_each)))


class Relaxation:
    def __init__(self, terms: Terms, blocks: Blocks) -> None:
        self._terms, self._blocks = terms, blocks
        self._program = Program(relaxed_model(terms, blocks))

    def solve(self, seconds: float) -> Relaxed | None:
        program, model, blocks = self._program, self._program.model, self._blocks
        if not program.solve(seconds):
            return None
        shape = len(model.houses), len(model.blocks)

        def spread(per_block: Floats) -> Floats:
            return np.repeat(per_block / blocks.slots, blocks.slots, axis=-1)

        return Relaxed(
            duty=np.repeat(program.values(model.duty).reshape(shape), blocks.slots, axis=1),
            peak_kw=np.maximum(program.values(model.peak_kw), self._terms.feeder.least_peak_kw),
            load_price=spread(
                -program.duals(model.under_peak) - program.duals(model.under_capacity)
            ),
            cold_price=spread(program.duals(model.not_cold).reshape(shape)),
            warm_price=spread(-program.duals(model.not_warm).reshape(shape)),
            limit_price=spread(-program.reduced_costs(model.rise_k).reshape(*shape, 2)[:, :, TANK]),
            end_price=program.duals(model.tank_end),
        )
