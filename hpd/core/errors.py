"""The errors that reach a user as a sentence, never as a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class HpdError(Exception):
    """Something failed, and the message says what to do about it."""

    exit_code = 1


class InputError(HpdError):
    """A bad flag, config or input file. The message names the place and the fix."""

    exit_code = 2


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or else lists the first few."""
    choices = list(known)
    if nearest := get_close_matches(word.lower(), choices, n=1, cutoff=0.5):
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {some(choices, 12)}."


def some(names: Iterable[str], most: int = 5) -> str:
    """List names for a message: ``a, b, c and 7 more``."""
    listed = list(names)
    rest = len(listed) - most
    return ", ".join(listed[:most]) + (f" and {rest} more" if rest > 0 else "")
