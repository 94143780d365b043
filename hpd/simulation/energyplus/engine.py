"""Run EnergyPlus, and hand it the heat of each storey step by step."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from pyenergyplus.api import EnergyPlusAPI

from hpd.core.arrays import Floats
from hpd.simulation.energyplus.building import STOREYS
from hpd.simulation.energyplus.site import ROOM_C

Step = Callable[[Floats], Floats | None]
"""From each (dwelling, storey)'s temperature to its kW through the next step; or None to stop."""

_FELT = {"Zone Mean Air Temperature": 0.6, "Zone Mean Radiant Temperature": 0.4}
_WARM_UP_KW_PER_K = 1


class EngineError(Exception):
    pass


def simulate(idf: str, epw: str, dwellings: int, step: Step) -> None:
    api, zones = EnergyPlusAPI(), [f"d{n} {storey}" for n in range(dwellings) for storey in STOREYS]
    state, exchange = api.state_manager.new_state(), api.exchange
    sensors: list[list[int]] = []
    heaters: list[int] = []
    ended: list[BaseException | None] = []

    def before_step(_: object) -> None:
        if ended or not exchange.api_data_fully_ready(state):
            return
        if not sensors:
            sensors.extend(
                [exchange.get_variable_handle(state, v, z) for v in _FELT] for z in zones
            )
            schedule = state, "Schedule:Constant", "Schedule Value"
            heaters.extend(exchange.get_actuator_handle(*schedule, f"{zone} kw") for zone in zones)
        read_c = np.array([[exchange.get_variable_value(state, h) for h in own] for own in sensors])
        felt_c = (read_c @ list(_FELT.values())).reshape(dwellings, -1)
        try:
            is_warming_up = exchange.warmup_flag(state)
            heat_kw = (
                _WARM_UP_KW_PER_K * (ROOM_C + 1 - felt_c).clip(0, 5)
                if is_warming_up
                else step(felt_c)
            )
            failure = None
        except BaseException as error:  # which cannot pass through the engine's C++
            heat_kw, failure = None, error
        if heat_kw is None:
            ended.append(failure)
            api.runtime.stop_simulation(state)
            return
        for heater, kw in zip(heaters, heat_kw.ravel().tolist(), strict=True):
            exchange.set_actuator_value(state, heater, kw)

    for zone in zones:
        for variable in _FELT:
            exchange.request_variable(state, variable, zone)
    api.runtime.set_console_output_status(state, False)
    api.runtime.callback_begin_zone_timestep_before_init_heat_balance(state, before_step)
    with TemporaryDirectory(prefix="hpd-energyplus-") as folder:
        model, weather, log = (Path(folder, name) for name in ("in.idf", "in.epw", "eplusout.err"))
        model.write_text(idf, encoding="ascii")
        weather.write_text(epw, encoding="ascii")
        api.runtime.run_energyplus(state, ["-d", folder, "-w", str(weather), str(model)])
        if not ended:
            lines = log.read_text(errors="replace").splitlines() if log.exists() else []
            severe = next((line for line in lines if "Severe" in line), "It gave no reason.")
            raise EngineError(f"EnergyPlus stopped early. {severe.strip()}")
    if failure := ended[0]:
        raise failure
