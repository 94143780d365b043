"""Numbers as they are written in different countries."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import Literal

Mark = Literal[".", ","]

MISSING = math.nan
UNREADABLE = math.inf

_NO_VALUE = {"", "-", "--", "---", "–", "—", "na", "n/a", "n.a.", "n/e", "#n/a", "#nv", "nan"}
_NO_VALUE |= {"null", "none", "unknown", "unavailable", "undefined", "missing"}
_PLAIN = {
    ".": re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?(\d+,?\d*|,\d+)([eE][-+]?\d+)?"),
}
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, '\u2019]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. '\u2019]\d{3})+(,\d*)?"),
}
_WITH_UNIT = re.compile(r"([-+−]?)([€$£]?) ?([-+−]?[\d.,]*\d(?:\s\d{3}[\d.,]*)*)\s?(\D*)")
_ENOUGH_VOTES = 200


class AmbiguousMarkError(ValueError):
    """Its argument is a number whose mark may be a decimal one, or stand for thousands."""


def read_number(text: str, mark: Mark) -> float:
    """The number, or MISSING for a cell that says there is none, or else UNREADABLE."""
    if _PLAIN[mark].fullmatch(text):
        return float(text.replace(",", "."))
    text = unicodedata.normalize("NFKC", text).strip().removeprefix("=").strip("\"'")
    if text.casefold() in _NO_VALUE:
        return MISSING
    text = re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", text.replace("−", "-").replace("–", "-"))
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^-\d{mark}]", "", text)
    return float(text.replace(",", ".")) if _PLAIN[mark].fullmatch(text) else UNREADABLE


def says_no_value(text: str) -> bool:
    return math.isnan(read_number(text, "."))


def is_number(text: str) -> bool:
    number = split_unit(text)[0]
    return math.isfinite(read_number(number, ".")) or math.isfinite(read_number(number, ","))


def split_unit(text: str) -> tuple[str, str]:
    """``21.5 °C`` gives the number and the unit. Any other text comes back whole."""
    found = _WITH_UNIT.fullmatch(text.strip())
    if not found or found[4] == "-":
        return text, ""
    return found[1] + found[3], found[2] + found[4]


def decimal_mark(cells: Iterable[str], separator: str, *, may_be_large: bool = False) -> Mark:
    """The mark that the numbers prove, reading no more of them than it takes.

    ``1.234`` proves nothing. If all are like it, the custom that goes with the separator decides.
    Against that custom, a point passes only where nothing hints at thousands.
    """
    votes: Counter[Mark] = Counter()
    doubtful, has_whole = "", False
    for cell in cells:
        if "." not in cell and "," not in cell:
            has_whole = has_whole or cell.strip().isdigit()
            continue
        number = split_unit(cell)[0]
        point, comma = (math.isfinite(read_number(number, mark)) for mark in (".", ","))
        if point and comma:
            doubtful = doubtful or number.strip()
        elif point or comma:
            votes["." if point else ","] += 1
            if votes.total() >= _ENOUGH_VOTES:
                break
    if votes:
        return votes.most_common(1)[0][0]
    if "," in doubtful and separator == ";":
        return ","
    if "," in doubtful or (doubtful and separator == ";" and (has_whole or may_be_large)):
        raise AmbiguousMarkError(doubtful)
    return "."
