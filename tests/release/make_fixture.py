"""Have a release write its folder in ``fixture/``, which is named after its commit.

PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/release/make_fixture.py fixture/COMMIT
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
FIRST_RELEASE = "11d5c5e"


def hpd(folder: Path, now: int, command: str, status: int = 0) -> str:
    program = f"import time; time.time = lambda: {now}; from hpd.cli import main; main()"
    arguments = [sys.executable, "-c", program, *command.split()]
    done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == status, done.stderr
    return done.stdout


def use_later_features(folder: Path) -> None:
    """Leave rows in the tables and views that the first release did not have."""
    path = folder / "hpd.toml"
    contract = 'id = "house-03"\nmax_block_minutes = 120\nmax_blocks_per_day = 6'
    config = path.read_text().replace('id = "house-03"', contract)
    head = '[head]\ncapacity_kw = 60\npeak_price_per_kw = 20\npeak_period = "month"\n'
    path.write_text(f"{config}\n{head}\n[trial]\nenabled = true\nblock_days = 3\n")
    hpd(folder, MIDNIGHT - 1800, "reduction order --to-kw 40 --hours 0.5 --reason works")
    hpd(folder, MIDNIGHT, "settle --date 2025-01-21")
    period = "--from 2025-01-21T06:00 --until 2025-01-21T07:00"
    hpd(folder, MIDNIGHT, f"readings mark bad tank_temp_c --house house-04 {period} --reason loose")
    hpd(folder, MIDNIGHT, "house pin house-05")
    hpd(folder, MIDNIGHT, "reduction order --by-kw 2 --from 2025-01-22T17:00 --hours 2")


def write(folder: Path, out: Path) -> None:
    hpd(folder, NOON, "demo --days 5 --folder .")
    if out.name != FIRST_RELEASE:
        use_later_features(folder)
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
