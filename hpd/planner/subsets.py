"""Every set of a few heat pumps that could run together, for what a fractional fill overlooks."""

import numpy as np

from hpd.arrays import Bools, Floats, Ints
from hpd.planner.superposition import Superposition, committed

MOST_HOUSES = 11
TOLERANCE_KW = 2e-6  # no less than `verify` allows

_OFFSETS = 0.6, 0.85, 1.0  # of the least power; see `facets`


class Subsets:
    """Of heat pumps whose power is the same in each slot, in order of their load."""

    def __init__(self, linear: Superposition) -> None:
        self._linear, self._power_kw = linear, linear.houses.power_kw[:, 0]
        self._order = np.argsort(_sums(self._power_kw), kind="stable")
        self._loads_kw = self._each(self._power_kw)
        self._fines = self._fines_and_bans()

    @property
    def facets(self) -> Floats:
        """(facet, house): weights whose sum says how many fit, and how large they can then be."""
        offsets_kw = self._power_kw.min() * np.array(_OFFSETS)[:, None]
        return np.vstack([np.ones_like(self._power_kw), self._power_kw - offsets_kw])

    def most(self, weights: Floats, room_kw: Floats) -> Floats:
        """(facet, slot): the greatest sum of the weights of any set that fits in the room."""
        return np.maximum.accumulate(self._each(weights), axis=1)[:, self._last_within(room_kw)]

    def cheapest(self, cost: Floats, room_kw: Floats) -> Floats:
        """From each ON slot's cost, the least that a slot can cost within each of its rooms."""
        least = np.minimum.accumulate(self._each(cost.T) + self._fines, axis=1)
        return np.take_along_axis(least, self._last_within(room_kw), axis=1)

    def cheapest_sets(self, cost: Floats, room_kw: Floats) -> Bools:
        """(house, slot): those that `cheapest` chooses, within one room for each slot."""
        fits = np.arange(len(self._order)) <= self._last_within(room_kw)[:, None]
        best = np.where(fits, self._each(cost.T) + self._fines, np.inf).argmin(axis=1)
        return np.asarray(self._order[best] >> np.arange(len(cost))[:, None] & 1, np.bool_)

    def _each(self, by_house: Floats) -> Floats:
        return _sums(by_house)[..., self._order]

    def _last_within(self, room_kw: Floats) -> Ints:
        return (np.searchsorted(self._loads_kw, room_kw + TOLERANCE_KW, side="right") - 1).clip(0)

    def _fines_and_bans(self) -> Floats:
        """(slot, set): for an overload, or for breaking off a run or rest that is under way."""
        houses, feeder = self._linear.houses, self._linear.feeder
        over_kw = self._loads_kw - feeder.headroom_kw[:, None]
        fine = feeder.overload_fixed_cost + feeder.overload_price * over_kw
        fines = np.where(over_kw > TOLERANCE_KW, fine if feeder.may_overload else np.inf, 0)
        forced, is_held = committed(houses), np.arange(len(over_kw)) < houses.held[:, None]
        breaches = self._each(np.where(forced, -1.0, is_held).T) + forced.sum(axis=0)[:, None]
        return np.where(breaches > 0, np.inf, fines)


def _sums(by_house: Floats) -> Floats:
    """Along the last axis, from houses to all sets of them."""
    sums = np.zeros((*by_house.shape[:-1], 2 ** by_house.shape[-1]))
    for house in range(by_house.shape[-1]):
        sums[..., 2**house : 2 ** (house + 1)] = sums[..., : 2**house] + by_house[..., house, None]
    return sums
