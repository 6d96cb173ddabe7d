"""Getting data in: importing a cohort, checking it, and drafting a model for it."""

import inspect
from collections.abc import Mapping
from typing import Any

from sojourn._api.loading import ModelSource, open_model
from sojourn._data.cohorts import Imported
from sojourn._data.cohorts.layouts import LAYOUTS
from sojourn._errors import InputError, suggestion
from sojourn._prepare import check as checking
from sojourn._prepare import draft
from sojourn._tables.read import DataSource


def import_cohort(
    layout: str, source: DataSource, *, rename: Mapping[str, str] | None = None, **options: Any
) -> Imported:
    """Turn a cohort's own layout into visits. The result has `visits`, and `notes` on what was dropped or changed.

    Args:
        layout: "start-stop", "msprep", "events", "one-row", "wide", "nacc" or "adnimerge".
        source: A file or a frame.
        rename: New names for columns of the result.
        options: For all, the `sheet` or frame in a file that has several.
            For "start-stop", the columns `subject`, `start`, `stop`, `state`, `event`; the value `censor`; and the
            state `initial`, where no column has it. For "msprep", `subject`, `start`, `stop`, `state`, `to`, `status`.
            For "events", a mapping `events` from each state to the columns of its time and status; the columns
            `subject`, `entry`, `end`; and `initial`.
            For "one-row", the columns `subject`, `entry`, `last_healthy`, `diagnosis`, `end`, `ill`, `died`.
            For "wide", the column `subject` and the stems `time` and `state`. For "nacc", `min_age`.
            Those that read dates take `date_order`.
    """
    if layout not in LAYOUTS:
        raise InputError(f'"{layout}" is not a layout that Sojourn imports. {suggestion(layout, LAYOUTS)}')
    takes = list(inspect.signature(LAYOUTS[layout]).parameters)[1:]
    for name in options.keys() - set(takes):
        raise InputError(f'The layout "{layout}" has no option "{name}". {suggestion(name, takes)}')
    visits, notes = LAYOUTS[layout](source, **options)
    for name in (rename or {}).keys() - set(visits.columns):
        raise InputError(f'There is no column "{name}" to rename. {suggestion(name, visits.columns)}')
    visits = visits.rename(columns=dict(rename or {}))
    if visits.columns.has_duplicates:
        raise InputError("Renaming would give two columns one name.")
    return Imported(visits, list(dict.fromkeys(notes)))


def check(model: ModelSource, data: DataSource) -> checking.Check:
    """Find every problem that would stop a fit.

    The result has those `problems`; `doubts`, on what is allowed but probably a mistake; `notes`; and the observed
    `transitions`.
    """
    return checking.check(open_model(model), data)


def draft_model(
    data: DataSource,
    *,
    subject: str | None = None,
    time: str | None = None,
    state: str | None = None,
    sheet: str | None = None,
) -> str:
    """The text of a commented first model file for some data. Columns that are not named are guessed.

    Where the data cannot settle a choice, the text has both under "NOT SETTLED".
    """
    return draft.draft_model(data, subject, time, state, sheet)
