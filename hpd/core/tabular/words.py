"""Compare headers by their words, whatever their case, spacing, accents and punctuation."""

import re
import unicodedata
from functools import lru_cache

_TOTAL = re.compile(
    r"(grand |sub ?)?(totals?|totaal|total[et]|i alt|sum(me|ma)?|somm[ae]|suma|gesamt(summe)?"
    r"|average|mean|mittelwert|gemiddelde|moyenne|min|max)( \d+ [^\W\d]+| [^\W\d]+)?"
)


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
    return _TOTAL.fullmatch(" ".join(label)) is not None
