import subprocess

from tests.support.needs import ROOT, program


def analyze(*arguments):
    command = [program("systemd-analyze"), *arguments, ROOT / "deploy/hpd.service"]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_systemd_finds_nothing_wrong_with_the_unit():
    result = analyze("verify")
    assert result.returncode == 0
    assert "hpd.service" not in result.stderr  # an unknown key is only a warning


def test_the_unit_has_an_exposure_of_at_most_2():
    result = analyze("security", "--offline=true", "--threshold=20")
    assert result.returncode == 0, result.stdout
