"""Add the richer house, the reflex, unplanned load, marks on readings, and more figures."""

from pathlib import Path
from typing import Any

from alembic import op
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Date,
    Double,
    ForeignKeyConstraint,
    Integer,
    LargeBinary,
    PrimaryKeyConstraint,
    Text,
)

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    _add("house_parameters", Double, error_naive_k=None, mass_share=0, mass_hours=4)
    _add("house_parameters", Double, floor_share=0, floor_r_share=0.5, solar_m2=0)
    _add("house_parameters", Double, morning_gain_kw=0, midday_gain_kw=0, evening_gain_kw=0)
    _add("house_plans", Text, left_alone=None)
    _add("house_plans", Integer, controlled_from=0)
    _add("replays", JSON, left_out={})
    _add("replays", Text, plant="builtin")
    _add("replay_policies", Double, mean_heat_pump_kwh=None, mean_indoor_c=None)
    _add("replay_policies", Double, cold_house_days=None, stored_heat_kwh=None)
    _add("replay_policies", Integer, reflex_acts=0)
    _add("house_parameters", Double, set_point_c=None)
    _add("house_parameters", Text, not_identified=None)
    _add("scored_days", BigInteger, known_at=0)
    _add("zone_days", Double, warm_enough_rate=None, mean_outdoor_c=None)
    _add("house_days", Double, warm_enough_rate=None)
    _add("replays", Integer, trial=0)
    _add("replay_policies", Double, warm_enough_rate=None)
    _add("alerts", BigInteger, acknowledged_at=None, cleared_at=None, cleared_sent_at=None)
    op.execute("UPDATE alerts SET cleared_sent_at = 0")  # nobody waits to hear that these cleared
    for table in ("zone_days", "house_days"):  # on a day both cold and hot, it cannot be told
        rate = "CASE WHEN cold_kh = 0 THEN 1 WHEN warm_kh = 0 THEN comfort_rate END"
        op.execute(f"UPDATE {table} SET warm_enough_rate = {rate}")
    with op.batch_alter_table("house_errors", table_kwargs={"sqlite_with_rowid": False}) as errors:
        errors.drop_constraint("pk_house_errors", type_="primary")
        errors.create_primary_key(
            "pk_house_errors", ["house", "parameters_version", "day", "known_at"]
        )
    op.create_table(
        "reading_marks",
        *_required(Integer, "id", "series_id"),
        *_required(Text, "kind", "reason"),
        *_required(BigInteger, "start", "end", "known_at"),
        PrimaryKeyConstraint("id", name="pk_reading_marks"),
        ForeignKeyConstraint(["series_id"], ["series.id"], name="fk_reading_marks_series_id"),
    )
    op.create_index("ix_reading_marks_series_id_end", "reading_marks", ["series_id", "end"])
    op.create_table(
        "reflex_acts",
        *_required(Text, "house"),
        *_required(BigInteger, "start", "end"),
        *_required(Text, "zone", "reason"),
        *_required(Date, "day"),
        *_required(Boolean, "on"),
        Column("indoor_c", Double),
        Column("feeder_kw", Double),
        PrimaryKeyConstraint("house", "start", name="pk_reflex_acts"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "unplanned_loads",
        *_required(Text, "zone"),
        *_required(Date, "day"),
        *_required(BigInteger, "start"),
        *_required(Integer, "step_s", "slots"),
        *_required(LargeBinary, "load_kw"),
        PrimaryKeyConstraint("zone", "day", name="pk_unplanned_loads"),
    )
    connection = op.get_bind()
    # Stored days have no errors of irradiance and no unplanned load yet.
    connection.exec_driver_sql("DELETE FROM scored_days")
    folder = FileSystemLoader(Path(__file__).parent)
    views = Environment(loader=folder, undefined=StrictUndefined).get_template("0002_views.sql.j2")
    for statement in views.render(sqlite=connection.dialect.name == "sqlite").split(";")[:-1]:
        connection.exec_driver_sql(statement.strip(), execution_options={"no_parameters": True})


def _add(table: str, kind: Any, **defaults: object) -> None:
    for name, value in defaults.items():
        default = None if value is None else str(value)
        op.add_column(table, Column(name, kind, nullable=value is None, server_default=default))


def _required(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name in names]
