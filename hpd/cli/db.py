"""Care for the database."""

import time
from contextlib import closing
from pathlib import Path
from typing import Annotated, Literal

import typer

from hpd.cli.common import opened_to_read, parse_path, read_config
from hpd.cli.progress import progress_share
from hpd.core.errors import InputError
from hpd.core.timegrid import DAY, MINUTE

app = typer.Typer()


@app.command()
def upgrade(context: typer.Context) -> None:
    """Bring the database up to this version of hpd. Stop the daemon and back it up first."""
    from hpd.store.database import Database, resolve_url
    from hpd.store.migrate import known_versions

    with closing(Database(resolve_url(read_config(context).database))) as database:
        database.upgrade()
    print(f"{database.name} is at schema version {known_versions()[-1]}.")


@app.command()
def backup(
    context: typer.Context,
    file: Annotated[
        Path | None,
        typer.Argument(parser=parse_path, metavar="FILE", help="Default: hpd-DATE-TIME.db, here."),
    ] = None,
) -> None:
    """Copy a SQLite database, even while the daemon runs."""
    from hpd.store.backup import back_up
    from hpd.store.database import Database, resolve_url

    name = time.strftime("hpd-%Y%m%d-%H%M%S.db", time.gmtime())
    file = Path(name) if file is None else file / name if file.is_dir() else file
    with closing(Database(resolve_url(read_config(context).database))) as database:
        back_up(database, file)
    print(f"Wrote {file}.")


@app.command()
def copy(
    context: typer.Context,
    url: Annotated[str, typer.Argument(help="postgresql://USER@HOST/DATABASE or sqlite:///FILE")],
) -> None:
    """Copy everything into another, empty database, and check each row. Stop the daemon first."""
    from pydantic import SecretStr

    from hpd.store.copying import copy_database
    from hpd.store.database import Database, resolve_url

    settings = read_config(context).database
    if url.startswith("sqlite:///"):
        url = f"sqlite:///{parse_path(url.removeprefix('sqlite:///'))}"
    with Database.to_read(settings) as (source, exists), progress_share("Copying") as progress:
        if not exists:
            raise InputError("There is no database to copy. Check database.url.")
        only_for_target = {"password": settings.password if source.path else None}
        wanted = settings.model_copy(update={"url": SecretStr(url)} | only_for_target)
        with closing(Database(resolve_url(wanted))) as target:
            rows = copy_database(source, target, progress)
    print(f"Copied {rows:,} rows to {target.name}, and checked each. Now set database.url to it.")


@app.command()
def prune(
    context: typer.Context,
    keep_days: Annotated[int, typer.Option(min=1, max=36_500, help="Left as they are.")] = 90,
    step_minutes: Annotated[
        Literal[5, 15, 30, 60], typer.Option(help="Older readings keep one value for each.")
    ] = 15,
) -> None:
    """Thin old telemetry. Errors, plans and outcomes stay whole."""
    from hpd.jobs.prune import prune

    with opened_to_read(context) as (config, database), progress_share("Thinning") as progress:
        if config.learning.enabled and keep_days < (needed := config.learning.window_days):
            raise InputError(f"Fits use {needed} days of readings. Keep at least as many.")
        before = int(time.time()) - keep_days * DAY
        removed = prune(database, before=before, step_s=step_minutes * MINUTE, progress=progress)
    print(f"Removed {removed:,} readings older than {keep_days} days. Their space will be reused.")
