"""What every reply must pass before it is believed, and the place that it is asked for."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from hpd.config.planning import Site
from hpd.connectors.sources.http import Client
from hpd.core.arrays import Floats, Ints
from hpd.core.errors import InputError
from hpd.core.quantities import Quantity
from hpd.core.series import Series
from hpd.core.timegrid import HOUR

Seconds = Annotated[int, Field(ge=0, lt=2**33)]
"""A stamp in a reply. One in milliseconds is out of range."""

PRICE_RANGE = -5.0, 50.0  # euros or pounds per kWh: well beyond the markets' own limits
_STEEPEST_K_PER_H = 20


class Place(NamedTuple):
    latitude: float
    longitude: float

    @classmethod
    def of(cls, site: Site) -> "Place":
        """To four decimals, about 10 m: MET Norway refuses more."""
        if site.latitude is None or site.longitude is None:
            raise InputError(
                "Weather can only be fetched for a place. Set site.latitude and site.longitude."
            )
        return cls(round(site.latitude, 4), round(site.longitude, 4))

    @property
    def text(self) -> tuple[str, str]:
        return f"{self.latitude:.4f}", f"{self.longitude:.4f}"


def rising(client: Client, stamps: Sequence[int]) -> Ints:
    times = np.array(stamps, dtype=np.int64)
    if (np.diff(times) <= 0).any():
        raise client.error("sent times that repeat or are out of order")
    return times


def within(
    client: Client, what: str, values: Sequence[float | None], limits: tuple[float, float]
) -> Floats:
    """A null becomes NaN. One impossible value discredits the whole reply."""
    array = np.array(values, dtype=np.float64)
    if (impossible := (array < limits[0]) | (array > limits[1])).any():
        raise client.error(f"sent an impossible {what}, {array[impossible][0]:g}")
    return array


def temperatures(client: Client, stamps: Ints, values: Sequence[float | None]) -> Floats:
    outdoor_c = within(client, "temperature", values, Quantity.OUTDOOR_TEMP_C.possible)
    known = Series.samples(stamps, outdoor_c)
    hours = np.maximum(np.diff(known.start) / HOUR, 1)
    if (abs(np.diff(known.value)) > _STEEPEST_K_PER_H * hours).any():
        raise client.error(f"sent temperatures that jump by over {_STEEPEST_K_PER_H} K in an hour")
    return outdoor_c
