"""Each release's database opens whole after `hpd db upgrade`, and can be planned on."""

import json
from collections import Counter
from contextlib import closing

import pytest
from alembic import command
from sqlalchemy import MetaData, create_engine, text

from hpd.store.migrate import alembic_config
from tests.release.surface import DAY, FIXTURES, FORMATS, RELEASED, hpd, unpack
from tests.support.broker import Mosquitto

VIEWS = {"0001": 9, "0003": 15}


@pytest.fixture(params=FORMATS)
def release(request):
    return request.param


@pytest.fixture(params=["sqlite", "postgresql"])
def released(release, request, tmp_path, monkeypatch):
    """An engine on the database as the release left it. ``tmp_path`` has its config."""
    engine = sqlite = create_engine(f"sqlite:///{unpack(tmp_path, release=release)}/hpd.db")
    if request.param == "postgresql":
        url = request.getfixturevalue("postgres").new_database()
        monkeypatch.setenv("HPD_DATABASE_URL", url)
        engine = create_engine(url.replace("postgresql:", "postgresql+psycopg:"))
        with sqlite.connect() as source, engine.begin() as target:
            copy(source, target, FORMATS[release])
        sqlite.dispose()
    yield engine
    engine.dispose()


def copy(source, target, version):
    """The demo writes only SQLite, so its rows go into the tables of the released migration."""
    command.upgrade(alembic_config(target), version)
    tables = MetaData()
    tables.reflect(source)
    for table in tables.sorted_tables:
        if table.name == "alembic_version":
            continue
        names = ", ".join(f'"{column.name}"' for column in table.c)
        statement = f"COPY {table.name} ({names}) FROM STDIN"
        with target.connection.cursor().copy(statement) as copying:
            for row in source.execute(text(f"SELECT * FROM {table.name}")):
                copying.write_row(tuple(row))
        if "id" in table.c:
            sequence = f"pg_get_serial_sequence('{table.name}', 'id')"
            target.execute(text(f"SELECT setval({sequence}, max(id)) FROM {table.name}"))


def view_rows(engine, columns):
    with engine.connect() as connection:
        return {
            view: Counter(
                repr([row[name] for name in names])
                for row in connection.execute(text(f"SELECT * FROM {view}")).mappings()
            )
            for view, names in columns.items()
        }


def view_columns(engine):
    """Those of this release. The list may also hold those of later ones."""
    found = MetaData()
    found.reflect(engine, views=True, only=lambda name, _: name in RELEASED["views"])
    return {name: view.c.keys() for name, view in found.tables.items()}


def test_it_opens_whole_and_can_be_planned_on(release, released, tmp_path):
    columns = view_columns(released)
    before = view_rows(released, columns)
    assert len(before) == VIEWS[FORMATS[release]]
    assert all(before.values())
    hpd(tmp_path, "db upgrade")
    assert view_rows(released, columns) == before

    payload = json.loads((FIXTURES / release / "payload.json").read_text())
    [house] = json.loads(hpd(tmp_path, "show --house house-01 --json"))[0]["houses"]
    assert house["on_intervals"] == payload["on_intervals"]
    assert house["predicted"].items() >= payload["predicted"].items()
    versions = json.loads(hpd(tmp_path, "house show house-01 --json"))["versions"]
    assert "fit" in {version["origin"] for version in versions}
    [override] = json.loads(hpd(tmp_path, "house show house-02 --json"))["overrides"]
    assert (override["comfort_min_c"], override["reason"]) == (20, "guests")
    hpd(tmp_path, "report --replay last --out replay.html")
    assert "house-12" in (tmp_path / "replay.html").read_text()  # only the archive names houses

    with closing(Mosquitto(tmp_path)) as broker:
        config = tmp_path / "hpd.toml"
        publishing = config.read_text().replace("[publish]", "[publish]\nmqtt = true")
        config.write_text(publishing + broker.table)
        [pending] = json.loads(hpd(tmp_path, "status --json", statuses=(1,)))["undelivered"]
        assert (pending["channel"], pending["plans"]) == ("mqtt", 12)
        [planned] = json.loads(hpd(tmp_path, f"plan --date {DAY} --json"))
        assert planned["status"] in ("ok", "degraded")
        assert planned["revision"] == payload["revision"] + 1
        assert len(broker.retained(f"hpd/+/plan/{DAY}")) == 12
