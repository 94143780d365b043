"""Dispatch: turn duties into ON and OFF, slot by slot, serving first whoever is furthest behind."""

import numpy as np

from hpd.arrays import Bools, Floats
from hpd.planner.terms import Houses, Terms, committed, pumps_kw
from hpd.thermal.model import INDOOR, TANK

_SLACK = 1e-9


def dispatch(terms: Terms, duty: Floats, peak_kw: Floats) -> Bools:
    """A schedule that keeps every hard rule, and follows ``duty`` as far as the peaks allow."""
    houses, feeder = terms.houses, terms.feeder
    on = committed(houses)
    room_kw = peak_kw[feeder.period] - feeder.net_kw
    allowed_kw = np.maximum(feeder.room_kw, pumps_kw(houses, duty) * feeder.may_overload)
    if feeder.may_overload:  # where the duties overload the feeder, whole heat pumps may too
        allowed_kw += (allowed_kw > feeder.room_kw + 1e-6) * houses.power_kw.max()
    left_kw = np.minimum(room_kw, allowed_kw) - pumps_kw(houses, on) + _SLACK

    count, slots = on.shape
    due = np.cumsum(duty, axis=1)
    served = np.zeros(count)
    rise_k = np.zeros((count, 2))
    per_kw = np.column_stack([houses.indoor_pulse[:, 0], houses.tank_pulse[:, 0]])
    running, free_from = houses.was_on, houses.held.copy()
    for slot in range(slots):
        # A run that goes on needs one slot more; one that starts needs its whole minimum.
        length = np.where(running, 1, houses.min_run)
        middle = np.minimum(slot + np.where(running, houses.min_rest, length) // 2, slots - 1)
        behind = due[np.arange(count), middle] - served - length / 2
        asking = np.flatnonzero((behind > 0) & (free_from <= slot))
        for house in asking[np.argsort(-behind[asking], kind="stable")].tolist():
            end, power_kw = min(slot + length[house], slots), houses.power_kw[house]
            if left_kw[slot] < power_kw or left_kw[slot:end].min() < power_kw:
                continue
            fits = _fitting(houses, house, rise_k[house], slot, end)
            if fits == end or (fits > slot and houses.cuts_short[house]):
                on[house, slot:fits] = True
                left_kw[slot:fits] -= power_kw
                free_from[house] = fits
        stopped = running & ~on[:, slot]
        free_from[stopped] = slot + houses.min_rest[stopped]
        running = on[:, slot]
        served += running
        heat_kw = houses.heat_kw[:, slot] * running
        rise_k = np.einsum("hij,hj->hi", houses.carry, rise_k) + per_kw * heat_kw[:, None]
    return on


def _fitting(houses: Houses, house: int, rise_k: Floats, begin: int, end: int) -> int:
    """The first slot of a run that would take the tank past its limit, or else ``end``."""
    carry, (indoor_k, tank_k) = houses.carry[house].tolist(), rise_k.tolist()
    for slot in range(begin, end):
        heat_kw = houses.heat_kw[house, slot]
        indoor_k, tank_k = (
            carry[node][INDOOR] * indoor_k + carry[node][TANK] * tank_k + pulse[house, 0] * heat_kw
            for node, pulse in ((INDOOR, houses.indoor_pulse), (TANK, houses.tank_pulse))
        )
        if tank_k > houses.headroom_k[house, slot]:
            return slot
    return end
