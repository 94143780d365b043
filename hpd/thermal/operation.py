"""Houses in operation: heat pumps that follow a command or a thermostat, and cut out when hot."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpd.arrays import Bools, Floats
from hpd.thermal.model import HEAT, INDOOR, TANK, Fleet, State, exact_step

RUNNING_DUTY = 0.15
"""A heat pump counts as on from this share of its rating, which is well above standby."""

Correction = Callable[[int, Floats], Floats]
"""Takes an edge's index and the (house, node) temperatures there, and returns better ones."""


@dataclass(frozen=True)
class Hysteresis:
    """Switch on when a node falls to one temperature, and off when it reaches another: (41)."""

    on_c: Floats  # (house, slot)
    off_c: Floats
    node: int = INDOOR


def tank_hysteresis(shape: tuple[int, ...]) -> Hysteresis:
    """The paper's unscheduled house, which keeps its tank between 40 and 45 °C."""
    return Hysteresis(np.full(shape, 40.0), np.full(shape, 45.0), TANK)


@dataclass(frozen=True)
class Trace:
    duty: Floats  # (house, slot): electrical power as a share of the rating
    nodes_c: Floats  # (house, edge, node)

    @property
    def indoor_c(self) -> Floats:
        return self.nodes_c[:, :, INDOOR]

    @property
    def tank_c(self) -> Floats:
        return self.nodes_c[:, :, TANK]

    @property
    def on(self) -> Bools:
        return self.duty >= RUNNING_DUTY

    def end(self, start: State, step_s: int) -> State:
        """The state that this trace leaves, given the one that it began in."""
        on = np.column_stack([start.on, self.on])
        unlike_last = on[:, ::-1] != on[:, -1:]
        never_switched_s = start.held_s + self.duty.shape[1] * step_s
        held_s = np.where(unlike_last.any(axis=1), unlike_last.argmax(1) * step_s, never_switched_s)
        return State(self.nodes_c[:, -1], on[:, -1], held_s)


def operate(
    fleet: Fleet,
    start: State,
    command: Floats,
    *,
    thermostat: Hysteresis,
    heat_kw: Floats,
    inputs: Floats,
    slot_hours: float,
    correct: Correction | None = None,
) -> Trace:
    """Run the houses through the slots.

    ``command`` is the (house, slot) duty asked for; where it is NaN the thermostat decides.
    ``heat_kw`` is what each heat pump gives at full duty, and ``inputs`` are all the others.
    """
    step, correct = exact_step(fleet, slot_hours), correct or (lambda _, nodes_c: nodes_c)
    push_k = step.driven(inputs).swapaxes(0, 1)
    full_rise_k = step.drive[:, :, HEAT] * heat_kw.T[:, :, None]
    duty_per_k = 1 / np.maximum(full_rise_k[:, :, TANK], 1e-9)
    duty, is_free = command.T.copy(), np.isnan(command.T)
    any_is_free, calling = is_free.any(), start.on

    path = np.empty((len(duty) + 1, *start.nodes_c.shape))
    path[0] = correct(0, start.nodes_c)
    for slot in range(len(duty)):
        if any_is_free:
            sensed_c = path[slot, :, thermostat.node]
            calling = calling & (sensed_c < thermostat.off_c[:, slot])
            calling |= sensed_c <= thermostat.on_c[:, slot]
            np.copyto(duty[slot], calling, where=is_free[slot])
        coasted_c = step.carried(path[slot]) + push_k[slot]
        headroom_k = np.maximum(fleet.tank_max_c - coasted_c[:, TANK], 0)
        duty[slot] = np.minimum(duty[slot], headroom_k * duty_per_k[slot])
        path[slot + 1] = correct(slot + 1, coasted_c + full_rise_k[slot] * duty[slot, :, None])
    return Trace(duty.T, path.swapaxes(0, 1))
