"""The ``hpd`` command."""

import io
import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from hpd import __version__
from hpd.cli import (
    alerts,
    daemon,
    db,
    demo,
    fit,
    house,
    imports,
    jobs,
    readings,
    reductions,
    replay,
    setup,
    show,
    study,
)
from hpd.cli.common import parse_path
from hpd.cli.progress import showing_waits
from hpd.core.errors import HpdError
from hpd.core.logs import configure_logging
from hpd.core.resources import collect_garbage_rarely

app = typer.Typer(
    help="Schedule the heat pumps on a feeder: warm houses, a lower peak and bill.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for commands in (demo, setup, jobs, daemon, show, replay, study, fit):
    app.add_typer(commands.app)
app.add_typer(house.app, name="house")
app.add_typer(imports.app, name="import", help="Load history from a file.", no_args_is_help=True)
app.add_typer(alerts.app, name="alerts")
app.add_typer(readings.app, name="readings")
app.add_typer(reductions.app, name="reduction")
app.add_typer(db.app, name="db", help="Care for the database.", no_args_is_help=True)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"hpd {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    config: Annotated[
        Path | None,
        typer.Option(
            envvar="HPD_CONFIG",
            parser=parse_path,
            metavar="FILE",
            help="The config. Default: hpd.toml.",
        ),
    ] = None,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Log each step.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    context.obj = config
    configure_logging(logging.INFO if verbose else logging.ERROR)
    if context.invoked_subcommand != "run":  # the daemon has its log
        context.with_resource(showing_waits())


def main() -> None:
    collect_garbage_rarely()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # for a terminal that lacks ° or █
    try:
        app(prog_name="hpd")
    except HpdError as error:
        print(f"hpd: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
