"""All that one zone's plan rests on. Arrays run over its houses and the slots of the horizon."""

from dataclasses import dataclass, field

from hpd.arrays import Bools, Floats, Ints
from hpd.feeder import Band, Zone, heat_of
from hpd.plans import Note
from hpd.risk.lead_times import Errors
from hpd.scheduling.horizon import Horizon
from hpd.thermal.model import Fleet, State, inputs_of
from hpd.thermal.operation import Hysteresis, Trace, operate


@dataclass(frozen=True)
class Forecast:
    """With every gap filled and noted."""

    value: Floats
    lead_h: Ints  # for each hour from midnight
    errors: Errors  # of its earlier forecasts
    notes: list[Note]
    provenance: dict[str, object] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class ZoneInputs:
    zone: Zone
    horizon: Horizon
    outdoor_c: Forecast
    net_load_kw: Forecast
    price_per_kwh: Floats
    peak_so_far_kw: float
    fleet: Fleet
    versions: list[int]  # of the houses' parameters
    model_errors_k: list[Floats]  # for each house, as (day, hour)
    start: State
    band: Band
    thermostat: Hysteresis
    controlled: Bools
    notes: list[Note]

    @property
    def heat_kw(self) -> Floats:
        return heat_of(self.zone.houses, self.outdoor_c.value)

    def predict(self, command: Floats) -> Trace:
        """The houses under the forecast weather. Where the command is NaN, on their thermostats."""
        return operate(
            self.fleet,
            self.start,
            command,
            thermostat=self.thermostat,
            heat_kw=self.heat_kw,
            inputs=inputs_of(self.fleet, self.outdoor_c.value),
            slot_hours=self.horizon.grid.slot_hours,
        )
