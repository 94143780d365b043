"""What the same houses would have drawn on room thermostats. Always simulated."""

import numpy as np

from hpd.arrays import Floats
from hpd.feeder import output_of
from hpd.outcomes import ThermostatEnd
from hpd.settlement.day_record import ENOUGH_COVERAGE, DayRecord
from hpd.thermal.model import NODES, State, settled_nodes_c
from hpd.thermal.operation import Operation, Thermostat


def on_thermostats(
    day: DayRecord, thermostat: Thermostat, day_before: ThermostatEnd
) -> tuple[Floats, ThermostatEnd]:
    """The heat pumps' power had they been left alone, all along and not just on this day.

    Starting them from the real houses each day would credit them with the heat that a plan had
    stored.
    """
    ids = day.zone.house_ids
    real = np.column_stack([day.modelled.nodes_c[:, 0], np.zeros(len(ids))])
    rows = np.array([_whole(day_before.get(h, real[row])) for row, h in enumerate(ids)])
    if np.isnan(rows).any() or day.weather_coverage < ENOUGH_COVERAGE:
        return np.full(day.grid.slots, np.nan), {}
    trace = Operation(
        day.fleet,
        State(rows[:, :-1], rows[:, -1] > 0, np.full(len(ids), np.inf)),
        thermostat=thermostat,
        output=output_of(day.zone.houses, day.weather.outdoor_c),
        inputs=day.weather.inputs(day.fleet),
        slot_hours=day.grid.slot_hours,
    ).run(np.full(day.measured_kw.shape, np.nan))
    ends = np.column_stack([trace.nodes_c[:, -1], trace.on[:, -1]])
    return trace.power_kw.sum(axis=0), dict(zip(ids, ends.round(2).tolist(), strict=True))


def _whole(end: Floats | list[float]) -> Floats:
    """A day that hpd 0.1.0 settled has only room and tank."""
    *nodes_c, on = np.array(end)
    return np.append(nodes_c if len(nodes_c) == len(NODES) else settled_nodes_c(*nodes_c), on)
