"""How far each room ended up from its model, given the real weather and the real heating."""

from dataclasses import replace

import numpy as np

from hpd.config import Config
from hpd.core.quantities import Quantity
from hpd.core.series import bridged, coverage, first_known, hourly_means
from hpd.domain.feeder import fleet_of
from hpd.domain.plans import Plan
from hpd.estimation.fitting import MIN_INPUT_COVERAGE
from hpd.inputs.commands import read_commands
from hpd.inputs.heating import read_heating
from hpd.inputs.measurements import Measurements
from hpd.inputs.state_estimation import estimate_until
from hpd.inputs.weather import read_weather
from hpd.settlement.day_record import DayRecord
from hpd.store.parameters import read_versions
from hpd.store.realised_errors import HouseError
from hpd.thermal.model import INDOOR, exact_step


def model_errors(
    measured: Measurements, config: Config, day: DayRecord, plan: Plan
) -> list[HouseError]:
    """Under the parameters that the plan used. ``measured`` is on the plan's grid."""
    connection, grid = measured.connection, plan.grid
    used = {part.house: part.parameters_version for part in plan.houses}
    houses = tuple(house for house in day.zone.houses if house.id in used)
    is_same_day = (grid.step_s, grid.end) == (day.grid.step_s, day.grid.end)
    if not (houses and is_same_day) or day.weather_coverage < MIN_INPUT_COVERAGE:
        return []
    readings_c = measured.room_and_tank_c(houses)
    if not any(measured.temperatures(houses, Quantity.INDOOR_TEMP_C, raw=True)):
        return []

    versions, weather = read_versions(connection, used), read_weather(measured, config)
    fleet = fleet_of(houses, [versions[h.id][used[h.id] - 1].parameters for h in houses])
    zone, begins = replace(day.zone, houses=houses), grid.start
    start = estimate_until(connection, config, zone, fleet, begins, begins, weather.outdoor_c[0])
    command = read_commands(connection, houses, grid, config.timezone, plans=[plan]).duty
    heating = read_heating(measured, houses, weather, command, readings_c)
    heat_kw = first_known([heating.heat_kw, command * heating.full_heat_kw])
    # After a long gap nothing can be predicted, and NaN spreads by itself.
    heat_kw = np.array(
        [bridged(kw) if coverage(kw) >= MIN_INPUT_COVERAGE else kw for kw in heat_kw]
    )
    step, inputs = exact_step(fleet, grid.slot_hours), weather.inputs(fleet, heat_kw)
    predicted_c = step.simulate(start.end.nodes_c, inputs)[:, :, INDOOR]
    hourly_k = hourly_means((readings_c[INDOOR] - predicted_c)[:, 1:], grid.slots_per_hour)
    return [
        HouseError(house.id, used[house.id], plan.day, errors_k)
        for house, errors_k in zip(houses, hourly_k, strict=True)
    ]
