"""Houses in operation: heat pumps that follow a command or a thermostat, and cut out when hot."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpd.arrays import Bools, Floats
from hpd.thermal.model import INDOOR, TANK, Fleet, State, exact_step

RUNNING_DUTY = 0.15
"""A heat pump counts as on from this share of its rating, which is well above standby."""

Correction = Callable[[int, Floats], Floats]
"""Takes an edge's index and the (house, 2) temperatures there, and returns better ones."""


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
    indoor_c: Floats  # (house, edge)
    tank_c: Floats  # (house, edge)

    @property
    def on(self) -> Bools:
        return self.duty >= RUNNING_DUTY

    def end(self, start: State, step_s: int) -> State:
        """The state that this trace leaves, given the one that it began in."""
        on = np.column_stack([start.on, self.on])
        unlike_last = on[:, ::-1] != on[:, -1:]
        never_switched_s = start.held_s + self.duty.shape[1] * step_s
        held_s = np.where(unlike_last.any(axis=1), unlike_last.argmax(1) * step_s, never_switched_s)
        return State(self.indoor_c[:, -1], self.tank_c[:, -1], on[:, -1], held_s)


def operate(
    fleet: Fleet,
    start: State,
    command: Floats,
    *,
    thermostat: Hysteresis,
    cop: Floats,
    outdoor_c: Floats,
    slot_hours: float,
    gain_kw: Floats | None = None,
    correct: Correction | None = None,
) -> Trace:
    """Run the houses through the slots.

    ``command`` is the (house, slot) duty asked for; where it is NaN the thermostat decides.
    ``gain_kw``, also (house, slot), replaces the fleet's steady gain.
    """
    step, correct = exact_step(fleet, slot_hours), correct or (lambda _, nodes_c: nodes_c)
    push_k = step.push_k(outdoor_c, fleet.gain_kw[:, None] if gain_kw is None else gain_kw)
    full_rise_k = step.per_heat_kw * (cop.T * fleet.power_kw)[:, :, None]
    duty_per_k = 1 / np.maximum(full_rise_k[:, :, TANK], 1e-9)
    duty, is_free = command.T.copy(), np.isnan(command.T)
    any_is_free, calling = is_free.any(), start.on

    path = np.empty((len(outdoor_c) + 1, len(fleet), 2))
    path[0] = correct(0, np.column_stack([start.indoor_c, start.tank_c]))
    for slot in range(len(outdoor_c)):
        if any_is_free:
            sensed_c = path[slot, :, thermostat.node]
            calling = calling & (sensed_c < thermostat.off_c[:, slot])
            calling |= sensed_c <= thermostat.on_c[:, slot]
            np.copyto(duty[slot], calling, where=is_free[slot])
        coasted_c = step.carried(path[slot]) + push_k[slot]
        room_k = np.maximum(fleet.tank_max_c - coasted_c[:, TANK], 0)
        duty[slot] = np.minimum(duty[slot], room_k * duty_per_k[slot])
        path[slot + 1] = correct(slot + 1, coasted_c + full_rise_k[slot] * duty[slot, :, None])
    return Trace(duty.T, path[:, :, INDOOR].T, path[:, :, TANK].T)
