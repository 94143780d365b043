"""The physics of a house, stated here and nowhere else.

A house is a few temperatures, its *nodes*, driven by *inputs*. With ``T`` the room, ``W`` the
water in tank and emitters, ``M`` the mass of the walls and ``F`` a heated floor, in °C, kW, kWh/K
and hours::

    (1 − m) C       dT/dt = efficiency × emitted + stored − (T − outdoor) / R + gain
    (1 − f) C_tank  dW/dt = heat − given
    mass_hours      dM/dt = T − M                 stored = m C (M − T) / mass_hours
    f C_tank        dF/dt = given − emitted

    with a floor:   given = (W − F) / (s R_tank)  emitted = (F − T) / ((1 − s) R_tank)
    with none:      given = emitted = (W − T) / R_tank
    gain = steady gain + gain by time of day + solar_m2 × irradiance

``m`` is the mass's share of C, ``f`` the floor's of C_tank, and ``s`` its share of R_tank. With
m = f = 0 these are (1) and (2) of Li, Wu and Zhang. Only this module knows them. All else works on
any ``dx/dt = A x + B u``, however many nodes ``x`` and inputs ``u`` it has.
"""

from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from hpd.core.arrays import Bools, Floats

INDOOR, TANK, MASS, FLOOR = NODES = range(4)
HEAT, OUTDOOR, GAIN = INPUTS = range(3)

_GAIN_HOURS = 1, 7, 13, 19  # night, morning, midday and evening


@dataclass(frozen=True)
class Parameters:
    """What can be learnt about one house from its telemetry."""

    r_k_per_kw: float  # indoor air to outdoors
    c_kwh_per_k: float
    tank_r_k_per_kw: float  # tank to indoor air
    tank_c_kwh_per_k: float
    gain_kw: float  # steady heat from people and appliances
    mass_share: float = 0
    mass_hours: float = 4
    floor_share: float = 0
    floor_r_share: float = 0.5
    solar_m2: float = 0  # times the horizontal irradiance gives the sun's heat
    morning_gain_kw: float = 0  # beside the steady gain, at 07:00
    midday_gain_kw: float = 0  # at 13:00
    evening_gain_kw: float = 0  # at 19:00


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
    mass_share: Floats
    mass_hours: Floats
    floor_share: Floats
    floor_r_share: Floats
    solar_m2: Floats
    morning_gain_kw: Floats
    midday_gain_kw: Floats
    evening_gain_kw: Floats

    @classmethod
    def of(cls, **given: Floats) -> "Fleet":
        """With the defaults of `Parameters` for what is not given."""
        usual = {f.name: f.default for f in fields(Parameters) if f.name not in given}
        return cls(
            **given, **{k: np.full(len(given["power_kw"]), v, float) for k, v in usual.items()}
        )

    def __len__(self) -> int:
        return len(self.power_kw)

    @property
    def capacities_kwh_per_k(self) -> Floats:
        """(house, node)"""
        house, tank, mass, floor = (
            self.c_kwh_per_k,
            self.tank_c_kwh_per_k,
            self.mass_share,
            self.floor_share,
        )
        return np.column_stack([house * (1 - mass), tank * (1 - floor), house * mass, tank * floor])


@dataclass(frozen=True)
class Weather:
    """What the houses are exposed to in each slot."""

    outdoor_c: Floats
    ghi_w_m2: Floats
    hour: Floats  # of the local day

    def gain_kw(self, fleet: Fleet) -> Floats:
        """(house, slot): from the sun and the time of day, beside the steady gain."""
        shapes = [np.interp(self.hour, _GAIN_HOURS, peak, period=24) for peak in np.eye(4)[1:]]
        sizes = [fleet.morning_gain_kw, fleet.midday_gain_kw, fleet.evening_gain_kw, fleet.solar_m2]
        return np.asarray(np.column_stack(sizes) @ np.array([*shapes, self.ghi_w_m2 / 1000]))

    def inputs(self, fleet: Fleet, heat_kw: Floats | float = 0) -> Floats:
        return inputs_of(fleet, self.outdoor_c, heat_kw, self.gain_kw(fleet))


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
        return cls(settled_nodes_c(indoor_c, tank_c), off, free_s)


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
        return np.asarray(inputs @ self.drive.mT.copy())

    def simulate(self, start_c: Floats, inputs: Floats) -> Floats:
        """The temperatures as (house, edge, node), the start included. Nothing cuts out."""
        return accumulate(self.carry, start_c, self.driven(inputs))

    def pulse(self, which_input: int, slots: int) -> Floats:
        """(house, lag, node): the rise that one unit of an input through one slot leaves."""
        first_k = self.drive[:, :, which_input]
        return accumulate(self.carry, first_k, np.zeros((len(first_k), slots - 1, len(NODES))))


