"""Run the daemon."""

import logging

import typer

from hpd.cli.common import opened
from hpd.core.logs import configure_logging

app = typer.Typer()


@app.command()
def run(context: typer.Context) -> None:
    """Plan every night, publish, collect readings and serve the dashboard, until stopped.

    SIGHUP reloads the config.
    """
    from hpd.daemon.signals import reload_on_hangup, stop_on_signals

    stop, reload = stop_on_signals(), reload_on_hangup()  # before the slow imports
    configure_logging(logging.INFO)

    from hpd.daemon import service
    from hpd.daemon.scheduler import Clock

    with opened(context) as (config, database):
        service.run(config, database, stop, reload, Clock())
