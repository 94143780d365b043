"""Whether a plan would be made differently now: under another config, or from better inputs."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import date

import numpy as np
from sqlalchemy import Connection

from hpd.config import Config
from hpd.core.timegrid import Stamp
from hpd.domain.feeder import Zone
from hpd.domain.plans import Note, Plan
from hpd.inputs.plan_forecasts import NoForecast, read_net_load_forecast, read_outdoor_forecast
from hpd.inputs.prices import USUALLY_UNPUBLISHED_S, read_prices
from hpd.scheduling.horizon import Horizon
from hpd.store.plans import read_plan, read_revisions

CONFIG_CHANGED = Note("replanned", "The config has changed.")
PRICES_CHANGED = Note("replanned", "New prices have arrived.")
SOURCE_MENDED = Note("replanned", "A source that had failed has answered.")

_STAND_INS = {
    *("temperature_source", "old_temperature_forecast", "forecast_gap"),
    *("pv_source", "old_pv_forecast", "no_pv_forecast"),
    *("price_source", "prices_repeated", "prices_from_tariff"),
}


def stand_ins(notes: Iterable[Note]) -> set[str]:
    return {note.code for note in notes} & _STAND_INS


def why_outdated(
    connection: Connection, config: Config, zone: Zone, day: date, now: Stamp
) -> Note | None:
    if not (plan := read_plan(connection, zone.id, day)):
        return None
    is_made_for = read_revisions(connection, zone.id, day)[-1].is_made_for(config.bearing_on(zone))
    if not (is_made_for and plan.fits(zone.house_ids, config.grid(day))):
        return CONFIG_CHANGED
    if plan.controls_any and now < plan.grid.end - USUALLY_UNPUBLISHED_S:
        with suppress(NoForecast):
            return _better_inputs(connection, config, zone, plan, Horizon.of(config, day, now))
    return None


def _better_inputs(
    connection: Connection, config: Config, zone: Zone, plan: Plan, horizon: Horizon
) -> Note | None:
    rest = horizon.published
    prices = read_prices(connection, config, rest, day_end=rest.end, as_of=horizon.as_of)
    planned = plan.on_grid(plan.price_per_kwh, rest)  # NaN before it, if the clock has stepped back
    differs = np.isfinite(planned) & ~np.isclose(prices.per_kwh, planned)
    if (differs & (rest.starts < rest.end - USUALLY_UNPUBLISHED_S)).any():
        return PRICES_CHANGED
    if used := stand_ins(plan.notes):
        outdoor = read_outdoor_forecast(connection, config, horizon)
        load = read_net_load_forecast(connection, config, zone, horizon)
        if len(stand_ins([*prices.notes, *outdoor.notes, *load.notes])) < len(used):
            return SOURCE_MENDED
    return None
