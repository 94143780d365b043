"""Gather all that one zone's plan rests on."""

from datetime import timedelta

import numpy as np
from sqlalchemy import Connection

from hpd.config import Config
from hpd.feeder import Zone
from hpd.inputs.comfort import read_band, read_controlled
from hpd.inputs.measurements import Measurements
from hpd.inputs.plan_forecasts import read_net_load_forecast, read_outdoor_forecast
from hpd.inputs.prices import read_prices
from hpd.inputs.state_estimation import estimate_start, read_fleet
from hpd.plans import Note, Plan
from hpd.scheduling.deviations import with_load_surge
from hpd.scheduling.horizon import Horizon
from hpd.scheduling.zone_inputs import ZoneInputs
from hpd.series import first_known
from hpd.store.realised_errors import read_house_errors


def read_zone_inputs(
    connection: Connection, config: Config, zone: Zone, horizon: Horizon, previous: Plan | None
) -> ZoneInputs:
    """``previous`` is the day's plan so far. Raises `NoForecast`."""
    grid, as_of = horizon.grid, horizon.as_of
    outdoor = read_outdoor_forecast(connection, config, horizon)
    net_load = read_net_load_forecast(connection, config, zone, horizon)
    prices = read_prices(connection, config, grid, day_end=horizon.published.end, as_of=as_of)
    fleet, versions = read_fleet(connection, zone, as_of, learnt=config.learning.enabled)
    model_errors_k = read_house_errors(
        connection,
        dict(zip(zone.house_ids, versions, strict=True)),
        since=horizon.day - timedelta(days=config.risk.window_days + 1),
        as_of=as_of,
    )
    start, notes = estimate_start(connection, config, zone, horizon, fleet, outdoor.value[0])
    band = read_band(connection, zone, grid, config.timezone, as_of)
    if not (controlled := read_controlled(connection, zone, horizon.published, as_of)).all():
        message = f"Not controlled, and planned as load: {zone.names(~controlled)}."
        notes.append(Note("released", message))

    past = horizon.whole.part(0, horizon.first)
    feeder_kw = Measurements(connection, past, as_of).feeder_kw(zone)
    if previous:
        net_load = with_load_surge(net_load, previous, past, feeder_kw)
        feeder_kw = first_known([feeder_kw, previous.on_grid(previous.feeder_kw, past)])
    return ZoneInputs(
        zone=zone,
        horizon=horizon,
        outdoor_c=outdoor,
        net_load_kw=net_load,
        price_per_kwh=prices.per_kwh,
        peak_so_far_kw=float(np.nanmax(feeder_kw, initial=0)),
        fleet=fleet,
        versions=versions,
        model_errors_k=list(model_errors_k.values()),
        start=start,
        band=band,
        thermostat=config.thermostat.hysteresis(band.min_c),
        controlled=controlled,
        notes=[*outdoor.notes, *prices.notes, *net_load.notes, *notes],
    )
