"""A quick stand-in for the relaxation, when a large zone is planned again."""

from dataclasses import replace

import numpy as np

from hpd.core.arrays import Floats
from hpd.planner.condensing import alike, averaged
from hpd.planner.deadline import Deadline
from hpd.planner.lp.relax import Relaxation, Relaxed, without_lp
from hpd.planner.lp.thermostat_bands import as_if_switched
from hpd.planner.problem import Problem
from hpd.planner.superposition import superpose

_AVERAGE_HOUSES = 6


def relax_from_last_schedule(
    last_on: Floats, problem: Problem, block_slots: int, deadline: Deadline
) -> Relaxed:
    """Keep the last schedule as far as it goes, and take all else from the LP of average houses.

    The temperature prices are those of the average houses, so they prove no bound.
    """
    switched = as_if_switched(problem)
    groups = alike(switched, _AVERAGE_HOUSES)
    average = superpose(averaged(switched, groups))
    relaxed = Relaxation(average, block_slots).solve(deadline) or without_lp(average)
    sizes = [len(group) for group in groups]
    group_of = np.repeat(np.arange(len(groups)), sizes)[np.argsort(np.concatenate(groups))]
    return replace(relaxed, duty=np.where(np.isnan(last_on), relaxed.duty[group_of], last_on))
