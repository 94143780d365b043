"""The benchmark of streets, on a stand-in street of one house."""

import json
import shutil

import pytest

from benchmarks import streets

STAND_IN = '''
import json, sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

verb, site, *flags = sys.argv[1:]
site, here = Path(site), Path(__file__).parent
with open(here / "calls", "a") as calls:
    print(verb, site.name, file=calls)

if verb == "site":
    (site / "hpd.toml").write_text("""
[site]
timezone = "UTC"
[[zones]]
id = "street"
capacity_kw = 20
peak_price_per_kw = 1
[house_defaults]
[[houses]]
id = "s01"
power_kw = 3
design_heat_loss_kw = 6
floor_area_m2 = 120
design_flow_c = 45
tank_litres = 300
construction = "heavy"
emitter = "radiators"
performance = [[2, 35, 9, 2.5], [2, 55, 8, 3]]
""")
    issued = datetime(2024, 12, 13, tzinfo=UTC)
    hours = [(issued + timedelta(hours=n)).isoformat() for n in range(120)]
    actuals = "".join(f"{hour},{n % 7},{1 + n % 3}\\n" for n, hour in enumerate(hours))
    (site / "actuals.csv").write_text("time,outdoor_temp_c,load_kw\\n" + actuals)
    forecasts = "".join(f"{hours[0]},{hour},{n % 5}\\n" for n, hour in enumerate(hours))
    (site / "forecasts.csv").write_text("issued_at,time,outdoor_temp_c\\n" + forecasts)
elif verb == "rival":
    if (here / f"break-{site.name}").exists():
        sys.exit("The street broke.")
    print(json.dumps({"mean_peak_kw": 40, "total": 700, "kwh": 300, "warm_enough": 0.95}))
else:
    now, steps = json.loads(input())["start"], 0
    while True:
        readings = {"s01": {"indoor_temp_c": 20 + steps % 5 / 10, "heat_pump_kw": steps % 3}}
        print(json.dumps({"time": now + 300 * steps, "readings": readings}), flush=True)
        if not sys.stdin.readline():
            break
        steps += 1
    score = {"mean_peak_kw": 30, "total": 630, "kwh": steps, "warm_enough": 0.99}
    (site / "scores.jsonl").write_text(json.dumps(score))
'''
HEAD = "| Street | Peak | Total | kWh | Warm | Thermostats' warm |\n|---|---|---|---|---|---|\n"
FIGURES = "| 0.750 | 0.900 | 0.960 | 0.990 | 0.950 |\n"  # A day has 288 steps.


@pytest.fixture
def street(tmp_path):
    (folder := tmp_path / "street").mkdir()
    (folder / "street.py").write_text(STAND_IN)
    return folder


def run(street, *flags):
    streets.main([str(street), str(street.parent / "results"), "--days", "1", *map(str, flags)])


def stand_in_hpd(folder, peak_kw):
    """A checkout whose commands only leave a score."""
    shutil.rmtree(folder, ignore_errors=True)
    (package := folder / "hpd").mkdir(parents=True)
    (package / "__init__.py").touch()
    score = json.dumps({"mean_peak_kw": peak_kw, "total": 630, "kwh": 288, "warm_enough": 0.99})
    (package / "__main__.py").write_text(
        "from pathlib import Path\n"
        f"Path('scores.jsonl').write_text({score!r})\n"
        "Path('plant-seconds').write_text('0')\n"
    )
    return folder


def test_hpd_is_replayed_on_the_street_and_held_against_its_thermostats(street, capsys):
    results = street.parent / "results"
    run(street, "--only", "no-guard")

    table = f"{HEAD}| Seed 1, the night's plan alone: `--no-guard` {FIGURES}"
    assert capsys.readouterr().out == (results / "table.md").read_text() == table
    result = json.loads((results / "no-guard.json").read_text())
    whole_s = float((results / "no-guard/all-seconds").read_text())
    assert result["hpd_seconds"] + result["plant_seconds"] == pytest.approx(whole_s, abs=0.011)


def test_a_second_run_repeats_only_the_street_that_failed(street, tmp_path, capsys):
    results = tmp_path / "results"
    flags = "--only", "seed5", "block", "--checkout", stand_in_hpd(tmp_path / "other", 30)
    (street / "break-block").touch()
    with pytest.raises(SystemExit, match="lacks the streets that failed"):
        run(street, *flags)
    assert (results / "table.md").read_text() == f"{HEAD}| Seed 5 {FIGURES}"
    assert "block failed" in capsys.readouterr().err
    assert "The street broke." in (results / "block/commands.log").read_text()

    (street / "break-block").unlink()
    (street / "calls").unlink()
    run(street, *flags)

    assert (street / "calls").read_text() == "site block\nrival block\n"
    block = 'Seed 1, `control = "block"` with blocks of up to two hours'
    assert (results / "table.md").read_text() == f"{HEAD}| Seed 5 {FIGURES}| {block} {FIGURES}"
    assert (results / "block/hpd.toml").read_text().count('control = "block"') == 1


def test_a_change_to_the_source_of_hpd_outdates_a_result(street, tmp_path):
    for peak_kw, share in ((10, "0.250"), (20, "0.500")):
        run(street, "--only", "seed2", "--checkout", stand_in_hpd(tmp_path / "other", peak_kw))
        assert f"| Seed 2 | {share} |" in (tmp_path / "results/table.md").read_text()


def test_a_folder_that_the_benchmark_did_not_make_is_left_alone(street, tmp_path, capsys):
    (notes := tmp_path / "results/seed1/notes.txt").parent.mkdir(parents=True)
    notes.write_text("mine")
    with pytest.raises(SystemExit):
        run(street, "--only", "seed1")
    assert "seed1 failed" in capsys.readouterr().err
    assert notes.read_text() == "mine"
