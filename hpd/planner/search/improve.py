"""Improve: simulated annealing, with successive halving over target peaks.

Almost no single move changes a peak, so the search cannot price the peak itself. It pays for load
above a ceiling in its place::

    peak price / k × Σ intervals max(load − ceiling, 0)

With k intervals above the ceiling, that would be the slope of the price of their mean load. The
ceiling is reset at each temperature to have 2k above it, which presses it down, but never below the
target. As the search cools, k falls to 1, and that mean becomes the peak.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from hpd.core.arrays import Bools, Floats
from hpd.planner.deadline import Deadline
from hpd.planner.search.anneal import anneal, cost_cache_for
from hpd.planner.search.moves import candidate_of
from hpd.planner.search.rounding import Start
from hpd.planner.superposition import (
    Feeder,
    Superposition,
    metered_kw,
    peaks_kw,
    pumps_kw,
    usual_load_price,
)

# Temperatures are multiples of the cost of one heat pump through one slot.
_HOT, _WARM, _COLD = 0.3, 0.1, 0.004
_REHEATED = 100, 10, 1
_FIRST_INTERVALS_AVERAGED = 16  # This is k at the start of the first round.
_SCARCE_PRICE_SHARE = 0.5  # Where headroom is scarce, this share of its worth sets that cost.
_START_COST_SHARE = 0.3  # Runs merge only at a temperature of this share of a start's cost.
_KEPT_SHARE = 1 / 3  # So many of the targets go on to the next round.
_COOLING_STEPS = 24
_MOST_MOVES_AT_ONCE = 300_000  # They take about a tenth of a second, between looks at the clock.
_TOLERANCE_KW = 1e-7


@dataclass(frozen=True)
class _Trial:
    """The best schedule so far for one target."""

    cost: float
    on: Bools
    target_kw: Floats  # (period,)


def improve(
    linear: Superposition,
    starts: Sequence[Start],
    load_worth: float,
    moves: int,
    seed: int,
    deadline: Deadline,
) -> Bools:
    """Return the best schedule that the search meets, the starts included.

    Each round gets an equal share of the moves, and passes its best trials on to the next.
    ``load_worth`` is the relaxation's mean price for 1 kW of headroom through a slot.
    """
    sizes = [len(starts)]
    while sizes[-1] > 1:
        sizes.append(max(1, round(sizes[-1] * _KEPT_SHARE)))
    search = _Search(linear, load_worth, seed, deadline)
    trials = [_Trial(np.inf, start.on, start.target_kw) for start in starts]
    temperature, averaged = _HOT, _FIRST_INTERVALS_AVERAGED
    for size in sizes:
        each = moves // len(sizes) // size
        trials = [search.cool(trial, each, temperature, averaged) for trial in trials[:size]]
        trials.sort(key=lambda trial: trial.cost)
        temperature, averaged = _WARM, 1
    return trials[0].on


def polish(
    linear: Superposition, on: Bools, cuts_out: bool, moves: int, seed: int, deadline: Deadline
) -> Bools:
    """Search a zone of very few houses again, where one run more or less changes the whole plan.

    It starts far hotter, with each peak up to a heat pump higher or lower, and once more with
    runs that the tank's limit ends early.
    """
    houses, feeder = linear.houses, linear.feeder
    may_cut_out = linear._replace(houses=houses._replace(cuts_short=houses.cuts_short | cuts_out))
    searches = [_Search(own, 0, seed + 1, deadline) for own in (linear, may_cut_out)]
    shifts_kw = houses.power_kw.max() * np.array(list(product((0, -1, 1), repeat=2)))
    best = _Trial(np.inf, on, feeder.least_peak_kw)
    for search, hottest, shift_kw in (tries := list(product(searches, _REHEATED, shifts_kw))):
        target_kw = peaks_kw(feeder, pumps_kw(houses, best.on)) + shift_kw
        best = replace(best, target_kw=np.maximum(target_kw, feeder.least_peak_kw))
        best = search.cool(best, moves // len(tries), hottest, 1)
    return best.on


class _Search:
    def __init__(
        self, linear: Superposition, load_worth: float, seed: int, deadline: Deadline
    ) -> None:
        self._linear, self._cache, self._deadline = linear, cost_cache_for(linear), deadline
        self._seeds = np.random.SeedSequence(seed)
        price = max(usual_load_price(linear.feeder), _SCARCE_PRICE_SHARE * load_worth)
        self._slot_cost = linear.houses.power_kw.mean() * price

    def cool(self, best: _Trial, moves: int, hottest: float, most_averaged: int) -> _Trial:
        """Anneal from ``hottest`` down, while k falls from ``most_averaged`` to 1."""
        linear, feeder = self._linear, self._linear.feeder
        candidate = candidate_of(best.on, self._seeds.spawn(1)[0])
        candidate.pumps_kw[:] = pumps_kw(linear.houses, best.on)
        hottest *= max(_START_COST_SHARE * linear.prices.start / (_HOT * self._slot_cost or 1), 1)
        steps = max(_COOLING_STEPS, moves // _MOST_MOVES_AT_ONCE)
        temperatures = self._slot_cost * np.geomspace(hottest, _COLD, steps + 1)
        for step, averaged in enumerate(np.geomspace(most_averaged, 1, steps + 1)):
            if not self._deadline.left_s:
                break
            ceiling_kw = _ceiling_kw(feeder, candidate.pumps_kw, int(2 * averaged), best.target_kw)
            softened = linear._replace(
                feeder=feeder._replace(peak_price=feeder.peak_price / averaged)
            )
            tries = moves // steps if step else 0  # The first step prices the schedule as it is.
            cost = anneal(softened, candidate, self._cache, ceiling_kw, temperatures[step], tries)
            cost += float(feeder.peak_price @ peaks_kw(feeder, candidate.pumps_kw))
            if cost < best.cost:
                best = _Trial(cost, candidate.on.copy(), best.target_kw)
        return best


def _ceiling_kw(feeder: Feeder, drawn_kw: Floats, above: int, target_kw: Floats) -> Floats:
    """Return what the heat pumps may draw in each slot, if ``above`` intervals may have more."""
    first = feeder.interval_edges[:-1]
    load_kw = (feeder.net_kw + metered_kw(feeder.interval_edges, drawn_kw))[first]
    level_kw = np.array(
        [
            np.sort(load_kw[feeder.period[first] == period])[::-1][above:].max(initial=least_kw)
            for period, least_kw in enumerate(target_kw)
        ]
    )
    return np.asarray(level_kw[feeder.period] - feeder.net_kw + _TOLERANCE_KW)
