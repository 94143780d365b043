"""The model, stated once.

On blocks of several slots, with a duty between 0 and 1, it is the relaxation that guides the
search. On single slots, with ON or OFF, it is the exact problem. Temperatures are rises above
coasting, as `hpd.planner.terms` explains. Equation numbers are those of Li, Wu and Zhang.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pyomo.core as pyo

from hpd.arrays import Floats, Ints
from hpd.planner.terms import DAY, LOOKAHEAD, Terms, committed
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


def relaxed_model(terms: Terms, blocks: Blocks) -> Model:
    model = Model()
    model.houses = pyo.RangeSet(0, len(terms.houses.power_kw) - 1)
    model.blocks = pyo.RangeSet(0, len(blocks.slots) - 1)
    _add_duty(model, terms, blocks)
    _add_heat_flow(model, terms, blocks)
    _add_comfort(model, terms, blocks)
    _add_tank_limits(model, terms, blocks)
    _add_peaks(model, terms, blocks)
    _add_capacity(model, terms, blocks)
    _add_cost(model, terms, blocks)
    return model


def exact_model(terms: Terms) -> Model:
    model = relaxed_model(terms, Blocks(np.arange(len(terms.feeder.net_kw) + 1)))
    model.duty.domain = pyo.Binary
    _add_starts(model, terms)
    _add_cut_outs(model, terms)
    _add_run_and_rest(model, terms)
    _add_overload_toll(model, terms)
    return model


def _add_duty(model: Model, terms: Terms, blocks: Blocks) -> None:
    """A run or rest that is under way at the start is finished first."""
    houses = terms.houses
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


def _add_heat_flow(model: Model, terms: Terms, blocks: Blocks) -> None:
    """(1) and (2), solved exactly across each block."""
    houses = terms.houses
    lag = np.repeat(blocks.last, blocks.slots) - np.arange(blocks.edges[-1])
    pulses = {INDOOR: houses.indoor_pulse, TANK: houses.tank_pulse}
    heating = {n: blocks.total(houses.heat_kw * pulses[n][:, lag]).tolist() for n in pulses}
    lengths = blocks.slots.tolist()
    carry = {n: np.linalg.matrix_power(houses.carry, n).tolist() for n in set(lengths)}
    model.rise_k = rise_k = pyo.Var(model.houses, model.blocks, [INDOOR, TANK])

    def flow(m: Model, h: int, b: int, node: int) -> object:
        gained = heating[node][h][b] * m.duty[h, b]
        if b:
            of_indoor, of_tank = carry[lengths[b]][h][node]
            gained += of_indoor * rise_k[h, b - 1, INDOOR] + of_tank * rise_k[h, b - 1, TANK]
        return gained - rise_k[h, b, node] == 0

    model.heat_flow = pyo.Constraint(rise_k.index_set(), rule=flow)


def _add_comfort(model: Model, terms: Terms, blocks: Blocks) -> None:
    """The band can be left, at a price. So one cold house voids no other's plan."""
    need_k = terms.houses.need_k[:, blocks.last].tolist()
    spare_k = terms.houses.spare_k[:, blocks.last].tolist()
    each = model.duty.index_set()
    model.cold_k = pyo.Var(each, domain=pyo.NonNegativeReals)
    model.warm_k = pyo.Var(each, domain=pyo.NonNegativeReals)
    model.not_cold = pyo.Constraint(
        each, rule=lambda m, h, b: m.rise_k[h, b, INDOOR] + m.cold_k[h, b] >= need_k[h][b]
    )
    model.not_warm = pyo.Constraint(
        each, rule=lambda m, h, b: m.rise_k[h, b, INDOOR] - m.warm_k[h, b] <= spare_k[h][b]
    )


def _add_tank_limits(model: Model, terms: Terms, blocks: Blocks) -> None:
    """The upper limit is hard. The floor at the end, (13), can be missed at a price."""
    for (h, b), headroom_k in np.ndenumerate(terms.houses.headroom_k[:, blocks.last]):
        model.rise_k[h, b, TANK].setub(float(headroom_k))
    need_k, end = terms.houses.end_need_k.tolist(), model.blocks.last()
    model.short_k = pyo.Var(model.houses, domain=pyo.NonNegativeReals)
    model.tank_end = pyo.Constraint(
        model.houses, rule=lambda m, h: m.rise_k[h, end, TANK] + m.short_k[h] >= need_k[h]
    )


