"""Simulated houses, which may differ from their config. hpd sees only their sensors."""

import zlib
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from hpd.arrays import Floats
from hpd.config import Config
from hpd.feeder import Zone, band_of, fleet_of, heat_of, initial_state
from hpd.forecast import per_slot
from hpd.plans import Plan
from hpd.quantities import Key, Quantity
from hpd.replay.history import ActualDay
from hpd.replay.unmodelled import Walls, defrosted, without_walls
from hpd.scheduling.deviations import Readings
from hpd.series import Series
from hpd.store.replays import Scenario
from hpd.store.time_series import append_readings
from hpd.thermal.model import GAIN, INDOOR, State, inputs_of
from hpd.thermal.operation import Trace, operate, tank_hysteresis
from hpd.timegrid import Grid, Stamp

_DRAWN = "r_k_per_kw", "c_kwh_per_k", "tank_r_k_per_kw", "tank_c_kwh_per_k"
_GAIN_KW = 0.2, 1.0
_HOURLY_GAIN_KW = 0.3  # either side of the day's level
_SENSOR_NOISE_K = 0.1


class SimulatedZone:
    """Lives one day at a time. `trace` runs to midnight, under the plan that it last obeyed."""

    def __init__(
        self, config: Config, zone: Zone, scenario: Scenario, outdoor_c: float, *, by_tank: bool
    ) -> None:
        self.zone, self._config, self._scenario, self._by_tank = zone, config, scenario, by_tank
        fleet = fleet_of(zone.houses)
        factors = 1 + scenario.mismatch * self._random(0).uniform(-1, 1, (4, len(fleet)))
        drawn = {name: getattr(fleet, name) * f for name, f in zip(_DRAWN, factors, strict=True)}
        fleet = replace(fleet, **drawn)
        self._start = initial_state(zone.houses, fleet, outdoor_c)
        self._walls = Walls(self._start.nodes_c[:, INDOOR]) if scenario.unmodelled else None
        self._fleet = without_walls(fleet) if self._walls else fleet
        self._reported_until: Stamp | None = None

    def begin(self, actual: ActualDay) -> None:
        """Start the day, which must follow the last one. `obey` comes next."""
        self._actual, grid, houses = actual, actual.grid, len(self._fleet)
        self._heat_kw = heat_of(self.zone.houses, actual.outdoor_c)
        self._inputs = inputs_of(self._fleet, actual.outdoor_c)
        self._noise_k = np.zeros((2, houses, grid.slots + 1))
        if self._scenario.mismatch:
            random = self._random(actual.day.toordinal())
            level_kw = random.uniform(*_GAIN_KW, (houses, 1))
            hourly_kw = level_kw + _HOURLY_GAIN_KW * random.uniform(-1, 1, (houses, 25))
            self._inputs[:, :, GAIN] = per_slot(hourly_kw.clip(*_GAIN_KW), grid)
            self._noise_k = random.normal(0, _SENSOR_NOISE_K, self._noise_k.shape)
        if self._walls:
            self._walls.begin(grid)
            self._heat_kw = defrosted(self._heat_kw, actual.outdoor_c, grid)
        unknown_c = np.full((houses, grid.slots + 1, self._start.nodes_c.shape[1]), np.nan)
        self.trace = Trace(np.full((houses, grid.slots), np.nan), unknown_c)

    def obey(self, plan: Plan | None, now: Stamp) -> None:
        """From now on, follow the plan; a house that it does not control, its own thermostat."""
        day, trace = self._actual.grid, self.trace
        edge = day.next_edge(now)
        rest = day.part(edge, day.slots)
        command = np.full((len(self._fleet), rest.slots), np.nan)
        parts = {part.house: part for part in plan.houses if part.controlled} if plan else {}
        for row, house in enumerate(self.zone.house_ids):
            if house in parts:
                command[row] = parts[house].on[-rest.slots :]
        band = band_of(self.zone.houses, rest, self._config.timezone)
        own = self._config.thermostat.hysteresis(band.min_c)
        ahead = operate(
            self._fleet,
            self._state_at(edge),
            command,
            thermostat=tank_hysteresis(command.shape) if self._by_tank else own,
            heat_kw=self._heat_kw[:, edge:],
            inputs=self._inputs[:, edge:],
            slot_hours=day.slot_hours,
            correct=self._walls.exchange_from(edge) if self._walls else None,
        )
        for name, values in vars(ahead).items():
            getattr(trace, name)[:, edge:] = values

    def end(self) -> Trace:
        self._start = self._state_at(self._actual.grid.slots)
        return self.trace

    def readings(self, grid: Grid) -> Readings:
        """What the sensors show over this part of the day."""
        first = self._actual.grid.next_edge(grid.start)
        slots, edges = slice(first, first + grid.slots), slice(first, first + grid.slots + 1)
        duty, net_load_kw = self.trace.duty[:, slots], self._actual.net_load_kw[self.zone.id][slots]
        return Readings(
            grid=grid,
            indoor_c=(self.trace.indoor_c[:, edges] + self._noise_k[0, :, edges]).round(2),
            tank_c=(self.trace.tank_c[:, edges] + self._noise_k[1, :, edges]).round(2),
            duty=duty,
            feeder_kw=net_load_kw + self._fleet.power_kw @ duty,
        )

    def report(self, connection: Connection, now: Stamp) -> None:
        """Store the readings up to now, as telemetry."""
        step_s = self._actual.grid.step_s
        since = self._reported_until or self._actual.grid.start
        seen = self.readings(Grid(since, step_s, (now - since) // step_s))
        new = slice(1 if self._reported_until else 0, None)

        def samples(edges_c: Floats) -> Series:
            return Series.samples(seen.grid.edges[new], edges_c[new])

        fresh = {Key(Quantity.FEEDER_KW, self.zone.id): Series.means(seen.grid, seen.feeder_kw)}
        for row, house in enumerate(self.zone.houses):
            own = {
                Quantity.INDOOR_TEMP_C: samples(seen.indoor_c[row]),
                Quantity.TANK_TEMP_C: samples(seen.tank_c[row]),
                Quantity.HEAT_PUMP_KW: Series.means(
                    seen.grid, seen.duty[row] * house.heat_pump.power_kw
                ),
            }
            fresh |= {Key(quantity, house=house.id): values for quantity, values in own.items()}
        append_readings(connection, fresh)
        self._reported_until = seen.grid.end

    def _state_at(self, edge: int) -> State:
        if edge == 0:
            return self._start
        past = Trace(self.trace.duty[:, :edge], self.trace.nodes_c[:, : edge + 1])
        return past.end(self._start, self._actual.grid.step_s)

    def _random(self, stream: int) -> np.random.Generator:
        """The same for every policy, and whatever other zones and days are replayed."""
        return np.random.default_rng(
            [self._scenario.seed, zlib.crc32(self.zone.id.encode()), stream]
        )
