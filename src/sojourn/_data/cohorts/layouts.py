"""The layouts that can be imported, and telling them by their columns."""

from collections.abc import Callable

from sojourn._data.cohorts import Imported
from sojourn._data.cohorts.adni import import_adnimerge
from sojourn._data.cohorts.by_person import import_one_row, import_wide, is_wide
from sojourn._data.cohorts.event_columns import events_in
from sojourn._data.cohorts.events import import_events
from sojourn._data.cohorts.intervals import import_msprep, import_start_stop
from sojourn._data.cohorts.nacc import import_nacc
from sojourn._tables.table import Table

LAYOUTS: dict[str, Callable[..., Imported]] = {
    "start-stop": import_start_stop,
    "msprep": import_msprep,
    "events": import_events,
    "one-row": import_one_row,
    "wide": import_wide,
    "nacc": import_nacc,
    "adnimerge": import_adnimerge,
}
EXACT_TIMES = ("start-stop", "msprep", "events")
_COLUMNS = {
    "msprep": ["from", "to", "tstart", "tstop", "status"],
    "start-stop": ["tstart", "tstop"],
    "one-row": ["e", "l", "r", "t", "dementia", "death"],
    "nacc": ["NACCID", "NACCUDSD"],
    "adnimerge": ["RID", "DX", "AGE", "PTGENDER"],
}
TELLING_COLUMNS = [name for names in _COLUMNS.values() for name in names]


def layout_of(table: Table, subject: str | None) -> str | None:
    """None for visits. The layouts with one row each need the subject's column, if there is one, to show that."""
    for layout, names in _COLUMNS.items():
        if all(map(table.has, names)):
            return layout
    if subject is not None and table.column(subject).duplicated().any():
        return None
    if is_wide(table):
        return "wide"
    return "events" if events_in(table) else None
