import json
import os
import socket
import subprocess
import sys
from contextlib import closing

import pytest

from hpd.store.database import Database
from tests.daemon.stepped import Daemon
from tests.support.needs import ROOT
from tests.support.site import hpd, make_config
from tests.support.waiting import wait_for


@pytest.fixture
def systemd(tmp_path, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(f"\0{tmp_path.name}-{os.getpid()}")
        listener.settimeout(120)
        monkeypatch.setenv("NOTIFY_SOCKET", f"@{tmp_path.name}-{os.getpid()}")
        monkeypatch.setenv("WATCHDOG_USEC", "400000")
        yield listener


def hear(systemd, text):
    return wait_for(lambda: text in (message := systemd.recv(4096).decode()) and message)


def test_with_no_forecast_it_is_ready_stays_up_can_be_backed_up_and_stops_cleanly(
    tmp_path, systemd
):
    config = (ROOT / "config/ten-houses.toml").read_text() + "\n[web]\nport = 0\n"
    (tmp_path / "hpd.toml").write_text(config)
    command = [sys.executable, "-m", "hpd", "run"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as daemon:
        try:
            hear(systemd, "READY=1")
            assert "WATCHDOG=1" in hear(systemd, "no forecast")
            status = hpd(tmp_path, "status")
            assert hpd(tmp_path, "db", "backup", "copy.db").returncode == 0
        finally:
            daemon.terminate()
        hear(systemd, "STOPPING=1")
        log = [json.loads(line) for line in daemon.stderr]
    assert daemon.returncode == 0
    assert "no_forecast" in {line.get("alert") for line in log}
    assert (status.returncode, "running" in status.stdout) == (1, True)
    restored = hpd(tmp_path, "show", "--json", env={"HPD_DATABASE_URL": "sqlite:///copy.db"})
    assert len(json.loads(restored.stdout)[0]["houses"]) == 10


def test_the_watchdog_goes_hungry_when_a_job_is_stuck(tmp_path, systemd):
    Database.open(make_config(tmp_path, "[web]\nport = 0\n").database).close()
    with closing(Daemon(tmp_path, 1768428420)) as daemon:
        hear(systemd, "WATCHDOG=1")
        daemon.ask("jam", "heartbeat")
        assert "WATCHDOG" not in hear(systemd, "'heartbeat' is stuck")
