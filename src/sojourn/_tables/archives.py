"""Compressed files, which are unpacked to a temporary folder."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO

from sojourn._errors import InputError
from sojourn._tables.formats import READERS
from sojourn._tables.formats.common import chosen_part
from sojourn._tables.table import Wanted

LARGEST_UNPACKED = 10_000_000_000  # Bytes.
_ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Callable[[Path], BufferedIOBase]] = {
    b"\x1f\x8b": gzip.GzipFile,
    b"\xfd7zXZ": lzma.LZMAFile,
    **{b"BZh%d1AY" % size: bz2.BZ2File for size in range(1, 10)},
}
_TABLES = {".csv", ".tsv", ".tab", ".txt", ".dat", *READERS}
_PAPERS = re.compile(r"read.?me|licen[cs]e|code.?book|dictionary|notes", re.IGNORECASE)


def is_packed(path: Path) -> bool:
    """Workbooks and R's files are compressed too, but their own readers see to that."""
    with path.open("rb") as file:
        return path.suffix.lower() not in READERS and file.read(8).startswith((_ZIP, *_STREAMS))


def unpack(path: Path, folder: Path, name: str, wanted: Wanted) -> tuple[Path, Wanted, list[str]]:
    """(The file that was inside, what is still wanted of it, notes)"""
    with path.open("rb") as file:
        start = file.read(8)
    if {".tar", ".tgz"} & {suffix.lower() for suffix in path.suffixes[-2:]}:
        raise InputError(f"{path} is a tar archive. Unpack it, and name the file inside.")
    try:
        if start.startswith(_ZIP):
            return _from_zip(path, folder, name, wanted)
        opener = next(own for mark, own in _STREAMS.items() if start.startswith(mark))
        with opener(path) as source:
            return _copy(source, folder / f"data{Path(path.stem).suffix}", name), wanted, []
    except (EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot unpack {name}: {str(error)[:200].rstrip('.')}.") from None


def _from_zip(path: Path, folder: Path, name: str, wanted: Wanted) -> tuple[Path, Wanted, list[str]]:
    with zipfile.ZipFile(path) as archive:
        if "[Content_Types].xml" in archive.namelist():
            raise InputError(f"{path} is a workbook or other Office file. If it is Excel's, end its name in .xlsx.")
        members = {entry.filename: PurePosixPath(entry.filename) for entry in archive.infolist() if not entry.is_dir()}
        shown = {key: own for key, own in members.items() if not own.name.startswith(".")}
        scores = {key: own.suffix.lower() in _TABLES and not _PAPERS.search(own.stem) for key, own in shown.items()}
        if not scores:
            raise InputError(f"There is no file in {name}.")
        # With only one table inside, a sheet that is not a member's name is one of that table's own.
        inner = wanted.sheet not in scores and max(1, sum(scores.values())) == 1
        member, notes = chosen_part(scores, "file", name, wanted._replace(sheet=None) if inner else wanted)
        with archive.open(member) as source:
            copy = _copy(source, folder / f"data{members[member].suffix}", name)
    return copy, wanted if inner else wanted._replace(sheet=None), notes


def _copy(source: IO[bytes] | BufferedIOBase, target: Path, name: str) -> Path:
    with target.open("wb") as file:
        while chunk := source.read(1 << 20):
            file.write(chunk)
            if file.tell() > LARGEST_UNPACKED:
                raise InputError(f"Unpacked, {name} is over {LARGEST_UNPACKED:,} bytes. Keep only the columns needed.")
    return target
