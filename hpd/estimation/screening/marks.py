"""Verdicts on stretches of a sensor's readings. The readings themselves are never changed."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from hpd.core.arrays import Bools, Ints
from hpd.core.timegrid import Stamp

Kind = Literal["implausible", "spike", "jump", "stuck", "silent", "bad", "good"]
BY_OPERATOR = "bad", "good"


class Mark(NamedTuple):
    """It covers the readings that begin from ``start`` up to, but without, ``end``."""

    kind: Kind
    start: Stamp
    end: Stamp


def are_bad(starts: Ints, marks: Iterable[Mark]) -> Bools:
    """Of marks given oldest first. The operator's overrule hpd's, and later ones earlier ones.

    A silence says nothing against the reading that ends it.
    """
    bad = np.zeros(len(starts), np.bool_)
    verdicts = (mark for mark in marks if mark.kind != "silent")
    for mark in sorted(verdicts, key=lambda mark: mark.kind in BY_OPERATOR):
        bad[slice(*np.searchsorted(starts, [mark.start, mark.end]))] = mark.kind != "good"
    return bad
