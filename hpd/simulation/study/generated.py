"""A day to study that needs no config, database or network."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

from hpd.config import Config, load_config
from hpd.core.resources import bundled
from hpd.core.timegrid import days
from hpd.inputs.forecasts import expected_outdoor
from hpd.simulation.demo.weather import write_history
from hpd.store.database import Database

_FIRST, _MIDWINTER, _LAST = date(2024, 11, 1), date(2025, 1, 15), date(2025, 2, 15)


@contextmanager
def generated_day() -> Iterator[tuple[Config, Database, date]]:
    """Table 1's houses in a synthetic winter, always the same, and its coldest midwinter day.

    The coldest, because Table 1's tanks are so hot that on a mild day (13) overheats the rooms.
    """
    config = load_config(bundled("config") / "ten-houses.toml")
    with (
        TemporaryDirectory(prefix="hpd-study-") as folder,
        closing(Database.at(Path(folder, "generated.db"))) as database,
    ):
        write_history(config, database, _FIRST, _LAST, seed=0)
        with database.read() as connection:
            forecasts = {
                day: expected_outdoor(connection, config.grid(day), config.planning_time(day))
                for day in days(_MIDWINTER, _LAST)
            }
        yield config, database, min(forecasts, key=lambda day: forecasts[day].value.mean())
