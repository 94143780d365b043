"""Add the log of commands, and firm reductions with what is foreseen for them."""

from pathlib import Path

from alembic import op
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from sqlalchemy import BigInteger, Boolean, Column, Date, Double, PrimaryKeyConstraint, Text

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("reductions", Column("is_firm", Boolean))
    op.add_column("reductions", Column("assessed_at", BigInteger))
    op.add_column("reductions", Column("previewed_max_kw", Double))
    op.create_table(
        "commands",
        Column("house", Text, nullable=False),
        Column("start", BigInteger, nullable=False),
        Column("end", BigInteger, nullable=False),
        Column("zone", Text, nullable=False),
        Column("state", Text, nullable=False),
        Column("reason", Text, nullable=False),
        Column("day", Date, nullable=False),
        Column("confirmed_at", BigInteger),
        Column("indoor_c", Double),
        Column("feeder_kw", Double),
        PrimaryKeyConstraint("house", "start", name="pk_commands"),
        sqlite_with_rowid=False,
    )
    connection = op.get_bind()
    folder = FileSystemLoader(Path(__file__).parent)
    views = Environment(loader=folder, undefined=StrictUndefined).get_template("0004_views.sql.j2")
    for statement in views.render(sqlite=connection.dialect.name == "sqlite").split(";")[:-1]:
        connection.exec_driver_sql(statement.strip(), execution_options={"no_parameters": True})
