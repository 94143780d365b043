"""What the same houses would have drawn on room thermostats. Always simulated."""

import numpy as np

from hpd.arrays import Floats
from hpd.feeder import heat_of
from hpd.outcomes import ThermostatEnd
from hpd.settlement.day_record import ENOUGH_COVERAGE, DayRecord
from hpd.thermal.model import State, inputs_of
from hpd.thermal.operation import Hysteresis, operate


def on_thermostats(
    day: DayRecord, thermostat: Hysteresis, day_before: ThermostatEnd
) -> tuple[Floats, ThermostatEnd]:
    """The heat pumps' power had they been left alone, all along and not just on this day.

    Starting them from the real houses each day would credit them with the heat that a plan had
    stored.
    """
    ids = day.zone.house_ids
    real = np.column_stack([day.modelled.nodes_c[:, 0], np.zeros(len(ids))])
    rows = np.array([day_before.get(house, real[row]) for row, house in enumerate(ids)])
    if np.isnan(rows).any() or day.weather_coverage < ENOUGH_COVERAGE:
        return np.full(day.grid.slots, np.nan), {}
    trace = operate(
        day.fleet,
        State(rows[:, :-1], rows[:, -1] > 0, np.full(len(ids), np.inf)),
        np.full(day.measured_duty.shape, np.nan),
        thermostat=thermostat,
        heat_kw=heat_of(day.zone.houses, day.outdoor_c),
        inputs=inputs_of(day.fleet, day.outdoor_c),
        slot_hours=day.grid.slot_hours,
    )
    ends = np.column_stack([trace.nodes_c[:, -1], trace.on[:, -1]])
    return day.fleet.power_kw @ trace.duty, dict(zip(ids, ends.round(2).tolist(), strict=True))
