"""Times and statuses that are not in a subject's rows of visits, and which a draft can only ask about."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from sojourn._data.doubts.ends import STATUS_WORDS
from sojourn._errors import InputError, listing
from sojourn._model.death import names_death
from sojourn._model.time_scale import names_age, words_of
from sojourn._prepare.draft.roles import looks_like_deaths, moments_in, numbers_in
from sojourn._prepare.draft.text import listed, quoted, unsettled
from sojourn._tables.dates import holds_dates
from sojourn._tables.table import Table
from sojourn._types import Ints

_KIND_OF_EVENT = re.compile(r"e(vent)?[\W_]*type|endpoint|paramcd")
_OF_FOLLOW_UP = re.compile(r"time|date|days|months|years|age|fu|follow|surv|exit|end")


def refuse_a_row_for_each_event(table: Table, who: Ints, subject: str, time: str, state: str) -> None:
    """Such rows would pass for visits. Only the user knows which kind is which event."""
    for name in map(str, table.frame.columns):
        if not _KIND_OF_EVENT.fullmatch(name.casefold()) or name == state:
            continue
        codes, kinds = table.labels(name)
        if len(kinds) > 1 and len(who) == len(set(zip(who, codes, strict=True))) == len(kinds) * len(set(who)):
            events = ", ".join(
                f"STATE_{n} = {listed([time, state, f'{name}={own}'])}" for n, own in enumerate(kinds, 1)
            )
            raise InputError(
                f'Each "{subject}" has one row for each "{name}", so these look like times to events, not visits. '
                f'Under [data], write subject = "{subject}", layout = "events", time = "time", continuous = true and '
                f"events = {{ {events} }}, with a name for each state."
            )


def closing_event_lines(table: Table, who: Ints, time: str, taken: Iterable[str]) -> list[str]:
    """Where each subject has one later time and one status."""
    header = list(map(str, table.frame.columns))
    names = [name for name in header if name and name not in taken and header.count(name) == 1]
    fixed = [name for name in names if (table.column(name).astype(str).groupby(who).nunique() == 1).all()]
    statuses = (name for name in fixed if looks_like_deaths(name) or words_of(name) & STATUS_WORDS)
    status = next((name for name in statuses if 2 <= len(table.labels(name)[1]) <= 5), None)
    end = next((name for name in fixed if name != status and _is_later(table, who, name, time)), None)
    if status is None or end is None:
        return []
    values = table.labels(status)[1]
    is_plain = len(values) == 2 and looks_like_deaths(status) and values[0].casefold() in ("0", "1", "no", "false")
    died = next(filter(names_death, values), values[1] if is_plain else "VALUE")
    question = (
        f"Do {quoted(end)} and {quoted(status)} say when and how follow-up ends? They are not used. The status is "
        f"{listing(values)}. Give each event its value here, and list it as an exact state with its transitions."
    )
    return unsettled(question, None, [f"events = {{ dead = {listed([end, f'{status}={died}'])} }}"])


def _is_later(table: Table, who: Ints, name: str, time: str) -> bool:
    dated = holds_dates(table, time)
    alike = holds_dates(table, name) if dated else numbers_in(table, name) is not None
    if not dated and names_age(name) != names_age(time):  # An age at entry exceeds any years on study.
        return False
    if not alike or not (dated or _OF_FOLLOW_UP.search(name.casefold())):
        return False
    latest = pd.Series(moments_in(table, time)).groupby(who).transform("max").to_numpy()
    return bool(np.mean(moments_in(table, name) >= latest - 1e-6) > 0.95)
