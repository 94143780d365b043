"""Put the stamps of each group of rows in UTC."""

from collections.abc import Iterator
from datetime import tzinfo

import numpy as np

from hpd.config import Config
from hpd.connectors.importing.assemble import Piece
from hpd.connectors.importing.clock import Clock, wall_text
from hpd.connectors.importing.collect import Group
from hpd.connectors.importing.options import Options
from hpd.connectors.importing.problems import Problems
from hpd.connectors.importing.zones import zone_of_row
from hpd.core.arrays import Ints
from hpd.core.tabular.stamps import NO_STAMP, read_stamp


class Timing:
    def __init__(self, config: Config, options: Options, problems: Problems) -> None:
        self._site, self._options, self._problems = config.timezone, options, problems
        self._clocks: dict[tuple[tzinfo, str], Clock] = {}

    def pieces(self, group: Group) -> Iterator[Piece]:
        if not group.targets or not group.stamps:
            return
        written = {name: np.concatenate(group.stamps.pop(name)) for name in list(group.stamps)}
        values = {index: np.concatenate(group.values.pop(index)) for index in group.targets}
        clock, line = self._clock(group), written["line"]
        issued_at = self._issue_times(clock, written)
        time, doubtful = clock.in_order(written["time"])
        if doubtful:
            self._problems.remark(
                "The hour that the clocks repeat is there only once, and is taken as the first."
            )
        self._problems.bad_lines(
            line,
            (time == NO_STAMP) & np.isfinite(list(values.values())).any(axis=0),
            lambda row: (
                f"{wall_text(written['time'][row])} does not exist in {clock.zone}, where the "
                "clocks skip that hour. If the file ignores summer time, give a fixed --timezone, "
                "such as UTC or +01:00."
            ),
        )
        end = clock.ends(written["time"], written["end"], time) if "end" in written else None
        for index, target in group.targets.items():
            piece = Piece(
                target,
                group.table,
                group.layout.stamp,
                line,
                time,
                end,
                np.full(len(line), target.length_s) if target.length_s else None,
                issued_at,
                values[index],
            )
            yield piece.rows(time != NO_STAMP) if (time == NO_STAMP).any() else piece

    def remark(self) -> None:
        for (zone, origin), clock in self._clocks.items():
            if clock.was_used:
                self._problems.remark(f"Times have no offset, and are read in {zone}, {origin}.")
            if clock.changed_late:
                self._problems.remark(
                    "Times in the hour that the clocks skip fit in as winter time, and are read so."
                )

    def _clock(self, group: Group) -> Clock:
        named = (group.labels[i] for i, role in group.layout.labels.items() if role == "timezone")
        choices = (
            (self._options.timezone, "as --timezone says"),
            (zone_of_row(next(named, "")) or group.layout.timezone, "as the file says"),
            (self._site, "the site's zone. To change that, give --timezone"),
        )
        zone, origin = next((zone, origin) for zone, origin in choices if zone is not None)
        return self._clocks.setdefault((zone, origin), Clock(zone))

    def _issue_times(self, clock: Clock, written: dict[str, Ints]) -> Ints | None:
        """In doubt the later one, so that no forecast is known too soon."""
        if self._options.kind != "forecasts":
            return None
        if "issued_at" in written:
            return np.maximum(*clock.readings(written["issued_at"]))
        stamp = read_stamp(self._options.issued_at or "", self._options.date_order or "dmy")
        if stamp == NO_STAMP:
            raise self._problems.error(
                "it does not say when its forecasts were issued. Name that column with "
                "--column 'HEADER=issued_at', or give one time as --issued-at 2025-01-20T21:00."
            )
        return np.maximum(*clock.readings(np.full(len(written["line"]), stamp)))
