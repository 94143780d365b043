"""Add blocks under contracts, billed peaks, exports, the feeder head and ordered reductions."""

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
    Integer,
    PrimaryKeyConstraint,
    Text,
)

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("house_plans", Column("free_slots", JSON))
    op.add_column(
        "house_plans", Column("return_after_s", Integer, nullable=False, server_default="0")
    )
    op.add_column("reflex_acts", Column("free", Boolean))
    peaks = "billed_peak_kw", "thermostat_billed_peak_kw", "thermostat_peak_cost"
    for column in _optional(Double, *peaks, "export_kwh", "over_export_minutes"):
        op.add_column("zone_days", column)
    op.execute(
        "UPDATE zone_days SET billed_peak_kw = peak_kw,"
        " thermostat_billed_peak_kw = thermostat_peak_kw,"
        " thermostat_peak_cost = thermostat_peak_kw * peak_cost / nullif(peak_kw, 0)"
    )
    op.create_table(
        "reductions",
        *_required(Integer, "id"),
        *_required(Text, "zone", "reason"),
        *_required(BigInteger, "known_at", "start", "end"),
        *_required(Double, "limit_kw"),
        *_optional(Double, "expected_kw"),
        *_required(JSON, "expected"),
        *_optional(BigInteger, "cancelled_at"),
        *_optional(Text, "basis"),
        *_optional(Double, "coverage", "mean_kw", "max_kw", "over_minutes", "delivered_kw"),
        PrimaryKeyConstraint("id", name="pk_reductions"),
    )
    op.create_table(
        "head_days",
        *_required(Integer, "id"),
        *_required(Date, "day"),
        *_required(BigInteger, "known_at"),
        *_required(Text, "basis"),
        *_required(Double, "coverage", "capacity_kw"),
        *_optional(Double, "peak_kw", "billed_peak_kw", "peak_cost", "overload_minutes"),
        PrimaryKeyConstraint("id", name="pk_head_days"),
    )
    op.create_index("ix_head_days_day", "head_days", ["day"])
    op.create_table(
        "blocks",
        *_required(Date, "day"),
        *_required(Text, "house"),
        *_required(BigInteger, "start", "end"),
        *_required(Text, "zone"),
        *_required(Integer, "number"),
        *_required(Boolean, "within_contract"),
        *_optional(Integer, "pause_minutes", "max_block_minutes", "max_blocks_per_day"),
        *_optional(Integer, "min_minutes_between_blocks"),
        PrimaryKeyConstraint("day", "house", "start", name="pk_blocks"),
        sqlite_with_rowid=False,
    )
    connection = op.get_bind()
    folder = FileSystemLoader(Path(__file__).parent)
    views = Environment(loader=folder, undefined=StrictUndefined).get_template("0003_views.sql.j2")
    for statement in views.render(sqlite=connection.dialect.name == "sqlite").split(";")[:-1]:
        connection.exec_driver_sql(statement.strip(), execution_options={"no_parameters": True})


def _required(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name in names]


def _optional(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind) for name in names]
