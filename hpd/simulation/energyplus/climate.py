"""The site's weather as an EnergyPlus weather file, with days to run in and a made-up wind."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from hpd.core.arrays import Floats
from hpd.simulation.energyplus.site import Site

RUN_IN_DAYS = 5  # each with the weather of the first day
HOUR, DAY = 3600, 86400

_SOLAR_CONSTANT_W_M2 = 1361
_STEFAN_BOLTZMANN = 5.67e-8
_MEDIAN_WIND_M_S, _WIND_MEMORY_HOURS = 3.2, 10
_HUMIDITY_PER_CENT, _DEW_POINT_UNDER_K = 80, 3


@dataclass(frozen=True)
class Climate:
    """Whole days of hourly means, in a standard time whose midnight is the site's start."""

    site: Site
    start: int
    outdoor_c: Floats
    ghi_w_m2: Floats

    @classmethod
    def of(cls, site: Site) -> "Climate":
        def extended(hourly: list[float]) -> Floats:
            after = np.resize(hourly[-24:], 48 - len(hourly) % 24)
            return np.concatenate([np.resize(hourly[:24], 24 * RUN_IN_DAYS), hourly, after])

        start = site.start - RUN_IN_DAYS * DAY
        return cls(site, start, extended(site.outdoor_c), extended(site.ghi_w_m2))

    @property
    def first_day(self) -> datetime:
        return datetime.fromtimestamp(self.start, UTC) + timedelta(hours=self._offset_hours)

    @property
    def last_day(self) -> datetime:
        return self.first_day + timedelta(hours=len(self.outdoor_c) - 24)

    def outdoor_c_at(self, stamps: Floats) -> Floats:
        middles = self.start + HOUR * (np.arange(len(self.outdoor_c)) + 0.5)
        return np.asarray(np.interp(stamps, middles, self.outdoor_c))

    def as_epw(self) -> str:
        site, hours = self.site, np.arange(len(self.outdoor_c))
        days = [f"{day.month}/{day.day}/{day.year}" for day in (self.first_day, self.last_day)]
        place = f"{site.latitude},{site.longitude},{np.clip(self._offset_hours, -12, 14)}"
        lines = [
            f"LOCATION,Feeder,-,-,hpd,0,{place},50",
            *(f"{unused},0" for unused in ("DESIGN CONDITIONS", "TYPICAL/EXTREME PERIODS")),
            "GROUND TEMPERATURES,0",
            "HOLIDAYS/DAYLIGHT SAVINGS,Yes,0,0,0",
            *(f"COMMENTS {number}," for number in (1, 2)),
            f"DATA PERIODS,1,1,Replay,{self.first_day:%A},{days[0]},{days[1]}",
        ]
        air_c = self.outdoor_c_at(self.start + HOUR * (hours + 1.0))  # at each hour's end
        direct, diffuse, cloud = self._sun()
        infrared = (0.74 + 0.2 * cloud) * _STEFAN_BOLTZMANN * (air_c + 273.15) ** 4
        columns = air_c, infrared, self.ghi_w_m2, direct, diffuse, self._wind_m_s(), 10 * cloud
        for hour, (c, sky, total, beam, scattered, wind, tenths) in enumerate(
            np.transpose(columns)
        ):
            time = self.first_day + timedelta(hours=hour)
            cells = [
                *(time.year, time.month, time.day, time.hour + 1, 60, "-"),
                *(f"{c:.2f}", f"{c - _DEW_POINT_UNDER_K:.2f}", _HUMIDITY_PER_CENT, 101000, 0, 0),
                *(round(w_m2) for w_m2 in (sky, total, beam, scattered)),
                *(0, 0, 0, 0, 240, f"{wind:.1f}", round(tenths), round(tenths)),
                *(9999, 99999, 9, 999999999, 999, 0.999, 0, 99, 999, 0, 1),  # not known
            ]
            lines.append(",".join(map(str, cells)))
        return "\n".join(lines) + "\n"

    @property
    def _offset_hours(self) -> float:
        solar_hours = self.site.longitude / 15
        return (-self.start / HOUR - solar_hours + 12) % 24 - 12 + solar_hours

    def _sun(self) -> tuple[Floats, Floats, Floats]:
        """Direct normal and diffuse irradiance, by Orgill and Hollands, and the share of cloud."""
        days = (self.start + HOUR * (np.arange(len(self.ghi_w_m2)) + 0.5)) / DAY
        declination = np.radians(-23.44) * np.cos(2 * np.pi * (days + 10) / 365.2422)
        angle, latitude = (
            2 * np.pi * (days - 0.5) + np.radians(self.site.longitude),
            np.radians(self.site.latitude),
        )
        height = np.sin(latitude) * np.sin(declination)
        height += np.cos(latitude) * np.cos(declination) * np.cos(angle)
        is_up, height = height > 0.08, height.clip(min=0.08)
        clearness = self.ghi_w_m2 / (_SOLAR_CONSTANT_W_M2 * height)
        diffuse_share = np.where(is_up, np.interp(clearness, (0, 0.35, 0.75), (1, 0.913, 0.177)), 1)
        direct = np.minimum((1 - diffuse_share) * self.ghi_w_m2 / height, 1000)
        hours = np.arange(len(days))
        cloud = (
            np.interp(hours, hours[is_up], diffuse_share[is_up]) if is_up.any() else diffuse_share
        )
        return direct, diffuse_share * self.ghi_w_m2, cloud

    def _wind_m_s(self) -> Floats:
        shocks = np.random.default_rng([self.site.seed, 0]).standard_normal(len(self.outdoor_c))
        memory = np.exp(-np.arange(5 * _WIND_MEMORY_HOURS) / _WIND_MEMORY_HOURS)
        wander = np.convolve(shocks, memory / np.linalg.norm(memory))[: len(shocks)]
        return np.asarray(_MEDIAN_WIND_M_S * np.exp(0.45 * wander))
