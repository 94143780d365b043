"""What a trial has measured: the change that hpd makes, in like weather, with its interval.

Each block's mean is one observation, since its days hang together. Its first day is left out: the
houses then still hold, or lack, the heat of the block before. Least squares fits

    figure = a + change × arm + b × outdoor + c × arm × outdoor

with the outdoor temperature measured from its mean, and the interval is Student's.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from hpd.core.arrays import Floats

CONFIDENCE = 0.95
MIN_BLOCKS = 4  # in each arm


class TrialDay(NamedTuple):
    """Summed over the zones."""

    block: int  # the ordinal of its first day
    is_first: bool
    is_planned: bool
    outdoor_c: float
    peak_kw: float
    total_cost: float
    heat_pump_kwh: float
    warm_enough_rate: float


FIGURES = TrialDay._fields[4:]


class Change(NamedTuple):
    figure: str
    thermostats: float  # a day, in the trial's mean weather
    change: float
    low: float
    high: float


@dataclass(frozen=True)
class TrialResult:
    planned_blocks: int
    thermostat_blocks: int
    changes: list[Change]  # none while there are too few blocks to tell


def trial_result(days: Iterable[TrialDay]) -> TrialResult:
    blocks = defaultdict(list)
    for day in days:
        if not day.is_first:
            blocks[day.block, day.is_planned].append(day[2:])
    means = np.array([np.mean(rows, axis=0) for rows in blocks.values()]).reshape(
        -1, 2 + len(FIGURES)
    )
    planned = int(means[:, 0].sum())
    counts = planned, len(means) - planned
    return TrialResult(*counts, _changes(means) if min(counts) >= MIN_BLOCKS else [])


def _changes(means: Floats) -> list[Change]:
    arm, outdoor_k, figures = means[:, 0], means[:, 1] - means[:, 1].mean(), means[:, 2:]
    design = np.column_stack([np.ones(len(arm)), arm, outdoor_k, arm * outdoor_k])
    inverse = np.linalg.pinv(design)
    fitted, freedom = inverse @ figures, len(arm) - np.linalg.matrix_rank(design)
    variance = ((figures - design @ fitted) ** 2).sum(axis=0) / freedom * (inverse[1] @ inverse[1])
    reach = stdtrit(freedom, (1 + CONFIDENCE) / 2) * np.sqrt(variance)
    rows = np.column_stack([*fitted[:2], fitted[1] - reach, fitted[1] + reach]).tolist()
    return [Change(name, *row) for name, row in zip(FIGURES, rows, strict=True)]
