import ast
import re
import shutil
from contextlib import closing

import pytest
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import inspect, text

from hpd.config.system import DatabaseSettings
from hpd.core.errors import HpdError
from hpd.core.resources import bundled
from hpd.store import migrate
from hpd.store.database import Database, DatabaseError, resolve_url
from hpd.store.schema import metadata

# Each database's own account of its tables, which has what Alembic does not compare: primary keys,
# the order of columns, and WITHOUT ROWID.
CATALOGUES = {
    "sqlite": "SELECT tbl_name, name, sql FROM sqlite_master WHERE type <> 'view'",
    "postgresql": """
        SELECT table_name, column_name, concat_ws(' ', ordinal_position, data_type, is_nullable,
            column_default)
        FROM information_schema.columns JOIN information_schema.tables
            USING (table_schema, table_name)
        WHERE table_schema = 'public' AND table_type = 'BASE TABLE'
        UNION SELECT tablename, indexname, indexdef FROM pg_indexes WHERE schemaname = 'public'
        UNION SELECT CAST(conrelid::regclass AS text), conname, pg_get_constraintdef(oid)
        FROM pg_constraint WHERE connamespace = 'public'::regnamespace
    """,
}


@pytest.fixture(params=["sqlite", "postgresql"])
def empty(request, tmp_path):
    """Makes the settings of another empty database each time that it is called."""
    if request.param == "sqlite":
        urls = (f"sqlite:///{tmp_path}/{name}.db" for name in "ab")
    else:
        urls = iter(request.getfixturevalue("postgres").new_database, None)
    return lambda: DatabaseSettings(url=next(urls))


@pytest.fixture
def own_migrations(tmp_path, monkeypatch):
    """A copy of the migrations, which hpd then uses and to which a test may add."""
    folder = shutil.copytree(bundled("migrations"), tmp_path / "migrations")
    monkeypatch.setattr(migrate, "bundled", lambda _: folder)
    return folder


def catalogue(connection):
    rows = connection.execute(text(CATALOGUES[connection.dialect.name]))
    # SQLite keeps the text of each statement, which ALTER TABLE lays out in its own way.
    return {
        (table, name, re.sub(r'[\s"]+', "", words or ""))
        for table, name, words in rows.all()
        if table != "alembic_version"
    }


def test_the_migrations_make_the_tables_that_the_code_expects(empty):
    with (
        closing(Database.open(empty())) as migrated,
        closing(Database(resolve_url(empty()))) as declared,
        migrated.read() as found,
        declared.write() as expected,
    ):
        metadata.create_all(expected)
        assert compare_metadata(MigrationContext.configure(found), metadata) == []
        assert catalogue(found) == catalogue(expected)
        assert {table for table, *_ in catalogue(found)} == set(metadata.tables)


def test_no_migration_depends_on_code_that_may_change():
    for path in bundled("migrations").glob("versions/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert "hpd" not in ast.unparse(node), path


def test_a_database_from_a_newer_hpd_is_refused_and_left_alone(empty):
    settings = empty()
    with closing(Database.open(settings)) as database:
        with database.write() as connection:
            connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
        for attempt in (lambda: Database.open(settings), database.upgrade):
            with pytest.raises(HpdError, match="version 9999, from a newer hpd"):
                attempt()
        with database.read() as connection:
            assert connection.scalar(text("SELECT version_num FROM alembic_version")) == "9999"


def test_an_older_database_is_refused_until_it_is_upgraded(empty, own_migrations):
    settings = empty()
    with closing(Database.open(settings)) as database:
        with database.write() as connection:
            connection.execute(text("DROP TABLE memos"))  # so that there is a change to write
            command.revision(
                migrate.alembic_config(connection), "Add memos", autogenerate=True, rev_id="9000"
            )
        with pytest.raises(HpdError, match="run `hpd db upgrade`"):
            Database.open(settings)
        database.upgrade()
    with closing(Database.open(settings)) as database, database.read() as connection:
        assert inspect(connection).has_table("memos")


def test_a_migration_that_fails_leaves_nothing_behind(empty):
    with closing(Database(resolve_url(empty()))) as database:
        with database.write() as connection:
            connection.execute(text("CREATE TABLE v_alerts (mine integer)"))
        with pytest.raises(DatabaseError, match="v_alerts"):
            database.upgrade()
        with database.read() as connection:
            assert inspect(connection).get_table_names() == ["v_alerts"]
            assert inspect(connection).get_view_names() == []
