"""A forecast that is wrong now stays wrong for some hours."""

from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from hpd.config import Config
from hpd.core.arrays import Floats
from hpd.core.timegrid import HOUR, Grid, Stamp
from hpd.forecasting.dro import METHODS_WITH_LEVEL
from hpd.inputs.forecasts import expected_outdoor
from hpd.inputs.measurements import Measurements
from hpd.inputs.weather import actual_irradiance, expected_irradiance
from hpd.scheduling.horizon import Horizon
from hpd.scheduling.zone_inputs import Forecast

_PRESENT_S, _FADES_S = 2 * HOUR, 6 * HOUR
_BELIEVED_K = 3  # more may be a sensor in the sun
_DAYLIGHT_W_M2 = 50
_BELIEVED_SUN = 0.3, 1.3  # as a multiple of its forecast


def with_present_errors(
    connection: Connection, config: Config, horizon: Horizon, outdoor: Forecast, sun: Forecast
) -> tuple[Forecast, Forecast]:
    if config.risk.method not in METHODS_WITH_LEVEL:
        return outdoor, sun
    as_of, step_s = horizon.as_of, horizon.whole.step_s
    recent = Grid.between((as_of - _PRESENT_S) // step_s * step_s, as_of, step_s)
    measured = Measurements(connection, recent, as_of)

    def lasting(since: Stamp) -> Floats:
        return np.exp((since - horizon.grid.starts) / _FADES_S)

    expected_c = expected_outdoor(connection, recent, as_of).value + np.ravel(outdoor.correction)[0]
    error_k = (measured.outdoor_c().value - expected_c).clip(-_BELIEVED_K, _BELIEVED_K)
    for last in np.flatnonzero(np.isfinite(error_k))[-1:]:
        outdoor = replace(outdoor, value=outdoor.value + error_k[last] * lasting(recent.edge(last)))

    expected = expected_irradiance(connection, config, recent, as_of).value
    if (expected > _DAYLIGHT_W_M2).any():
        actual = actual_irradiance(measured, config).value
        if (seen := np.isfinite(actual) & (expected > _DAYLIGHT_W_M2)).any():
            share = np.clip(actual[seen].sum() / expected[seen].sum(), *_BELIEVED_SUN)
            error_w_m2 = share * (sun.value - sun.correction) - sun.value
            sun = replace(sun, value=sun.value + error_w_m2 * lasting(as_of))
    return outdoor, sun
