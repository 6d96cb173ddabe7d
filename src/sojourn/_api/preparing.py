"""Getting data in: importing a cohort, checking it, and drafting a model for it."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from sojourn._api.sources import ModelSource, open_model
from sojourn._data.cohorts import Imported
from sojourn._data.cohorts.adni import import_adnimerge
from sojourn._data.cohorts.by_person import import_one_row, import_wide
from sojourn._data.cohorts.nacc import import_nacc
from sojourn._data.read import DataSource
from sojourn._diagnose import check as checking
from sojourn._diagnose import draft
from sojourn._errors import InputError, suggestion

_LAYOUTS: dict[str, Callable[..., Imported]] = {
    "nacc": import_nacc,
    "adnimerge": import_adnimerge,
    "one-row": import_one_row,
    "wide": import_wide,
}


def import_cohort(
    layout: str, source: DataSource, *, rename: Mapping[str, str] | None = None, **options: Any
) -> Imported:
    """Turn a cohort's own layout into visits. The result has `visits`, and `notes` on what was dropped or changed.

    Args:
        layout: "nacc", "adnimerge", "one-row" or "wide".
        source: A file or a frame.
        rename: New names for columns of the result.
        options: For "nacc", `min_age` and `date_order`. For "wide", the column `subject` and the stems `time` and
            `state`. For "one-row", the columns `subject`, `entry`, `last_healthy`, `diagnosis`, `end`, `ill`, `died`.
    """
    if layout not in _LAYOUTS:
        raise InputError(f'"{layout}" is not a layout that Sojourn imports. {suggestion(layout, _LAYOUTS)}')
    takes = list(inspect.signature(_LAYOUTS[layout]).parameters)[1:]
    for name in options.keys() - set(takes):
        raise InputError(f'The layout "{layout}" has no option "{name}". {suggestion(name, takes)}')
    visits, notes = _LAYOUTS[layout](source, **options)
    for name in (rename or {}).keys() - set(visits.columns):
        raise InputError(f'There is no column "{name}" to rename. {suggestion(name, visits.columns)}')
    if (visits := visits.rename(columns=dict(rename or {}))).columns.has_duplicates:
        raise InputError("Renaming would give two columns one name.")
    return Imported(visits, notes)


def check(model: ModelSource, data: DataSource) -> checking.Check:
    """Find every problem that would stop a fit. The result has `problems`, `notes` and the observed `transitions`."""
    return checking.check(open_model(model), data)


def draft_model(
    data: DataSource, *, subject: str | None = None, time: str | None = None, state: str | None = None
) -> str:
    """The text of a commented first model file for some visits. Columns that are not named are guessed."""
    return draft.draft_model(data, subject, time, state)
