"""A file on disk, or the files within a .zip or .gz. Nothing is unpacked to disk."""

import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import BinaryIO, cast

from hpd.core.errors import InputError
from hpd.core.tabular.text import open_bytes

MAX_BYTES = 2_000_000_000
MAX_MEMBERS = 1000
ZIP_MAGIC = b"PK\x03\x04"

_GZIP_MAGIC = b"\x1f\x8b"
_OFFICE_PARTS = {"[Content_Types].xml", "mimetype"}  # a workbook is a zip archive too
_DAMAGE = zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError


class NoTableError(InputError):
    """A file of a kind that holds no table, such as a PDF."""


@dataclass(frozen=True)
class File:
    path: Path
    size: int  # unpacked
    member: str = ""  # of a zip archive
    is_gzip: bool = False

    def __str__(self) -> str:
        return f"{self.path} ({self.member})" if self.member else str(self.path)

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        with open_bytes(self.path) as file, ExitStack() as stack:
            try:
                if self.member:
                    archive = stack.enter_context(zipfile.ZipFile(file))
                    file = cast("BinaryIO", stack.enter_context(archive.open(self.member)))
                elif self.is_gzip:
                    file = cast("BinaryIO", stack.enter_context(gzip.open(file)))
                yield file
            except _DAMAGE:
                raise InputError(f"{self} is damaged or cut short. Download it again.") from None
            except NotImplementedError:
                raise InputError(f"{self} is packed in a rare way. Unpack it first.") from None


def files_in(path: Path) -> list[File]:
    """Content decides, not the name. The members of an archive come in order of their names."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a folder or a pipe. Name a file.")
    with open_bytes(path) as file:
        magic, whole = file.read(4), File(path, path.stat().st_size)
    check_size(whole, whole.size, MAX_BYTES)
    if magic.startswith(_GZIP_MAGIC):
        return [_measured(replace(whole, is_gzip=True))]
    return _members(whole) if magic == ZIP_MAGIC else [whole]


def check_size(file: File, size: int, limit: int, state: str = "") -> None:
    if size > limit:
        raise InputError(
            f"{file} is {size / 1e6:,.0f} MB{state}, and the limit is {limit / 1e6:,.0f} MB. "
            "Split it by period or by house."
        )


def _measured(file: File) -> File:
    """The size that a .gz states cannot be trusted, so it is counted."""
    size = 0
    with file.open() as unpacked:
        while chunk := unpacked.read(1 << 20):
            size += len(chunk)
            check_size(file, size, MAX_BYTES, " or more when unpacked")
    return replace(file, size=size)


def _members(whole: File) -> list[File]:
    """`zipfile` reads no more of a member than its stated size."""
    with whole.open() as file, zipfile.ZipFile(file) as archive:
        listed = sorted(archive.infolist(), key=lambda member: member.filename)
    if _OFFICE_PARTS & {member.filename for member in listed}:
        return [whole]
    members = [m for m in listed if m.file_size and PurePosixPath(m.filename).name[:1] != "."]
    if not members:
        raise InputError(f"{whole} is empty.")
    if len(members) > MAX_MEMBERS:
        raise InputError(f"{whole} holds over {MAX_MEMBERS:,} files. Split it.")
    if any(member.flag_bits & 1 for member in members):
        raise InputError(f"{whole} has a password. Unpack it first.")
    if len({member.filename for member in members}) < len(members):
        raise InputError(f"{whole} holds two files of one name. Unpack it first.")
    check_size(whole, sum(member.file_size for member in members), MAX_BYTES, " when unpacked")
    return [File(whole.path, member.file_size, member.filename) for member in members]
