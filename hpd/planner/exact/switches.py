"""Expressions that the run times of heat pumps and the limits on blocks have in common."""

from typing import Any

import pyomo.environ as pyo

from hpd.core.arrays import Bools

Expression = Any
"""A Pyomo expression or relation. Pyomo has no type annotations for them."""


def state_in(state: pyo.Var, initially: Bools, house: int, slot: int) -> Expression:
    """Return a binary state in a slot. Before the first slot, it is the initial state."""
    return state[house, slot] if slot >= 0 else int(initially[house])


def recent_sum(variable: pyo.Var, house: int, slot: int, length: int) -> Expression:
    """Return the sum over the ``length`` slots that end with ``slot``, within the horizon."""
    return sum(variable[house, t] for t in range(max(slot - length + 1, 0), slot + 1))
