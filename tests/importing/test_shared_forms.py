"""The layouts of real exports, each against its recorded reading, through the command."""

import csv
import io
import json
from datetime import datetime

import pytest
from typer.testing import CliRunner

from hpd.cli import app
from hpd.core.errors import InputError
from tests.support.needs import ROOT, shared


def run(file, kind, *flags):
    config = ROOT / "config/ten-houses.toml"
    command = ["--config", str(config), "import", kind, str(file), "--dry-run", *flags]
    try:
        result = CliRunner().invoke(app, command, catch_exceptions=False)
    except InputError as error:
        return None, str(error)
    return list(csv.DictReader(io.StringIO(result.stdout))), result.stderr


def kwh(rows):
    def hours(row):
        start, end = (datetime.fromisoformat(row[edge]) for edge in ("start", "end"))
        return (end - start).total_seconds() / 3600

    return sum(float(row["value"]) * hours(row) for row in rows)


def test_every_case_holds():
    for case in json.loads(shared("forms/cases.json").read_text()):
        rows, messages = run(shared(f"forms/{case['file']}"), *case["args"])
        context = case["file"], messages
        assert case.get("says", "") in messages, context
        assert case.get("never_says", "\0") not in messages, context
        if case.get("refused"):
            assert rows is None, context
        if "values" in case:
            assert rows, context
            found = len(rows), min(row["start"] for row in rows)
            assert found == (case["values"], case["first"]), context
            total = kwh(rows) if "kwh" in case else sum(float(row["value"]) for row in rows)
            assert total == pytest.approx(case.get("kwh", case.get("sum")), rel=0.005), context


def test_a_compressor_and_its_backup_heaters_add_up():
    path = shared("data/real-house/purdue-dc-house.csv")
    parts = "Outdoor Unit [W]", "AHU and AUX1 [W]", "AUX2  [W]"
    flags = [f"--column={part}=heat_pump_kw" for part in parts]
    rows, messages = run(path, "actuals", "--house", "h01", *flags)
    assert rows, messages
    written = list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
    assert [float(row["value"]) for row in rows if row["quantity"] == "heat_pump_kw"] == (
        pytest.approx([sum(float(row[part]) for part in parts) / 1000 for row in written])
    )
