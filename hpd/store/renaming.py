"""Give a house's history to its new id. Only the record of what was sent keeps the old one."""

from dataclasses import replace

from sqlalchemy import Connection, Table, delete, exists, literal, select, update

from hpd.core.errors import InputError
from hpd.core.timegrid import Stamp
from hpd.store import schema
from hpd.store.bulk import insert_into
from hpd.store.parameters import add_versions, read_in_force, read_versions

_VERSIONS = (
    schema.house_parameters.c.version,
    schema.house_pins.c.version,
    schema.house_errors.c.parameters_version,
    schema.house_plans.c.parameters_version,
)


def rename_house(connection: Connection, old: str, new: str, now: Stamp) -> bool:
    """Return whether ``old`` had any history. What ``new`` has gathered since is kept too."""
    series = schema.series.c
    has_readings = connection.scalar(select(exists().where(series.house == old)))
    if not (has_readings or read_versions(connection, [old])[old]):
        return False
    _refuse_two_houses(connection, old, new)
    _join_series(connection, old, new)
    _join_versions(connection, old, new, now)
    for table in schema.metadata.sorted_tables:
        if "house" in table.c and table is not schema.deliveries:
            _rename(connection, table, old, new)
    return True


def _refuse_two_houses(connection: Connection, old: str, new: str) -> None:
    one, other = schema.house_plans.alias().c, schema.house_plans.alias().c
    together = one.house == old, other.house == new, one.plan_id == other.plan_id
    if connection.scalar(select(exists().where(*together))):
        raise InputError(
            f"House {new!r} cannot be renamed_from {old!r}: the two have been planned side by "
            "side, so they are different houses. Remove the key."
        )


def _join_series(connection: Connection, old: str, new: str) -> None:
    """Pour each of the new id's series into the old id's of the same kind."""
    kept, young = schema.series.alias().c, schema.series.alias().c
    alike = kept.quantity == young.quantity, kept.source == young.source
    pairs = select(kept.id, young.id).where(kept.house == old, young.house == new, *alike)
    for kept_id, young_id in connection.execute(pairs).all():
        for table in (schema.readings, schema.forecasts):
            cells = (literal(kept_id) if c.name == "series_id" else c for c in table.c)
            rows = select(*cells).where(table.c.series_id == young_id)
            insert = insert_into(connection, table).from_select(table.c.keys(), rows)
            connection.execute(insert.on_conflict_do_nothing())
            connection.execute(delete(table).where(table.c.series_id == young_id))
        for table in (schema.reading_marks, schema.replaced_values):
            connection.execute(
                update(table).filter_by(series_id=young_id).values(series_id=kept_id)
            )
        connection.execute(delete(schema.series).filter_by(id=young_id))


def _join_versions(connection: Connection, old: str, new: str, now: Stamp) -> None:
    """Number the new id's versions on from the old id's, whose fit holds until there is another."""
    earlier, later = read_versions(connection, [old, new]).values()
    if not (earlier and later):
        return
    [fit] = read_in_force(connection, [old], as_of=now, learnt=True)
    for column in _VERSIONS:
        own = update(column.table).filter_by(house=new)
        connection.execute(own.values({column: -column}))  # so that no two collide on the way
        connection.execute(own.values({column: len(earlier) - column}))
    configured = [v.parameters for v in earlier + later if v.origin == "config"]
    is_news = any(v.adopted for v in later[1:]) or configured[-1] != configured[-2]
    if fit.origin == "fit" and not is_news:
        version = len(earlier + later) + 1
        add_versions(connection, [replace(fit, house=new, version=version, known_at=now)])


def _rename(connection: Connection, table: Table, old: str, new: str) -> None:
    """A row whose key the new id has already stays with the old."""
    rows, twin = update(table).where(table.c.house == old), table.alias()
    if table.c.house.primary_key:
        same = (twin.c[c.name] == c for c in table.primary_key if c.name != "house")
        rows = rows.where(~exists().where(twin.c.house == new, *same))
    connection.execute(rows.values(house=new))
