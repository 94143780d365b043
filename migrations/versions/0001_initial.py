"""Create the tables and the views.

Frozen: a change to either is a new migration.
"""

from pathlib import Path
from typing import Any

from alembic import op
from jinja2 import StrictUndefined, Template
from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Date,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)

revision = "0001"
down_revision = None

_NAMES = {
    "pk": "pk_%(table_name)s",
    "fk": "fk_%(table_name)s_%(column_0_name)s",
    "uq": "uq_%(table_name)s_%(column_0_N_name)s",
    "ix": "ix_%(table_name)s_%(column_0_N_name)s",
}


def upgrade() -> None:
    connection = op.get_bind()
    _tables().create_all(connection)
    views = Template(
        Path(__file__).with_name("0001_views.sql.j2").read_text(encoding="utf-8"),
        undefined=StrictUndefined,
    )
    for statement in views.render(sqlite=connection.dialect.name == "sqlite").split(";")[:-1]:
        connection.exec_driver_sql(statement.strip(), execution_options={"no_parameters": True})


def _keys(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind, primary_key=True) for name in names]


def _required(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name in names]


def _optional(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind) for name in names]


def _tables() -> MetaData:
    metadata = MetaData(naming_convention=_NAMES)
    comfort = "comfort_rate", "cold_kh", "warm_kh", "min_indoor_c", "max_indoor_c"

    def table(name: str, *parts: Any, **options: Any) -> None:
        Table(name, metadata, *parts, **options)

    table(
        "series",
        *_keys(Integer, "id"),
        *_required(Text, "quantity", "zone", "house", "source"),
        UniqueConstraint("quantity", "zone", "house", "source"),
    )
    table(
        "readings",
        *_keys(ForeignKey("series.id"), "series_id"),
        *_keys(BigInteger, "start"),
        *_required(Integer, "length_s"),
        *_required(BigInteger, "delay_s"),
        *_required(Double, "value"),
        sqlite_with_rowid=False,
    )
    table(
        "forecasts",
        *_keys(ForeignKey("series.id"), "series_id"),
        *_keys(BigInteger, "issued_at", "start"),
        *_required(Integer, "length_s"),
        *_required(Double, "value"),
        sqlite_with_rowid=False,
    )
    table(
        "replaced_values",
        *_keys(Integer, "id"),
        *_required(ForeignKey("series.id"), "series_id"),
        *_optional(BigInteger, "issued_at"),
        *_required(BigInteger, "start", "replaced_at"),
        *_required(Integer, "length_s"),
        *_required(Double, "value"),
    )
    table(
        "reading_faults",
        *_keys(Date, "day"),
        *_keys(Text, "quantity", "zone", "house", "fault"),
        *_required(Integer, "count"),
    )
    table(
        "forecast_errors",
        *_keys(Text, "quantity", "zone"),
        *_keys(BigInteger, "time"),
        *_keys(Integer, "lead_h"),
        *_required(Date, "day"),
        *_required(BigInteger, "known_at"),
        *_required(Double, "forecast", "actual"),
        *_required(Text, "actual_source"),
        sqlite_with_rowid=False,
    )
    table("scored_days", *_keys(Text, "zone"), *_keys(Date, "day"))
    table(
        "house_parameters",
        *_keys(Text, "house"),
        *_keys(Integer, "version"),
        *_required(BigInteger, "known_at"),
        *_required(Text, "origin"),
        *_required(Boolean, "adopted"),
        *_required(Double, "r_k_per_kw", "c_kwh_per_k", "tank_r_k_per_kw", "tank_c_kwh_per_k"),
        *_required(Double, "gain_kw"),
        *_optional(Double, "error_before_k", "error_after_k"),
        *_optional(Integer, "days"),
    )
    table(
        "house_pins",
        *_keys(Integer, "id"),
        *_required(Text, "house"),
        *_required(BigInteger, "known_at"),
        *_optional(Integer, "version"),
    )
    table(
        "house_errors",
        *_keys(Text, "house"),
        *_keys(Integer, "parameters_version"),
        *_keys(Date, "day"),
        *_required(BigInteger, "known_at"),
        *_required(Boolean, "hindcast"),
        *_required(LargeBinary, "hourly_k"),
        sqlite_with_rowid=False,
    )
    table(
        "overrides",
        *_keys(Integer, "id"),
        *_required(Text, "house", "author", "reason"),
        *_required(BigInteger, "known_at", "start", "end"),
        *_optional(BigInteger, "cancelled_at"),
        *_required(Boolean, "released"),
        *_optional(Double, "comfort_min_c", "comfort_max_c"),
        Index(None, "end"),
    )
    table(
        "runs",
        *_keys(Integer, "id"),
        *_required(Text, "run_id", "job", "zone", "status", "version"),
        *_required(Date, "day"),
        *_required(BigInteger, "started_at", "as_of"),
        *_required(Double, "seconds"),
        *_optional(Double, "objective", "bound", "gap"),
        *_required(JSON, "inputs", "notes"),
        *_optional(Text, "error"),
        Index(None, "day"),
    )
    table(
        "plans",
        *_keys(Integer, "id"),
        *_required(ForeignKey("runs.id"), "run"),
        *_required(Text, "zone", "reason", "digest"),
        *_required(Date, "day"),
        *_required(Integer, "revision", "step_s", "slots"),
        *_required(Boolean, "in_force"),
        *_required(BigInteger, "known_at", "start", "revised_from"),
        *_required(Double, "capacity_kw"),
        *_optional(Double, "peak_kw", "heat_pump_cost"),
        *_required(LargeBinary, "curves"),
        UniqueConstraint("day", "zone", "revision"),
        Index(None, "run"),
    )
    table(
        "house_plans",
        *_keys(ForeignKey("plans.id"), "plan_id"),
        *_keys(Text, "house"),
        *_required(Boolean, "controlled"),
        *_required(Integer, "parameters_version"),
        *_required(Double, "model_margin_k"),
        *_required(JSON, "on_slots"),
        *_required(LargeBinary, "temperatures"),
    )
    table(
        "margins",
        *_keys(ForeignKey("plans.id"), "plan_id"),
        *_keys(Text, "kind"),
        *_keys(BigInteger, "time"),
        *_required(Integer, "lead_h", "samples"),
        *_required(Double, "margin", "risk"),
        sqlite_with_rowid=False,
    )
    table(
        "deliveries",
        *_keys(ForeignKey("plans.id"), "plan_id"),
        *_keys(Text, "channel", "house"),
        *_required(Text, "state"),
        *_required(Integer, "attempts"),
        *_required(BigInteger, "due_at"),
        *_optional(BigInteger, "delivered_at"),
        *_optional(Text, "error"),
        Index(None, "state"),
        sqlite_with_rowid=False,
    )
    table(
        "alerts",
        *_keys(Integer, "id"),
        *_required(Date, "day"),
        *_required(Text, "code", "subject", "message"),
        *_required(BigInteger, "raised_at"),
        *_optional(BigInteger, "sent_at"),
        UniqueConstraint("day", "code", "subject"),
    )
    table(
        "zone_days",
        *_keys(Integer, "id"),
        *_required(Text, "zone", "basis", "digest"),
        *_required(Date, "day"),
        *_required(Integer, "revision", "step_s", "slots"),
        *_required(Boolean, "in_force"),
        *_required(BigInteger, "known_at", "start"),
        *_required(Double, "coverage", "capacity_kw"),
        *_optional(Double, *comfort, "peak_kw", "overload_minutes", "overload_kwh"),
        *_optional(
            Double, "energy_kwh", "cost", "peak_cost", "thermostat_peak_kw", "thermostat_cost"
        ),
        *_required(LargeBinary, "feeder_kw"),
        *_required(JSON, "thermostat_end"),
        UniqueConstraint("day", "zone", "revision"),
    )
    table(
        "house_days",
        *_keys(ForeignKey("zone_days.id"), "zone_day_id"),
        *_keys(Text, "house"),
        *_required(Text, "basis"),
        *_required(Double, "coverage"),
        *_optional(Double, *comfort, "energy_kwh", "cost"),
        *_optional(Integer, "starts"),
        *_required(LargeBinary, "indoor_c"),
    )
    table(
        "replays",
        *_keys(Integer, "id"),
        *_required(BigInteger, "created_at"),
        *_required(Date, "first_day", "last_day"),
        *_required(Text, "effort", "version", "digest"),
        *_required(Double, "mismatch"),
        *_required(Integer, "seed"),
        *_required(Boolean, "unmodelled", "learning", "guard"),
        UniqueConstraint("digest"),
    )
    table(
        "replay_policies",
        *_keys(Integer, "id"),
        *_required(ForeignKey("replays.id"), "replay_id"),
        *_required(Text, "method"),
        *_optional(Double, "risk"),
        *_required(Integer, "days", "fallback_days", "replans"),
        *_required(Double, "mean_peak_kw", "max_peak_kw", "mean_heat_pump_cost", "mean_total_cost"),
        *_required(Double, "comfort_rate", "min_indoor_c", "overload_minutes"),
        *_required(Double, "starts_per_house_day", "coverage"),
        *_required(LargeBinary, "archive"),
    )
    table("memos", *_keys(Text, "name"), *_required(JSON, "value"))
    return metadata
