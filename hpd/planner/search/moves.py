"""The moves of the local search. Each paints a few stretches ON or OFF, in one house or two.

Painting keeps the run and rest times by itself, so a move needs no check of those.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpd.core.arrays import Bools, Floats, Ints
from hpd.planner.search.compiled import inlined
from hpd.planner.superposition import Houses, Superposition

# Chances, in per cent. The result hardly depends on them.
_LESS_HEAT, _NEW_RUN, _LONGER, _MADE_UP, _MADE_UP_FAR = 5, 30, 15, 80, 40
_NEW_RUN_NEAR, _PARTNER, _PARTNER_ELSEWHERE = 70, 90, 15
_NEAR_SLOTS = 18
_PARTNERS_TRIED = 16
_NEIGHBOURS = 24  # The search for a partner begins among these, whose rows are still in the cache.
_GOLDEN, _MIXER = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93)


class Candidate(NamedTuple):
    """A schedule, and the flips of the move that is being tried on it."""

    on: Bools  # (house, slot)
    pumps_kw: Floats  # (slot,)
    switches: Ints  # (house, switch): the edges at which it switches, both ends of the row too
    switch_count: Ints  # (house,)
    house: Ints  # (2,): the mover and its partner
    flips: Ints  # (2,): how many each has
    slot: Ints  # (2, flip)
    sign: Ints  # (2, flip): 1 for ON, -1 for OFF
    starts: Ints  # (1,): how many the move adds
    random_state: NDArray[np.uint64]  # (1,)


def candidate_of(on: Bools, seed: np.random.SeedSequence) -> Candidate:
    count, slots = on.shape
    return Candidate(
        on=on.copy(),
        pumps_kw=np.zeros(slots),
        switches=np.zeros((count, slots + 1), np.int64),
        switch_count=np.zeros(count, np.int64),
        house=np.zeros(2, np.int64),
        flips=np.zeros(2, np.int64),
        slot=np.zeros((2, 2 * slots), np.int64),
        sign=np.zeros((2, 2 * slots), np.int64),
        starts=np.zeros(1, np.int64),
        random_state=seed.generate_state(1, np.uint64).astype(np.uint64),
    )


@inlined
def draw(candidate: Candidate, below: int) -> int:
    """Draw a whole number. NumPy's generators would take longer than the rest of a move."""
    candidate.random_state[0] += _GOLDEN
    bits = (candidate.random_state[0] ^ (candidate.random_state[0] >> np.uint64(32))) * _MIXER
    return int(np.int64((bits >> np.uint64(32)) * np.uint64(below) >> np.uint64(32)))


@inlined
def propose(linear: Superposition, candidate: Candidate, house: int, ceiling_kw: Floats) -> None:
    """Take heat away, add some, or move it in time. A partner makes headroom where it lacks."""
    houses = linear.houses
    candidate.house[0], candidate.flips[0], candidate.flips[1], candidate.starts[0] = house, 0, 0, 0
    switch = draw(candidate, candidate.switch_count[house])
    length = 2 + draw(candidate, 3) if _chance(candidate, _LONGER) else 1
    if _chance(candidate, _LESS_HEAT):
        _paint(houses, candidate, 0, *_beside(candidate, house, switch, False, length), False)
        return

    begin, end = _beside(candidate, house, switch, True, length)
    is_new_run = _chance(candidate, _NEW_RUN)
    if is_new_run:
        reach = _NEAR_SLOTS if _chance(candidate, _NEW_RUN_NEAR) else len(ceiling_kw)
        begin = (begin + draw(candidate, 2 * reach) - reach) % len(ceiling_kw)
        end = begin + 1
    if begin == end or candidate.on[house, begin]:
        return
    headroom_kw = (
        min(ceiling_kw[begin], linear.feeder.headroom_kw[begin]) - candidate.pumps_kw[begin]
    )
    is_full = houses.power_kw[house, begin] > headroom_kw
    has_partner = is_full and _chance(candidate, _PARTNER)
    if has_partner and not _find_partner(candidate, begin):
        return
    begin, end = _paint(houses, candidate, 0, begin, end, True)
    if candidate.flips[0] == 0:
        return
    if has_partner:
        _paint(houses, candidate, 1, begin, end, False)

    if _chance(candidate, _MADE_UP):
        if _chance(candidate, _MADE_UP_FAR):
            switch = draw(candidate, candidate.switch_count[house])
        elif not is_new_run:
            switch = min(
                max(switch + 2 * draw(candidate, 2) - 1, 0), candidate.switch_count[house] - 1
            )
        begin, end = _beside(candidate, house, switch, False, candidate.flips[0])
        begin, end = _paint(houses, candidate, 0, begin, end, False)
        if has_partner:
            if _chance(candidate, _PARTNER_ELSEWHERE):
                partner = candidate.house[1]
                switch = draw(candidate, candidate.switch_count[partner])
                begin, end = _beside(candidate, partner, switch, True, candidate.flips[1])
            _paint(houses, candidate, 1, begin, end, True)


