"""What is known of one zone's finished day."""

from dataclasses import dataclass
from datetime import date
from zoneinfo import ZoneInfo

from hpd.core.arrays import Bools, Floats
from hpd.core.timegrid import Grid
from hpd.domain.feeder import Band, Zone
from hpd.domain.plans import Note
from hpd.thermal.model import Fleet, Weather
from hpd.thermal.operation import Trace

ENOUGH_COVERAGE = 0.5
"""A figure rests on data for at least this share of the day, or it is not given.

A limit that was passed is the exception.
"""


@dataclass(frozen=True, kw_only=True)
class DayRecord:
    """Arrays are (house, slot) or per slot, with NaN for what is unknown."""

    zone: Zone
    day: date
    grid: Grid
    fleet: Fleet
    weather: Weather  # with stand-ins in its gaps
    weather_coverage: float
    price_per_kwh: Floats
    export_price_per_kwh: float | None
    limit_kw: Floats
    timezone: ZoneInfo
    band: Band
    measured_c: Floats
    measured_kw: Floats
    modelled: Trace
    was_commanded: Bools  # by house: hpd switched it at some time in the day
    before_kw: Floats  # by house, in the slot before the day
    metered_kw: Floats
    net_load_kw: Floats
    is_simulated: bool  # its readings came from simulated houses
    notes: list[Note]
