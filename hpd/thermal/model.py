"""The physics of a house, stated here and nowhere else.

A house is a few temperatures, its *nodes*, driven by *inputs*. With ``T`` the indoor air and ``W``
the buffer tank, in °C, kW, kWh/K and hours::

    C      dT/dt = efficiency × (W − T) / R_tank − (T − outdoor) / R + gain
    C_tank dW/dt = heat − (W − T) / R_tank

These are (1) and (2) of Li, Wu and Zhang. Only `_rates` and `inputs_of` know them. All else works
on any ``dx/dt = A x + B u``, however many nodes ``x`` and inputs ``u`` it has.
"""

from dataclasses import dataclass

import numpy as np

from hpd.arrays import Bools, Floats

INDOOR, TANK = NODES = range(2)
HEAT, OUTDOOR, GAIN = INPUTS = range(3)


@dataclass(frozen=True)
class Parameters:
    """What can be learnt about one house from its telemetry."""

    r_k_per_kw: float  # indoor air to outdoors
    c_kwh_per_k: float
    tank_r_k_per_kw: float  # tank to indoor air
    tank_c_kwh_per_k: float
    gain_kw: float  # steady heat from people and appliances


@dataclass(frozen=True)
class Fleet:
    """Some houses, one element each: their `Parameters` and their heat pumps."""

    r_k_per_kw: Floats
    c_kwh_per_k: Floats
    tank_r_k_per_kw: Floats
    tank_c_kwh_per_k: Floats
    tank_efficiency: Floats  # the share of the tank's loss that reaches the room
    gain_kw: Floats
    power_kw: Floats  # electrical rating
    tank_max_c: Floats

    def __len__(self) -> int:
        return len(self.power_kw)

    @property
    def capacities_kwh_per_k(self) -> Floats:
        """(house, node)"""
        return np.column_stack([self.c_kwh_per_k, self.tank_c_kwh_per_k])


@dataclass(frozen=True)
class State:
    """Some houses at one instant."""

    nodes_c: Floats  # (house, node)
    on: Bools
    held_s: Floats  # since the heat pump last switched; infinite if it is free to switch

    @classmethod
    def at_rest(cls, indoor_c: Floats, tank_c: Floats) -> "State":
        """With every heat pump off, and free to start."""
        off, free_s = np.zeros(len(tank_c), np.bool_), np.full(len(tank_c), np.inf)
        return cls(np.column_stack([indoor_c, tank_c]), off, free_s)


@dataclass(frozen=True)
class Step:
    """One slot of the exact solution, for inputs that hold through it: x' = carry x + drive u."""

    carry: Floats  # (house, node, node)
    drive: Floats  # (house, node, input)

    def carried(self, nodes_c: Floats) -> Floats:
        """What a slot leaves of the (house, node) temperatures."""
        return np.asarray(self.carry @ nodes_c[:, :, None])[:, :, 0]

    def driven(self, inputs: Floats) -> Floats:
        """What the (house, slot, input) inputs add, as (house, slot, node)."""
        return np.asarray(inputs @ self.drive.mT)

    def simulate(self, start_c: Floats, inputs: Floats) -> Floats:
        """The temperatures as (house, edge, node), the start included. Nothing cuts out."""
        return accumulate(self.carry, start_c, self.driven(inputs))

    def pulse(self, which_input: int, slots: int) -> Floats:
        """(house, lag, node): the rise that one unit of an input through one slot leaves."""
        first_k = self.drive[:, :, which_input]
        return accumulate(self.carry, first_k, np.zeros((len(first_k), slots - 1, len(NODES))))


def exact_step(fleet: Fleet, hours: float) -> Step:
    """carry = exp(A h) and drive = (carry − I) B / A, by mode. The modes are real, and decay."""
    between, by_input = np.split(_rates(fleet), [len(NODES)], axis=2)
    decay, shapes = (part.real for part in np.linalg.eig(between))
    to_modes = np.linalg.inv(shapes)
    return Step(
        carry=shapes * np.exp(decay * hours)[:, None] @ to_modes,
        drive=shapes * (np.expm1(decay * hours) / decay)[:, None] @ to_modes @ by_input,
    )


def inputs_of(fleet: Fleet, outdoor_c: Floats, heat_kw: Floats | float = 0) -> Floats:
    """(house, slot, input), from the weather in each slot and the (house, slot) heat."""
    by_input = np.broadcast_arrays(heat_kw, outdoor_c, fleet.gain_kw[:, None])
    return np.stack(by_input, axis=-1, dtype=np.float64)


def accumulate(carry: Floats, start: Floats, pushes: Floats) -> Floats:
    """Solve x[t + 1] = carry x[t] + pushes[t] for all t, doubling the span summed in each pass."""
    path, span = np.concatenate([start[:, None], pushes], axis=1), 1
    while span < path.shape[1]:
        path[:, span:] += path[:, :-span] @ carry.mT
        carry, span = carry @ carry, 2 * span
    return path


def steady_tank_c(fleet: Fleet, indoor_c: Floats, outdoor_c: float) -> Floats:
    """The tank temperature that holds the room where it is."""
    need_kw = np.maximum((indoor_c - outdoor_c) / fleet.r_k_per_kw - fleet.gain_kw, 0)
    tank_c = indoor_c + need_kw * fleet.tank_r_k_per_kw / fleet.tank_efficiency
    return np.minimum(tank_c, fleet.tank_max_c)


def _rates(fleet: Fleet) -> Floats:
    """[A B], as (house, node, node + input)."""
    loss, emission = 1 / fleet.r_k_per_kw, 1 / fleet.tank_r_k_per_kw
    received = fleet.tank_efficiency * emission
    zero, one = np.zeros(len(fleet)), np.ones(len(fleet))
    flows_kw = np.array(
        [  # by indoor, tank; heat, outdoor, gain
            [-loss - received, received, zero, loss, one],
            [emission, -emission, one, zero, zero],
        ]
    )
    return np.asarray(np.moveaxis(flows_kw, -1, 0) / fleet.capacities_kwh_per_k[:, :, None])
