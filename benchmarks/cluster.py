"""`hpd plan` for a generated feeder on a Dask cluster of two workers, and how they share the work.

python benchmarks/cluster.py [--houses 1000]
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any, cast

import distributed
from measuring import DAY, run_hpd, write_feeder, write_past

from hpd.planner.solve import warm_up


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--houses", type=int, default=1000)
    houses, dask = parser.parse_args().houses, cast(Any, distributed)
    warm_up()
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as name,
        dask.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        dask.Client(cluster) as client,
    ):
        executor = f'[executor]\ndask_scheduler = "{cluster.scheduler_address}"\n'
        write_past(write_feeder(Path(name), houses, executor))
        with dask.get_task_stream(client) as tasks:
            seconds = run_hpd(Path(name), "plan", "--date", DAY).seconds
    solves = sorted(Counter(task["worker"] for task in tasks.data).values())
    print(f"{houses:,} generated houses in {seconds:.0f} s; solves on each worker: {solves}")


if __name__ == "__main__":
    main()
