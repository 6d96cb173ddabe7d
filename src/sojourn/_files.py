"""Reading and writing whole files, with errors that a user can act on."""

import codecs
import json
import os
import re
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from sojourn._errors import InputError

FilePath: TypeAlias = str | os.PathLike[str]

LARGEST_FILE = 500_000_000  # Of a model or a saved fit.


def read_bytes(path: FilePath, what: str) -> bytes:
    """The content of a file; `what` names it in errors, as in "model file"."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read the {what} {path}: {reason}.") from None
    if len(content) > LARGEST_FILE:
        raise InputError(f"The {what} {path} is over {LARGEST_FILE:,} bytes, which is the limit.")
    return content


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file declares by its byte-order mark, if it has one."""
    marks = [
        (codecs.BOM_UTF32_LE, "utf-32"),
        (codecs.BOM_UTF32_BE, "utf-32"),
        (codecs.BOM_UTF8, "utf-8-sig"),
        (codecs.BOM_UTF16_LE, "utf-16"),
        (codecs.BOM_UTF16_BE, "utf-16"),
    ]
    return next((name for mark, name in marks if start.startswith(mark)), None)


def read_text(path: FilePath, what: str) -> str:
    """The text of a file in UTF-8, or in the encoding of its byte-order mark."""
    content = read_bytes(path, what)
    try:
        return re.sub(r"\r\n?", "\n", content.decode(marked_encoding(content) or "utf-8")).rstrip("\x1a")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        # Where only comments are in a legacy code page, it does not matter which.
        uncommented = re.sub(rb'(?m)#[^"\n]*$', b"", content)
        if uncommented.isascii():
            return uncommented.decode()
        raise InputError(f"The {what} {path} is not UTF-8 text (see line {line}). Save it as UTF-8.") from None


def read_json(path: FilePath, what: str) -> Any:
    text = read_text(path, what)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The {what} {path} is damaged, or is not JSON: {error}.") from None


def check_writable(path: FilePath | None, inputs: Iterable[object] = ()) -> None:
    """Refuse any output path now, before a long calculation has been spent on it. Inputs need not be paths."""
    if path is None:
        return
    target = Path(path)
    files = (own for own in inputs if isinstance(own, str | os.PathLike))
    if os.path.realpath(path) in map(os.path.realpath, files) and not _is_stream(target):
        raise InputError(f"Cannot write {path}: it is one of the inputs, and would be lost.")
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if not os.access(target if _is_stream(target) else target.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: permission denied.")


def _is_stream(path: Path) -> bool:
    return path.exists() and not path.is_file() and not path.is_dir()


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Give a path to write to, which takes the place of `path` only once it is whole."""
    check_writable(path)
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        if _is_stream(Path(path)):  # A pipe or a device is written to, never replaced.
            yield Path(path)
            return
        try:
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None


def write_text(path: FilePath, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")
