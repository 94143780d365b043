"""How one policy did, from what it left in its database."""

from collections.abc import Sequence
from statistics import fmean

import numpy as np
from sqlalchemy import Connection

from hpd.config import Config
from hpd.core.errors import HpdError
from hpd.core.series import coverage
from hpd.domain.feeder import fleet_of
from hpd.estimation.observer import reconstruct
from hpd.inputs.commands import read_commands
from hpd.inputs.heating import read_heating
from hpd.inputs.measurements import Measurements
from hpd.inputs.weather import read_weather
from hpd.simulation.replay.history import ActualDay
from hpd.simulation.replay.policies import Policy
from hpd.store.commands import count_departures
from hpd.store.outcomes import read_head_outcomes, read_outcomes
from hpd.store.plans import read_revisions
from hpd.store.replays import Summary
from hpd.thermal.model import exact_step

COLD_DAY_KH = 0.25


def summary_of(
    connection: Connection, config: Config, policy: Policy, actuals: Sequence[ActualDay]
) -> Summary:
    days = [actual.day for actual in actuals if not actual.lacks]
    outcomes = [o for o in read_outcomes(connection, days[0], days[-1]) if o.day in days]
    houses = [house for outcome in outcomes for house in outcome.houses]
    heads = [h for h in read_head_outcomes(connection, days[0], days[-1]) if h.day in days]
    head_cost = sum(head.peak_cost or 0 for head in heads)
    made = [(o.day, r) for o in outcomes for r in read_revisions(connection, o.zone, o.day)]

    def known(figures: list[float | None]) -> list[float]:
        if None in figures or not figures:
            raise HpdError(
                "The plant's readings are too few to score a day. Each house needs indoor_temp_c "
                "and heat_pump_kw, as possible numbers, for most of the time."
            )
        return [figure or 0 for figure in figures]

    def daily(name: str) -> list[float]:
        by_day = dict.fromkeys(days, 0.0)
        for outcome, value in zip(
            outcomes, known([getattr(o, name) for o in outcomes]), strict=True
        ):
            by_day[outcome.day] += value
        return list(by_day.values())

    return Summary(
        method=policy.method,
        risk=policy.risk_level(config),
        days=len(days),
        mean_peak_kw=fmean(daily("peak_kw")),
        max_peak_kw=max(daily("peak_kw")),
        mean_heat_pump_cost=fmean(daily("cost")),
        mean_total_cost=fmean(daily("cost")) + fmean(daily("peak_cost")) + head_cost / len(days),
        comfort_rate=fmean(known([outcome.comfort.comfort_rate for outcome in outcomes])),
        min_indoor_c=min(known([outcome.comfort.min_indoor_c for outcome in outcomes])),
        overload_minutes=sum(daily("overload_minutes"))
        + sum(h.overload_minutes or 0 for h in heads),
        starts_per_house_day=fmean(known([house.starts for house in houses])),
        replans=sum(revision.reason == "guard" for _, revision in made),
        fallback_days=len({day for day, revision in made if revision.status == "thermostat"}),
        coverage=fmean(coverage(outcome.feeder_kw) for outcome in outcomes),
        mean_heat_pump_kwh=fmean(daily("energy_kwh")),
        mean_indoor_c=float(np.nanmean(np.concatenate([house.indoor_c for house in houses]))),
        cold_house_days=fmean((house.comfort.cold_kh or 0) > COLD_DAY_KH for house in houses),
        stored_heat_kwh=_heat_kwh(connection, config, actuals[-1], -1)
        - _heat_kwh(connection, config, actuals[0], 0),
        warm_enough_rate=fmean(known([outcome.comfort.warm_enough_rate for outcome in outcomes])),
        reflex_acts=count_departures(connection, days),
    )


def _heat_kwh(connection: Connection, config: Config, day: ActualDay, edge: int) -> float:
    """In rooms, walls, tanks and floors at one end of a day, by the readings and the config."""
    grid = day.grid if edge else day.grid.part(0, 1)  # later readings would tell the policies apart
    measured, total_kwh = Measurements(connection, grid, grid.end), 0.0
    weather = read_weather(measured, config)
    for zone in config.zones:
        fleet = fleet_of(zone.houses, [house.prior for house in zone.houses])
        readings_c = measured.room_and_tank_c(zone.houses)
        command = read_commands(connection, zone.houses, grid, config.timezone).duty
        heat_kw = read_heating(measured, zone.houses, weather, command, readings_c).heat_kw
        inputs = np.nan_to_num(weather.inputs(fleet, heat_kw))
        nodes_c = reconstruct(
            exact_step(fleet, grid.slot_hours), inputs, readings_c, grid.slot_hours
        )
        total_kwh += float((fleet.capacities_kwh_per_k * nodes_c[:, edge]).sum())
    return total_kwh
