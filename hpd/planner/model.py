"""The model, stated once.

On blocks of several slots, with a duty between 0 and 1, it is the relaxation that guides the
search. `hpd.planner.exact` adds the rules of ON and OFF, to check the planner against.
Temperatures are rises above
coasting, as `hpd.planner.superposition` explains. Equation numbers are those of Li, Wu and Zhang.
"""

from dataclasses import dataclass

import numpy as np

from hpd.arrays import Floats, Ints
from hpd.planner.linear_program import LinearProgram
from hpd.planner.superposition import Superposition, committed, metered_kw
from hpd.thermal.model import INDOOR, TANK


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

    def spread(self, per_block: Floats) -> Floats:
        """Give each slot its block's value."""
        return np.repeat(per_block, self.slots, axis=-1)

    def metering(self, interval_edges: Ints) -> Floats:
        """(block, block): how much of the first's load the meter shows in the second."""
        members = self.spread(np.eye(len(self.slots)))
        return self.mean(metered_kw(interval_edges, members))


class Model:
    """Minimise the price of the peaks, energy, overload, discomfort and tanks left short.

    Several zones' models can stand in one program.
    """

    def __init__(
        self,
        program: LinearProgram,
        linear: Superposition,
        blocks: Blocks,
        *,
        on_or_off: bool = False,
    ) -> None:
        self.variables, self.constrain = program.variables, program.constrain
        self._houses, self._feeder, self._prices = linear.houses, linear.feeder, linear.prices
        self._blocks, self._each = blocks, (len(linear.houses.rating_kw), len(blocks.slots))
        self._add_duty(on_or_off)
        self._add_heat_flow()
        self._add_comfort()
        self._add_tank_end()
        self._add_peaks()
        self._add_capacity()
        self._add_surcharges()

    def _add_duty(self, on_or_off: bool) -> None:
        """pumps = Σ power × duty. A run or rest that is under way is finished first."""
        houses, blocks = self._houses, self._blocks
        free = np.arange(blocks.edges[-1]) >= houses.held[:, None]
        least, more = (blocks.mean(slots.astype(np.float64)) for slots in (committed(houses), free))
        self.duty = self.variables(self._each, least, least + more, integer=on_or_off)
        energy_price = blocks.total(self._feeder.energy_price)
        self.pumps_kw = self.variables(self._each[1:], -np.inf, cost=energy_price)
        drawn = blocks.mean(houses.power_kw), self.duty
        self.constrain(self._each[1:], drawn, (-1, self.pumps_kw), lower=0, upper=0)

    def _add_heat_flow(self) -> None:
        """rise[b] = carry^slots × rise[b − 1] + duty[b] × the rise from heating all through b.

        The tank's limit is hard.
        """
        houses, blocks = self._houses, self._blocks
        nodes = range(houses.carry.shape[1])
        lag = np.repeat(blocks.last, blocks.slots) - np.arange(blocks.edges[-1])
        heating = np.array([blocks.total(houses.heat_kw * houses.pulse[:, lag, n]) for n in nodes])
        carry = np.array([np.linalg.matrix_power(houses.carry, n) for n in blocks.slots.tolist()])
        carry[0] = 0
        limit_k = np.full(heating.shape, np.inf)
        limit_k[TANK] = houses.tank_headroom_k[:, blocks.last]
        self.rise_k = self.variables(heating.shape, -np.inf, limit_k)  # (node, house, block)
        carried = carry.T, np.roll(self.rise_k, 1, axis=-1)[:, None]
        terms = carried, (heating, self.duty), (-1, self.rise_k)
        self.constrain(heating.shape, *terms, lower=0, upper=0)

    def _add_comfort(self) -> None:
        """rise + reserve + cold ≥ min_rise, and rise − warm ≤ max_rise.

        The band can be left, at a price. So one cold house voids no other's plan.
        """
        houses, blocks, room = self._houses, self._blocks, (1, self.rise_k[INDOOR])
        cold_k = self.variables(self._each, cost=self._prices.cold * blocks.slots)
        warm_k = self.variables(self._each, cost=self._prices.warm * blocks.slots)
        least_k, most_k = houses.min_rise_k[:, blocks.last], houses.max_rise_k[:, blocks.last]
        short = [(1, cold_k)]
        if houses.reserve_k.any():
            reserve_k, price = houses.reserve_k[:, blocks.last], self._prices.reserve * blocks.slots
            short.append((1, self.variables(self._each, 0, reserve_k, cost=price)))
        self.not_cold = self.constrain(self._each, room, *short, lower=least_k)
        self.not_warm = self.constrain(self._each, room, (-1, warm_k), upper=most_k)

    def _add_tank_end(self) -> None:
        """(13): the tank's last rise + short ≥ its floor."""
        short_k = self.variables(self._each[:1], cost=self._prices.tank_end)
        terms = (1, self.rise_k[TANK, :, -1]), (1, short_k)
        self.tank_end = self.constrain(self._each[:1], *terms, lower=self._houses.tank_end_rise_k)

    def _add_peaks(self) -> None:
        """net + pumps ≤ peak, as metered. The day and the look-ahead each have their own peak."""
        feeder, blocks = self._feeder, self._blocks
        self.peak_kw = self.variables((2,), feeder.least_peak_kw, cost=feeder.peak_price)
        metered = blocks.metering(feeder.interval_edges), self.pumps_kw[:, None]
        terms = metered, (-1, self.peak_kw[feeder.period[blocks.last]])
        self.under_peak = self.constrain(self._each[1:], *terms, upper=-blocks.mean(feeder.net_kw))

    def _add_capacity(self) -> None:
        """pumps − overload ≤ headroom."""
        feeder, blocks, shape = self._feeder, self._blocks, self._each[1:]
        most_kw, price = np.inf if feeder.may_overload else 0, feeder.overload_price * blocks.slots
        self.overload_kw = self.variables(shape, 0, most_kw, cost=price)
        terms = (1, self.pumps_kw), (-1, self.overload_kw)
        self.under_capacity = self.constrain(shape, *terms, upper=blocks.mean(feeder.headroom_kw))

    def _add_surcharges(self) -> None:
        """side × (pumps − level) ≤ beyond. A negative price is not convex, and is left out."""
        feeder, blocks = self._feeder, self._blocks
        side, prices = feeder.surcharge_side[:, None], blocks.total(feeder.surcharge_price.clip(0))
        terms = (side, self.pumps_kw), (-1, self.variables(prices.shape, cost=prices))
        level_kw = blocks.mean(feeder.surcharge_level_kw)
        self.surcharged = self.constrain(prices.shape, *terms, upper=side * level_kw)
