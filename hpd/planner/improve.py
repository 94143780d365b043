"""Improve: anneal briefly under each of several pairs of peaks, then at length under the best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from hpd.arrays import Bools, Floats
from hpd.planner.anneal import anneal, cost_cache_for
from hpd.planner.deadline import Deadline
from hpd.planner.moves import candidate_of
from hpd.planner.superposition import Superposition, peaks_kw, pumps_kw, usual_load_price

# Temperatures, in the cost of one heat pump through one slot.
_HOT, _WARM, _COLD = 0.2, 0.1, 0.004
# Where one run heats a tank this much, every move is large, so the search is hotter, and pays
# only a share of the peak price to pass over its ceiling.
_LUMPY_K, _LUMPY_HOTTER, _LUMPY_CEILING_SHARE = 4, 7, 0.25
_OF_THE_WORTH = 0.5  # of room on the feeder, where that is scarce and so dearer than the peak
_REHEATED = 100, 10, 1
_STEPS = 24
_MOST_MOVES_AT_ONCE = 300_000  # about a tenth of a second, between looks at the clock
_OF_A_START = 0.3
_KEPT_SHARE = 1 / 3
_TOLERANCE_KW = 1e-7


@dataclass(frozen=True)
class _Entry:
    cost: float
    on: Bools
    peak_kw: Floats  # aimed at


def is_lumpy(linear: Superposition) -> bool:
    return bool(np.median(linear.houses.run_rise_k) > _LUMPY_K)


def polish(linear: Superposition, on: Bools, moves: int, seed: int, deadline: Deadline) -> Bools:
    """For a zone of so few houses that one of them makes another problem of it: search again,
    from far hotter, with each peak a heat pump higher or lower, and with runs that the tank
    cuts short.
    """
    may_cut_out = linear.houses._replace(cuts_short=linear.houses.cuts_short | linear.cuts_out)
    searches = [
        _Search(own, 0, seed + 1, deadline) for own in (linear, linear._replace(houses=may_cut_out))
    ]
    pump_kw = linear.houses.power_kw.max()
    steps = np.array(list(product((0, -0.8, 1, -0.2), repeat=2)))
    best = _Entry(np.inf, on, peaks_kw(linear.feeder, pumps_kw(linear.houses, on)))
    for search, start, step in (tries := list(product(searches, _REHEATED, steps))):
        peak_kw = peaks_kw(linear.feeder, pumps_kw(linear.houses, best.on)) + step * pump_kw
        peak_kw = np.maximum(peak_kw, linear.feeder.least_peak_kw)
        best = search.cooled(replace(best, peak_kw=peak_kw), moves // len(tries), start)
    return best.on


def improve(
    linear: Superposition,
    on: Bools,
    target_peaks_kw: Sequence[Floats],
    load_worth: float,
    moves: int,
    seed: int,
    deadline: Deadline,
) -> Bools:
    """The best schedule that is met, ``on`` included. Each heat of the race gets equal moves."""
    sizes = [len(target_peaks_kw)]
    while sizes[-1] > 1:
        sizes.append(max(1, round(sizes[-1] * _KEPT_SHARE)))
    search = _Search(linear, load_worth, seed, deadline, softens=is_lumpy(linear))
    entries = [_Entry(np.inf, on, peak_kw) for peak_kw in target_peaks_kw]
    for heat, size in enumerate(sizes):
        each, start = moves // len(sizes) // size, _WARM if heat else _HOT
        entries = [search.cooled(entry, each, start) for entry in entries[:size]]
        entries.sort(key=lambda entry: entry.cost)
    return entries[0].on


class _Search:
    def __init__(
        self,
        linear: Superposition,
        load_worth: float,
        seed: int,
        deadline: Deadline,
        softens: bool = False,
    ) -> None:
        self._linear, self._cache, self._deadline = linear, cost_cache_for(linear), deadline
        self._seeds = np.random.SeedSequence(seed)
        feeder = linear.feeder
        price = max(usual_load_price(feeder), _OF_THE_WORTH * load_worth)
        self._unit = linear.houses.power_kw.mean() * price

        self._searched = linear
        if softens:
            softer = feeder._replace(peak_price=_LUMPY_CEILING_SHARE * feeder.peak_price)
            self._searched, self._unit = linear._replace(feeder=softer), _LUMPY_HOTTER * self._unit

    def cooled(self, best: _Entry, moves: int, start: float) -> _Entry:
        feeder, candidate = self._linear.feeder, candidate_of(best.on, self._seeds.spawn(1)[0])
        ceiling_kw = best.peak_kw[feeder.period] - feeder.net_kw + _TOLERANCE_KW
        # Runs merge only where it is hot enough to pay for a start now and then.
        start *= max(_OF_A_START * self._linear.prices.start / (_HOT * self._unit or 1), 1)
        steps = max(_STEPS, moves // _MOST_MOVES_AT_ONCE)
        for step, temperature in enumerate(self._unit * np.geomspace(start, _COLD, steps + 1)):
            if not self._deadline.left_s:
                break
            tries = moves // steps if step else 0  # first, price the schedule as it stands
            cost = anneal(self._searched, candidate, self._cache, ceiling_kw, temperature, tries)
            cost += float(feeder.peak_price @ peaks_kw(feeder, candidate.pumps_kw))
            if cost < best.cost:
                best = _Entry(cost, candidate.on.copy(), best.peak_kw)
        return best
