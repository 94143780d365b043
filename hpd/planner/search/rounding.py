"""Rounding: turn duties into ON and OFF, slot by slot, serving first whoever is furthest behind."""

from typing import NamedTuple

import numpy as np

from hpd.core.arrays import Bools, Floats, Ints
from hpd.planner.search.compiled import add_pulse, inlined, kernel
from hpd.planner.superposition import Houses, Superposition, committed, pumps_kw

_SLACK_KW = 1e-9


class Start(NamedTuple):
    """A schedule for the search to set out from."""

    on: Bools
    target_kw: Floats  # (period,): the search gains nothing by peaks below these


def round_for_targets(
    linear: Superposition, duty: Floats, peak_kw: Floats, count: int
) -> list[Start]:
    """Round once for each of ``count`` targets, from ``peak_kw`` up to one heat pump above it.

    Whole heat pumps fit under some peaks far better than under others. Each schedule may reach
    halfway to the next target. At the relaxation's own peak the largest heat pump may never fit,
    and the search cannot make up for so much missing heat.
    """
    apart_kw = linear.houses.power_kw.max() / count
    targets_kw = [peak_kw + apart_kw * index for index in range(count)]
    return [Start(round_duty(linear, duty, kw + apart_kw / 2), kw) for kw in targets_kw]


def round_duty(linear: Superposition, duty: Floats, peak_kw: Floats) -> Bools:
    """Return a schedule that keeps each hard rule, and follows ``duty`` where the peaks allow."""
    houses, feeder = linear.houses, linear.feeder
    on = committed(houses)
    allowed_kw = np.maximum(feeder.headroom_kw, pumps_kw(houses, duty) * feeder.may_overload)
    # Where the duties overload the feeder, whole heat pumps may too.
    allowed_kw += (allowed_kw > feeder.headroom_kw + 1e-6) * houses.power_kw.max()
    allowed_kw = np.minimum(allowed_kw, peak_kw[feeder.period] - feeder.net_kw)
    left_kw = allowed_kw - pumps_kw(houses, on) + _SLACK_KW

    count, slots = on.shape
    due, served, left_k = np.cumsum(duty, axis=1), np.zeros(count), houses.tank_headroom_k.copy()
    running, free_from, rows = houses.was_on, houses.held.copy(), np.arange(count)
    for slot in range(slots):
        # A run that goes on needs one slot more; one that starts needs its whole minimum.
        length = np.where(running, 1, houses.min_run)
        middle = np.minimum(slot + np.where(running, houses.min_rest, length) // 2, slots - 1)
        behind = due[rows, middle] - served - length / 2
        asking = np.argsort(-behind, kind="stable")[: np.count_nonzero(behind > 0)]
        _serve(houses, on, slot, asking, length, free_from, left_kw, left_k)
        running = on[:, slot]
        served += running
    return on


@kernel
def _serve(
    houses: Houses,
    on: Bools,
    slot: int,
    asking: Ints,
    length: Ints,
    free_from: Ints,
    left_kw: Floats,
    left_k: Floats,
) -> None:
    """Switch on, in order, those that may and that fit. ``left_k`` is under the tank limit."""
    for house in asking:
        end = min(slot + length[house], len(left_kw))
        if free_from[house] <= slot and _has_headroom(
            left_kw[slot:end], houses.power_kw[house, slot:end]
        ):
            fits = _first_over_limit(houses, house, left_k[house], slot, end)
            if fits == end or houses.cuts_short[house]:
                for served in range(slot, fits):
                    on[house, served] = True
                    left_kw[served] -= houses.power_kw[house, served]
                free_from[house] = fits
    for house in range(len(on)):
        if not on[house, slot] and (on[house, slot - 1] if slot else houses.was_on[house]):
            free_from[house] = slot + houses.min_rest[house]
        if on[house, slot]:
            add_pulse(left_k[house], slot, -houses.heat_kw[house, slot], houses.tank_pulse[house])


@inlined
def _has_headroom(left_kw: Floats, power_kw: Floats) -> bool:
    for slot in range(len(left_kw)):  # noqa: SIM110 (Numba compiles no generator)
        if left_kw[slot] < power_kw[slot]:
            return False
    return True


@inlined
def _first_over_limit(houses: Houses, house: int, left_k: Floats, begin: int, end: int) -> int:
    """Return the first slot of a run that would take the tank past its limit, or else ``end``."""
    for slot in range(begin, end):
        rise_k = 0.0
        for heated in range(begin, slot + 1):
            rise_k += houses.heat_kw[house, heated] * houses.tank_pulse[house, slot - heated]
        if rise_k > left_k[slot]:
            return slot
    return end
