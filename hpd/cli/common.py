"""What every command shares: the config, the database, common flags, and output."""

import json
import os
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal
from zoneinfo import ZoneInfo

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hpd.core.errors import InputError, some
from hpd.core.quantities import figure
from hpd.core.timegrid import DAY, HOUR, Stamp

if TYPE_CHECKING:
    from hpd.config import Config
    from hpd.report.tables import Table as ViewTable
    from hpd.store.database import Database

DEFAULT_CONFIGS = Path("hpd.toml"), Path("/etc/hpd/hpd.toml")
WHEN = "local, as 2025-01-21 or '2025-01-21 18:00'"
LONGEST_PERIOD_S = 366 * DAY
_PIPE_COLUMNS = 200

JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
CsvFlag = Annotated[bool, typer.Option("--csv", help="Print CSV instead of a table.")]
FromOption = Annotated[str | None, typer.Option("--from", metavar="WHEN", help=f"Start, {WHEN}.")]
UntilOption = Annotated[str | None, typer.Option(metavar="WHEN", help=f"End, {WHEN}.")]
HoursOption = Annotated[float | None, typer.Option(min=0.1, max=8784, help="In place of --until.")]
ReasonOption = Annotated[str, typer.Option(help="A note, kept with it.")]
EffortOption = Annotated[
    Literal["quick", "standard", "thorough"], typer.Option(help="How hard each solve tries.")
]


def parse_day(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date. Write it as 2025-01-21.") from None
    if not 1990 <= day.year <= 2200:
        raise typer.BadParameter(f"{text} is outside the years 1990 to 2200.")
    return day


def parse_path(given: str | Path) -> Path:
    """`hpd-admin` works in the service's folder, but what was typed starts from its caller's."""
    is_typed = isinstance(given, str)
    return Path(os.environ.get("HPD_CALLER_FOLDER", "") if is_typed else "", given)


def parse_time(flag: str, text: str, timezone: ZoneInfo) -> int:
    try:
        moment = datetime.fromisoformat(text)
        return int(moment.replace(tzinfo=moment.tzinfo or timezone).timestamp())
    except (ValueError, OverflowError):
        raise InputError(f"{flag} {text!r} is not a time. Give it {WHEN}.") from None


def parse_period(
    timezone: ZoneInfo, start: str | None, until: str | None, hours: float | None
) -> tuple[Stamp, Stamp]:
    if (until is None) == (hours is None):
        raise InputError("Say when it ends, with either --until or --hours.")
    now = int(time.time())
    begins = parse_time("--from", start, timezone) if start else now
    ends = (
        begins + round((hours or 0) * HOUR)
        if until is None
        else parse_time("--until", until, timezone)
    )
    if ends <= max(begins, now):
        raise InputError("The period must end after it starts, and after now.")
    if ends > now + LONGEST_PERIOD_S:
        raise InputError("The period must end within a year.")
    return begins, ends


def day_option(name: str, help: str) -> Any:
    return typer.Option(name, parser=parse_day, metavar="YYYY-MM-DD", help=help)


def config_path(context: typer.Context) -> Path:
    """The file named by ``--config`` or ``HPD_CONFIG``, or else the first default that exists."""
    named: Path | None = context.obj
    if path := named or next(filter(Path.exists, DEFAULT_CONFIGS), None):
        return path
    raise InputError(
        "There is no hpd.toml here or in /etc/hpd. "
        "Write one with `hpd init`, or name one with --config or HPD_CONFIG."
    )


def read_config(context: typer.Context) -> "Config":
    from hpd.config import load_config

    return load_config(config_path(context))


@contextmanager
def opened(context: typer.Context) -> Iterator[tuple["Config", "Database"]]:
    """For a command that writes. A running daemon takes up renamed houses when it is reloaded."""
    from hpd.jobs.follow_config import rename_houses
    from hpd.store.database import Database
    from hpd.store.lock import is_daemon_running

    config = read_config(context)
    with closing(Database.open(config.database)) as database:
        with database.read() as connection:
            is_alone = not is_daemon_running(connection)
        if is_alone:
            rename_houses(config, database, now=int(time.time()))
        yield config, database


@contextmanager
def opened_to_read(context: typer.Context) -> Iterator[tuple["Config", "Database"]]:
    from hpd.store.database import Database, name_of, resolve_url

    path = config_path(context)
    try:
        config = read_config(context)
    except InputError as error:
        remark = "\nA daemon that is running keeps its old config, and its dashboard still works."
        raise InputError(f"{error}{remark * path.exists()}") from None
    with Database.to_read(config.database) as (database, exists):
        if not exists:
            name = name_of(resolve_url(config.database))
            print(f"hpd: There is no database {name} yet. `hpd run` makes it.", file=sys.stderr)
        yield config, database


def console(*, stderr: bool = False) -> Console:
    """A console on which users' text stays text, and which does not squeeze tables for a pipe."""
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else _PIPE_COLUMNS
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def print_json(result: Any) -> None:
    print(json.dumps(result, indent=2, default=str, allow_nan=False))


def print_table(title: str, headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """The first column names the row; the others are set to the right."""
    columns = [(header, index > 0) for index, header in enumerate(headers)]
    _print_cells(title, columns, ([*map(Text, row)] for row in rows))


def print_view_table(table: "ViewTable") -> None:
    columns = table.columns
    rows = ([Text(c.text(row), "red" * c.is_alarming(row)) for c in columns] for row in table.rows)
    _print_cells(table.title, [(column.heading, bool(column.form)) for column in columns], rows)
    if table.caption:
        console().print(table.caption, style="dim")


def _print_cells(
    title: str, columns: Sequence[tuple[str, bool]], rows: Iterable[list[Text]]
) -> None:
    """Each column has a heading, and says whether it is set to the right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading, is_number in columns:
        table.add_column(Text(heading), justify="right" if is_number else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console().print(title, style="bold")
    console().print(table)


def print_figures(
    title: str,
    labels: Mapping[str, str],
    columns: Mapping[str, tuple[str, str]],
    rows: Iterable[Mapping[str, Any]],
) -> None:
    """By heading, ``labels`` gives the key of a text, and ``columns`` a number's key and format."""
    cells = (
        [str(row[key]) for key in labels.values()]
        + [figure(row.get(key), form) for key, form in columns.values()]
        for row in rows
    )
    print_table(title, [*labels, *columns], cells)


def print_notes(notes: Iterable[tuple[str, str]]) -> None:
    """Print each (zone, message). A message that several zones share is printed once."""
    zones: dict[str, list[str]] = {}
    for zone, message in notes:
        zones.setdefault(message, []).append(zone)
    for message, names in zones.items():
        console().print(f"{some(names, 3)}: {message}")
