"""The screening job: judge the readings, live or imported, and mark those that cannot be right."""

from collections.abc import Mapping

from sqlalchemy import Connection

from hpd.config import Config
from hpd.core.quantities import Key, Quantity
from hpd.core.series import Series
from hpd.core.timegrid import DAY, HOUR, MINUTE, Grid, Stamp, local_date, local_text
from hpd.domain.feeder import Zone
from hpd.domain.plans import Note
from hpd.estimation.screening.judge import Checks, judge
from hpd.estimation.screening.jumps import INERTIA
from hpd.estimation.screening.marks import Mark
from hpd.estimation.screening.stuck import has_missed_a_change, reports_on_change
from hpd.inputs.measurements import Measurements
from hpd.inputs.sensor_checks import Sensors, outdoor_checks, zone_checks
from hpd.inputs.sensor_faults import SILENT_AFTER_S, is_outage, read_room_faults
from hpd.store.alerts import raise_alert
from hpd.store.database import Database
from hpd.store.key_value import read_stored, write_stored
from hpd.store.plans import read_revisions
from hpd.store.time_series import add_marks, read_marks, read_readings

EVERY_S = 90 * MINUTE
SENSORS_SILENT = "sensors_silent"

_WINDOW_S = 27 * HOUR
_LOOKED_AT = "screened {}"
_REMOVED_AFTER_S = 14 * DAY  # from then on the house is planned as one without a sensor
_ALERTS_WITHIN_S = 2 * DAY
_FAULTS = {
    "implausible": "is far beyond what is plausible here, perhaps in a wrong unit,",
    "jump": "has jumped further than it can",
    "stuck": "has not moved when it should have",
    "silent": "has sent nothing",
}


