"""How far each room ended up from its model, given the real weather and the real heating."""

import numpy as np

from hpd.feeder import fleet_of, heat_of
from hpd.inputs.commands import planned_duty
from hpd.inputs.measurements import Measurements
from hpd.plans import Plan
from hpd.quantities import Quantity
from hpd.series import bridged, coverage, first_known
from hpd.settlement.day_record import DayRecord
from hpd.store.parameters import read_versions
from hpd.store.realised_errors import HouseError
from hpd.thermal.fitting import MIN_INPUT_COVERAGE, hourly_means
from hpd.thermal.model import INDOOR, State, exact_step, inputs_of


def model_errors(measured: Measurements, day: DayRecord, plan: Plan) -> list[HouseError]:
    """``measured`` is on the plan's grid."""
    grid, parts = plan.grid, {part.house: part for part in plan.houses}
    houses = [house for house in day.zone.houses if house.id in parts]
    if not houses or grid.step_s != day.grid.step_s or day.weather_coverage < MIN_INPUT_COVERAGE:
        return []
    measured_c = measured.latest_c(houses, Quantity.INDOOR_TEMP_C)
    if np.isnan(measured_c).all():
        return []

    used = [parts[house.id] for house in houses]
    versions = read_versions(measured.connection, [house.id for house in houses])
    fleet = fleet_of(houses, [versions[p.house][p.parameters_version - 1].parameters for p in used])
    start = State.at_rest(*np.array([[part.indoor_c[0], part.tank_c[0]] for part in used]).T)
    planned = planned_duty([plan], houses, grid)
    # After a long gap nothing can be predicted, and NaN spreads by itself.
    duty = [
        bridged(row) if coverage(row) >= MIN_INPUT_COVERAGE else row
        for row in first_known([measured.duty(houses), planned])
    ]
    outdoor_c = day.outdoor_c[-grid.slots :]
    inputs = inputs_of(fleet, outdoor_c, duty * heat_of(houses, outdoor_c))
    predicted_c = exact_step(fleet, grid.slot_hours).simulate(start.nodes_c, inputs)[:, :, INDOOR]
    hourly_k = hourly_means((measured_c - predicted_c)[:, 1:], grid.slots_per_hour)
    return [
        HouseError(part.house, part.parameters_version, plan.day, errors_k)
        for part, errors_k in zip(used, hourly_k, strict=True)
    ]
