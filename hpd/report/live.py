"""The present moment: what the sensors say, beside what the houses are told."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

from hpd.config import Config
from hpd.connectors.publish.active_schedule import command_at, next_switch
from hpd.core.arrays import finite
from hpd.core.quantities import Key, Quantity
from hpd.core.timegrid import DAY, ONE_DAY, Grid, Stamp, iso, local_date
from hpd.domain.command import State
from hpd.domain.feeder import House, Zone
from hpd.domain.outcomes import Basis
from hpd.domain.plans import Plan
from hpd.inputs.comfort import read_band
from hpd.inputs.loading import read_limits
from hpd.inputs.measurements import POWER_HOLD_S, TEMPERATURE_BRIDGE_S
from hpd.report.tables import plain
from hpd.report.told import Told, keys_of, read_duties, read_latest, read_told
from hpd.report.why import AGAINST_THE_PLAN, HPD_AWAY, NO_PLAN, Why
from hpd.store.overrides import Override, read_overrides
from hpd.store.plans import read_plan
from hpd.store.simulated import is_simulated
from hpd.thermal.operation import RUNNING_DUTY


class LiveZone(NamedTuple):
    zone: str
    feeder_kw: float | None  # measured
    planned_kw: float | None
    planned_peak_kw: float | None
    capacity_kw: float  # now: by its periods, or as ordered


class LiveHouse(NamedTuple):
    house: str
    zone: str
    indoor_c: float | None  # measured
    predicted_c: float | None
    floor_c: float
    command: State
    is_running: bool | None  # measured
    heat_pump_kw: float | None  # measured
    next_switch: Stamp | None
    next_command: State | None
    why: str


@dataclass(frozen=True)
class Live:
    now: Stamp
    basis: Basis  # of its readings
    zones: list[LiveZone]
    houses: list[LiveHouse]  # the nearest to its floor first, and those with no reading last

    def document(self) -> dict[str, Any]:
        houses = [
            h._asdict() | {"next_switch": h.next_switch and iso(h.next_switch)} for h in self.houses
        ]
        return dict(
            plain(
                {"time": iso(self.now), "basis": self.basis, "zones": self.zones, "houses": houses}
            )
        )


def read_live(
    connection: Connection,
    config: Config,
    now: Stamp,
    houses: Sequence[House] | slice = slice(None),
) -> Live:
    """All the zones, and either some houses or a stretch of the order."""
    candidates = list(config.houses.values()) if isinstance(houses, slice) else houses
    room_c = read_latest(
        connection, keys_of(Quantity.INDOOR_TEMP_C, candidates), now, TEMPERATURE_BRIDGE_S
    )
    floors_c = _floors_c(connection, config, now)
    order = np.argsort(room_c - [floors_c[house.id] for house in candidates], kind="stable")
    by_zone = defaultdict(list)
    for row in (chosen := order[houses] if isinstance(houses, slice) else order):
        by_zone[candidates[row].zone].append(row)

    today, zones, found = local_date(now, config.timezone), [], {}
    overrides = read_overrides(connection, now, now + DAY, as_of=now)
    for zone in config.zones:
        own = [candidates[row] for row in by_zone[zone.id]]
        ids = [house.id for house in own]
        days = (today, today + ONE_DAY) if own else (today,)
        plans = [p for day in days if (p := read_plan(connection, zone.id, day, houses=ids))]
        zones.append(_zone(connection, config, zone, _covering(plans, now), now))
        told = read_told(connection, ids, plans, now)
        power_kw, duties = read_duties(connection, own, now)
        for row, house, kw, duty in zip(by_zone[zone.id], own, power_kw, duties, strict=True):
            found[row] = LiveHouse(
                house=house.id,
                zone=zone.id,
                indoor_c=finite(room_c[row]),
                floor_c=floors_c[house.id],
                is_running=None if np.isnan(duty) else bool(duty >= RUNNING_DUTY),
                heat_pump_kw=finite(kw),
                **_asked(config, house, plans, told[house.id], overrides, now),
            )
    basis: Basis = "simulated" if is_simulated(connection, Grid(now - 1, 1, 1)) else "measured"
    return Live(now, basis, zones, [found[row] for row in chosen])


def _asked(
    config: Config,
    house: House,
    plans: list[Plan],
    told: Told,
    overrides: list[Override],
    now: Stamp,
) -> dict[str, Any]:
    ahead, sent = told.ahead, told.sent
    switch, why, predicted_c = next_switch(ahead, now), NO_PLAN, np.nan
    if (plan := _covering(plans, now)) and (part := plan.part(house.id)):
        own = [override for override in overrides if override.house == house.id]
        why = Why(plan, part, own, house.heat_pump.power_kw, config.timezone, now).sentence()
        predicted_c = np.interp(now, plan.grid.edges, part.indoor_c)
        is_known_to_the_plan = sent and sent.reason == "released" and not part.controlled
        sent = None if is_known_to_the_plan else sent
    return {
        "predicted_c": finite(predicted_c),
        "command": command_at(ahead, now).state,
        "next_switch": switch,
        "next_command": command_at(ahead, switch).state if switch else None,
        "why": HPD_AWAY
        if told.is_hpd_away
        else (sent and AGAINST_THE_PLAN.get(sent.reason)) or why,
    }


def _zone(
    connection: Connection, config: Config, zone: Zone, plan: Plan | None, now: Stamp
) -> LiveZone:
    [feeder_kw] = read_latest(connection, [Key(Quantity.FEEDER_KW, zone.id)], now, POWER_HOLD_S)
    planned_kw = plan.on_grid(plan.feeder_kw, Grid(now, 1, 1))[0] if plan else np.nan
    peak_kw = finite(plan.peak_kw) if plan else None
    [limit_kw] = read_limits(connection, config, zone, Grid(now, 1, 1), now).limit_kw.tolist()
    return LiveZone(zone.id, finite(feeder_kw), finite(planned_kw), peak_kw, limit_kw)


def _covering(plans: list[Plan], now: Stamp) -> Plan | None:
    return next((plan for plan in plans if plan.grid.start <= now < plan.grid.end), None)


def _floors_c(connection: Connection, config: Config, now: Stamp) -> dict[str, float]:
    floors_c: dict[str, float] = {}
    for zone in config.zones:
        band = read_band(connection, zone, Grid(now, 1, 1), config.timezone, now)
        floors_c |= zip(zone.house_ids, band.min_c[:, 0].tolist(), strict=True)
    return floors_c
