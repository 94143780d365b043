"""Read a whole file: its series in UTC and hpd's units, and all that was assumed on the way."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

from hpd.config import Config
from hpd.connectors.importing.advice import check_choice
from hpd.connectors.importing.assemble import Assembler, Piece
from hpd.connectors.importing.collect import Collector
from hpd.connectors.importing.formats import open_sheets
from hpd.connectors.importing.meter_data import MeterSheet
from hpd.connectors.importing.options import ROLES, Options, Rule
from hpd.connectors.importing.problems import Problems
from hpd.connectors.importing.targets import Targets
from hpd.connectors.importing.timing import Timing
from hpd.connectors.importing.units import Unit
from hpd.core.quantities import Key, Quantity
from hpd.core.series import Series
from hpd.core.tabular.sheets import Progress, Sheet, quietly
from hpd.core.timegrid import Stamp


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
    problems = Problems(path)
    sheets = open_sheets(path, problems)
    implied = _implied_columns(sheets, options, problems)
    options = replace(options, columns=(*options.columns, *implied))
    targets = Targets(config, options, problems)
    collector = Collector(options, targets, problems)
    for sheet in sheets:
        collector.read(sheet, progress, is_alone=len(sheets) == 1)
    targets.unused_rules -= set(implied)
    check_choice(collector, targets, options, problems)
    used = {group.table for group in collector.groups if group.targets != {}}
    problems.forget({group.table for group in collector.groups} - used)

    timing, pieces = Timing(config, options, problems), defaultdict[Key, list[Piece]](list)
    for group in collector.groups:
        for piece in timing.pieces(group):
            for key in piece.target.keys:
                pieces[key].append(piece)
    timing.remark()
    marks_ends = "no" if options.kind == "forecasts" else collector.coverage.marks_ends()
    assembler = Assembler(config, options, problems, marks_ends)
    series = []
    for key in sorted(pieces, key=lambda key: (list(Quantity).index(key.quantity), key)):
        own = pieces.pop(key)  # so that its memory is freed
        source, by_issue = assembler.series(key, own)
        if by_issue:
            series.append(Found(key, source, own[0].target.unit, by_issue))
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


def _implied_columns(sheets: list[Sheet], options: Options, problems: Problems) -> list[Rule]:
    """In a utility's meter data, consumption is the load, unless flags say what to import."""
    meters = [sheet for sheet in sheets if isinstance(sheet, MeterSheet)]
    if meters and options.kind != "actuals":
        raise problems.error("it holds meter readings. Use `hpd import actuals`.")
    if any(rule.meaning not in ROLES for rule in options.columns):
        return []
    channels = dict.fromkeys(channel for sheet in meters for channel in sheet.consumption)
    return [Rule(channel, Quantity.LOAD_KW) for channel in channels]