def _add_peaks(model: Model, terms: Terms, blocks: Blocks) -> None:
    """The day and the look-ahead each have a peak of their own."""
    feeder = terms.feeder
    net_kw, period = blocks.mean(feeder.net_kw).tolist(), feeder.period[blocks.last].tolist()
    least_kw = feeder.least_peak_kw.tolist()
    model.peak_kw = pyo.Var([DAY, LOOKAHEAD], bounds=lambda _, p: (least_kw[p], None))
    model.under_peak = pyo.Constraint(
        model.blocks, rule=lambda m, b: m.pumps_kw[b] - m.peak_kw[period[b]] <= -net_kw[b]
    )


def _add_capacity(model: Model, terms: Terms, blocks: Blocks) -> None:
    room_kw = blocks.mean(terms.feeder.room_kw).tolist()
    model.overload_kw = pyo.Var(model.blocks, bounds=(0, None if terms.feeder.may_overload else 0))
    model.under_capacity = pyo.Constraint(
        model.blocks, rule=lambda m, b: m.pumps_kw[b] - m.overload_kw[b] <= room_kw[b]
    )


def _add_cost(model: Model, terms: Terms, blocks: Blocks) -> None:
    feeder, prices = terms.feeder, terms.prices
    energy_price, slots = blocks.total(feeder.energy_price).tolist(), blocks.slots.tolist()
    peaks = sum(price * model.peak_kw[p] for p, price in enumerate(feeder.peak_price.tolist()))
    energy = sum(energy_price[b] * model.pumps_kw[b] for b in model.blocks)
    overload = sum(feeder.overload_price * slots[b] * model.overload_kw[b] for b in model.blocks)
    cold = sum(prices.cold * slots[b] * cold_k for (_, b), cold_k in model.cold_k.items())
    warm = sum(prices.warm * slots[b] * warm_k for (_, b), warm_k in model.warm_k.items())
    short = prices.tank_end * sum(model.short_k.values())
    model.cost = pyo.Objective(expr=peaks + energy + overload + cold + warm + short)


def _add_starts(model: Model, terms: Terms) -> None:
    each = model.duty.index_set()
    model.start, model.stop = pyo.Var(each, bounds=(0, 1)), pyo.Var(each, bounds=(0, 1))

    def switching(m: Model, h: int, t: int) -> object:
        before = m.duty[h, t - 1] if t else int(terms.houses.was_on[h])
        return m.duty[h, t] - before == m.start[h, t] - m.stop[h, t]

    model.switching = pyo.Constraint(each, rule=switching)
    model.cost.expr += terms.prices.start * sum(model.start.values())


def _add_cut_outs(model: Model, terms: Terms) -> None:
    """A heat pump may cut out in a slot where running would take the tank past its limit."""
    houses, each = terms.houses, model.duty.index_set()
    model.cut_out = pyo.Var(each, domain=pyo.Binary, bounds=(0, int(terms.cuts_out)))

    def at_limit(m: Model, h: int, t: int) -> object:
        forgone_k = float(houses.heat_kw[h, t] * houses.tank_pulse[h, 0]) * (1 - m.duty[h, t])
        return m.rise_k[h, t, TANK] + forgone_k >= float(houses.headroom_k[h, t]) * m.cut_out[h, t]

    model.at_limit = pyo.Constraint(each, rule=at_limit)


def _add_run_and_rest(model: Model, terms: Terms) -> None:
    """(14), for any minimum: no stop soon after a start, and no start soon after a stop."""
    houses, each = terms.houses, model.duty.index_set()

    def lately(switch: pyo.Var, h: int, t: int, slots: int) -> object:
        return sum(switch[h, s] for s in range(max(t - slots + 1, 0), t + 1))

    def run(m: Model, h: int, t: int) -> object:
        cut_outs = lately(m.cut_out, h, t, houses.min_run[h])
        return lately(m.start, h, t, houses.min_run[h]) <= m.duty[h, t] + cut_outs

    def rest(m: Model, h: int, t: int) -> object:
        return lately(m.stop, h, t, houses.min_rest[h]) <= 1 - m.duty[h, t]

    model.min_run, model.min_rest = pyo.Constraint(each, rule=run), pyo.Constraint(each, rule=rest)


def _add_overload_toll(model: Model, terms: Terms) -> None:
    """Without it, a slight overload would be a cheap way to fit in one more heat pump."""
    most_kw = float(terms.houses.power_kw.sum())
    model.overloaded = pyo.Var(model.blocks, domain=pyo.Binary)
    model.toll = pyo.Constraint(
        model.blocks, rule=lambda m, t: m.overload_kw[t] <= most_kw * m.overloaded[t]
    )
    model.cost.expr += terms.feeder.overload_toll * sum(model.overloaded.values())