@inlined
def undo(candidate: Candidate) -> None:
    for who in range(2):
        for flip in range(candidate.flips[who]):
            candidate.on[candidate.house[who], candidate.slot[who, flip]] ^= True


@inlined
def list_switches(candidate: Candidate, house: int) -> None:
    row, switches, count = candidate.on[house], candidate.switches[house], 1
    for edge in range(1, len(row)):
        switches[count] = edge
        count += row[edge] != row[edge - 1]
    switches[count] = len(row)
    candidate.switch_count[house] = count + 1


@inlined
def _chance(candidate: Candidate, per_cent: int) -> bool:
    return draw(candidate, 100) < per_cent


@inlined
def _beside(
    candidate: Candidate, house: int, switch: int, on: bool, length: int
) -> tuple[int, int]:
    """Return the stretch to paint in order to move this switch."""
    edge, slots = candidate.switches[house, switch], candidate.on.shape[1]
    if edge == slots or (edge > 0 and candidate.on[house, edge] == on):
        return max(edge - length, 0), edge
    return edge, min(edge + length, slots)


@inlined
def _find_partner(candidate: Candidate, slot: int) -> bool:
    """Look for a house whose run begins or ends in this slot."""
    count, slots = candidate.on.shape
    other = (
        candidate.house[0] * (count > _NEIGHBOURS) + draw(candidate, min(count, _NEIGHBOURS))
    ) % count
    before, after = max(slot - 1, 0), min(slot + 1, slots - 1)
    for _ in range(min(count, _PARTNERS_TRIED)):
        other = other + 1 if other + 1 < count else 0
        row = candidate.on[other]
        if row[slot] & ((before == slot) | (after == slot) | (not (row[before] & row[after]))):
            candidate.house[1] = other
            return True
    return False


@inlined
def _paint(
    houses: Houses, candidate: Candidate, who: int, begin: int, end: int, on: bool
) -> tuple[int, int]:
    """Paint the stretch, and as much more as leaves no run or rest too short. Return all of it."""
    house = candidate.house[who]
    row, was_on = candidate.on[house], houses.was_on[house]
    begin, end = max(begin, houses.held[house]), min(end, len(row))
    if begin >= end:
        return 0, 0
    min_run = houses.min_run[house]
    if houses.cuts_short[house]:
        # A shorter run is valid only at the tank's limit, so half of the moves keep the minimum.
        min_run = min(min_run, 1 + draw(candidate, 2 * min_run))
    own, other = (min_run, houses.min_rest[house]) if on else (houses.min_rest[house], min_run)

    first = begin - _count(row, begin - 1, -1, on, own)
    if first > 0 or was_on != on:
        end = min(max(end, first + own), len(row))
    after = _count(row, end, 1, not on, other)
    if after < other and end + after < len(row):
        end += after
    before = _count(row, begin - 1, -1, not on, other)
    if before < other and (before < begin or was_on == on):
        begin -= before

    sign = 1 if on else -1
    for slot in range(begin, end):
        if row[slot] != on:
            row[slot] = on
            previous = row[slot - 1] if slot else was_on
            following = slot + 1 < len(row) and row[slot + 1]
            candidate.starts[0] += sign * (1 - previous - following)
            candidate.slot[who, candidate.flips[who]], candidate.sign[who, candidate.flips[who]] = (
                slot,
                sign,
            )
            candidate.flips[who] += 1
    return begin, end


@inlined
def _count(row: Bools, slot: int, step: int, on: bool, most: int) -> int:
    """Count the slots in a row with this state, from ``slot`` in the direction of ``step``."""
    count = 0
    while count < most and 0 <= slot < len(row) and row[slot] == on:
        count, slot = count + 1, slot + step
    return count
