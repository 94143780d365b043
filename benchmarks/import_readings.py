"""`hpd import actuals` on a generated year of 5-minute readings.

    python benchmarks/import_readings.py [HOUSES ...] [--columns 1]

The file has a row for each time and house, the houses interleaved. Meanwhile a second writer stands
in for the daemon, and notes how long it waits for the database.
"""

import argparse
import sqlite3
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
from measuring import run_hpd, write_feeder

RANGES = {"indoor_temp_c": (18, 23), "tank_temp_c": (30, 55), "heat_pump_kw": (0, 4)}
STAMPS = np.datetime64("2025-01-01T00:00:00") + 300 * np.arange(365 * 288)


def write_readings(path: Path, houses: int, columns: int) -> None:
    random, names = np.random.default_rng(0), [f"h{n:05}" for n in range(houses)]
    low, high = np.array([*RANGES.values()])[:columns].T
    with path.open("w") as file:
        file.write(",".join(["time", "house", *list(RANGES)[:columns]]) + "\n")
        for stamp in STAMPS.astype(str):
            values = random.uniform(low, high, (houses, columns)).round(2).tolist()
            rows = zip(names, values, strict=True)
            file.writelines(f"{stamp}Z,{name},{','.join(map(str, row))}\n" for name, row in rows)


def longest_wait_s(path: Path, done: threading.Event) -> float:
    longest_s = 0.0
    with closing(sqlite3.connect(path, timeout=600, isolation_level=None)) as connection:
        while not done.wait(0.3):
            began = time.perf_counter()
            connection.execute("BEGIN IMMEDIATE")
            longest_s = max(longest_s, time.perf_counter() - began)
            connection.execute("COMMIT")
    return longest_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("houses", nargs="*", type=int, default=[25, 100])
    parser.add_argument("--columns", type=int, default=1, choices=[1, 2, 3])
    options = parser.parse_args()
    for houses in options.houses:
        with tempfile.TemporaryDirectory() as name:
            folder, rows = Path(name), houses * len(STAMPS)
            write_feeder(folder, houses)
            write_readings(folder / "readings.csv", houses, options.columns)
            run_hpd(folder, "db", "upgrade")
            with ThreadPoolExecutor() as pool:
                wait = pool.submit(longest_wait_s, folder / "hpd.db", done := threading.Event())
                try:
                    seconds, peak_mb = run_hpd(folder, "import", "actuals", "readings.csv")
                finally:
                    done.set()
            each = (folder / "hpd.db").stat().st_size / rows / options.columns
            print(f"{rows:11,} rows: {seconds:4.0f} s, {peak_mb:4.0f} MB; {each:.0f} bytes a value")
            print(f"{'':17} the other writer waited at most {wait.result():.2f} s")


if __name__ == "__main__":
    main()
