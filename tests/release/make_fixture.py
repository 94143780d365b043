"""Have a release write the files in ``fixture/``. Those that are there come from commit 11d5c5e.

PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/release/make_fixture.py NEW_FOLDER
"""

import lzma
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

NOON = 1737460800  # on 2025-01-21, the demo's last day
MIDNIGHT = NOON + 11 * 3600  # in Berlin


def hpd(folder: Path, now: int, command: str, status: int = 0) -> str:
    program = f"import time; time.time = lambda: {now}; from hpd.cli import main; main()"
    arguments = [sys.executable, "-c", program, *command.split()]
    done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == status, done.stderr
    return done.stdout


def write(folder: Path, out: Path) -> None:
    hpd(folder, NOON, "demo --days 5 --folder .")
    config = (folder / "hpd.toml").read_text()
    hpd(folder, MIDNIGHT, "fit --house house-01")
    hpd(folder, MIDNIGHT, "replay --from 2025-01-20 --to 2025-01-20 --no-guard")
    hpd(folder, MIDNIGHT, "house band house-02 --min-c 20 --hours 30 --reason guests")
    with socket.socket() as deaf:  # a broker that is down leaves deliveries pending
        deaf.bind(("127.0.0.1", 0))
        broker = f'[mqtt]\nhost = "127.0.0.1"\nport = {deaf.getsockname()[1]}\n'
        publishing = config.replace("[publish]", "[publish]\nmqtt = true")
        (folder / "hpd.toml").write_text(publishing + broker)
        for _ in range(3):  # until there is an alert
            hpd(folder, MIDNIGHT + 60, "plan --date 2025-01-22", status=1)
    with closing(sqlite3.connect(folder / "hpd.db")) as database:
        database.execute("VACUUM INTO ?", [str(folder / "copy.db")])
    out.mkdir(exist_ok=True)
    (out / "hpd.db.xz").write_bytes(lzma.compress((folder / "copy.db").read_bytes(), preset=9))
    (out / "feeder.toml").write_text(config)
    published = folder / "plans/2025-01-22/house-01.json"
    (out / "payload.json").write_bytes(published.read_bytes())


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        write(Path(scratch), Path(sys.argv[1]))
