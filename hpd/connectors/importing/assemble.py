"""Join the pieces of one series, and bring it into UTC intervals and hpd's unit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from hpd.config import Config
from hpd.connectors.importing import intervals
from hpd.connectors.importing.options import Options, Rule
from hpd.connectors.importing.plausible import impossible
from hpd.connectors.importing.problems import TABLE, Problems
from hpd.connectors.importing.sums import added_up
from hpd.connectors.importing.targets import Target
from hpd.core.arrays import Bools, Floats, Ints
from hpd.core.errors import some
from hpd.core.quantities import Key
from hpd.core.series import EMPTY, Series
from hpd.core.timegrid import HOUR, Stamp, iso

_LONG_S = 6 * HOUR
_MOST_CLASHES = 0.1  # of the rows
_ROW_FIELDS = "line", "time", "end", "length_s", "issued_at", "value"


@dataclass(frozen=True)
class Piece:
    """One column of one group of rows, in UTC. Values are as written, and NaN where missing."""

    target: Target
    table: int
    stamp: Literal["start", "end"] | None
    line: Ints
    time: Ints
    end: Ints | None
    length_s: Ints | None
    issued_at: Ints | None
    value: Floats

    def rows(self, index: Ints | Bools) -> "Piece":
        arrays = {name: getattr(self, name) for name in _ROW_FIELDS}
        chosen: dict[str, Any] = {n: a if a is None else a[index] for n, a in arrays.items()}
        return replace(self, **chosen)


@dataclass(frozen=True)
class Assembler:
    config: Config
    options: Options
    problems: Problems
    marks_ends: Literal["plainly", "perhaps", "no"]  # what the file's first and last times show

    def series(self, key: Key, pieces: list[Piece]) -> tuple[str, dict[Stamp | None, Series]]:
        """Its source, and its values by issue time, which is None for what is no forecast.

        Powers that separate flags name are added up.
        """
        by_rule: dict[Rule | None, list[Piece]] = {}
        for piece in pieces:
            rule = piece.target.rule if key.quantity.endswith("_kw") else None
            by_rule.setdefault(rule, []).append(piece)
        parts = [(own[0].target.source, self._part(key, own)) for own in by_rule.values()]
        for source, part in parts:
            if not part and len(parts) > 1:
                self.problems.remark(f"{source!r} holds no value, and is not in the sum.")
        parts = [(source, part) for source, part in parts if part]
        if len(parts) < 2:
            return parts[0] if parts else ("", {})
        source = " + ".join(source for source, _ in parts)
        issues = dict.fromkeys(at for _, part in parts for at in part)
        sums = {at: added_up([part.get(at, EMPTY) for _, part in parts]) for at in issues}
        if not any(total.series for total in sums.values()):
            raise self.problems.error(f"the parts of {source!r} never all have a value at once.")
        if any(total.takes_turns for total in sums.values()):
            self.problems.remark(
                f"The parts of {source!r} take turns, so an empty one counts as 0."
            )
        if incomplete_s := sum(total.incomplete_s for total in sums.values()):
            self.problems.remark(
                f"For {incomplete_s / HOUR:,.4g} h a part of {source!r} is missing. That is a gap."
            )
        return source, {at: total.series for at, total in sums.items() if total.series}

    def _part(self, key: Key, pieces: list[Piece]) -> dict[Stamp | None, Series]:
        if not (pieces := [piece for piece in pieces if np.isfinite(piece.value).any()]):
            return {}
        self._check_is_one_series(key, pieces)
        whole = self._joined(key, self._finest(pieces))
        usual_s = intervals.usual_step_s(np.unique(whole.time))
        parts = {at: self._timed(self._once(part), usual_s) for at, part in _by_issue(whole)}
        values = np.concatenate([part.value for part in parts.values()])
        is_fault = impossible(self.config, key, whole.target, values, self.problems)
        self.problems.bad_lines(
            np.concatenate([part.line for part in parts.values()]),
            is_fault,
            lambda row: f"{whole.target.source!r} gives an impossible {values[row]:g}.",
        )
        ends = np.cumsum([len(part.value) for part in parts.values()])
        found = {}
        for (at, part), faults in zip(parts.items(), np.split(is_fault, ends[:-1]), strict=True):
            kept = part.rows(~faults) if faults.any() else part
            if len(kept.value):
                found[at] = Series(
                    kept.time, kept.time if kept.end is None else kept.end, kept.value
                )
        return found

    def _finest(self, pieces: list[Piece]) -> list[Piece]:
        """Of tables that cover the same time at different steps, keep the finer."""
        steps_s = [intervals.usual_step_s(np.sort(piece.time)) for piece in pieces]
        kept = []
        for piece, step_s in zip(pieces, steps_s, strict=True):
            finer = [
                other.table
                for other, other_s in zip(pieces, steps_s, strict=True)
                if other.table != piece.table
                and (0 < other_s < step_s or (other_s and not step_s))
                and other.time.min() <= piece.time.max()
                and piece.time.min() <= other.time.max()
            ]
            if finer:
                self.problems.remark(
                    f"Tables {finer[0]} and {piece.table} overlap. The finer one is taken; "
                    f"for the other's {len(piece.time):,} rows, give --table {piece.table}."
                )
            else:
                kept.append(piece)
        return kept

    def _check_is_one_series(self, key: Key, pieces: list[Piece]) -> None:
        """Which one is meant only the user knows, so the advice picks none."""
        adding = " To add some up, give each a --column." if key.quantity.endswith("_kw") else ""
        pairs = dict.fromkeys(pair for piece in pieces for pair in piece.target.others)
        for header in dict(list(pairs)):
            if len(labels := [label for name, label in pairs if name == header]) > 1:
                raise self.problems.error(
                    f"the column {header!r} holds several series: {some(map(repr, labels))}. "
                    f"Choose with --where '{header}=TEXT'; a * in that stands for anything.{adding}"
                )
        firsts: dict[int, Target] = {}
        for piece in pieces:
            first, other = firsts.setdefault(piece.table, piece.target), piece.target
            if first.column != other.column:
                raise self.problems.error(
                    f"{first.source!r} (column {first.column + 1}) and {other.source!r} (column "
                    f"{other.column + 1}) are both {key.quantity}. Choose one by its header or "
                    f"number: --column 'NUMBER={key.quantity}'.{adding}"
                )

    def _joined(self, key: Key, pieces: list[Piece]) -> Piece:
        first = pieces[0]
        for piece in pieces:
            if piece.target.unit.dimension != first.target.unit.dimension:
                raise self.problems.error(
                    f"{key.quantity} is in both {first.target.unit.name} and "
                    f"{piece.target.unit.name}. Choose rows with --where or --table."
                )
        pieces = [
            replace(piece, value=piece.value * piece.target.unit.scale + piece.target.unit.offset)
            for piece in pieces
        ]
        if len(pieces) == 1:
            return pieces[0]
        columns = {name: [getattr(piece, name) for piece in pieces] for name in _ROW_FIELDS}
        joined: dict[str, Any] = {
            name: None if any(part is None for part in parts) else np.concatenate(parts)
            for name, parts in columns.items()
        }
        return replace(first, **joined)

    def _once(self, piece: Piece) -> Piece:
        """Sorted, with each time once. A repeat is fine, unless it gives another value."""
        if (np.diff(piece.time) > 0).all():
            return piece
        piece = piece.rows(np.lexsort((piece.line, np.isnan(piece.value), piece.time)))
        is_first = np.diff(piece.time, prepend=-1) > 0
        first = np.flatnonzero(is_first)[np.cumsum(is_first) - 1]
        clashes = abs(piece.value - piece.value[first]) > 1e-9

        def why(row: int) -> str:
            other = piece.line[first[row]]
            tables = other // TABLE, piece.line[row] // TABLE
            fix = "If the rows are of different series, choose with --where 'HEADER=TEXT'."
            if tables[0] != tables[1]:
                fix = "They are in tables {} and {}: choose one with --table.".format(*tables)
            line = self.problems.named([other])
            return f"line {line} has another value for {iso(piece.time[row])}. {fix}"

        if clashes.sum() > max(1, _MOST_CLASHES * len(clashes)):  # skipping would mix two series
            row = int(clashes.argmax())
            raise self.problems.error(f"line {self.problems.named([piece.line[row]])}: {why(row)}")
        self.problems.bad_lines(piece.line, clashes, why)
        return piece.rows(is_first)

    def _timed(self, piece: Piece, usual_s: int) -> Piece:
        """With ends, as powers in place of energies, and without the missing values."""
        dimension, source = piece.target.unit.dimension, piece.target.source
        if dimension == "energy" and self.options.cumulative:
            return self._differenced(piece)
        if dimension == "power" and self.options.cumulative:
            raise self.problems.error(f"{source!r} is a power. With --cumulative, give --unit kWh.")
        is_unsaid = dimension == "energy" and self.options.cumulative is None
        if is_unsaid and intervals.looks_cumulative(piece.value):
            raise self.problems.error(
                f"{source!r} keeps rising, like a meter's running total. Give --cumulative, "
                "or --no-cumulative if each value is for its own interval."
            )
        if piece.end is not None:
            piece = self._with_stated_ends(piece, piece.end, usual_s)
        elif dimension not in ("temperature", "state"):
            piece = self._with_ends(piece, usual_s)
        if dimension == "energy" and piece.end is not None:
            piece = replace(piece, value=piece.value * HOUR / (piece.end - piece.time))
        is_known = np.isfinite(piece.value)
        return piece if is_known.all() else piece.rows(is_known)

    def _with_ends(self, piece: Piece, usual_s: int) -> Piece:
        is_end = self._stamps_the_end(piece)
        if piece.length_s is not None:
            start = piece.time - piece.length_s * is_end
            return self._with_stated_ends(
                replace(piece, time=start), start + piece.length_s, usual_s
            )
        if not usual_s:
            self.problems.remark("A single time shows no step, so it is taken to last an hour.")
        elif intervals.is_irregular(piece.time, usual_s):
            self.problems.remark(
                f"{piece.target.source!r} has no regular step. Each value is held until the next, "
                f"if that comes within {max(intervals.HOLD_S, 1.5 * usual_s) / 60:.0f} min."
            )
        if is_end:
            length_s = intervals.lengths_s(-piece.time[::-1], usual_s or HOUR)[::-1]
            return replace(piece, time=piece.time - length_s, end=piece.time)
        return replace(piece, end=piece.time + intervals.lengths_s(piece.time, usual_s or HOUR))

    def _stamps_the_end(self, piece: Piece) -> bool:
        if piece.stamp or self.marks_ends == "no":
            return piece.stamp == "end"
        self.problems.remark(
            "Times run from just after midnight up to midnight, so they are read as the ends of "
            "their intervals. If they are starts, give --stamp start."
            if self.marks_ends == "plainly"
            else "Times begin one step after midnight, as the ends of intervals do, but are "
            "read as starts. If they are ends, give --stamp end."
        )
        return self.marks_ends == "plainly"

    def _with_stated_ends(self, piece: Piece, end: Ints, usual_s: int) -> Piece:
        start, is_known = piece.time, np.isfinite(piece.value)
        end, following = start + intervals.closed_up(end - start), np.append(start[1:], 2**62)
        is_slip = (end <= start) & (following - start == usual_s)
        if (is_slip & is_known).any():
            lines = self.problems.named(piece.line[is_slip & is_known])
            self.problems.remark(f"Line {lines} ends before it starts; the next start is its end.")
        end = np.where(is_slip, following, end)
        following[is_known] = np.append(start[is_known][1:], 2**62)  # it may span empty rows
        is_bad = is_known & ((end <= start) | (end > following))
        self.problems.bad_lines(
            piece.line, is_bad, lambda _: "it ends before it starts, or after the next one starts."
        )
        return replace(piece, end=end).rows(is_known & ~is_bad)

    def _differenced(self, piece: Piece) -> Piece:
        """The mean power between each two readings. Across a reset it is unknown."""
        if piece.end is not None:
            piece = replace(piece, time=piece.end)
        piece = piece.rows(np.isfinite(piece.value))
        piece = piece.rows(np.isfinite(intervals.without_dips(piece.value)))
        kwh, length_s, source = np.diff(piece.value), np.diff(piece.time), piece.target.source
        if (kwh < 0).any():
            lines = self.problems.named(piece.line[1:][kwh < 0])
            self.problems.remark(f"{source!r} is reset on line {lines}; that interval is a gap.")
        if (is_long := length_s > max(_LONG_S, 2 * intervals.usual_step_s(piece.time))).any():
            self.problems.remark(
                f"{source!r} has {is_long.sum():,} stretches without a reading, of up to "
                f"{length_s.max() / HOUR:.0f} h. Their energy is known, and is spread evenly."
            )
        between = replace(
            piece,
            line=piece.line[1:],
            time=piece.time[:-1],
            end=piece.time[1:],
            length_s=None,
            issued_at=None,
            value=kwh * HOUR / length_s,
        )
        return between.rows(kwh >= 0)


def _by_issue(piece: Piece) -> Iterator[tuple[Stamp | None, Piece]]:
    if piece.issued_at is None:
        yield None, piece
        return
    order = np.argsort(piece.issued_at, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(piece.issued_at[order])) + 1):
        yield int(piece.issued_at[rows[0]]), piece.rows(rows)
