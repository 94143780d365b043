"""All that one zone's plan rests on. Arrays run over its houses and the slots of the horizon."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hpd.core.arrays import Bools, Floats, Ints
from hpd.domain.command import Commands
from hpd.domain.contract import BlockLedger
from hpd.domain.feeder import Band, Zone, output_of
from hpd.domain.plans import LeftAlone, Note, Plan
from hpd.forecasting.lead_times import Errors
from hpd.planner.problem import Solution
from hpd.scheduling.horizon import Horizon
from hpd.scheduling.terms import SupplyTerms
from hpd.thermal.heat_pump import Output
from hpd.thermal.model import Fleet, State, Weather, steady_tank_c
from hpd.thermal.operation import Operation, Thermostat, Trace


@dataclass(frozen=True)
class Forecast:
    """With every gap filled and noted."""

    value: Floats
    lead_h: Ints  # for each hour from midnight
    errors: Errors  # of its earlier forecasts
    notes: list[Note]
    provenance: dict[str, object] = field(default_factory=dict)
    correction: Floats | float = 0  # for its bias: in its value, but not in its errors


@dataclass(frozen=True, kw_only=True)
class ZoneInputs:
    zone: Zone
    horizon: Horizon
    outdoor_c: Forecast
    ghi_w_m2: Forecast
    hour: Floats  # of the local day
    net_load_kw: Forecast  # with the mean of the unplanned load
    unplanned_scatter_kw: Floats  # (hour from midnight, draw), about that mean
    price_per_kwh: Floats
    export_price_per_kwh: float | None
    terms: SupplyTerms
    ledger: BlockLedger
    may_boost: Bools
    fleet: Fleet
    versions: list[int]  # of the houses' parameters
    model_errors_k: list[Floats]  # for each house, as (day, hour)
    coldest_seen_c: float  # outdoors, on the days of those errors
    start: State
    band: Band
    later_min_c: Floats  # (house, hour beyond the horizon)
    thermostat: Thermostat
    recent_other_kw: float  # the most that the feeder has just carried beside the heat pumps
    running_above_steady_k: Floats  # by house: how much hotter its tank is while it heats
    controlled: Bools
    is_counted_on_to_obey: Bools  # dispatch reaches it, and it has not been released
    has_fresh_reading: Bools  # of its room
    has_feedback: Bools  # dispatch reaches it, has its readings, and can warm it in time
    left_alone: dict[str, LeftAlone]
    notes: list[Note]
    margins_waived: Bools | None = None  # by slot, for a reduction that would be missed

    @cached_property
    def weather(self) -> Weather:
        return Weather(self.outdoor_c.value, self.ghi_w_m2.value, self.hour)

    @cached_property
    def output(self) -> Output:
        return output_of(self.zone.houses, self.outdoor_c.value)

    @cached_property
    def running_tank_c(self) -> Floats:
        """(house, 1). Fixing it before the solve keeps the problem linear."""
        indoor_c, outdoor_c = self.band.min_c.mean(axis=1) + 1, float(self.outdoor_c.value.mean())
        tank_c = steady_tank_c(self.fleet, indoor_c, outdoor_c) + self.running_above_steady_k
        return np.asarray(np.minimum(tank_c, self.fleet.tank_max_c)[:, None])

    @cached_property
    def running_kw(self) -> Floats:
        """Heat and power while on, each as (house, slot)."""
        return self.output.at(self.running_tank_c)

    @cached_property
    def modulated(self) -> Trace:
        """The houses on thermostats that modulate: the mean of those whose timing nobody knows."""
        smooth = replace(self, thermostat=replace(self.thermostat, modulates=True))
        return smooth.predict(Commands.filled(self.may_boost.shape))

    def commands_of(self, solution: Solution) -> Commands:
        """The controlled houses follow the solution, as far as they can be told to."""
        commands, boosted = Commands.filled(self.may_boost.shape), self.may_boost[self.controlled]
        commands[self.controlled] = Commands.switched(
            on=solution.on & boosted, off=solution.blocked
        )
        return commands

    def runs_of(self, plan: Plan) -> Floats:
        """When that plan has the controlled houses running: 1 or 0, and NaN beyond it."""
        each = plan.by_house(self.zone.house_ids, "on")[self.controlled]
        return np.array([plan.on_grid(own, self.horizon.grid) for own in each])

    def predict(self, commands: Commands) -> Trace:
        return self.operation().run(commands.duty)

    def operation(self) -> Operation:
        """The houses under the forecast weather, at the start of the horizon."""
        return Operation(
            self.fleet,
            self.start,
            thermostat=self.thermostat,
            output=self.output,
            inputs=self.weather.inputs(self.fleet),
            slot_hours=self.horizon.grid.slot_hours,
        )
