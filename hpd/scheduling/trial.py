"""Which days of a trial are left to the thermostats."""

from datetime import date
from typing import Literal

import numpy as np

Arm = Literal["hpd", "thermostats"]


def arm_of(day: date, block_days: int, seed: int) -> Arm:
    """Of each two blocks in a row, chance picks one. So both arms see the whole season."""
    pair, place = divmod(day.toordinal() // block_days, 2)
    return "thermostats" if np.random.default_rng([seed, pair]).integers(2) == place else "hpd"
