"""One dwelling's pipework: a buffer, emitters for each storey, and a hot-water cylinder."""

import math

import numpy as np

from hpd.simulation.energyplus.controller import Controller
from hpd.simulation.energyplus.heat_pump import HeatPump
from hpd.simulation.energyplus.site import ROOM_C, Dwelling

_KWH_PER_LITRE_K = 0.001163
_PIPE_LITRES_PER_KW = 5
_FLOW_ABOVE_K = 2  # the buffer's or the cylinder's water
_STANDBY_KW = 0.025
_UPSTAIRS_COOLER_K, _VALVE_BAND_K = 1, 2
_REHEAT_C, _HOT_C, _COIL_K = 42, 51, 4


class _Circuit:
    """Radiators, or a screed: one lump between the buffer and a storey's air."""

    def __init__(self, dwelling: Dwelling, share: float, random: np.random.Generator) -> None:
        is_floor, excess_k = (
            dwelling.emitter == "floor",
            dwelling.design_flow_c - _FLOW_ABOVE_K - ROOM_C,
        )
        self._rated_kw = share * dwelling.design_loss_kw * random.uniform(0.95, 1.2)
        inner = 0.5 if is_floor else 0.1  # of the drop from water to room
        self._feed_kw_per_k, self._rated_k = (
            self._rated_kw / (inner * excess_k),
            (1 - inner) * excess_k,
        )
        screed = dwelling.floor_area_m2 / 2 * random.uniform(0.026, 0.04)
        self._kwh_per_k = screed if is_floor else 0.028 * self._rated_kw
        self._exponent, self._c = dwelling.emitter_exponent, ROOM_C + self._rated_k / 2

    def minute(
        self, water_c: float, water_kwh_per_k: float, room_c: float, valve: float
    ) -> tuple[float, float]:
        """The kW that it takes from the water, and gives to the room."""
        joint = 1 / (1 / water_kwh_per_k + 1 / self._kwh_per_k)
        taken_kw = (
            -60
            * joint
            * (water_c - self._c)
            * math.expm1(-valve * self._feed_kw_per_k / joint / 60)
        )
        given_kw = self._rated_kw * (max(self._c - room_c, 0) / self._rated_k) ** self._exponent
        self._c += (taken_kw - given_kw) / 60 / self._kwh_per_k
        return taken_kw, given_kw


class Heating:
    """The room thermostat and the sensor are downstairs. Upstairs has thermostatic valves."""

    def __init__(self, dwelling: Dwelling, random: np.random.Generator) -> None:
        self._dwelling, self.pump = dwelling, HeatPump(dwelling.datasheet, random)
        self._controller = Controller(dwelling, random)
        self._circuits = [_Circuit(dwelling, share, random) for share in (0.52, 0.48)]
        litres = dwelling.tank_litres + _PIPE_LITRES_PER_KW * dwelling.design_loss_kw
        self._water_kwh_per_k = litres * _KWH_PER_LITRE_K
        self._cylinder_kwh_per_k = random.uniform(170, 280) * _KWH_PER_LITRE_K
        self.water_c, self._cylinder_c = dwelling.curve_c(5), random.uniform(_REHEAT_C, _HOT_C)
        self._is_reheating = False

    def minute(
        self,
        command: str,
        rooms_c: list[float],
        outdoor_c: float,
        week_hour: float,
        tapped_kw: float,
    ) -> tuple[list[float], float]:
        """The kW into each storey, and from the grid. Hot water comes first, under any command."""
        flow_c, heat_kw = self.water_c + _FLOW_ABOVE_K, 0.0
        speed = self._controller.speed(command, rooms_c[0], flow_c, outdoor_c, week_hour)
        if self._dwelling.heats_water:
            self._cylinder_c -= tapped_kw / 60 / self._cylinder_kwh_per_k
            self._is_reheating = self._cylinder_c < (_HOT_C if self._is_reheating else _REHEAT_C)
        if self._is_reheating and not self.pump.is_defrosting:
            tap_kw, power_kw = self.pump.minute(
                1, outdoor_c, self._cylinder_c + _COIL_K + _FLOW_ABOVE_K
            )
            self._cylinder_c += tap_kw / 60 / self._cylinder_kwh_per_k
        else:
            backup_kw = self._dwelling.backup_kw * self._controller.wants_backup
            heat_kw, power_kw = (
                kw + backup_kw for kw in self.pump.minute(speed, outdoor_c, flow_c)
            )
        self.water_c += heat_kw / 60 / self._water_kwh_per_k

        under_k = self._controller.set_point_c - _UPSTAIRS_COOLER_K - rooms_c[1]
        valves, given_kw = (1, min(max(0.5 + under_k / _VALVE_BAND_K, 0), 1) ** 2), []
        for circuit, room_c, valve in zip(self._circuits, rooms_c, valves, strict=True):
            taken_kw, own_kw = circuit.minute(self.water_c, self._water_kwh_per_k, room_c, valve)
            self.water_c -= taken_kw / 60 / self._water_kwh_per_k
            given_kw.append(own_kw)
        return given_kw, power_kw + _STANDBY_KW
