"""Each house's parameters by version, and which version is in force."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace
from typing import Literal

from sqlalchemy import Connection, insert, select

from hpd.core.timegrid import Stamp
from hpd.domain.feeder import House
from hpd.store.bulk import insert_new
from hpd.store.schema import house_parameters, house_pins
from hpd.thermal.model import Parameters


@dataclass(frozen=True, kw_only=True)
class Version:
    house: str
    version: int
    known_at: Stamp
    origin: Literal["config", "fit"]
    adopted: bool
    parameters: Parameters
    error_before_k: float | None = None
    error_after_k: float | None = None
    error_naive_k: float | None = None
    days: int | None = None
    not_identified: str | None = None  # why the readings could not tell the parameters
    set_point_c: float | None = None  # at which its own thermostat was seen to hold it


def read_versions(connection: Connection, houses: Collection[str]) -> dict[str, list[Version]]:
    """By house, oldest first."""
    p = house_parameters.c
    versions: dict[str, list[Version]] = {house: [] for house in houses}
    query = select(house_parameters).where(p.house.in_(houses)).order_by(p.house, p.version)
    for row in connection.execute(query):
        cells = row._asdict()
        parameters = Parameters(*(cells.pop(field.name) for field in fields(Parameters)))
        versions[row.house].append(Version(**cells, parameters=parameters))
    return versions


def add_versions(connection: Connection, versions: Sequence[Version]) -> None:
    rows = [vars(version) | vars(version.parameters) for version in versions]
    insert_new(connection, house_parameters, [{n: r[n] for n in _COLUMNS} for r in rows])


def record_configured(connection: Connection, houses: Sequence[House], now: Stamp) -> None:
    """Add a version for each house that is new, or whose configured parameters have changed."""
    known = read_versions(connection, [house.id for house in houses])
    versions = [
        Version(
            house=house.id,
            version=len(known[house.id]) + 1,
            known_at=now,
            origin="config",
            adopted=True,
            parameters=house.parameters,
        )
        for house in houses
        if not known[house.id] or _configured(known[house.id]).parameters != house.parameters
    ]
    add_versions(connection, versions)


def restore(connection: Connection, houses: Sequence[str], *, as_of: Stamp, now: Stamp) -> None:
    """Put the parameters of an earlier time in force again, as new versions."""
    known = read_versions(connection, houses)
    versions = [
        replace(old, version=len(known[old.house]) + 1, known_at=now, adopted=True)
        for old in read_in_force(connection, houses, as_of=as_of, learnt=True)
    ]
    add_versions(connection, versions)


def read_in_force(
    connection: Connection, houses: Sequence[str], *, as_of: Stamp, learnt: bool
) -> list[Version]:
    """For each house: its pinned version, or else the newest adopted since its config changed."""
    pins = read_pins(connection, as_of=as_of)
    chosen = []
    for house, versions in read_versions(connection, houses).items():
        versions = _known(versions, as_of)
        configured = _configured(versions)
        fits = [v for v in versions if v.version > configured.version and v.adopted]
        usual = fits[-1] if fits and learnt else configured
        chosen.append(next((v for v in versions if v.version == pins.get(house)), usual))
    return chosen


def read_fitted(connection: Connection, houses: Sequence[str], *, as_of: Stamp) -> set[str]:
    """The houses whose parameters have met their readings, or that the operator has pinned."""
    return read_pins(connection, as_of=as_of).keys() | {
        house
        for house, versions in read_versions(connection, houses).items()
        if any(
            fit.version > _configured(_known(versions, as_of)).version and not fit.not_identified
            for fit in _known(versions, as_of)
        )
    }


def read_last_fit(connection: Connection, house: str, *, as_of: Stamp) -> Parameters | None:
    """The parameters in force, if they were learnt."""
    if not read_versions(connection, [house])[house]:
        return None
    [version] = read_in_force(connection, [house], as_of=as_of, learnt=True)
    return version.parameters if version.origin == "fit" else None


def read_set_points(
    connection: Connection, houses: Sequence[str], *, as_of: Stamp
) -> dict[str, float]:
    """The newest that was learnt, for each house that has one."""
    p = house_parameters.c
    query = select(p.house, p.set_point_c).where(p.house.in_(houses), p.known_at <= as_of)
    rows = connection.execute(query.where(p.set_point_c.is_not(None)).order_by(p.version))
    return {row.house: row.set_point_c for row in rows}


def add_pin(connection: Connection, house: str, version: int | None, now: Stamp) -> None:
    """Pin a house to a version, or lift its pin."""
    connection.execute(insert(house_pins), {"house": house, "version": version, "known_at": now})


def read_pins(connection: Connection, *, as_of: Stamp) -> dict[str, int]:
    p = house_pins.c
    rows = connection.execute(select(p.house, p.version).where(p.known_at <= as_of).order_by(p.id))
    latest = {row.house: row.version for row in rows}
    return {house: version for house, version in latest.items() if version is not None}


def _known(versions: list[Version], as_of: Stamp) -> list[Version]:
    """A change of the config counts at any time, because a past day is planned with today's."""
    known: list[Version] = []
    for version in versions:
        if version.known_at <= as_of or (
            version.origin == "config"
            and (not known or version.parameters != _configured(known).parameters)
        ):
            known.append(version)
    return known


def _configured(versions: list[Version]) -> Version:
    return next(version for version in reversed(versions) if version.origin == "config")


_COLUMNS = house_parameters.c.keys()
