"""Load history from files."""

from collections import defaultdict
from datetime import datetime
from pathlib import Path

import typer

from hpd.cli.common import opened

app = typer.Typer()


@app.command()
def forecasts(context: typer.Context, file: Path) -> None:
    """Load forecasts, as they were issued."""
    _load(context, file)


@app.command()
def actuals(context: typer.Context, file: Path) -> None:
    """Load what sensors and meters measured."""
    _load(context, file)


def _load(context: typer.Context, file: Path) -> None:
    from hpd.quantities import IMPORTED, Key, Quantity
    from hpd.series import Series
    from hpd.store.history import Added, add_forecasts, add_readings
    from hpd.tabular.records import read_records

    def stamp(text: object) -> int:
        return int(datetime.fromisoformat(str(text)).timestamp())

    found = defaultdict(list)
    for _, row in read_records(file, known=["issued_at", "time", *Quantity], numeric=()):
        for quantity in filter(row.__contains__, Quantity):
            issued_at = stamp(row["issued_at"]) if "issued_at" in row else None
            found[quantity, issued_at].append((stamp(row["time"]), float(row[quantity])))
    added = Added()
    with opened(context) as (config, database), database.write() as connection:
        for (quantity, issued_at), rows in found.items():
            start, value = zip(*rows, strict=True)
            length_s, zone = (0, "") if quantity.is_temperature else (3600, config.zones[0].id)
            values = Series.of(start, [s + length_s for s in start], value)
            if issued_at:
                key = Key(quantity, zone, source=IMPORTED)
                added += add_forecasts(connection, key, issued_at, values)
            else:
                added += add_readings(connection, Key(quantity, zone), values)
    print(added)
