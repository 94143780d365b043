"""Compare headers by their words, whatever their case, spacing, accents and punctuation."""

import re
import unicodedata
from functools import lru_cache

_TOTALS = {"total", "totals", "totaal", "totale", "sum", "summe", "somme", "suma", "gesamt"}
_TOTALS |= {"subtotal", "grand", "average", "mean", "mittelwert", "min", "max"}


@lru_cache(maxsize=4096)
def words(text: str) -> tuple[str, ...]:
    """``OutdoorTemp [°C]`` gives outdoor, temp, c."""
    letters = unicodedata.normalize("NFKD", text.replace("º", "°"))
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", plain)
    return tuple(re.findall(r"[^\W_]+|¢", spaced.casefold()))


def squashed(text: str) -> str:
    return "".join(words(text))


def without_brackets(text: str) -> str:
    return re.sub(r"\(.*?\)|\[.*?\]", " ", unicodedata.normalize("NFKC", text))


def matches(pattern: str, text: str) -> bool:
    """Whether the text is the pattern, in any case. A ``*`` stands for anything."""
    parts = map(re.escape, pattern.casefold().split("*"))
    return re.fullmatch(".*".join(parts), text.casefold(), re.DOTALL) is not None


def is_total(cells: list[str]) -> bool:
    """Whether the row is labelled as a sum or a mean of the others."""
    label = next((found for found in map(words, cells) if found), ("",))
    return label[0] in _TOTALS and len(label) <= 2 and label[-1].isalpha()
