"""The commands, as a user runs them."""

import json
import sys
import time
from datetime import timedelta
from pathlib import Path

import highspy
import pytest

from hpd.cli import main
from hpd.config import load_config
from hpd.core.timegrid import HOUR, iso, local_date
from tests.support.history import DAY, SHORT_MEMORY
from tests.support.needs import ROOT, free_port, shared
from tests.support.providers import FakeProviders, outdoor_c
from tests.support.site import make_config


@pytest.fixture
def run(monkeypatch, capsys):
    """Return standard output; or, if a ``status`` other than 0 is expected, standard error too."""

    def running(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["hpd", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsys.readouterr()
        assert (ended.value.code or 0) == status, err
        return out + err if status else out

    return running


@pytest.fixture
def files(tmp_path):
    config = make_config(tmp_path, SHORT_MEMORY)
    first, last = (config.grid(DAY + timedelta(days)).start for days in (-6, 3))
    actuals = [f"{iso(s)},{outdoor_c(s)},0,3" for s in range(first, last, HOUR)]
    forecasts = [
        f"{iso(issued)},{iso(s)},{outdoor_c(s, 1)},0"
        for issued in range(first - 2 * HOUR, last, 24 * HOUR)
        for s in range(issued, issued + 54 * HOUR, HOUR)
    ]
    (tmp_path / "a.csv").write_text("\n".join(["time,outdoor_temp_c,pv_kw,load_kw", *actuals]))
    (tmp_path / "f.csv").write_text("\n".join(["issued_at,time,outdoor_temp_c,pv_kw", *forecasts]))


@pytest.mark.usefixtures("files")
def test_from_import_to_report(run, tmp_path):
    assert "0 changed" in run("import", "forecasts", "f.csv")
    assert json.loads(run("import", "actuals", "a.csv", "--json"))["series"][0]["new"] == 9 * 24
    [planned] = json.loads(run("plan", "--date", DAY, "--json"))
    assert (planned["status"], planned["revision"]) == ("ok", 1)
    assert "1, unchanged" in run("plan", "--date", DAY)
    assert len(list(tmp_path.glob(f"plans/{DAY}/h?.*"))) == 6
    assert "simulated" in run("settle", "--date", DAY)
    assert [line[:2] for line in run("show").splitlines() if "█" in line and " h, " in line] == [
        "h1",
        "h2",
        "h3",
    ]
    assert json.loads(run("show", "--house", "h2", "--json"))[0]["houses"][0]["on_intervals"]
    assert run("show", "--date", DAY, "--csv").startswith("day,zone,house,")
    assert "no_plan" in run("status", "--json", status=1)
    assert "too little data" in run("fit")

    period = "--from", DAY, "--to", DAY + timedelta(1)
    kde, thermostat = json.loads(run("replay", *period, "--json"))
    assert (kde["method"], kde["days"], thermostat["basis"]) == ("kde", 2, "simulated")
    run("report", "--out", "out.html")
    assert "Cost against comfort" in (tmp_path / "out.html").read_text()


@pytest.mark.usefixtures("files")
def test_a_dry_run_prints_the_rows_and_stores_nothing(run, tmp_path):
    lines = run("import", "actuals", "a.csv", "--dry-run").splitlines()
    assert lines[0] == "start,end,quantity,value"
    assert lines[-1] == "2025-01-24T04:00:00Z,2025-01-24T05:00:00Z,load_kw,3"
    assert not (tmp_path / "hpd.db").exists()


@pytest.mark.usefixtures("files")
def test_a_plan_writes_its_model_and_a_wrong_name_is_refused_before_planning(run, tmp_path):
    run("import", "forecasts", "f.csv")
    assert ".mps" in run("plan", "--date", DAY, "--write-model", "night.txt", status=2)
    assert not (tmp_path / "plans").exists()
    run("plan", "--date", DAY, "--write-model", "night.mps")
    solver = highspy.Highs()
    solver.readModel(str(tmp_path / "night.mps"))
    assert solver.getLp().integrality_.count(highspy.HighsVarType.kInteger) >= 3 * 96


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize(("flags", "status"), [([], 1), (["--firm"], 0)])
def test_a_reduction_that_will_be_missed_says_so_unless_it_is_firm(run, monkeypatch, flags, status):
    run("import", "forecasts", "f.csv")
    run("import", "actuals", "a.csv")
    run("plan", "--date", DAY)
    start = load_config(Path("hpd.toml")).grid(DAY).start
    monkeypatch.setattr(time, "time", lambda: start)
    said = run("reduction", "order", "--to-kw", 5, "--hours", 20, *flags, status=status)
    assert ("kW above its limit of 5 kW" in said) == bool(status)
    assert ("reduction_missed" in run("status", "--json", status=1)) == bool(status)


def test_from_init_to_a_first_plan(run, tmp_path):
    # Where it is midday. In the small hours, tomorrow ends beyond the backfill's longest lead.
    timezone = f"Etc/GMT{time.gmtime().tm_hour - 12:+d}"
    run("init", "--latitude", 52.5, "--longitude", 13.4, "--timezone", timezone)
    providers = FakeProviders(time.time, timezone)
    with (tmp_path / "hpd.toml").open("a") as file:
        url = f"{providers.url}/open-meteo"
        file.write(f'[sources.open-meteo]\nurl = "{url}"\nprevious_runs_url = "{url}/previous"\n')
    try:
        assert "hpd backfill" in run("check")
        assert "from these errors" in run("backfill", "--days", 14)
        [planned] = json.loads(run("plan", "--json"))
    finally:
        providers.close()
    assert "prior_temperature_margin" not in {note["code"] for note in planned["notes"]}
    assert planned["starts_per_house"] is not None
    assert "exists" in run("init", status=2)


def test_an_operator_overrules_hpd_for_a_house(run, config):
    said = run("house", "release", "h1", "--hours", 5, "--reason", "[bold]repair")
    assert str(local_date(int(time.time()), config.timezone)) in said.split("hpd plan")[-1]
    run("house", "band", "h1", "--min-c", 20, "--hours", 30)
    run("house", "pin", "h1")
    assert "[bold]repair" in run("house", "show", "h1")
    shown = json.loads(run("house", "show", "h1", "--json"))
    assert (shown["versions"][0]["state"], len(shown["overrides"])) == ("pinned", 2)
    run("house", "unpin", "h1")
    run("house", "resume", "h1")
    shown = json.loads(run("house", "show", "h1", "--json"))
    assert (shown["versions"][0]["state"], shown["overrides"]) == ("in force", [])


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("--config nowhere.toml status", "Cannot read nowhere.toml"),
        ("plan --date 21.1.2025", "is not a date"),
        ("import actuals nothing.csv", "Cannot read nothing.csv"),
        ("import prices hpd.toml --timezone Mars", "--timezone"),
        ("replay --from 2025-01-01 --to 2025-01-02 --method kdee", "Did you mean 'kde'"),
        ("replay --from 2025-01-01 --to 2025-01-02", "hpd import actuals"),
        ("show --house h9", "no house 'h9'"),
        ("house band h1 --min-c 30 --hours 2", "lower end"),
        ("report --out no/such/folder.html", "Cannot write"),
        ("report --replay 3", "hpd replay"),
        ("db backup hpd.toml", "Name a new file"),
    ],
)
def test_a_users_mistake_gets_a_sentence_and_status_2(run, config, database, command, message):
    assert message in run(*command.split(), status=2)


def test_a_database_password_is_never_shown(run, config, monkeypatch):
    monkeypatch.setenv("HPD_DATABASE_URL", f"postgresql://hpd:s3cret@127.0.0.1:{free_port()}/hpd")
    assert "s3cret" not in run("status", status=1) + run("check", "--offline", status=1)


def test_a_real_week_is_warm_under_a_lower_peak(run, monkeypatch, tmp_path):
    monkeypatch.setenv("HPD_CONFIG", str(ROOT / "config/ten-houses.toml"))
    monkeypatch.setenv("HPD_DATABASE_URL", f"sqlite:///{tmp_path}/week.db")
    for kind in ("forecasts", "actuals"):
        run("import", kind, shared(f"data/winter-2023/{kind}.csv"))
    kde, thermostat = json.loads(
        run("replay", "--from", "2024-03-07", "--to", "2024-03-13", "--json")
    )
    assert kde["min_indoor_c"] > 17.5
    assert kde["mean_peak_kw"] < 0.85 * thermostat["mean_peak_kw"]
    assert kde["fallback_days"] == 0
