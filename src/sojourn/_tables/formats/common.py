"""What the readers share: loading a library, and choosing one part of a file that has several."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from sojourn._errors import InputError, listing, missing_extra, suggestion
from sojourn._model.labels import find_label
from sojourn._tables.table import Wanted


def library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise missing_extra(f"Reading this file needs {name}", "formats") from None


def chosen_part(scores: Mapping[str, Any], noun: str, name: str, wanted: Wanted) -> tuple[str, list[str]]:
    """(The sheet, frame or member that is asked for, or else that scores best; notes). A tie would be a guess."""
    if wanted.sheet is not None:
        found = find_label(wanted.sheet, scores)
        if found is not None:
            return found, []
        if len(scores) > 1:
            raise InputError(f'There is no {noun} "{wanted.sheet}" in {name}. {suggestion(wanted.sheet, scores)}')
        (only,) = scores  # A model that names its data's sheet also reads other files.
        return only, [f'There is no {noun} "{wanted.sheet}" in {name}, so its only one was read.']
    best = [part for part, score in scores.items() if score == max(scores.values())]
    how = wanted.sheet_option.format(best[0])
    if len(best) > 1:
        raise InputError(f"There are {len(scores)} {noun}s in {name}: {listing(scores)}. Choose one, as with {how}.")
    if others := [part for part in scores if part != best[0]]:
        return best[0], [f'Read the {noun} "{best[0]}", and not {listing(others)}. To choose, use {how}.']
    return best[0], []
