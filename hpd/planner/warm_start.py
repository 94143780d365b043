"""What the search sets out from: a fractional schedule, the peaks to try, and a lower bound."""

from dataclasses import dataclass

import numpy as np

from hpd.arrays import Floats
from hpd.planner.bound import costs_to_try, lower_bound, peak_range_kw
from hpd.planner.condensing import alike, averaged
from hpd.planner.deadline import Deadline
from hpd.planner.groups import relax_in_groups
from hpd.planner.improve import is_lumpy
from hpd.planner.peak_table import PeakTable
from hpd.planner.pricing import priced_by
from hpd.planner.problem import SMALL_ZONE_HOUSES, Problem
from hpd.planner.relax import Relaxation, without_lp
from hpd.planner.runs import with_one_start
from hpd.planner.subsets import MOST_HOUSES, TOLERANCE_KW, Subsets
from hpd.planner.superposition import DAY, Superposition, superpose
from hpd.planner.wiring import as_if_switched

_FAR_POINTS, _NEAR_POINTS = 150, 250
_SLACK, _TARGETS_APART, _REACH = 0.05, 0.08, 1.2  # in heat pumps
_STEPS_A_CUT = 3
_AVERAGE_HOUSES, _SPARE_FOR_AVERAGES = 6, 0.6


@dataclass(frozen=True)
class WarmStart:
    duty: Floats  # (house, slot)
    target_peaks_kw: list[Floats]  # peaks by period, the most promising first
    bound: float
    mean_load_worth: float


def start_large(
    linear: Superposition, block_slots: int, targets: int, deadline: Deadline
) -> WarmStart:
    """Heat pumps that are many, or whose power varies, fill no peak much better than the next."""
    relaxed = relax_in_groups(linear, block_slots, deadline) or without_lp(linear)
    count = max(1, targets * SMALL_ZONE_HOUSES // max(len(relaxed.duty), SMALL_ZONE_HOUSES))
    power_kw, further = linear.houses.power_kw, np.arange(count) / count
    spare_kw = power_kw.max() * (0.4 / count + further)
    if is_lumpy(linear):
        spare_kw = power_kw.mean() * (0.3 + 0.4 * further)
    target_peaks_kw = [relaxed.peak_kw + kw for kw in spare_kw]
    if count > 1:  # one gets no spare on a peak that is paid for, or each re-plan would raise it
        is_paid = relaxed.peak_kw <= linear.feeder.least_peak_kw + TOLERANCE_KW
        target_peaks_kw[0] = np.where(is_paid, relaxed.peak_kw, target_peaks_kw[0])
    bound = lower_bound(linear, relaxed, deadline)
    return WarmStart(relaxed.duty, target_peaks_kw, bound, relaxed.load_worth.mean())


def start_from(
    last_on: Floats, problem: Problem, linear: Superposition, block_slots: int, deadline: Deadline
) -> WarmStart:
    """The last schedule as far as it goes, and for all else the LP of a few average houses.

    That LP's prices prove no useful bound.
    """
    guide = as_if_switched(problem)
    groups = alike(guide, _AVERAGE_HOUSES)
    average = superpose(averaged(guide, groups))
    found = Relaxation(average, block_slots).solve(deadline) or without_lp(average)
    sizes = [len(group) for group in groups]
    own = np.repeat(np.arange(len(groups)), sizes)[np.argsort(np.concatenate(groups))]
    duty = np.where(np.isnan(last_on), found.duty[own], last_on)
    target_kw = found.peak_kw + _SPARE_FOR_AVERAGES * linear.houses.power_kw.max()
    return WarmStart(duty, [target_kw], -np.inf, found.load_worth.mean())


def start_small(
    linear: Superposition, block_slots: int, cuts: int, targets: int, deadline: Deadline
) -> WarmStart:
    """A few heat pumps fit under some peaks far better than under others, so look for those.

    The LP is solved again wherever the bound is lowest, with only the room that whole heat pumps
    can use. That raises the bound there, until it shows what each pair of peaks would cost.
    """
    subsets = Subsets(linear) if len(linear.houses.rating_kw) <= MOST_HOUSES else None
    relaxation, feeder = (
        Relaxation(linear, block_slots, subsets.facets if subsets else None),
        linear.feeder,
    )
    relaxed = relaxation.solve(deadline) or without_lp(linear)
    pump_kw, (low_kw, high_kw) = linear.houses.power_kw.max(), peak_range_kw(linear)
    near_kw = relaxed.peak_kw + pump_kw * np.linspace(-_REACH / 2, _REACH, _NEAR_POINTS)[:, None]
    far_kw = np.linspace(low_kw, high_kw, _FAR_POINTS)
    grid_kw = np.sort(np.vstack([far_kw, near_kw.clip(low_kw, high_kw)]).T)
    table, priced = PeakTable(linear, grid_kw, subsets), priced_by(linear, relaxed)
    for costs in costs_to_try(linear, priced, deadline):
        table.raise_by(costs)

    above = (grid_kw - relaxed.peak_kw[:, None]) / pump_kw
    near = (above > -_TARGETS_APART) & (above < _REACH)
    tried: set[tuple[float, ...]] = set()
    for cut in range(cuts):
        peak_kw = table.cheapest_kw(near | (cut % 3 == 2))  # some cuts serve only the bound
        if tuple(peak_kw) in tried:
            continue
        tried.add(tuple(peak_kw))
        room_kw = peak_kw[feeder.period] - feeder.net_kw
        room_kw = room_kw if feeder.may_overload else np.minimum(room_kw, feeder.headroom_kw)
        relaxation.hold_peaks(peak_kw, table.usable_kw(room_kw))
        if subsets:
            relaxation.hold_facets(subsets.most(subsets.facets, room_kw))
        if (held := relaxation.solve(deadline)) is None:
            break
        table.raise_by(with_one_start(linear, priced_by(linear, held)))
    table.raise_by_run_times(priced, _STEPS_A_CUT * cuts, deadline)

    target_peaks_kw: list[Floats] = []
    while len(target_peaks_kw) < targets and near[DAY].any():
        peak_kw = table.cheapest_kw(near)
        near[DAY] &= abs(grid_kw[DAY] - peak_kw[DAY]) > _TARGETS_APART * pump_kw
        target_peaks_kw.append(peak_kw + _SLACK * pump_kw)
    worth = relaxed.load_worth.mean()
    return WarmStart(relaxed.duty, target_peaks_kw or [relaxed.peak_kw], table.least, worth)
