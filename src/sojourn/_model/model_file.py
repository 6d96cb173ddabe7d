"""Reading a model file."""

import re
import tomllib
from pathlib import Path
from typing import Any

from sojourn._errors import InputError
from sojourn._files import FilePath, read_text
from sojourn._model.spec import Model


def read_keys(path: FilePath, what: str) -> dict[str, Any]:
    """Of a TOML file."""
    return _parsed(read_text(path, what), f"The {what} {path}")


def _parsed(text: str, file: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = " A key with spaces or an arrow needs quotes." if "Expected '='" in str(error) else ""
        hint = _decimal_key_advice(text) or hint
        raise InputError(f"{file} is not valid TOML: {error}.{hint}") from None


def read_model_file(path: FilePath) -> Model:
    text = read_text(path, "model file")
    keys = _parsed(text, f"The model file {path}")
    table = keys.get("life_table")
    if isinstance(table, dict) and "file" in table:
        table["file"] = beside(Path(path), table["file"])
    try:
        return Model(**keys)
    except InputError as error:
        raise InputError(f"{path}: {error}{_decimal_key_advice(text)}") from None


def beside(model_file: Path, file: Any) -> Any:
    """A file's name, or a table of them, as seen from the model file's folder."""
    if isinstance(file, dict):
        return {key: beside(model_file, own) for key, own in file.items()}
    return str(model_file.absolute().parent / file) if isinstance(file, str) else file


def _decimal_key_advice(text: str) -> str:
    if found := re.search(r"(?m)(?:^|[{,])\s*(-?\d+\.\d+)\s*=", re.sub(r'"[^"\n]*"|#.*', "", text)):
        return f' In TOML a key with a decimal point needs quotes: write "{found[1]}" = ...'
    return ""
