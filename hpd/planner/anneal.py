"""Simulated annealing at one temperature: try moves, price them, keep some.

A flip changes a house's temperatures by a shifted pulse, so pricing it is one pass over the slots.
Those passes are in single precision, over rows padded to whole vector registers.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpd.arrays import Floats
from hpd.planner.compiled import inlined, kernel
from hpd.planner.moves import Sketch, draw, list_switches, propose, undo
from hpd.planner.terms import Houses, Terms, stepped

_Singles = NDArray[np.float32]
_DISCOMFORT, _END_SHORT, _TANK_ROOM = range(3)
_LANES = 32
_MOVES_IN_A_ROW = 16  # for one house, while its rows are in the cache
_FAR_K = 1e6
_FORBIDDEN = 1e30
_TOLERANCE = 1e-7
_LUCK = -np.log((np.arange(1024) + 0.5) / 1024)  # quantiles of the exponential distribution


class Books(NamedTuple):
    """What follows from the schedule, kept up to date with it."""

    short_k: _Singles  # (house, padded slot): how far the room is under its lower bound
    band_k: _Singles  # (house, padded slot): from there to the upper bound
    pulse: _Singles  # (house, 2 × padded slot): the indoor pulse, after as many zeros
    discomfort: Floats  # (house,): the price of its cold and warm slots
    end_short_k: Floats  # (house,)
    tank_room_k: Floats  # (house,): at least this much is left under the limit, all day
    trial_k: _Singles  # (2, padded slot)
    trial: Floats  # (2, 3): discomfort, end_short_k and tank_room_k after the move


def books_for(houses: Houses) -> Books:
    count, slots = houses.heat_kw.shape
    padded = -(-slots // _LANES) * _LANES
    band_k = np.full((count, padded), 2 * _FAR_K, np.float32)
    band_k[:, :slots] = houses.spare_k - houses.need_k
    pulse = np.zeros((count, 2 * padded), np.float32)
    pulse[:, padded : padded + slots] = houses.indoor_pulse
    short_k = np.full((count, padded), -_FAR_K, np.float32)
    trial_k = np.zeros((2, padded), np.float32)
    discomfort, end_short_k, tank_room_k = np.zeros((3, count))
    trial = np.zeros((2, 3))
    return Books(short_k, band_k, pulse, discomfort, end_short_k, tank_room_k, trial_k, trial)


@kernel
def anneal(
    terms: Terms, sketch: Sketch, books: Books, ceiling_kw: Floats, temperature: float, moves: int
) -> float:
    """Change ``sketch`` in place. Return what it then costs, apart from its peaks.

    Almost no single move would change a peak. So in its place, each slot in which the heat pumps
    draw more than ``ceiling_kw`` pays the peak price for the excess.
    """
    _recount(terms, sketch, books)
    house = draw(sketch, len(sketch.on))
    for move in range(moves):
        if move % _MOVES_IN_A_ROW == 0:
            house = house + 1 if house + 1 < len(sketch.on) else 0
        propose(terms, sketch, house, ceiling_kw)
        if sketch.flips[0] == 0:
            continue
        allowance = temperature * _LUCK[draw(sketch, len(_LUCK))]
        allowance -= _shift_load(terms, sketch, ceiling_kw)
        if _houses_afford(terms, sketch, books, allowance):
            _keep(sketch, books)
        else:
            _shift_load_back(terms.houses, sketch)
            undo(sketch)
    return _recount(terms, sketch, books)


@inlined
def _shift_load(terms: Terms, sketch: Sketch, ceiling_kw: Floats) -> float:
    """Return the change in all that is paid for energy, load and starts."""
    change = terms.prices.start * sketch.starts[0]
    for who in range(2):
        for flip in range(sketch.flips[who]):
            slot = sketch.slot[who, flip]
            before_kw = sketch.pumps_kw[slot]
            after_kw = before_kw + sketch.sign[who, flip] * terms.houses.power_kw[sketch.house[who]]
            sketch.pumps_kw[slot] = after_kw
            change += _load_cost(terms, slot, after_kw) - _load_cost(terms, slot, before_kw)
            above_kw = max(after_kw, ceiling_kw[slot]) - max(before_kw, ceiling_kw[slot])
            change += terms.feeder.peak_price[terms.feeder.period[slot]] * above_kw
    return float(change)


@inlined
def _shift_load_back(houses: Houses, sketch: Sketch) -> None:
    for who in range(2):
        for flip in range(sketch.flips[who]):
            step_kw = sketch.sign[who, flip] * houses.power_kw[sketch.house[who]]
            sketch.pumps_kw[sketch.slot[who, flip]] -= step_kw


@inlined
def _load_cost(terms: Terms, slot: int, pumps_kw: float) -> float:
    feeder = terms.feeder
    cost: float = feeder.energy_price[slot] * pumps_kw
    over_kw = pumps_kw - feeder.room_kw[slot]
    if over_kw > _TOLERANCE:
        toll = feeder.overload_toll if feeder.may_overload else _FORBIDDEN
        cost += toll + feeder.overload_price * over_kw
    return cost


@inlined
def _houses_afford(terms: Terms, sketch: Sketch, books: Books, allowance: float) -> bool:
    """Whether the move keeps the tanks' limits, and costs the houses less than the allowance.

    The cheap tests come first. Most moves fail even if they were to end all discomfort.
    """
    houses, slots = terms.houses, sketch.on.shape[1]
    involved = 2 if sketch.flips[1] else 1
    for who in range(involved):
        house = sketch.house[who]
        end_short_k, room_k = books.end_short_k[house], books.tank_room_k[house]
        for flip in range(sketch.flips[who]):
            slot = sketch.slot[who, flip]
            heat_kw = sketch.sign[who, flip] * houses.heat_kw[house, slot]
            end_short_k -= heat_kw * houses.tank_pulse[house, slots - 1 - slot]
            room_k -= max(heat_kw, 0.0) * houses.tank_pulse[house, 0]
        books.trial[who, _END_SHORT], books.trial[who, _TANK_ROOM] = end_short_k, room_k
        more_short_k = max(end_short_k, 0.0) - max(books.end_short_k[house], 0.0)
        allowance += books.discomfort[house] - terms.prices.tank_end * more_short_k
    for who in range(involved):
        if allowance < 0:
            return False
        books.trial[who, _DISCOMFORT] = _try_room(terms, sketch, books, who)
        allowance -= books.trial[who, _DISCOMFORT]
    if allowance < 0:
        return False
    for who in range(involved):
        house = sketch.house[who]
        if books.trial[who, _TANK_ROOM] < 0 or houses.cuts_short[house]:
            books.trial[who, _TANK_ROOM] = _tank_room_k(houses, sketch, house)
            if books.trial[who, _TANK_ROOM] < -_TOLERANCE:
                return False
    return True


@inlined
def _try_room(terms: Terms, sketch: Sketch, books: Books, who: int) -> float:
    """Work the flips into ``trial_k``, and return the discomfort that the house then has."""
    house, trial_k = sketch.house[who], books.trial_k[who]
    short_k, padded = books.short_k[house], len(trial_k)
    for flip in range(sketch.flips[who]):
        slot = sketch.slot[who, flip]
        heat_kw = np.float32(sketch.sign[who, flip] * terms.houses.heat_kw[house, slot])
        pulse = books.pulse[house, padded - slot :]
        if flip:
            for at in range(padded):
                trial_k[at] -= heat_kw * pulse[at]
        else:
            for at in range(padded):
                trial_k[at] = short_k[at] - heat_kw * pulse[at]
    return _discomfort(terms, trial_k, books.band_k[house])


@inlined
def _discomfort(terms: Terms, short_k: _Singles, band_k: _Singles) -> float:
    zero = cold_k = warm_k = np.float32(0)
    for at in range(len(short_k)):
        cold_k += max(short_k[at], zero)
        warm_k += max(-short_k[at] - band_k[at], zero)
    return float(terms.prices.cold * cold_k + terms.prices.warm * warm_k)


@inlined
def _tank_room_k(houses: Houses, sketch: Sketch, house: int) -> float:
    """The least that is left under the limit. Negative, too, if a run ends early short of it."""
    indoor_k, tank_k, least_k, run = 0.0, 0.0, math.inf, 0
    carried_in = houses.was_on[house]
    for slot, on in enumerate(sketch.on[house]):
        indoor_k, tank_k = stepped(
            houses, house, indoor_k, tank_k, on * houses.heat_kw[house, slot]
        )
        room_k = houses.headroom_k[house, slot] - tank_k
        least_k = min(least_k, room_k if on else max(room_k, 0.0))
        ends_early = not on and not carried_in and 0 < run < houses.min_run[house]
        if ends_early and room_k > houses.heat_kw[house, slot] * houses.tank_pulse[house, 0]:
            return -1.0
        run, carried_in = (run + 1) * on, carried_in and on
    return least_k


@inlined
def _keep(sketch: Sketch, books: Books) -> None:
    for who in range(2 if sketch.flips[1] else 1):
        house = sketch.house[who]
        books.discomfort[house] = books.trial[who, _DISCOMFORT]
        books.end_short_k[house] = books.trial[who, _END_SHORT]
        books.tank_room_k[house] = books.trial[who, _TANK_ROOM]
        list_switches(sketch, house)
        short_k, trial_k = books.short_k[house], books.trial_k[who]
        for at in range(len(trial_k)):
            short_k[at] = trial_k[at]


@inlined
def _recount(terms: Terms, sketch: Sketch, books: Books) -> float:
    """Work the books out afresh, so that rounding cannot add up. Return the cost without peaks."""
    houses, prices, cost = terms.houses, terms.prices, 0.0
    sketch.pumps_kw[:] = 0.0
    for house in range(len(sketch.on)):
        indoor_k, tank_k, was_on = 0.0, 0.0, houses.was_on[house]
        for slot, on in enumerate(sketch.on[house]):
            heat_kw = on * houses.heat_kw[house, slot]
            indoor_k, tank_k = stepped(houses, house, indoor_k, tank_k, heat_kw)
            books.short_k[house, slot] = houses.need_k[house, slot] - indoor_k
            sketch.pumps_kw[slot] += on * houses.power_kw[house]
            cost += prices.start * (on and not was_on)
            was_on = on
        list_switches(sketch, house)
        books.discomfort[house] = _discomfort(terms, books.short_k[house], books.band_k[house])
        books.end_short_k[house] = houses.end_need_k[house] - tank_k
        books.tank_room_k[house] = 0.0  # so the next move that adds heat finds out
        cost += books.discomfort[house] + prices.tank_end * max(books.end_short_k[house], 0.0)
    for slot, pumps_kw in enumerate(sketch.pumps_kw):
        cost += _load_cost(terms, slot, pumps_kw)
    return cost
