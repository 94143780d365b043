"""Open a text file, whichever encoding it was saved in."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from hpd.core.errors import InputError

MAX_TEXT_BYTES = 20_000_000

_MARKS = {  # UTF-32's begins as UTF-16's does, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Another code page, read as the Western one, gives strings of accents, or symbols within words.
_GARBLED = re.compile(r"[^\x00-\x7f]{3}|[A-Za-z][£¥³¹¼¾¿\ufffd][a-z]")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("hpd.windows-1252", _as_windows_1252)


def read_text(path: Path) -> str:
    """The whole of a small file, with plain line ends."""
    with open_bytes(path) as file:
        return whole_text(file, str(path))


def whole_text(file: BinaryIO, name: str) -> str:
    data = file.read(MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{name} is over {MAX_TEXT_BYTES // 10**6} MB. Is it the right file?")
    text = decoded(io.BytesIO(data)).read()
    if encoding_of(data) == "utf-8-sig" and not _is_utf8(data):
        for number, line in enumerate(text.split("\n"), start=1):
            if _GARBLED.search(line.partition("#")[0]):
                raise InputError(
                    f"{name}, line {number}: the text is in a code page that the file does not "
                    "name. Save it as UTF-8."
                )
    return text


def decoded(file: BinaryIO) -> TextIO:
    """Read as its byte-order mark says, or as UTF-8 with any other byte taken as Windows-1252."""
    encoding = encoding_of(file.read(1024))
    file.seek(0)
    errors = "hpd.windows-1252" if encoding == "utf-8-sig" else "replace"
    return io.TextIOWrapper(file, encoding, errors)


def encoding_of(head: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", head[1:1024:2]), ("utf-16-be", head[:1024:2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return "utf-8-sig"


@contextmanager
def open_bytes(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None


def tidy(cell: str) -> str:
    """A cell as it looks: without padding, or the ``="007"`` that keeps Excel from a number."""
    text = unicodedata.normalize("NFC", cell).replace("\xa0", " ").strip(" \t\n\ufeff\u200b")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _is_utf8(data: bytes) -> bool:
    return data.decode("utf-8", "ignore").encode() == data
