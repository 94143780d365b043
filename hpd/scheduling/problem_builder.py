"""Gather all that one zone's plan rests on, and state it as the planner's problem."""

from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
from sqlalchemy import Connection

from hpd.arrays import Bools, Floats, Ints, take
from hpd.config import Config
from hpd.errors import some
from hpd.feeder import Zone, cop_of
from hpd.forecast import per_slot
from hpd.inputs.forecasts import expected_outdoor
from hpd.inputs.measurements import Measurements, slot_means
from hpd.inputs.site import Horizon, SiteOutlook, ZoneOutlook, zone_outlook
from hpd.inputs.state_estimation import Wishes, fleet_in_force, follow, room_thermostat, wishes_on
from hpd.planner.problem import Problem
from hpd.plans import Note, Plan
from hpd.risk.lead_times import model_margins
from hpd.risk.methods import RiskSettings
from hpd.series import bridged, first_known
from hpd.store.parameters import Version
from hpd.store.realised_errors import read_house_errors
from hpd.thermal.model import Fleet, State
from hpd.thermal.operation import Trace, operate
from hpd.timegrid import HOUR, MINUTE, Grid, local_date, midnight

_READINGS_REACH_S = 12 * HOUR
_SURGE_WINDOW_S = 15 * MINUTE
_SURGE_FADES_HOURS = 2
# The look-ahead is only a part of the next day, whose peak the rest of it may set anyway. At the
# full price, plans buy dear heat in the evening to shave a peak that is never paid for.
_LOOKAHEAD_PEAK_SHARE = 1 / 3

# Default penalties, in kWh at the day's mean price with its share of the peak price.
_COLD_KWH_PER_KH, _WARM_KWH_PER_KH, _TANK_KWH_PER_K, _START_KWH = 50, 10, 20, 0.05


@dataclass(frozen=True, kw_only=True)
class Situation:
    """Arrays run over all the zone's houses, and over the slots of the horizon."""

    config: Config
    zone: Zone
    horizon: Horizon
    site: SiteOutlook
    outlook: ZoneOutlook
    fleet: Fleet
    versions: list[Version]
    start: State
    wishes: Wishes
    model_cold_k: Floats
    model_warm_k: Floats
    peak_so_far_kw: float
    notes: list[Note]

    @property
    def controlled(self) -> Bools:
        return self.wishes.controlled(self.zone.houses, self.horizon.published)

    def predict(self, command: Floats) -> Trace:
        """The houses under the forecast weather. Where the command is NaN, on their thermostats."""
        return operate(
            self.fleet,
            self.start,
            command,
            thermostat=room_thermostat(self.config, self.wishes.comfort_min_c),
            cop=cop_of(self.zone.houses, self.site.outdoor_c),
            outdoor_c=self.site.outdoor_c,
            slot_hours=self.horizon.grid.slot_hours,
        )

    def problem(self) -> Problem:
        """For the controlled houses. The others count as load."""
        planning, grid, chosen = self.config.planning, self.horizon.grid, self.controlled
        houses = [house for house, mine in zip(self.zone.houses, chosen, strict=True) if mine]
        other_kw = self.outlook.net_load_kw + self.outlook.power_margin_kw
        if not chosen.all():
            alone = self.predict(np.full((len(chosen), grid.slots), np.nan))
            other_kw = other_kw + self.fleet.power_kw[~chosen] @ alone.duty[~chosen]
        peak_price = self.zone.peak_price_per_kw
        kwh = float(np.abs(self.site.price_per_kwh).mean()) + peak_price / 24 or 1.0

        def priced(configured: float | None, default_kwh: float) -> float:
            return default_kwh * kwh if configured is None else configured

        def slots(minutes: list[float]) -> Ints:
            return np.ceil(np.array(minutes) * MINUTE / grid.step_s).clip(min=1).astype(np.int64)

        return Problem(
            slot_hours=grid.slot_hours,
            day_slots=self.horizon.published.slots,
            fleet=take(self.fleet, chosen),
            start=take(self.start, chosen),
            cop=cop_of(houses, self.site.outdoor_c),
            min_run_slots=slots([house.min_run_minutes for house in houses]),
            min_rest_slots=slots([house.min_rest_minutes for house in houses]),
            comfort_min_c=(self.wishes.comfort_min_c + self.model_cold_k)[chosen],
            comfort_max_c=(self.wishes.comfort_max_c - self.model_warm_k)[chosen],
            tank_end_min_c=self.start.tank_c[chosen] if planning.hold_tank else None,
            outdoor_c=self.site.outdoor_c,
            cold_margin_k=self.site.cold_margin_k,
            warm_margin_k=self.site.warm_margin_k,
            net_load_kw=other_kw,
            price_per_kwh=self.site.price_per_kwh,
            capacity_kw=self.zone.capacity_kw,
            gives_way=planning.gives_way,
            peak_price_per_kw=peak_price,
            lookahead_peak_price_per_kw=_LOOKAHEAD_PEAK_SHARE * peak_price,
            peak_so_far_kw=min(self.peak_so_far_kw, self.zone.capacity_kw),
            cold_price_per_kh=priced(planning.cold_price_per_kh, _COLD_KWH_PER_KH),
            warm_price_per_kh=priced(planning.warm_price_per_kh, _WARM_KWH_PER_KH),
            tank_end_price_per_k=_TANK_KWH_PER_K * kwh,
            start_cost=priced(planning.start_cost, _START_KWH),
        )