def exact_step(fleet: Fleet, hours: float) -> Step:
    """[carry drive] is the top of exp([[A, B], [0, 0]] × hours)."""
    rates = np.pad(_rates(fleet), [(0, 0), (0, len(INPUTS)), (0, 0)])
    solved = _exponentials((rates * hours).tobytes())
    carry, drive = np.split(solved[:, : len(NODES)], [len(NODES)], axis=2)
    return Step(carry.copy(), drive.copy())


@lru_cache(maxsize=16)
def _exponentials(matrices: bytes) -> Floats:
    """Remembered, since one plan asks for the same a dozen times."""
    size = len(NODES) + len(INPUTS)
    return np.asarray(expm(np.frombuffer(matrices).reshape(-1, size, size).copy()))


def inputs_of(
    fleet: Fleet, outdoor_c: Floats, heat_kw: Floats | float = 0, gain_kw: Floats | float = 0
) -> Floats:
    """(house, slot, input). ``gain_kw`` comes on top of the steady gain."""
    by_input = np.broadcast_arrays(heat_kw, outdoor_c, fleet.gain_kw[:, None] + gain_kw)
    return np.stack(by_input, axis=-1, dtype=np.float64)


def settled_nodes_c(indoor_c: Floats, tank_c: Floats) -> Floats:
    """All the nodes, along a new last axis, of houses that have long been like this."""
    return np.stack([indoor_c, tank_c, indoor_c, (indoor_c + tank_c) / 2], axis=-1)


def accumulate(carry: Floats, start: Floats, pushes: Floats) -> Floats:
    """Solve x[t + 1] = carry x[t] + pushes[t] for all t, doubling the span summed in each pass."""
    path, span = np.concatenate([start[:, None], pushes], axis=1), 1
    while span < path.shape[1]:
        # BLAS takes twice as long with a transposed view as with a copy.
        path[:, span:] += path[:, :-span] @ carry.mT.copy()
        carry, span = carry @ carry, 2 * span
    return path


def steady_heat_kw(
    fleet: Fleet, indoor_c: Floats, outdoor_c: Floats | float, gain_kw: Floats | float = 0
) -> Floats:
    """The heat that holds the room where it is. The house is the last axis."""
    lost_kw = (indoor_c - outdoor_c) / fleet.r_k_per_kw - fleet.gain_kw - gain_kw
    return np.maximum(lost_kw, 0) / fleet.tank_efficiency


def steady_tank_c(fleet: Fleet, indoor_c: Floats, outdoor_c: Floats | float) -> Floats:
    """The tank temperature that goes with that heat, up to its limit."""
    tank_c = indoor_c + steady_heat_kw(fleet, indoor_c, outdoor_c) * fleet.tank_r_k_per_kw
    return np.minimum(tank_c, fleet.tank_max_c)


def _rates(fleet: Fleet) -> Floats:
    """[A B], as (house, node, node + input)."""
    room, water, mass, floor, heat, outdoor, gain = np.eye(len(NODES) + len(INPUTS))[:, :, None]
    has_floor, r, share = fleet.floor_share > 0, fleet.tank_r_k_per_kw, fleet.floor_r_share
    given = np.where(has_floor, (water - floor) / (share * r), (water - room) / r)
    emitted = np.where(has_floor, (floor - room) / ((1 - share) * r), given)
    room_c, water_c, mass_c, floor_c = fleet.capacities_kwh_per_k.T
    stored = mass_c * (mass - room) / fleet.mass_hours
    lost = (room - outdoor) / fleet.r_k_per_kw
    by_node = [
        (fleet.tank_efficiency * emitted + stored - lost + gain) / room_c,
        (heat - given) / water_c,
        (room - mass) / fleet.mass_hours,
        np.where(
            has_floor,
            (given - emitted) / np.where(has_floor, floor_c, 1),
            (water + room) / 2 - floor,
        ),
    ]
    return np.moveaxis(np.array(by_node), -1, 0)
