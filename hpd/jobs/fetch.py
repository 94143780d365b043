"""Fetch what a plan needs from the configured sources, and the weather of a day that is over."""

import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import structlog

from hpd.config import Config
from hpd.connectors.sources import met_norway
from hpd.connectors.sources.http import SourceError, Stopped
from hpd.connectors.sources.providers import Providers, Values
from hpd.core.errors import InputError
from hpd.core.logs import logged_run
from hpd.core.quantities import IMPORTED, Key, Quantity
from hpd.core.series import EMPTY, Series
from hpd.core.timegrid import DAY, HOUR, Grid, Stamp
from hpd.domain.plans import Note
from hpd.inputs.prices import USUALLY_UNPUBLISHED_S
from hpd.scheduling.horizon import Horizon
from hpd.store.alerts import raise_alert
from hpd.store.database import Database
from hpd.store.runs import Status, add_run, run_of
from hpd.store.time_series import add_forecasts, add_readings, read_forecasts, read_readings

log = structlog.get_logger()

_FRESH_S = HOUR  # so that waiting for one quantity does not fetch the others again and again
_SPARE_S = 3 * DAY  # for the next nights, should every source fail then
_PRICES_BACK_S = 7 * DAY  # to stand in for unpublished ones, and to settle missed days


@dataclass(frozen=True)
class Need:
    """A quantity, the slots in which it is wanted, and who may give it."""

    name: str  # as in [sources]
    quantity: Quantity
    sources: tuple[str, ...]
    zones: tuple[str, ...]
    grid: Grid

    def keys(self, source: str) -> list[Key]:
        return [Key(self.quantity, zone, source=source) for zone in self.zones]

    def lacking_hours(self, source: str, values: Values) -> float:
        def unknown_slots(series: Series) -> int:
            if not self.quantity.is_temperature:
                return int(np.isnan(series.mean(self.grid, hold_s=HOUR)).sum())
            step_s = met_norway.WIDEST_STEP_S if source == met_norway.NAME else HOUR
            unknown = np.isnan(series.at(self.grid.edges, bridge_s=step_s))
            return int((unknown[:-1] | unknown[1:]).sum())

        slots = max(unknown_slots(values.get(key, EMPTY)) for key in self.keys(source))
        return slots * self.grid.slot_hours

    def shortfall(self, source: str, values: Values) -> str | None:
        if not (hours := self.lacking_hours(source, values)):
            return None
        wanted = self.grid.slots * self.grid.slot_hours
        return f"{source} lacks {self.name} for {hours:.3g} of the {wanted:.3g} h needed."


def needs_of(config: Config, day: date, now: Stamp) -> list[Need]:
    """PV and prices beyond the day are welcome, but seldom to be had, so they are not needed."""
    horizon, sources = Horizon.of(config, day, now), config.sources
    rest = horizon.published
    priced = Grid.between(rest.start, rest.end - USUALLY_UNPUBLISHED_S, rest.step_s)
    roofed = tuple(zone.id for zone in config.zones if zone.roofs)
    needs = [
        Need("temperature", Quantity.OUTDOOR_TEMP_C, sources.temperature, ("",), horizon.grid),
        Need("pv", Quantity.PV_KW, sources.pv, roofed, rest),
        Need("prices", Quantity.PRICE, sources.prices, ("",), priced if priced.slots else rest),
    ]
    return [need for need in needs if need.zones and set(need.sources) - {"tariff"}]


def fetch_forecasts(
    config: Config,
    database: Database,
    day: date,
    *,
    now: Stamp,
    fall_back: bool,
    stop: threading.Event | None = None,
) -> bool:
    """Return whether every quantity now has what the plan for ``day`` needs.

    Without ``fall_back`` only each quantity's first source is tried. With it, each source that
    fails raises an alert, and the next is tried.
    """
    needs = needs_of(config, day, now)
    if now >= config.grid(day).end:  # such a day is planned from what was known before it
        return not needs
    job = _Job(config, database, day, now, Providers(config, database, now, stop))
    with logged_run():
        try:
            met = [job.meet(need, fall_back=fall_back) for need in needs]
        except Stopped:
            return False
        job.record(is_complete=all(met))
    return all(met)


def fetch_outcomes(
    config: Config,
    database: Database,
    day: date,
    *,
    now: Stamp,
    stop: threading.Event | None = None,
) -> None:
    """Store a provider's weather for the day. It counts only where the feeder has no sensor."""
    grid = config.grid(day)
    if not config.sources.outcomes or now <= grid.start:
        return
    job = _Job(config, database, day, now, Providers(config, database, now, stop))
    with logged_run():
        try:
            is_complete = job.take_outcomes(grid)
        except Stopped:
            return
        job.record(is_complete=is_complete)


