"""From irradiance to the power of each zone's roofs, through pvlib."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpd.connectors.sources.sun import Sun
from hpd.connectors.sources.values import Place
from hpd.core.arrays import Floats, Ints
from hpd.core.series import Series
from hpd.core.timegrid import HOUR
from hpd.domain.feeder import Zone

_ALBEDO = 0.2
_POWER_PER_K = -0.0037  # crystalline silicon
_YIELD = 0.86  # after the inverter, wiring and dirt
_MOST_DIRECT_W_M2 = 1100


@dataclass(frozen=True)
class Weather:
    """Temperatures at each stamp, and horizontal irradiance over the hour that ends there."""

    stamps: Ints
    outdoor_c: Floats
    global_w_m2: Floats
    diffuse_w_m2: Floats

    @property
    def temperature(self) -> Series:
        return Series.samples(self.stamps, self.outdoor_c)

    @property
    def irradiance(self) -> Series:
        return Series.of(self.stamps - HOUR, self.stamps, self.global_w_m2)


def zone_power(weather: Weather, place: Place, zones: Sequence[Zone]) -> dict[str, Series]:
    """Hourly mean kW for each zone that has roofs. An hour that lacks any input is missing."""
    kwp: dict[tuple[float, float], dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for zone in zones:
        for roof in zone.roofs:
            kwp[roof.tilt_deg, roof.azimuth_deg][zone.id] += roof.kwp
    if not kwp:
        return {}
    sky = _Sky(weather, place)
    total_kw = {zone.id: np.zeros(len(weather.stamps)) for zone in zones if zone.roofs}
    for plane, by_zone in kwp.items():
        per_kwp = sky.kw_per_kwp(*plane)
        for zone_id, size in by_zone.items():
            total_kw[zone_id] += size * per_kwp
    ends = weather.stamps
    return {zone_id: Series.of(ends - HOUR, ends, kw.round(3)) for zone_id, kw in total_kw.items()}


class _Sky:
    """The light within each hour, as (point, hour)."""

    def __init__(self, weather: Weather, place: Place) -> None:
        self._sun = Sun.over(place, weather.stamps)

        # The steady beam that gives the hour's direct irradiance while the sun is up.
        height = np.cos(np.radians(self._sun.zenith_deg)).clip(min=0)
        direct_w_m2 = (weather.global_w_m2 - weather.diffuse_w_m2).clip(min=0)
        beam_w_m2 = direct_w_m2 / np.maximum(height.mean(axis=0), 1e-6)
        self._beam_w_m2 = np.minimum(beam_w_m2, _MOST_DIRECT_W_M2) * (height > 0)
        self._weather = weather

    def kw_per_kwp(self, tilt_deg: float, azimuth_deg: float) -> Floats:
        """Hay and Davies's sky, Faiman's cell temperature, and the PVWatts module."""
        from pvlib import irradiance, pvsystem, temperature

        weather = self._weather
        plane_w_m2 = irradiance.get_total_irradiance(
            tilt_deg,
            azimuth_deg,
            self._sun.zenith_deg,
            self._sun.azimuth_deg,
            dni=self._beam_w_m2,
            ghi=weather.global_w_m2,
            dhi=np.minimum(weather.diffuse_w_m2, weather.global_w_m2),
            dni_extra=self._sun.extraterrestrial_w_m2,
            albedo=_ALBEDO,
            model="haydavies",
        )["poa_global"]
        cell_c = temperature.faiman(plane_w_m2, weather.outdoor_c)
        per_kwp = _YIELD * pvsystem.pvwatts_dc(plane_w_m2, cell_c, 1, _POWER_PER_K)
        return np.asarray(per_kwp.clip(0, 1).mean(axis=0))
