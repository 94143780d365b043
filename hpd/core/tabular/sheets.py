"""The rows of a CSV file or of a workbook's sheets, as text. They can be read more than once."""

import csv
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import chain
from typing import TYPE_CHECKING, Protocol

from hpd.core.errors import InputError
from hpd.core.tabular.files import ZIP_MAGIC, File, NoTableError, check_size
from hpd.core.tabular.text import decoded

if TYPE_CHECKING:
    from openpyxl import Workbook

MAX_XML_BYTES = 500_000_000  # a workbook is XML too, once unpacked

Row = tuple[int, list[str]]
"""The number of its first line, and its cells."""

Progress = Callable[[float], object]
"""Is told the share of the work that is done."""

_HEAD_CHARACTERS = 200_000
_LINES_PER_REPORT = 20_000
_END = "\ue000"  # a line put after the last, which only an open quote can swallow
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as .xlsx or CSV",
    b"\x1f\x8b": "an archive within an archive. Unpack it first",
    b"%PDF": "a PDF. Export the table as CSV or .xlsx",
}


def quietly(share: float) -> None:
    """The `Progress` that shows nothing."""


class Sheet(Protocol):
    @property
    def name(self) -> str:
        """What tells it from the other sheets of its workbook or archive."""

    @property
    def separator(self) -> str:
        """Empty for a workbook."""

    def rows(self, progress: Progress = quietly) -> Iterator[Row]:
        """Every row that is not empty."""


@dataclass(frozen=True)
class CsvSheet:
    file: File
    separator: str
    name: str

    def rows(self, progress: Progress = quietly) -> Iterator[Row]:
        with self.file.open() as file, decoded(file) as text:
            size, line = self.file.size, 1
            reader = csv.reader(
                chain(text, [_END]), delimiter=self.separator, skipinitialspace=True
            )
            try:
                for cells in reader:
                    if cells and cells[-1].endswith(_END):
                        if cells == [_END]:
                            return
                        break
                    if "".join(cells).strip():
                        yield line, cells
                    line = reader.line_num + 1
                    if not line % _LINES_PER_REPORT:
                        progress(file.tell() / size)
            except csv.Error:
                pass
        raise InputError(f'{self.file}, line {line}: a cell opens with " and never closes.')


@dataclass(frozen=True)
class WorkbookSheet:
    file: File
    title: str
    name: str
    separator: str = ""

    def rows(self, progress: Progress = quietly) -> Iterator[Row]:
        with _workbook(self.file) as book:
            sheet = book[self.title]
            stated_rows = sheet.max_row or 0
            sheet.reset_dimensions()  # many programs state them wrongly
            for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
                cells = [_as_text(value) for value in values]
                if "".join(cells).strip():
                    yield line, cells
                if not line % 1000:
                    progress(line / max(stated_rows, line))


def sheets_of(file: File) -> list[Sheet]:
    """A workbook's visible sheets, or a text file's one. Content decides, not the name."""
    magic, head = _head(file)
    if magic == ZIP_MAGIC:
        with _workbook(file) as book:
            visible = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
        return [WorkbookSheet(file, title, f"{file.member} {title}".strip()) for title in visible]
    for start, what in _OTHER_FORMATS.items():
        if magic.startswith(start):
            raise NoTableError(f"{file} is {what}.")
    if not head.strip():
        raise NoTableError(f"{file} is empty.")
    if "\0" in head[:100]:
        raise NoTableError(f"{file} is not text. Export the table as CSV or .xlsx.")
    return [CsvSheet(file, _separator(head), file.member)]


def is_markup(file: File) -> bool:
    """Whether it is XML or HTML. A header such as ``<DATE>,<TIME>`` is neither."""
    return re.match(r"\s*<([?!]|[\w:]+(\s|>\s*<))", _head(file)[1]) is not None


def _head(file: File) -> tuple[bytes, str]:
    with file.open() as data:
        magic = data.read(4)
        data.seek(0)
        with decoded(data) as text:
            return magic, text.read(_HEAD_CHARACTERS)


def is_remark(cells: list[str]) -> bool:
    """A comment, Excel's ``sep=`` line, or the fence around a pasted table."""
    return cells[0].lstrip().startswith(("#", "//", "```", "sep="))


def _separator(head: str) -> str:
    """The one that splits most lines alike. Titles and decimal commas mislead `csv.Sniffer`."""
    if stated := re.match(r'"?sep=([,;|\t])', head):
        return stated[1]
    lines = re.sub(r'"[^"\n]*"', "", head).split("\n")[:500]
    alike = {}
    for separator in "\t;,|":
        counts = Counter(line.count(separator) for line in lines if separator in line)
        alike[separator] = max(counts.values(), default=0)
    best = max(",|\t;", key=alike.__getitem__)
    # Commas also occur within numbers and titles. Tabs and semicolons seldom do.
    return next((mark for mark in "\t;" if alike[mark] > 0.7 * alike[best]), best)


@contextmanager
def _workbook(file: File) -> Iterator["Workbook"]:
    import openpyxl

    warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
    with file.open() as data:
        try:
            with zipfile.ZipFile(data) as archive:
                size = sum(member.file_size for member in archive.infolist())
            check_size(file, size, MAX_XML_BYTES, " when unpacked")
            with closing(openpyxl.load_workbook(data, read_only=True, data_only=True)) as book:
                yield book
        except InputError:
            raise
        except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
            raise InputError(
                f"{file} cannot be read as an .xlsx workbook. If it is a zip archive, unpack it; "
                "otherwise save it again, as .xlsx or CSV."
            ) from error


def _as_text(value: object) -> str:
    match value:
        case None:
            return ""
        case datetime():  # a workbook counts days in floating point, so a time can be a hair off
            return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
        case time():
            return _as_text(datetime.combine(datetime.min.date(), value))[11:]  # noqa: DTZ901
        case timedelta():
            return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
        case float():
            return f"{value:.15g}"
    return str(value)
