"""Run the daemon."""

import logging

import typer

from hpd.cli.common import opened
from hpd.logs import configure_logging

app = typer.Typer()


@app.command()
def run(context: typer.Context) -> None:
    """Plan every night, publish, collect readings and serve the dashboard, until stopped."""
    from hpd.daemon.signals import stop_on_signals

    stop = stop_on_signals()  # before the slow imports
    configure_logging(logging.INFO)

    from hpd.daemon import service
    from hpd.daemon.scheduler import Clock

    with opened(context) as (config, database):
        service.run(config, database, stop, Clock())
