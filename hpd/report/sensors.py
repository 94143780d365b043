"""What the latest readings say: which sensors have fallen silent, and who is cold now."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection

from hpd.config import Config
from hpd.inputs.comfort import read_band
from hpd.inputs.measurements import STATE_HOLD_S, TEMPERATURE_BRIDGE_S
from hpd.quantities import Key, Quantity
from hpd.store.health import LastSample, read_last_samples
from hpd.timegrid import DAY, Grid, Stamp

COLD_BY_K = 0.5
_REMOVED_AFTER_S = 30 * DAY


class Sensors(NamedTuple):
    known: int
    stale: list[LastSample]  # the longest silent first
    cold: list[LastSample]  # the coldest first


def read_sensors(connection: Connection, config: Config, now: Stamp) -> Sensors:
    """A sensor is known from its first reading on. Without telemetry, there are only imports."""
    web = config.web
    if not (
        config.telemetry.topics or web.operator_token or web.house_tokens or web.house_token_list
    ):
        return Sensors(0, [], [])
    mapped = {entry.quantity for entry in config.telemetry.topics}
    samples = [
        sample
        for sample in read_last_samples(connection)
        if _is_configured(config, sample.key)
        and (sample.key.quantity in mapped or now - sample.time < _REMOVED_AFTER_S)
    ]
    stale = [sample for sample in samples if _is_stale(sample, now)]
    fresh = [sample for sample in samples if not _is_stale(sample, now)]
    stale.sort(key=lambda sample: (sample.time, sample.key))
    return Sensors(len(samples), stale, _cold(connection, config, fresh, now))


def sensor_name(key: Key) -> str:
    return f"{key.house or key.zone or 'site'} {key.quantity}"


def _is_configured(config: Config, key: Key) -> bool:
    if key.house:
        return key.house in config.houses
    return not key.zone or any(zone.id == key.zone for zone in config.zones)


def _is_stale(sample: LastSample, now: Stamp) -> bool:
    is_state = sample.key.quantity == Quantity.HEAT_PUMP_ON
    return now - sample.time > (STATE_HOLD_S if is_state else TEMPERATURE_BRIDGE_S)


def _cold(
    connection: Connection, config: Config, fresh: Sequence[LastSample], now: Stamp
) -> list[LastSample]:
    rooms = {s.key.house: s for s in fresh if s.key.quantity == Quantity.INDOOR_TEMP_C}
    cold = []
    for zone in config.zones if rooms else ():
        band = read_band(connection, zone, Grid(now, 1, 1), config.timezone, now)
        for house, min_c in zip(zone.house_ids, band.min_c[:, 0], strict=True):
            if house in rooms and rooms[house].value < min_c - COLD_BY_K:
                cold.append(rooms[house])
    return sorted(cold, key=lambda sample: sample.value)
