"""The forecasts that a plan is made for: every gap filled and noted, their past errors beside."""

from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from hpd.config import Config
from hpd.config.planning import Risk
from hpd.core.arrays import Floats, Ints
from hpd.core.errors import HpdError
from hpd.core.series import bridged, slot_means
from hpd.core.timegrid import DAY, HOUR, Stamp, iso, local_text
from hpd.domain.feeder import Zone
from hpd.domain.plans import Note
from hpd.forecasting.dro import METHODS_WITH_LEVEL
from hpd.forecasting.forecasts import Merged, per_slot, repeat_last_day
from hpd.forecasting.lead_times import Errors, usual_errors
from hpd.inputs.forecasts import expected_net_load, expected_outdoor, lead_hours
from hpd.inputs.weather import FROM_PV, expected_irradiance
from hpd.scheduling.horizon import Horizon
from hpd.scheduling.zone_inputs import Forecast
from hpd.store.realised_errors import SITE, ErrorKind, read_forecast_errors

_LONGEST_GAP_S = 3 * HOUR


class NoForecast(HpdError):
    """No temperature forecast covers the day."""


def covers_the_day(expected: Merged, horizon: Horizon) -> bool:
    missing = np.isnan(expected.value[horizon.first : horizon.day_end + 1])
    return not (missing.all() or missing.sum() * horizon.whole.step_s > _LONGEST_GAP_S)


def read_outdoor_forecast(connection: Connection, config: Config, horizon: Horizon) -> Forecast:
    whole, first = horizon.whole, horizon.first
    expected = expected_outdoor(connection, whole, horizon.as_of)
    if not covers_the_day(expected, horizon):
        raise NoForecast(
            f"No temperature forecast known by {local_text(horizon.as_of, config.timezone)} "
            f"covers {horizon.day}. Import one with `hpd import forecasts`, or check [sources]."
        )
    notes = _provenance(config, horizon, expected, "temperature", config.sources.temperature)
    if (missing := np.isnan(expected.value))[first:].any():
        hours = missing[first:].sum() * whole.slot_hours
        code = "forecast_gap" if missing[first : horizon.day_end + 1].any() else "short_forecast"
        message = f"The temperature forecast lacks {hours:.2g} h, filled in from the hours it has."
        notes.append(Note(code, message))
    # What is repeated from the day before is a day older.
    issued_at = bridged(repeat_last_day(expected.issued_at, whole) - DAY * missing)
    return Forecast(
        value=slot_means(bridged(repeat_last_day(expected.value, whole)))[first:],
        lead_h=_lead_h(horizon, issued_at),
        errors=read_errors(connection, config, "outdoor_temp_c", SITE, horizon.as_of),
        notes=notes,
        provenance={
            "temperature_sources": expected.sources,
            "temperature_issued_at": iso(int(np.nanmax(expected.issued_at))),
        },
    )


def read_sun_forecast(connection: Connection, config: Config, horizon: Horizon) -> Forecast:
    """No sun is counted on where none is forecast."""
    expected = expected_irradiance(connection, config, horizon.whole, horizon.as_of)
    unknown = np.isnan(expected.value[horizon.first : horizon.day_end])
    notes = []
    if hours := unknown.sum() * horizon.whole.slot_hours:
        message = (
            f"There is no forecast of irradiance for {hours:.3g} h, so no sun is counted on then."
        )
        notes.append(Note("no_irradiance", message))
    elif expected.sources == (FROM_PV,):
        notes.append(Note("irradiance_from_pv", "The sun is judged from the PV forecast."))
    return Forecast(
        value=np.nan_to_num(expected.value[horizon.first :]).clip(min=0),
        lead_h=_lead_h(horizon, np.fmin(bridged(expected.issued_at), horizon.as_of)),
        errors=read_errors(connection, config, "ghi_w_m2", SITE, horizon.as_of),
        notes=notes,
    )


def read_net_load_forecast(
    connection: Connection, config: Config, zone: Zone, horizon: Horizon
) -> Forecast:
    whole, first = horizon.whole, horizon.first
    expected = expected_net_load(
        connection, config, zone, whole, day=horizon.day, as_of=horizon.as_of
    )
    load_kw, notes = expected.load_kw, []
    if np.isnan(load_kw).any():
        prior_kw = config.planning.prior_load_kw_per_house * len(zone.houses)
        load_kw = np.full(whole.slots, prior_kw)
        notes.append(
            Note("prior_load", f"There is no load history, so {prior_kw:g} kW is assumed.")
        )
    unknown_hours = np.isnan(expected.pv.value[first : horizon.day_end]).sum() * whole.slot_hours
    if expected.has_pv and unknown_hours:
        message = f"There is no PV forecast for {unknown_hours:.3g} h, so no PV is counted on then."
        notes.append(Note("no_pv_forecast", message))
    return Forecast(
        value=(load_kw - np.nan_to_num(expected.pv.value))[first:],
        lead_h=_lead_h(horizon, expected.issued_at),
        errors=read_errors(connection, config, "net_load_kw", zone.id, horizon.as_of),
        notes=notes + _provenance(config, horizon, expected.pv, "pv", config.sources.pv),
    )


def without_bias(
    forecast: Forecast, risk: Risk, horizon: Horizon, lowest: float = -np.inf
) -> Forecast:
    """Add the median past error at each lead time to the forecast.

    A bias lasts all day, so a margin that covers only the last hours would miss it.
    """
    if risk.method not in METHODS_WITH_LEVEL:
        return forecast
    hourly = usual_errors(forecast.errors, forecast.lead_h, risk.min_days)
    value = np.maximum(forecast.value + per_slot(hourly, horizon.whole)[horizon.first :], lowest)
    value = np.where(forecast.value > lowest, value, forecast.value)
    return replace(forecast, value=value, correction=value - forecast.value)


def read_errors(
    connection: Connection, config: Config, quantity: ErrorKind, zone: str, as_of: Stamp
) -> Errors:
    """Those that margins rest on."""
    since = as_of - (config.risk.window_days + 1) * DAY
    return read_forecast_errors(connection, quantity, zone, since=since, as_of=as_of)


def _lead_h(horizon: Horizon, issued_at: Floats) -> Ints:
    whole = horizon.whole
    return lead_hours(whole.hourly.starts, issued_at[: whole.slots : whole.slots_per_hour])


def _provenance(
    config: Config, horizon: Horizon, expected: Merged, name: str, wanted: tuple[str, ...]
) -> list[Note]:
    """Note a forecast that is old, or that came from a source other than the first."""
    issued = expected.issued_at[horizon.first : horizon.day_end]
    if np.isnan(issued).all():
        return []
    if (newest := int(np.nanmax(issued))) < horizon.whole.start - DAY:
        message = (
            f"The last {name} forecast, of {local_text(newest, config.timezone)}, is used "
            "with the margins of its longer lead time."
        )
        return [Note(f"old_{name}_forecast", message)]
    if expected.sources and expected.sources[0] in wanted[1:]:
        message = f"The {name} forecast comes from {expected.sources[0]}, not {wanted[0]}."
        return [Note(f"{name}_source", message)]
    return []
