"""Read a whole file: its series in UTC and hpd's units, and all that was assumed on the way."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path

import numpy as np

from hpd.arrays import Ints
from hpd.config import Config
from hpd.errors import InputError, some, suggest
from hpd.importing.assemble import Assembler, Piece
from hpd.importing.clock import Clock, wall_text
from hpd.importing.collect import Collector, Group
from hpd.importing.options import QUANTITIES, Options
from hpd.importing.problems import Problems
from hpd.importing.targets import Targets
from hpd.importing.units import Unit, unit_in
from hpd.quantities import Key, Quantity
from hpd.series import Series
from hpd.tabular.sheets import Progress, open_sheets, quietly
from hpd.tabular.stamps import NO_STAMP, read_stamp
from hpd.timegrid import Stamp


@dataclass(frozen=True)
class Found:
    key: Key
    source: str  # its header or label
    unit: Unit  # as it was written
    by_issue: dict[Stamp | None, Series]  # the one issue time of what is no forecast is None


@dataclass(frozen=True)
class Reading:
    series: list[Found]
    remarks: list[str]
    skipped_lines: int


def read_file(
    path: Path, config: Config, options: Options, progress: Progress = quietly
) -> Reading:
    """Raise `InputError` on any doubt that a flag can settle, and on bad lines."""
    for rule in options.units:
        if not any(unit_in(rule.meaning, quantity) for quantity in QUANTITIES[options.kind]):
            raise InputError(
                f"--unit {rule.meaning!r} is no unit of {options.kind}. Use C, F, K, W, kW, MW, "
                "Wh, kWh or MWh; for irradiance W/m2, Wh/m2, J/cm2 or MJ/m2; or for prices "
                "EUR/kWh, EUR/MWh, ct/kWh or p/kWh."
            )
    problems = Problems(path)
    targets = Targets(config, options, problems)
    collector = Collector(options, targets, problems)
    for sheet in open_sheets(path):
        collector.read(sheet, progress)
    _check_choice(collector, targets, options, problems)

    timing, pieces = _Timing(config, options, problems), defaultdict[Key, list[Piece]](list)
    for group in collector.groups:
        for piece in timing.pieces(group):
            for key in piece.target.keys:
                pieces[key].append(piece)
    timing.remark()
    assembler, series = Assembler(config, options, problems), []
    for key in sorted(pieces, key=lambda key: (list(Quantity).index(key.quantity), key)):
        own = pieces.pop(key)  # so that its memory is freed
        if by_issue := assembler.series(key, own):
            series.append(Found(key, own[0].target.source, own[0].target.unit, by_issue))
    skipped = problems.settle(skip=options.skip_bad_lines)
    if not series:
        raise problems.error("the chosen columns and rows hold no value.")
    if (
        any(s.key.quantity == Quantity.PRICE for s in series)
        and "imported" not in config.sources.prices
    ):
        problems.remark(
            'Plans use these prices once [sources] has prices = ["imported", "tariff"].'
        )
    return Reading(series, list(problems.remarks), skipped)


def _check_choice(
    collector: Collector, targets: Targets, options: Options, problems: Problems
) -> None:
    """Say so if the flags, or the lack of them, leave nothing to import."""
    layouts, groups = collector.layouts, collector.groups
    if not layouts:
        raise problems.error(
            "no table was found whose rows hold a date. It needs a column such as "
            "2025-01-21 06:00 or 21.01.2025 06:00, and one of numbers."
        )
    if (options.table or 1) > len(layouts):
        raise problems.error(f"--table {options.table}: there are only {len(layouts)}.")
    for rule, seen in collector.filtered_out.items():
        if not groups and seen:
            raise problems.error(
                f"no row passes --where '{rule.source}={rule.meaning}'. That column holds "
                f"{some(map(repr, seen))}. A * in the filter stands for anything."
            )
    headers = dict.fromkeys(lay.header.titles[index] for lay in layouts for index in lay.values)
    labels = dict.fromkeys(
        group.labels[index]
        for group in groups
        for index, role in group.layout.labels.items()
        if role in ("series", "text")
    )
    for rule in targets.unused_rules if groups else ():
        hint = suggest(rule.source, [*headers, *labels])
        raise problems.error(f"--column: there is no column or label {rule.source!r}. {hint}")
    used = {target.source for group in groups for target in (group.targets or {}).values()}
    if not used and not any(group.targets is None for group in groups) and groups:
        quantities = QUANTITIES[options.kind]
        example = Quantity.LOAD_KW if options.kind == "actuals" else quantities[0]
        raise problems.error(
            f"it does not say what these columns are: {some(map(repr, headers), 8)}. "
            f"Give --column '{next(iter(headers), 'HEADER')}={example}', for example. "
            f"The quantities are {', '.join(quantities)}."
        )
    unused = [name for name in (labels if used & set(labels) else headers) if name not in used]
    if unused:
        problems.remark(f"Not imported: {some(map(repr, unused))}. To add one, give --column.")


class _Timing:
    """Puts each group's stamps in UTC."""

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
                group.layout.stamps_the_end,
                line,
                time,
                end,
                issued_at,
                values[index],
            )
            yield piece.rows(time != NO_STAMP) if (time == NO_STAMP).any() else piece

    def remark(self) -> None:
        for (zone, origin), clock in self._clocks.items():
            if clock.was_used:
                self._problems.remark(f"Times have no offset, and are read in {zone}, {origin}.")

    def _clock(self, group: Group) -> Clock:
        choices = (
            (self._options.timezone, "as --timezone says"),
            (group.layout.timezone, "as the file says"),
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