def screen(
    config: Config,
    database: Database,
    zone: Zone | None,
    *,
    until: Stamp,
    as_of: Stamp,
    live: bool = False,
) -> bool:
    """Judge a zone's sensors or, with no zone, the one outdoors, over a day and a bit.

    Only ``live`` does a room sensor's silence count: imported history may simply end.
    Return whether anything was marked.
    """
    step_s = config.planning.step_s
    grid = Grid.between((until - _WINDOW_S) // step_s * step_s, until, step_s)
    lasts_until = until + max(EVERY_S, config.guard.every_minutes * MINUTE) + 20 * MINUTE
    raw: dict[Key, Series] = {}
    turns: Sensors = []
    has_marked = False
    for turn in range(3 if zone else 1):
        if turn and not (live or any(raw.get(key) for key in turns[turn])):
            continue
        with database.read() as connection:
            measured = Measurements(connection, grid, as_of)
            if zone:
                turns = zone_checks(measured, config, zone)
                raw = raw or _read_raw(measured, list({key: 0 for own in turns for key in own}))
                sensors = {key: own for key, own in turns[turn].items() if key in raw}
            else:
                raw = _read_raw(measured, [key := Key(Quantity.OUTDOOR_TEMP_C)])
                sensors = {key: outdoor_checks(measured, raw[key])} if raw[key] else {}
            looked_at = _read_last_look(measured, config, zone) if zone and live else None
            found = _judged(measured, sensors, raw, lasts_until, looked_at)
        if found:
            has_marked = True
            with database.write() as connection:
                for key, marks in found.items():
                    add_marks(connection, key, marks, config.timezone, known_at=as_of)
                _alert(connection, config, zone, found, as_of)
    if zone and live:
        with database.write() as connection:
            write_stored(connection, _LOOKED_AT.format(zone.id), as_of)
    return has_marked


def _read_last_look(measured: Measurements, config: Config, zone: Zone) -> Stamp:
    """When the guard last screened the zone, or else when hpd made the day's first plan."""
    connection, now = measured.connection, measured.as_of
    if looked_at := read_stored(connection, _LOOKED_AT.format(zone.id)):
        return min(int(looked_at), now)
    revisions = read_revisions(connection, zone.id, local_date(now, config.timezone))
    return min([now, *(revision.known_at for revision in revisions)])


def _read_raw(measured: Measurements, keys: list[Key]) -> dict[Key, Series]:
    connection, grid = measured.connection, measured.grid
    found = read_readings(connection, keys, grid.start, grid.end, as_of=measured.as_of, raw=True)
    return dict(zip(keys, found, strict=True))


def _judged(
    measured: Measurements,
    sensors: Mapping[Key, Checks],
    raw: Mapping[Key, Series],
    lasts_until: Stamp,
    looked_at: Stamp | None,
) -> dict[Key, list[Mark]]:
    """Silences are judged only with the time of the last look."""
    connection, grid, as_of = measured.connection, measured.grid, measured.as_of
    sensors = {key: checks for key, checks in sensors.items() if looked_at or raw[key]}
    standing, found = read_marks(connection, list(sensors), grid.start, grid.end, as_of=as_of), {}
    for (key, checks), marks in zip(sensors.items(), standing, strict=True):
        own, trusted = raw[key], None
        if own and any(m.kind == "jump" and m.start <= own.start[0] < m.end for m in marks):
            trusted = _last_trusted(measured, key, INERTIA[key.quantity].patience_s)
        found[key] = judge(
            key.quantity, own, marks, checks, grid, trusted=trusted, lasts_until=lasts_until
        )
        if looked_at and key.quantity == Quantity.INDOOR_TEMP_C:
            found[key] += _silence(measured, key, own, marks, checks, lasts_until, looked_at)
    return {key: marks for key, marks in found.items() if marks}


def _last_trusted(measured: Measurements, key: Key, within_s: int) -> tuple[Stamp, float] | None:
    end = measured.grid.start
    [good] = read_readings(measured.connection, [key], end - within_s, end, as_of=measured.as_of)
    return (int(good.start[-1]), float(good.value[-1])) if good else None


def _silence(
    measured: Measurements,
    key: Key,
    raw: Series,
    standing: list[Mark],
    checks: Checks,
    lasts_until: Stamp,
    looked_at: Stamp,
) -> list[Mark]:
    """A silence counts if it was not yet one at the last look, or the room should have moved.

    So a sensor that dies while hpd is down is found, and history that ended long ago is not.
    """
    now = measured.grid.end
    known = max((mark.end for mark in standing if mark.kind == "silent"), default=0)
    if (raw and now - raw.end[-1] < SILENT_AFTER_S) or known >= lasts_until:
        return []
    if not (
        last := (int(raw.end[-1]), 0.0) if raw else _last_trusted(measured, key, _REMOVED_AFTER_S)
    ):
        return []
    heard = last[0]
    if known > max(heard, looked_at - SILENT_AFTER_S):
        return [Mark("silent", known, lasts_until)]
    if checks.should_move and reports_on_change(raw):
        is_news = has_missed_a_change(raw, measured.grid, checks.should_move)
    else:
        is_news = looked_at - heard < SILENT_AFTER_S
    return [Mark("silent", heard + 1, lasts_until)] if is_news else []


def _alert(
    connection: Connection,
    config: Config,
    zone: Zone | None,
    found: Mapping[Key, list[Mark]],
    now: Stamp,
) -> None:
    """A lone spike is only marked, and a silence of most of a zone is one alert."""
    day, ignored = local_date(now, config.timezone), {"spike"}
    if zone and any(mark.kind == "silent" for marks in found.values() for mark in marks):
        is_silent, _ = read_room_faults(connection, zone, now)
        if is_outage(connection, zone, is_silent, now):
            ignored.add("silent")
            message = (
                "Most of the zone's room sensors have fallen silent together, as in a power cut or "
                "when a link fails. Each house follows its thermostat until it is heard again."
            )
            raise_alert(
                connection, Note(SENSORS_SILENT, message), subject=zone.id, day=day, now=now
            )
    for key, marks in found.items():
        for mark in (m for m in marks if m.kind not in ignored and m.end > now - _ALERTS_WITHIN_S):
            subject = key.house or key.zone or "site"
            since = local_text(_onset(connection, key, mark, now), config.timezone)
            message = (
                f"The {key.quantity} of {subject} {_FAULTS[mark.kind]} since {since}, "
                "so it is not used. Check the sensor."
            )
            if key.quantity == Quantity.INDOOR_TEMP_C:
                message += (
                    " The house follows its own thermostat until the readings recover,"
                    " or you run `hpd readings mark good`."
                )
            note = Note(f"{key.quantity}_{mark.kind}", message)
            raise_alert(connection, note, subject=subject, day=day, now=now)


def _onset(connection: Connection, key: Key, mark: Mark, now: Stamp) -> Stamp:
    """The start of the first in the unbroken row of marks that this one continues."""
    start = mark.start
    [earlier] = read_marks(connection, [key], start - _REMOVED_AFTER_S, start, as_of=now)
    for other in sorted(earlier, key=lambda other: -other.start):
        if other.kind == mark.kind and other.start < start <= other.end:
            start = other.start
    return start
