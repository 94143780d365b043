"""Charts as geometry, which a template turns into SVG.

Curves lie in a square that is stretched to fit, and text is placed by percentages outside it. So
a chart takes any width, and its letters and lines keep their size, without a script.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpd.core.arrays import Floats, true_runs
from hpd.report.axes import Axis, number_axis
from hpd.report.words import number

SIDE = 4000

Shape = Literal["line", "dots", "steps", "area", "band", "bars", "span"]


class Layer:
    """Something to draw, with a gap wherever a value is missing.

    A line or dots have an ``x`` for each ``y``. Steps and bars, an area and a band have the edges
    of slots, and the last two reach down to ``base``. A span shades the chart between two ``x``.
    """

    def __init__(
        self,
        shape: Shape,
        style: str,
        label: str,
        x: ArrayLike,
        y: ArrayLike | Sequence[float | None] = (),
        base: ArrayLike | Sequence[float | None] = 0,
    ) -> None:
        self.shape, self.style, self.label = shape, style, label
        self.x, self.y = np.array(x, dtype=np.float64), np.array(y, dtype=np.float64)
        self.is_filled = shape in ("area", "band", "bars")
        self.base = np.array(base, dtype=np.float64) + self.y * 0 if self.is_filled else self.y
        self.known = np.isfinite(self.y + self.base)

    def path(self, across: Axis, up: Axis) -> str:
        x = across.share(self.x).clip(0, 1)
        if self.shape == "span":
            return _polyline(np.repeat(x, 2), np.array([0.0, 1, 1, 0])) + "z"
        y, base = up.share(self.y), up.share(self.base)
        runs = true_runs(self.known)
        if self.shape == "line":
            return "".join(_polyline(x[a:b], y[a:b]) for a, b in runs)
        if self.shape == "bars":
            runs = [(n, n + 1) for n in np.flatnonzero(self.known & (self.y != self.base)).tolist()]
        pieces = []
        for a, b in runs:
            corners, top = np.repeat(x[a : b + 1], 2)[1:-1], np.repeat(y[a:b], 2)
            if self.is_filled:
                corners = np.append(corners, corners[::-1])
                top = np.append(top, np.repeat(base[a:b], 2)[::-1])
            pieces.append(_polyline(corners, top) + "z" * self.is_filled)
        return "".join(pieces)

    def reading(self, at: float, form: str) -> str | None:
        index = int(np.searchsorted(self.x, at, side="right")) - 1
        if not (self.label and 0 <= index < len(self.y) and self.known[index]):
            return None
        if self.shape == "dots" and self.x[index] != at:
            return None
        y, base = self.y[index], self.base[index]
        if self.shape == "band":
            return f"{self.label}: {number(base, form)} to {number(y, form)}"
        return f"{self.label}: {number(y - base if self.is_filled else y, form)}"


class Label(NamedTuple):
    x: float
    y: float
    text: str
    style: str
    side: Literal["right", "left", "above", "below"]


@dataclass(frozen=True)
class Chart:
    title: str
    unit: str
    x: Axis
    given: Sequence[Layer]
    caption: str = ""
    half: bool = False  # of the page's width
    height: Literal["low", "usual", "tall"] = "usual"
    form: str = ",.1f"
    least_span: float = 0
    top: float = np.inf
    labels: Sequence[Label] = ()

    kind = "chart"

    @cached_property
    def layers(self) -> list[Layer]:
        return [layer for layer in self.given if layer.shape == "span" or layer.known.any()]

    @property
    def is_empty(self) -> bool:
        return all(layer.shape == "span" for layer in self.layers)

    @cached_property
    def y(self) -> Axis:
        values = np.concatenate([part for layer in self.layers for part in (layer.y, layer.base)])
        if any(layer.style == "comfort" for layer in self.layers):  # so that its edges show
            values = np.append(values, [np.nanmin(values) - 0.1, np.nanmax(values) + 0.1])
        steps = 3 if self.height == "low" else 6
        return number_axis(values, least_span=self.least_span, steps=steps, top=self.top)

    @property
    def legend(self) -> list[Layer]:
        return list({layer.label: layer for layer in self.layers if layer.label}.values())

    def across(self, x: float) -> str:
        return f"{100 * self.x.share(x):.2f}%"

    def down(self, y: float) -> str:
        return f"{100 - 100 * self.y.share(y):.2f}%"

    def dots(self, layer: Layer) -> Iterator[tuple[str, str]]:
        """Also a line's lone points, which have nothing to join."""
        shown = layer.known
        if layer.shape == "line":
            joined = np.pad(shown, 1)
            shown = shown & ~joined[:-2] & ~joined[2:]
        if layer.shape in ("dots", "line"):
            for x, y in zip(layer.x[shown], layer.y[shown], strict=True):
                yield self.across(x), self.down(y)

    def tips(self) -> Iterator[tuple[str, str, str]]:
        """The left edge, width and text of each probe."""
        for start, end, at, label in self.x.probes:
            if lines := [text for one in self.layers if (text := one.reading(at, self.form))]:
                width = self.across(self.x.low + end - start)
                yield self.across(start), width, "\n".join([label, *lines])


def level(style: str, label: str, axis: Axis, value: float) -> Layer:
    """A line right across."""
    return Layer("steps", style, label, [axis.low, axis.high], [value])


def _polyline(x: Floats, y: Floats) -> str:
    """In whole units from point to point, leaving out those on a level stretch."""
    points = np.column_stack([x * SIDE, SIDE - y * SIDE]).round().astype(np.int64)
    moves = np.diff(points[:, 1]) != 0
    points = points[np.append(True, moves) | np.append(moves, True)]
    steps = " ".join(map(str, np.diff(points, axis=0).ravel().tolist())).replace(" -", "-")
    return f"M{points[0, 0]} {points[0, 1]}{'l' if steps else ''}{steps}"
