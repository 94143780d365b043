"""The present moment: what the sensors say, beside what the plans ask."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

from hpd.arrays import Floats, finite
from hpd.config import Config
from hpd.feeder import House, Zone
from hpd.inputs.comfort import read_band
from hpd.inputs.loading import read_limit_kw
from hpd.inputs.measurements import POWER_HOLD_S, STATE_HOLD_S, TEMPERATURE_BRIDGE_S
from hpd.outcomes import Basis
from hpd.plans import Act, Command, Plan
from hpd.publish.active_schedule import intervals_of, next_switch, state_at, still_ahead
from hpd.quantities import Key, Quantity
from hpd.report.tables import plain
from hpd.report.why import NO_PLAN, Why
from hpd.store.overrides import Override, read_overrides
from hpd.store.plans import read_plan
from hpd.store.reflex_acts import read_acts
from hpd.store.simulated import is_simulated
from hpd.store.time_series import read_readings
from hpd.thermal.operation import RUNNING_DUTY
from hpd.timegrid import DAY, ONE_DAY, Grid, Stamp, iso, local_date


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
    command: Command
    is_running: bool | None  # measured
    heat_pump_kw: float | None  # measured
    next_switch: Stamp | None
    next_command: Command | None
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
    room_c = _latest(
        connection, _keys(Quantity.INDOOR_TEMP_C, candidates), now, TEMPERATURE_BRIDGE_S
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
        acts = read_acts(connection, ids, now, now + DAY)
        power_kw = _latest(connection, _keys(Quantity.HEAT_PUMP_KW, own), now, POWER_HOLD_S)
        state = _latest(connection, _keys(Quantity.HEAT_PUMP_ON, own), now, STATE_HOLD_S)
        for row, house, kw, on in zip(by_zone[zone.id], own, power_kw, state, strict=True):
            duty = on if np.isnan(kw) else kw / house.heat_pump.power_kw
            found[row] = LiveHouse(
                house=house.id,
                zone=zone.id,
                indoor_c=finite(room_c[row]),
                floor_c=floors_c[house.id],
                is_running=None if np.isnan(duty) else bool(duty >= RUNNING_DUTY),
                heat_pump_kw=finite(kw),
                **_asked(config, house, plans, acts, overrides, now),
            )
    basis: Basis = "simulated" if is_simulated(connection, Grid(now - 1, 1, 1)) else "measured"
    return Live(now, basis, zones, [found[row] for row in chosen])


def _asked(
    config: Config,
    house: House,
    plans: list[Plan],
    acts: list[Act],
    overrides: list[Override],
    now: Stamp,
) -> dict[str, Any]:
    planned = [
        i for plan in plans if (part := plan.part(house.id)) for i in intervals_of(plan, part)
    ]
    ahead = still_ahead(planned, [act for act in acts if act.house == house.id], now)
    switch, why, predicted_c = next_switch(ahead, now), NO_PLAN, np.nan
    if (plan := _covering(plans, now)) and (part := plan.part(house.id)):
        own = [override for override in overrides if override.house == house.id]
        reasons = Why(plan, part, own, house.heat_pump.power_kw, config.timezone, now)
        why = reasons.sentence(ahead[0].reason)
        predicted_c = np.interp(now, plan.grid.edges, part.indoor_c)
    return {
        "predicted_c": finite(predicted_c),
        "command": state_at(ahead, now),
        "next_switch": switch,
        "next_command": state_at(ahead, switch) if switch else None,
        "why": why,
    }


def _zone(
    connection: Connection, config: Config, zone: Zone, plan: Plan | None, now: Stamp
) -> LiveZone:
    [feeder_kw] = _latest(connection, [Key(Quantity.FEEDER_KW, zone.id)], now, POWER_HOLD_S)
    planned_kw = plan.on_grid(plan.feeder_kw, Grid(now, 1, 1))[0] if plan else np.nan
    peak_kw = finite(plan.peak_kw) if plan else None
    [limit_kw] = read_limit_kw(connection, config, zone, Grid(now, 1, 1), now).tolist()
    return LiveZone(zone.id, finite(feeder_kw), finite(planned_kw), peak_kw, limit_kw)


def _covering(plans: list[Plan], now: Stamp) -> Plan | None:
    return next((plan for plan in plans if plan.grid.start <= now < plan.grid.end), None)


def _floors_c(connection: Connection, config: Config, now: Stamp) -> dict[str, float]:
    floors_c: dict[str, float] = {}
    for zone in config.zones:
        band = read_band(connection, zone, Grid(now, 1, 1), config.timezone, now)
        floors_c |= zip(zone.house_ids, band.min_c[:, 0].tolist(), strict=True)
    return floors_c


def _keys(quantity: Quantity, houses: Sequence[House]) -> list[Key]:
    return [Key(quantity, house=house.id) for house in houses]


def _latest(connection: Connection, keys: list[Key], now: Stamp, within_s: int) -> Floats:
    """Each sensor's last reading that is trusted, or NaN if it is older than that."""
    found = read_readings(connection, keys, now - within_s, now, as_of=now)
    return np.array([series.value[-1] if series else np.nan for series in found], np.float64)
