import subprocess
import sys
import zipfile

from tests.support.needs import ROOT
from tests.support.site import hpd


def test_the_wheel_runs_the_demo_and_init_away_from_the_checkout(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    unpacked = {"PYTHONPATH": str(tmp_path / "site")}
    where = [
        sys.executable,
        "-c",
        "from hpd.core.resources import bundled; print(bundled('config'))",
    ]
    assert str(tmp_path) in subprocess.check_output(where, env=unpacked, text=True)

    demo = hpd(tmp_path, "demo", "--days", 2, env=unpacked)
    assert demo.returncode == 0, demo.stderr
    assert "Synthetic" in demo.stdout
    assert "Savings, simulated" in demo.stdout
    assert "Synthetic: the houses" in (tmp_path / "hpd-demo/report.html").read_text()
    assert len(list(tmp_path.glob("hpd-demo/plans/*/house-01.json"))) == 3
    assert hpd(tmp_path, "init", env=unpacked).returncode == 0


def test_the_demo_leaves_a_folder_of_other_files_alone(tmp_path):
    (tmp_path / "hpd.db").write_text("mine")
    assert hpd(tmp_path, "demo", "--folder", ".").returncode == 2
    assert (tmp_path / "hpd.db").read_text() == "mine"
