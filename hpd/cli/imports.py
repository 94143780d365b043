"""Load history from files."""

import signal
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, cast

import typer

from hpd.cli.common import JsonFlag, console, parse_path, print_json, read_config
from hpd.cli.progress import progress_share
from hpd.core.errors import InputError

if TYPE_CHECKING:
    from hpd.connectors.importing.options import Kind

app = typer.Typer()

_MOST_SERIES_SHOWN = 12


def _option(name: str, metavar: str, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, show_default=False)


@app.command("prices", help="Load energy prices.")
@app.command("actuals", help="Load what sensors and meters measured.")
@app.command("forecasts", help="Load forecasts, as they were issued.")
def load(
    context: typer.Context,
    file: Annotated[
        Path,
        typer.Argument(
            parser=parse_path,
            metavar="FILE",
            help="CSV, .xlsx, Green Button XML or NEM12; also in a .zip or .gz.",
        ),
    ],
    columns: Annotated[
        list[str] | None,
        _option(
            "--column",
            "HEADER=QUANTITY",
            "What a column (by header or number) or a label holds. Several add up.",
        ),
    ] = None,
    units: Annotated[
        list[str] | None,
        _option("--unit", "[HEADER=]UNIT", "Such as F, kWh, EUR/MWh or '0.1 C'. Repeatable."),
    ] = None,
    where: Annotated[
        list[str] | None,
        _option("--where", "HEADER=TEXT", "Take only such rows; * is anything. Repeatable."),
    ] = None,
    timezone: Annotated[
        str | None, _option("--timezone", "ZONE", "For times without an offset, or +01:00.")
    ] = None,
    house: Annotated[str | None, _option("--house", "ID", "The house that it is about.")] = None,
    zone: Annotated[str | None, _option("--zone", "ID", "The zone, or '*' for all.")] = None,
    cumulative: Annotated[
        bool | None, typer.Option(help="Energies are running totals.", show_default=False)
    ] = None,
    stamp: Annotated[
        Literal["start", "end"] | None, typer.Option(help="Which end of its interval a time is.")
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, typer.Option(help="For dates such as 01/02/2025.")
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, typer.Option(help="For numbers such as 1,234.")
    ] = None,
    issued_at: Annotated[
        str | None, _option("--issued-at", "TIME", "For a forecast with no such column.")
    ] = None,
    table: Annotated[int | None, typer.Option(min=1, help="Read only this table or sheet.")] = None,
    skip_bad_lines: Annotated[
        bool, typer.Option("--skip-bad-lines", help="Import the rest, in place of nothing.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Store nothing; print the rows as understood.")
    ] = False,
    json: JsonFlag = False,
) -> None:
    from hpd.connectors.importing.options import Options, rules_of
    from hpd.connectors.importing.reading import read_file
    from hpd.connectors.importing.saving import save
    from hpd.connectors.importing.summary import csv_of, summary_of
    from hpd.connectors.importing.zones import zone_named
    from hpd.store.database import Database

    config = read_config(context)
    if timezone and not zone_named(timezone):
        raise InputError(f"--timezone {timezone!r} is unknown. Write Europe/Berlin, UTC or +01:00.")
    options = Options(
        kind=cast("Kind", context.info_name),
        columns=rules_of("--column", columns),
        units=rules_of("--unit", units),
        where=rules_of("--where", where),
        timezone=zone_named(timezone) if timezone else None,
        house=house,
        zone=zone,
        cumulative=cumulative,
        stamp=stamp,
        date_order=date_order,
        decimal=None if decimal is None else "," if decimal == "comma" else ".",
        issued_at=issued_at,
        table=table,
        skip_bad_lines=skip_bad_lines,
    )
    with progress_share("Reading") as progress:
        reading = read_file(file, config, options, progress)
    series = [vars(summary_of(found)) for found in reading.series]
    if not dry_run:
        with (
            _interruptible(),
            closing(Database.open(config.database)) as database,
            progress_share("Storing") as show,
        ):
            added = save(config, database, reading.series, now=int(time.time()), progress=show)
        series = [summary | vars(counts) for summary, counts in zip(series, added, strict=True)]
    if json:
        lines, remarks = reading.skipped_lines, reading.remarks
        print_json(
            {"stored": not dry_run, "series": series, "skipped_lines": lines, "notes": remarks}
        )
        return
    if dry_run:
        sys.stdout.writelines(csv_of(reading.series))
    shown = console(stderr=dry_run)
    for line in (*_described(series), *reading.remarks, _verdict(series, dry_run)):
        shown.print(line, soft_wrap=True)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Make `kill` and a closed terminal act as Ctrl-C does, so that the import is undone."""
    stops = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    stops = [stop for stop in stops if signal.getsignal(stop) == signal.SIG_DFL]  # not under nohup
    for stop in stops:
        signal.signal(stop, signal.default_int_handler)
    try:
        yield
    finally:
        for stop in stops:
            signal.signal(stop, signal.SIG_DFL)


def _described(series: list[dict[str, Any]]) -> list[str]:
    lines = []
    for s in series[:_MOST_SERIES_SHOWN]:
        owner = "".join(f", {level} {s[level]}" for level in ("zone", "house") if s[level])
        issues = f" in {s['issues']:,} forecasts" if s["issues"] else ""
        gaps = (
            f"gaps: {s['gaps']:,}, {s['missing_hours']:,.4g} h in all" if s["gaps"] else "no gaps"
        )
        energy = "" if s["energy_kwh"] is None else f", {s['energy_kwh']:,.3f} kWh"
        lines += [
            f"{s['quantity']}{owner}, from {s['source']!r} in {s['read_as']}",
            f"  {s['start']} to {s['end']}, step {s['step_s'] / 60:.4g} min, {gaps}",
            f"  {s['values']:,} values{issues}: {s['min']:.5g} to {s['max']:.5g}, "
            f"mean {s['mean']:.5g}{energy}",
        ]
    if (more := len(series) - _MOST_SERIES_SHOWN) > 0:
        lines.append(f"And {more:,} more series, which --json lists.")
    return lines


def _verdict(series: list[dict[str, Any]], dry_run: bool) -> str:
    if dry_run:
        return "Dry run: nothing was stored."
    new, changed, repeated = (sum(s[n] for s in series) for n in ("new", "changed", "repeated"))
    return (
        f"Stored {new:,} new values and {changed:,} changed ones; {repeated:,} were there already."
    )