def gather(
    connection: Connection,
    config: Config,
    zone: Zone,
    horizon: Horizon,
    site: SiteOutlook,
    previous: Plan | None,
) -> Situation:
    fleet, versions = fleet_in_force(connection, config, zone, horizon.as_of)
    start, start_notes = _start(connection, config, zone, horizon, site, fleet)
    cold_k, warm_k, model_notes = _model_margins(connection, config, horizon, versions)
    wishes = wishes_on(connection, config, zone, horizon.grid, horizon.as_of)
    outlook = zone_outlook(connection, config, zone, horizon)
    peak_so_far_kw = 0.0
    if horizon.first:
        today = Measurements(connection, horizon.whole.part(0, horizon.first), horizon.as_of)
        peak_so_far_kw = _peak_so_far(today, zone, previous)
        outlook = _with_surge(outlook, today, zone, horizon, previous)

    notes = [*site.notes, *outlook.notes, *start_notes, *model_notes]
    if not (controlled := wishes.controlled(zone.houses, horizon.published)).all():
        message = f"Out of control, and planned as load: {names(zone, ~controlled)}."
        notes.append(Note("released", message))
    return Situation(
        config=config,
        zone=zone,
        horizon=horizon,
        site=site,
        outlook=outlook,
        fleet=fleet,
        versions=versions,
        start=start,
        wishes=wishes,
        model_cold_k=cold_k,
        model_warm_k=warm_k,
        peak_so_far_kw=peak_so_far_kw,
        notes=notes,
    )


def names(zone: Zone, chosen: Bools) -> str:
    return some(zone.houses[index].id for index in np.flatnonzero(chosen))


def _start(
    connection: Connection,
    config: Config,
    zone: Zone,
    horizon: Horizon,
    site: SiteOutlook,
    fleet: Fleet,
) -> tuple[State, list[Note]]:
    """Each house at the horizon's start, rolled forward from the last day's readings and plans."""
    begins, as_of, timezone = horizon.grid.start, horizon.as_of, config.timezone
    since = midnight(local_date(min(as_of, begins) - _READINGS_REACH_S, timezone), timezone)
    grid = Grid.between(since, begins, horizon.grid.step_s)
    measurements = Measurements(connection, grid, as_of)
    edges_c = first_known(
        [measurements.outdoor_c().value, expected_outdoor(connection, grid, as_of).value]
    )
    edges_c = bridged(np.append(edges_c, site.outdoor_c[0]))[:-1]
    followed = follow(measurements, config, zone, fleet, slot_means(edges_c))

    state, known = followed.trace.end(followed.start, grid.step_s), followed.anchored[:, -1]
    state = replace(state, on=state.on & known, held_s=np.where(known, state.held_s, np.inf))
    origins = {
        ("assumed_start", "the configured temperatures"): ~known,
        ("simulated_start", "simulation"): known & ~followed.sensed,
    }
    return state, [
        Note(code, f"With no recent reading, these start from {origin}: {names(zone, houses)}.")
        for (code, origin), houses in origins.items()
        if houses.any()
    ]


def _model_margins(
    connection: Connection, config: Config, horizon: Horizon, versions: list[Version]
) -> tuple[Floats, Floats, list[Note]]:
    risk, own = config.risk, config.risk.house
    own_risk = RiskSettings(risk.method, own.level, own.bandwidth_k, own.prior_k, risk.min_days)
    errors = read_house_errors(
        connection,
        {version.house: version.version for version in versions},
        since=horizon.day - timedelta(days=risk.window_days + 1),
        as_of=horizon.as_of,
    )
    found = [model_margins(errors_k, own_risk) for errors_k in errors.values()]
    notes = []
    little_known = [house for house, errors_k in errors.items() if len(errors_k) < risk.min_days]
    if little_known and risk.method != "deterministic" and own.prior_k:
        message = (
            f"With fewer than {risk.min_days} days of model errors, these keep up to "
            f"{own.prior_k:g} K further inside their bands: {some(little_known)}."
        )
        notes.append(Note("prior_house_margin", message))
    return (
        per_slot(np.array([margins.below for margins in found]), horizon.grid),
        per_slot(np.array([margins.above for margins in found]), horizon.grid),
        notes,
    )


def _peak_so_far(today: Measurements, zone: Zone, previous: Plan | None) -> float:
    past_kw = today.feeder_kw(zone)
    if previous:
        past_kw = first_known([past_kw, previous.on_grid(previous.feeder_kw, today.grid)])
    return float(np.nanmax(past_kw, initial=0))


def _with_surge(
    outlook: ZoneOutlook, today: Measurements, zone: Zone, horizon: Horizon, previous: Plan | None
) -> ZoneOutlook:
    """If the feeder has just carried more than its plan and margin, expect that to fade slowly."""
    if previous is None:
        return outlook
    recent = -max(1, _SURGE_WINDOW_S // today.grid.step_s) - 1
    other_kw = today.feeder_kw(zone) - previous.on_grid(previous.heat_pumps_kw, today.grid)
    above_kw = other_kw[recent:] - outlook.net_load_kw[0] - outlook.power_margin_kw[0]
    surge_kw = float(np.nanmax(above_kw, initial=0))
    if surge_kw <= 0:
        return outlook
    fading = np.exp(-np.arange(horizon.grid.slots) * horizon.grid.slot_hours / _SURGE_FADES_HOURS)
    note = Note("load_surge", f"Load is {surge_kw:.1f} kW above forecast and margin.")
    return replace(
        outlook, net_load_kw=outlook.net_load_kw + surge_kw * fading, notes=[*outlook.notes, note]
    )
