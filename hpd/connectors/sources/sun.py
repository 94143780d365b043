"""Where the sun stands within each hour, and how much of its light gets through clouds."""

from typing import NamedTuple

import numpy as np

from hpd.connectors.sources.values import Place
from hpd.core.arrays import Floats, Ints
from hpd.core.series import EMPTY, Series
from hpd.core.timegrid import HOUR, Grid

_POINTS_PER_HOUR = 6


class Sun(NamedTuple):
    """At several points in each hour, as (point, hour): a low sun moves far in one."""

    zenith_deg: Floats
    azimuth_deg: Floats
    extraterrestrial_w_m2: Floats

    @classmethod
    def over(cls, place: Place, hour_ends: Ints) -> "Sun":
        import pandas as pd
        from pvlib import irradiance, solarposition

        before_s = HOUR * (np.arange(_POINTS_PER_HOUR) + 0.5) / _POINTS_PER_HOUR
        stamps = hour_ends - before_s[:, None]
        times = pd.to_datetime(stamps.ravel(), unit="s", utc=True)
        position = solarposition.get_solarposition(times, *place)
        columns = (
            position["apparent_zenith"].to_numpy(),
            position["azimuth"].to_numpy(),
            irradiance.get_extra_radiation(times.day_of_year.to_numpy()),
        )
        return cls(*(column.reshape(stamps.shape) for column in columns))


def ghi_from_cloud_cover(cloud_cover: Series, place: Place, *, bridge_s: int) -> Series:
    """Hourly mean W/m², from samples of the covered share of the sky, N, from 0 to 1.

    ``ghi = clear * (1 - 0.65 N)``, with Haurwitz's clear sky. The linear scaling is that of
    Larson, Nonnenmacher and Coimbra, Renewable Energy 91 (2016).
    """
    if len(cloud_cover) < 2:
        return EMPTY
    import pandas as pd
    from pvlib import clearsky

    first, last = int(cloud_cover.start[0]), int(cloud_cover.start[-1])
    hours = Grid.between(first - first % HOUR, last, HOUR)
    zenith_deg = Sun.over(place, hours.edges[1:]).zenith_deg
    clear_w_m2 = clearsky.haurwitz(pd.Series(zenith_deg.ravel()))["ghi"].to_numpy()
    covered = cloud_cover.at(hours.starts + HOUR // 2, bridge_s=bridge_s)
    ghi_w_m2 = clear_w_m2.reshape(zenith_deg.shape).mean(axis=0) * (1 - 0.65 * covered)
    return Series.means(hours, ghi_w_m2.round(1))
