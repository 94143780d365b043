"""Which of a schedule's rests become blocks, where a contract does not allow all of them to.

Each slot of rest has a weight: how far the room is under the point at which its thermostat would
heat. Dynamic programming finds the blocks that cover the most weight, and the rest is paid for.
"""

from typing import NamedTuple

import numpy as np

from hpd.core.arrays import Bools, Floats, Ints
from hpd.domain.contract import UNLIMITED
from hpd.planner.search.compiled import inlined, kernel
from hpd.planner.superposition import Superposition, Thermostats, convolve

_TIE_K = 1e-9


class BlockTable(NamedTuple):
    """The work arrays of the dynamic program, for one house at a time."""

    weight_k: Floats  # (slot,): 0 where it cannot or need not be blocked
    remaining_k: Floats  # (edge,): the weight from there on
    covered_k: Floats  # (edge, blocks used that day): the most, for a house free to be blocked
    end: Ints  # the same: of the block that then begins there; 0 for none


def block_table_for(linear: Superposition) -> BlockTable:
    per_day, slots = linear.thermostats.per_day, len(linear.feeder.period)
    shape = slots + 1, 1 + per_day[per_day < UNLIMITED].max(initial=0)
    return BlockTable(np.zeros(slots), np.zeros(slots + 1), np.zeros(shape), np.zeros(shape, int))


def choose_blocks(linear: Superposition, on: Bools) -> Bools:
    """Return the blocks. Those that are left over go where an unforeseen run would cost most."""
    houses, feeder, thermostats, blocked = linear.houses, linear.feeder, linear.thermostats, ~on
    rows, table = np.flatnonzero(thermostats.has_limits), block_table_for(linear)
    rise_k = convolve((houses.heat_kw * on)[rows], houses.indoor_pulse[rows])
    terms = feeder.energy_price, feeder.net_kw, -feeder.headroom_kw
    run_cost_rank = 1 + sum((term - term.min()) / (np.ptp(term) or 1) for term in terms)
    for house, under_k in zip(rows, thermostats.calls_rise_k[rows] - rise_k, strict=True):
        table.weight_k[:] = ~on[house] * (under_k.clip(min=0) + _TIE_K * run_cost_rank)
        _mark_blocks(thermostats, int(house), feeder.day_slots, table, blocked[house])
    return blocked


@inlined
def best_cover(
    terms: Thermostats, house: int, day_slots: int, table: BlockTable, is_exact: bool
) -> tuple[float, int]:
    """Return the most weight that blocks can cover, and the end of the block that is under way.

    Unless it has to be exact, it tries each block only at its greatest length.
    """
    slots, shortest, per_day = len(table.weight_k), terms.shortest[house], terms.per_day[house]
    counts, reach = per_day + 1 if per_day < UNLIMITED else 1, slots
    table.covered_k[slots] = 0.0
    for slot in range(slots - 1, -1, -1):
        table.remaining_k[slot] = table.remaining_k[slot + 1] + table.weight_k[slot]
        for used in range(counts):
            table.covered_k[slot, used] = table.covered_k[slot + 1, used * (slot + 1 != day_slots)]
            table.end[slot, used] = 0
        if table.weight_k[slot] <= 0:
            reach = slot
            continue
        last, first = min(reach, slot + terms.longest[house]), min(slot + shortest, slots)
        for end in range(first if is_exact else max(first, last), last + 1):
            own_k = table.remaining_k[slot] - table.remaining_k[end]
            for used in range(min(counts, per_day)):
                free, then = _next_block_after(terms, house, day_slots, slots, slot, end, used + 1)
                covered_k = own_k + table.covered_k[free, then]
                if covered_k > table.covered_k[slot, used]:
                    table.covered_k[slot, used], table.end[slot, used] = covered_k, end

    best_k, best_end = -1.0, 0
    may_go_on = terms.blocked_for[house] > 0 and max(terms.used_today[house], 1) <= per_day
    left = max(terms.longest[house] - terms.blocked_for[house], 0)
    for end in range(min(reach, left) * may_go_on + 1):
        free, then = _next_block_after_carried(terms, house, day_slots, slots, end)
        covered_k = table.remaining_k[0] - table.remaining_k[end] + table.covered_k[free, then]
        if covered_k > best_k:
            best_k, best_end = covered_k, end
    return best_k, best_end


@kernel
def _mark_blocks(
    terms: Thermostats, house: int, day_slots: int, table: BlockTable, blocked: Bools
) -> None:
    slots, end = len(blocked), best_cover(terms, house, day_slots, table, True)[1]
    blocked[:end], blocked[end:] = True, False
    slot, used = _next_block_after_carried(terms, house, day_slots, slots, end)
    while slot < slots:
        end = table.end[slot, used]
        if end:
            blocked[slot:end] = True
            slot, used = _next_block_after(terms, house, day_slots, slots, slot, end, used + 1)
        else:
            slot, used = slot + 1, used * (slot + 1 != day_slots)


@inlined
def _next_block_after(
    terms: Thermostats, house: int, day_slots: int, slots: int, begin: int, end: int, used: int
) -> tuple[int, int]:
    """Return when the next block may begin, and how many blocks its day has had by then."""
    free = min(end + terms.gap[house], slots)
    if begin < day_slots <= free:
        used = 1 if end > day_slots else 0
    per_day = terms.per_day[house]
    return free, min(used, per_day) if per_day < UNLIMITED else 0


@inlined
def _next_block_after_carried(
    terms: Thermostats, house: int, day_slots: int, slots: int, end: int
) -> tuple[int, int]:
    """Return the same for the last block before the first slot, which may last until ``end``."""
    used, ended = terms.used_today[house], -min(terms.free_for[house], terms.gap[house])
    if end:
        used, ended = max(used, 1), end
    return _next_block_after(terms, house, day_slots, slots, 0, ended, used)