def ask_for(providers: Providers, need: Need, source: str, now: Stamp) -> Values:
    """Ask for what is needed, and for some more on either side."""
    start = min(need.grid.start, now)
    start -= _PRICES_BACK_S if need.quantity == Quantity.PRICE else 0
    return providers.ask(source, need.quantity, start, need.grid.end + _SPARE_S)


@dataclass
class _Job:
    config: Config
    database: Database
    day: date
    now: Stamp
    providers: Providers
    began: float = field(default_factory=time.perf_counter)
    has_asked: bool = False
    used: dict[str, Any] = field(default_factory=dict)
    failures: list[Note] = field(default_factory=list)

    def meet(self, need: Need, *, fall_back: bool) -> bool:
        self.used[need.name] = None
        sources = need.sources if fall_back else need.sources[:1]
        for source, following in zip(sources, [*sources[1:], None], strict=True):
            if source == "tariff" or not (failure := self._try(need, source)):
                self.used[need.name] = source
                return True
            if fall_back:
                failure += f" {following} is next." if following else " No source is left."
            self._fail(Note(f"{need.name}_source_failed", failure), source, alert=fall_back)
        return False

    def take_outcomes(self, grid: Grid) -> bool:
        [source] = self.config.sources.outcomes
        self.has_asked, self.used = True, {"outcomes": source}
        try:
            values = self.providers.outcomes(grid.start, grid.end)
        except (SourceError, InputError) as error:
            failures: Sequence[str | None] = [str(error)]
        else:
            with self.database.write() as connection:
                for key, series in values.items():
                    add_readings(connection, key, series, known_at=self.now)
            over = Grid.between(grid.start, min(grid.end, self.now - self.now % HOUR), grid.step_s)
            failures = [
                Need("outcomes", key.quantity, (source,), (key.zone,), over).shortfall(
                    source, values
                )
                for key in values
                if key.quantity != Quantity.GHI_W_M2  # welcome, but not needed
            ]
        if failure := next(filter(None, failures), None):
            self._fail(Note("outcomes_source_failed", failure), source, alert=True)
        return not failure

    def record(self, *, is_complete: bool) -> None:
        if not (self.has_asked or self.failures):
            return
        status: Status = "failed" if not is_complete else "degraded" if self.failures else "ok"
        notes = [*self.failures, *dict.fromkeys(self.providers.remarks)]
        error = None if is_complete else " ".join(note.message for note in self.failures)
        more = {"status": status, "inputs": self.used, "error": error}
        run = run_of("fetch", "", self.day, self.now, self.began, notes, **more)
        with self.database.write() as connection:
            add_run(connection, run)
            for note in self.providers.remarks:
                if note.code in ("source_deprecated", "price_currency"):
                    source = note.message.split()[0]
                    raise_alert(connection, note, subject=source, day=self.day, now=self.now)
        log.info("fetched", day=self.day.isoformat(), status=status, **self.used)

    def _try(self, need: Need, source: str) -> str | None:
        """Return why this source does not meet the need. Whatever part it has is kept."""
        shortfall = need.shortfall(source, self._stored(need, source))
        if not shortfall or source == IMPORTED:
            return shortfall
        self.has_asked = True
        try:
            values = ask_for(self.providers, need, source, self.now)
        except (SourceError, InputError) as error:
            return str(error)
        with self.database.write() as connection:
            for key, series in values.items():
                if need.quantity == Quantity.PRICE:
                    add_readings(connection, key, series, known_at=self.now)
                else:
                    add_forecasts(connection, key, self.now, series)
        return need.shortfall(source, values)

    def _stored(self, need: Need, source: str) -> Values:
        """Prices, or the source's newest forecast if that is fresh."""
        keys, now = need.keys(source), self.now
        start, end = need.grid.start - DAY, need.grid.end + DAY
        with self.database.read() as connection:
            if need.quantity == Quantity.PRICE:
                found = read_readings(connection, keys, start, end, as_of=now)
                return dict(zip(keys, found, strict=True))
            return {
                key: issue.values
                for key in keys
                for issue in reversed(
                    read_forecasts(connection, key.quantity, key.zone, start, end, as_of=now)
                )
                if issue.source == source and now - issue.issued_at < _FRESH_S
            }

    def _fail(self, note: Note, source: str, *, alert: bool) -> None:
        self.failures.append(note)
        if not alert:
            log.info(note.message, source=source, day=self.day.isoformat())
            return
        with self.database.write() as connection:
            raise_alert(connection, note, subject=source, day=self.day, now=self.now)
