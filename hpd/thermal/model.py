"""The two-node house, indoor air and buffer tank: equations (1) and (2) of Li, Wu and Zhang."""

from dataclasses import dataclass, fields

import numpy as np

from hpd.arrays import Bools, Floats

INDOOR, TANK = 0, 1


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


@dataclass(frozen=True)
class State:
    """Some houses at one instant."""

    indoor_c: Floats
    tank_c: Floats
    on: Bools
    held_s: Floats  # since the heat pump last switched; infinite if it is free to switch

    @classmethod
    def at_rest(cls, indoor_c: Floats, tank_c: Floats) -> "State":
        """With every heat pump off, and free to start."""
        return cls(indoor_c, tank_c, np.zeros(len(tank_c), np.bool_), np.full(len(tank_c), np.inf))


@dataclass(frozen=True)
class Step:
    """One slot of the exact solution, for inputs that hold through the slot.

    With ``x`` the temperatures [indoor, tank] of a house::

        x' = carry @ x + per_heat_kw * heat_kw + per_outdoor_c * outdoor_c + per_gain_kw * gain_kw
    """

    carry: Floats  # (house, 2, 2)
    per_heat_kw: Floats  # (house, 2)
    per_outdoor_c: Floats  # (house, 2)
    per_gain_kw: Floats  # (house, 2)

    def carried(self, nodes_c: Floats) -> Floats:
        """What a slot leaves of the (house, 2) temperatures."""
        return np.asarray(self.carry @ nodes_c[:, :, None])[:, :, 0]

    def push_k(self, outdoor_c: Floats, gain_kw: Floats) -> Floats:
        """What weather and (house, slot) gains add in each slot, as (slot, house, 2)."""
        weather_k = self.per_outdoor_c * outdoor_c[:, None, None]
        return np.asarray(weather_k + self.per_gain_kw * gain_kw.T[:, :, None])


def exact_step(fleet: Fleet, hours: float) -> Step:
    """Discretise (1) and (2) with the matrix exponential."""
    loss, emission = 1 / fleet.r_k_per_kw, 1 / fleet.tank_r_k_per_kw
    received = fleet.tank_efficiency * emission
    zero, one = np.zeros(len(fleet)), np.ones(len(fleet))
    room = np.array([-loss - received, received, zero, loss, one]) / fleet.c_kwh_per_k
    tank = np.array([emission, -emission, one, zero, zero]) / fleet.tank_c_kwh_per_k
    rates = np.stack([room.T, tank.T], axis=1)  # by indoor, tank, heat, outdoor and gain
    # The two modes are real, distinct and decaying, so the exponential is taken of each apart.
    decay, shapes = (part.real for part in np.linalg.eig(rates[:, :, :2]))
    to_modes = np.linalg.inv(shapes)
    carry = shapes * np.exp(decay * hours)[:, None] @ to_modes
    driven = shapes * (np.expm1(decay * hours) / decay)[:, None] @ to_modes @ rates[:, :, 2:]
    return Step(carry, driven[:, :, 0], driven[:, :, 1], driven[:, :, 2])


def single_step(parameters: Parameters, tank_efficiency: float, hours: float) -> Step:
    """`exact_step` for one house. Its heat pump plays no part in that."""
    known = vars(parameters) | {"tank_efficiency": tank_efficiency}
    fleet = Fleet(**{f.name: np.array([known.get(f.name, np.nan)]) for f in fields(Fleet)})
    return exact_step(fleet, hours)


def simulate(
    fleet: Fleet, start: State, heat_kw: Floats, outdoor_c: Floats, hours: float
) -> tuple[Floats, Floats]:
    """Return indoor and tank temperature as (house, edge), the start included.

    ``heat_kw`` is (house, slot) and thermal; ``outdoor_c`` is per slot. Nothing cuts out.
    """
    step = exact_step(fleet, hours)
    path = np.empty((len(outdoor_c) + 1, len(fleet), 2))
    path[0] = np.column_stack([start.indoor_c, start.tank_c])
    path[1:] = step.push_k(outdoor_c, fleet.gain_kw[:, None])
    path[1:] += step.per_heat_kw * heat_kw.T[:, :, None]
    for slot in range(len(outdoor_c)):
        path[slot + 1] += step.carried(path[slot])
    return path[:, :, INDOOR].T, path[:, :, TANK].T


def steady_tank_c(fleet: Fleet, indoor_c: Floats, outdoor_c: float) -> Floats:
    """The tank temperature that holds the room where it is."""
    need_kw = np.maximum((indoor_c - outdoor_c) / fleet.r_k_per_kw - fleet.gain_kw, 0)
    tank_c = indoor_c + need_kw * fleet.tank_r_k_per_kw / fleet.tank_efficiency
    return np.minimum(tank_c, fleet.tank_max_c)
