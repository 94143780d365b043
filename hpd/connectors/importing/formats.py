"""Give each file to the reader of its format."""

from pathlib import Path

from hpd.connectors.importing.green_button import green_button_sheets
from hpd.connectors.importing.nem12 import as_nem12
from hpd.connectors.importing.problems import Problems
from hpd.core.tabular.files import NoTableError, files_in
from hpd.core.tabular.sheets import Sheet, is_markup, sheets_of
from hpd.core.tabular.tables import upright


def open_sheets(path: Path, problems: Problems) -> list[Sheet]:
    """Of a file, or of all the files in an archive."""
    files = files_in(path)
    sheets: list[Sheet] = []
    for file in files:
        try:
            if is_markup(file):
                sheets += green_button_sheets(file)
            else:
                sheets += [as_nem12(sheet, file) or upright(sheet) for sheet in sheets_of(file)]
        except NoTableError:
            if len(files) == 1:
                raise
            problems.remark(f"{file.member!r} holds no table, and is left out.")
    return sheets
