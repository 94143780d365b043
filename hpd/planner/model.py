"""The model, stated once.

On blocks of several slots, with a duty between 0 and 1, it is the relaxation that guides the
search. `benchmarks/milp.py` adds the rules of ON and OFF, to check the planner against.
Temperatures are rises above
coasting, as `hpd.planner.superposition` explains. Equation numbers are those of Li, Wu and Zhang.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pyomo.core as pyo

from hpd.arrays import Floats, Ints
from hpd.planner.superposition import DAY, LOOKAHEAD, Superposition, committed
from hpd.thermal.model import INDOOR, TANK

Model: TypeAlias = pyo.ConcreteModel


@dataclass(frozen=True)
class Blocks:
    """Stretches of slots through which each heat pump keeps one duty."""

    edges: Ints

    @property
    def slots(self) -> Ints:
        return np.diff(self.edges)

    @property
    def last(self) -> Ints:
        return self.edges[1:] - 1

    def total(self, per_slot: Floats) -> Floats:
        return np.add.reduceat(per_slot, self.edges[:-1], axis=-1)

    def mean(self, per_slot: Floats) -> Floats:
        return self.total(per_slot) / self.slots


def relaxed_model(linear: Superposition, blocks: Blocks) -> Model:
    model = Model()
    model.houses = pyo.RangeSet(0, len(linear.houses.power_kw) - 1)
    model.blocks = pyo.RangeSet(0, len(blocks.slots) - 1)
    _add_duty(model, linear, blocks)
    _add_heat_flow(model, linear, blocks)
    _add_comfort(model, linear, blocks)
    _add_tank_limits(model, linear, blocks)
    _add_peaks(model, linear, blocks)
    _add_capacity(model, linear, blocks)
    _add_cost(model, linear, blocks)
    return model


def _add_duty(model: Model, linear: Superposition, blocks: Blocks) -> None:
    """A run or rest that is under way at the start is finished first."""
    houses = linear.houses
    free = np.arange(blocks.edges[-1]) >= houses.held[:, None]
    least = blocks.mean(committed(houses).astype(np.float64))
    low, high = least.tolist(), (least + blocks.mean(free.astype(np.float64))).tolist()
    model.duty = pyo.Var(model.houses, model.blocks, bounds=lambda _, h, b: (low[h][b], high[h][b]))
    power_kw = houses.power_kw.tolist()
    model.pumps_kw = pyo.Var(model.blocks)
    model.draw = pyo.Constraint(
        model.blocks,
        rule=lambda m, b: m.pumps_kw[b] == sum(kw * m.duty[h, b] for h, kw in enumerate(power_kw)),
    )


def _add_heat_flow(model: Model, linear: Superposition, blocks: Blocks) -> None:
    """rise[b] = carry^slots × rise[b − 1] + duty[b] × the rise from heating all through b."""
    houses, nodes = linear.houses, range(linear.houses.carry.shape[1])
    lag = np.repeat(blocks.last, blocks.slots) - np.arange(blocks.edges[-1])
    heating = [blocks.total(houses.heat_kw * houses.pulse[:, lag, n]).tolist() for n in nodes]
    lengths = blocks.slots.tolist()
    carry = {n: np.linalg.matrix_power(houses.carry, n).tolist() for n in set(lengths)}
    model.rise_k = rise_k = pyo.Var(model.houses, model.blocks, nodes)

    def flow(m: Model, h: int, b: int, node: int) -> object:
        gained = heating[node][h][b] * m.duty[h, b]
        if b:
            for other, share in enumerate(carry[lengths[b]][h][node]):
                gained += share * rise_k[h, b - 1, other]
        return gained - rise_k[h, b, node] == 0

    model.heat_flow = pyo.Constraint(rise_k.index_set(), rule=flow)


def _add_comfort(model: Model, linear: Superposition, blocks: Blocks) -> None:
    """rise + cold ≥ min_rise and rise − warm ≤ max_rise.

    The band can be left, at a price. So one cold house voids no other's plan.
    """
    min_rise_k = linear.houses.min_rise_k[:, blocks.last].tolist()
    max_rise_k = linear.houses.max_rise_k[:, blocks.last].tolist()
    each = model.duty.index_set()
    model.cold_k = pyo.Var(each, domain=pyo.NonNegativeReals)
    model.warm_k = pyo.Var(each, domain=pyo.NonNegativeReals)
    model.not_cold = pyo.Constraint(
        each, rule=lambda m, h, b: m.rise_k[h, b, INDOOR] + m.cold_k[h, b] >= min_rise_k[h][b]
    )
    model.not_warm = pyo.Constraint(
        each, rule=lambda m, h, b: m.rise_k[h, b, INDOOR] - m.warm_k[h, b] <= max_rise_k[h][b]
    )


def _add_tank_limits(model: Model, linear: Superposition, blocks: Blocks) -> None:
    """The upper limit is hard. The floor at the end, (13), can be missed at a price."""
    for (h, b), tank_headroom_k in np.ndenumerate(linear.houses.tank_headroom_k[:, blocks.last]):
        model.rise_k[h, b, TANK].setub(float(tank_headroom_k))
    min_rise_k, end = linear.houses.tank_end_rise_k.tolist(), model.blocks.last()
    model.short_k = pyo.Var(model.houses, domain=pyo.NonNegativeReals)
    model.tank_end = pyo.Constraint(
        model.houses, rule=lambda m, h: m.rise_k[h, end, TANK] + m.short_k[h] >= min_rise_k[h]
    )


def _add_peaks(model: Model, linear: Superposition, blocks: Blocks) -> None:
    """net + pumps ≤ peak. The day and the look-ahead each have a peak of their own."""
    feeder = linear.feeder
    net_kw, period = blocks.mean(feeder.net_kw).tolist(), feeder.period[blocks.last].tolist()
    least_kw = feeder.least_peak_kw.tolist()
    model.peak_kw = pyo.Var([DAY, LOOKAHEAD], bounds=lambda _, p: (least_kw[p], None))
    model.under_peak = pyo.Constraint(
        model.blocks, rule=lambda m, b: m.pumps_kw[b] - m.peak_kw[period[b]] <= -net_kw[b]
    )


def _add_capacity(model: Model, linear: Superposition, blocks: Blocks) -> None:
    headroom_kw = blocks.mean(linear.feeder.headroom_kw).tolist()
    model.overload_kw = pyo.Var(model.blocks, bounds=(0, None if linear.feeder.may_overload else 0))
    model.under_capacity = pyo.Constraint(
        model.blocks, rule=lambda m, b: m.pumps_kw[b] - m.overload_kw[b] <= headroom_kw[b]
    )


def _add_cost(model: Model, linear: Superposition, blocks: Blocks) -> None:
    feeder, prices = linear.feeder, linear.prices
    energy_price, slots = blocks.total(feeder.energy_price).tolist(), blocks.slots.tolist()
    peaks = sum(price * model.peak_kw[p] for p, price in enumerate(feeder.peak_price.tolist()))
    energy = sum(energy_price[b] * model.pumps_kw[b] for b in model.blocks)
    overload = sum(feeder.overload_price * slots[b] * model.overload_kw[b] for b in model.blocks)
    cold = sum(prices.cold * slots[b] * cold_k for (_, b), cold_k in model.cold_k.items())
    warm = sum(prices.warm * slots[b] * warm_k for (_, b), warm_k in model.warm_k.items())
    short = prices.tank_end * sum(model.short_k.values())
    model.cost = pyo.Objective(expr=peaks + energy + overload + cold + warm + short)
