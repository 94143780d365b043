"""Irradiance, as forecast and as it was; and all the weather that the houses were in."""

from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from hpd.config import Config
from hpd.core.arrays import Floats
from hpd.core.quantities import MEASURED, Quantity
from hpd.core.series import bridged, first_known, slot_means
from hpd.core.timegrid import Grid, Stamp, local_hours
from hpd.domain.feeder import Zone
from hpd.forecasting.forecasts import Merged
from hpd.inputs.forecasts import expected_mean, expected_outdoor
from hpd.inputs.measurements import Measurements, Sourced
from hpd.store.realised_errors import SITE
from hpd.store.time_series import sources_of
from hpd.thermal.model import Weather

FROM_PV = "PV"
_FULL_SUN_W_M2 = 1000
_KWP_PER_HOUSE = 2.5  # for PV of unknown size. A house's learnt solar_m2 makes up for the error.


def expected_irradiance(connection: Connection, config: Config, grid: Grid, as_of: Stamp) -> Merged:
    """A site that has never had a forecast of it works from that of its PV."""
    known = sources_of(connection, Quantity.GHI_W_M2, as_of=as_of)
    if set(known) - {MEASURED}:
        return expected_mean(connection, Quantity.GHI_W_M2, SITE, grid, as_of)
    zone = _pv_zone(config)
    pv = expected_mean(connection, Quantity.PV_KW, zone.id, grid, as_of)
    return replace(pv, value=_from_pv(zone, pv.value), sources=(FROM_PV,) * bool(pv.sources))


def actual_irradiance(measured: Measurements, config: Config) -> Sourced:
    own, zone = measured.irradiance_w_m2(), _pv_zone(config)
    if not np.isnan(own.value).any():
        return own
    from_pv = _from_pv(zone, measured.zone_kw(zone, Quantity.PV_KW).value)
    sources = np.where(np.isnan(own.value), FROM_PV, own.source).tolist()
    return Sourced(first_known([own.value, from_pv]), sources)


def read_weather(measured: Measurements, config: Config) -> Weather:
    """As measured, or else as forecast. The temperature is NaN only if nothing at all is known."""
    connection, grid, as_of = measured.connection, measured.grid, measured.as_of
    edges_c, ghi_w_m2 = measured.outdoor_c().value, actual_irradiance(measured, config).value
    if np.isnan(edges_c).any():
        edges_c = first_known([edges_c, expected_outdoor(connection, grid, as_of).value])
    if np.isnan(ghi_w_m2).any():
        expected = expected_irradiance(connection, config, grid, as_of)
        ghi_w_m2 = first_known([ghi_w_m2, expected.value])
    sun_w_m2 = np.nan_to_num(ghi_w_m2).clip(min=0)
    return Weather(slot_means(bridged(edges_c)), sun_w_m2, local_hours(grid, config.timezone))


def _pv_zone(config: Config) -> Zone:
    return next((zone for zone in config.zones if zone.roofs), config.zones[0])


def _from_pv(zone: Zone, pv_kw: Floats) -> Floats:
    kwp = sum(roof.kwp for roof in zone.roofs) or _KWP_PER_HOUSE * len(zone.houses)
    return np.asarray(_FULL_SUN_W_M2 * (pv_kw / kwp).clip(0, 1))
