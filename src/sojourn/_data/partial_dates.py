"""Placing each partial date in the middle of what its subject's other dates leave of its period."""

import numpy as np
import pandas as pd

from sojourn._data.ties import file_direction
from sojourn._indexing import reduced_by_group
from sojourn._tables.dates import Period
from sojourn._types import Bools, Floats, Ints


def by_subject(combine: np.ufunc, subject: Ints, values: Floats) -> Floats:
    """For each row, its subject's least or greatest value; NaN if there is none."""
    return reduced_by_group(combine, subject, values)[subject]


def placed(periods: dict[str, Period], subject: Ints, died: Bools) -> dict[str, Floats]:
    """Days, from the periods of "date" and of any "birth", "death" and "last_alive". `died` marks rows of death."""
    if not any((own.closes > own.opens).any() for own in periods.values()):
        return {role: own.opens for role, own in periods.items()}
    unknown = Period(*np.full((2, len(subject)), np.nan))
    rows, birth, death, news = (periods.get(role, unknown) for role in ("date", "birth", "death", "last_alive"))
    dead_by = by_subject(np.fmin, subject, np.fmin(np.where(died, rows.closes, np.nan), death.closes))
    born_from = by_subject(np.fmax, subject, birth.opens)

    alive = _within(_in_file_order(rows, subject), born_from, dead_by).middle
    last_seen = by_subject(np.fmax, subject, np.where(died, np.nan, alive))
    days = {"last_alive": _within(news, last_seen, dead_by).middle}
    last_news = np.fmax(last_seen, by_subject(np.fmax, subject, days["last_alive"]))
    days["death"] = _within(_within(death, last_seen, np.nan), last_news, np.nan).middle
    days["date"] = np.where(died, _within(_within(rows, last_seen, np.nan), last_news, np.nan).middle, alive)

    # A row and the column are one death if their periods overlap, and the narrower one dates it.
    one = died & (death.opens <= rows.closes) & (rows.opens <= death.closes)
    by_row = one & (rows.closes - rows.opens <= death.closes - death.opens)
    from_row = by_subject(np.fmax, subject, np.where(by_row, days["date"], np.nan))
    days["death"] = np.where(np.isnan(from_row + days["death"]), days["death"], from_row)
    days["date"] = np.where(one, days["death"], days["date"])
    days["birth"] = _within(birth, np.nan, by_subject(np.fmin, subject, days["date"])).middle
    return {role: days[role] for role in periods}


def placed_events(periods: list[Period], happened: Bools, is_death: list[bool]) -> list[Floats]:
    """For one row each: days from the periods of the events, of entry, and of any end of follow-up, in that order."""
    events = periods[: len(is_death)]
    entry = periods[len(is_death)]
    ends = periods[len(is_death) + 1 :]
    deaths = happened & np.array(is_death)
    others = happened & ~np.array(is_death)
    opens, closes = (np.column_stack(own) for own in zip(*events, *ends, strict=True))
    ending = np.hstack([np.tile(is_death, (len(happened), 1)) | ~happened, np.ones((len(happened), len(ends)), bool)])
    dead_by = np.fmin.reduce(np.where(deaths, closes[:, : len(events)], np.nan), axis=1)
    ends_by = np.fmin(dead_by, np.fmax.reduce(np.where(ending, closes, np.nan), axis=1))
    start = _within(entry, np.nan, np.fmin.reduce(closes, axis=1)).middle
    days = np.column_stack([_within(own, start, ends_by).middle for own in events])

    # Deaths and censoring come after the other events, and whatever can be at the end of follow-up is.
    latest = np.fmax(start, np.fmax.reduce(np.where(others, days, np.nan), axis=1))
    after = np.column_stack([_within(own, latest, dead_by).middle for own in (*events, *ends)])
    died = np.fmin.reduce(np.where(deaths, after[:, : len(events)], np.nan), axis=1)
    last = np.asarray(np.where(np.isnan(died), np.fmax.reduce(after, axis=1), died))[:, None]
    after = np.where((opens <= last) & (last <= closes), last, after)
    return [*np.where(others, days, after[:, : len(events)]).T, start, *after[:, len(events) :].T]


def _within(period: Period, earliest: Floats | float, latest: Floats | float) -> Period:
    """A bound that would leave nothing is not applied, so that the contradiction shows later."""
    opens = np.where(earliest <= period.closes, np.fmax(period.opens, earliest), period.opens)
    return Period(opens, np.where(latest >= opens, np.fmin(period.closes, latest), period.closes))


def _in_file_order(period: Period, subject: Ints) -> Period:
    """Where a subject's rows can be in order as they stand, each lies between those before and after it."""
    whole = period.opens == period.closes
    onward = slice(None, None, file_direction(subject[whole], period.opens[whole]))
    opens = pd.Series(period.opens)[onward].groupby(subject[onward]).cummax().sort_index().to_numpy()
    closes = pd.Series(period.closes)[onward][::-1].groupby(subject[onward][::-1]).cummin().sort_index().to_numpy()
    possible = ~np.isin(subject, subject[opens > closes])
    return Period(np.where(possible, opens, period.opens), np.where(possible, closes, period.closes))
