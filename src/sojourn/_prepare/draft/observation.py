"""Whether a draft's rows are visits or exact times."""

import numpy as np
import pandas as pd

from sojourn._data.cohorts.layouts import EXACT_TIMES
from sojourn._data.schedule import FEW, Gaps, changes_among_inner_rows, timing_of
from sojourn._indexing import run_starts
from sojourn._prepare.draft.columns import Survey
from sojourn._prepare.draft.stages import Stages
from sojourn._prepare.draft.text import listed, quoted, unsettled
from sojourn._types import Ints

_CONTINUOUS = "continuous = true"
_KINDS = {"1", "2", "3", "visit", "continuous", "exact"}


def observation_lines(data: Survey, stages: Stages) -> tuple[list[str], bool]:
    """(Lines of [data], whether any change may be taken at its own time)"""
    if data.layout in EXACT_TIMES:
        return [f"{_CONTINUOUS}  # In this layout, every change is at its own time."], True
    for name in data.others:
        if name.casefold() in ("obstype", "observation") and set(data.table.labels(name)[1]) <= _KINDS:
            return [f"observation = {quoted(name)}  # How each row was observed."], True
    steps = _steps(data, stages)
    final = np.isin(stages.states, stages.final)
    changes, rows = changes_among_inner_rows(steps, steps.after @ ~final)
    question = "Is every change recorded when it happens, or is the state only found at visits?"
    exact = _exact_lines(data, stages, steps)
    if rows >= FEW and changes >= 0.98 * rows:
        return [f"{_CONTINUOUS}  # Between a subject's first and last, {changes:,} of {rows:,} rows are changes."], True
    if len(stages.states) == 2 and len(stages.moves) == 1:  # With one move, "exact" says it all.
        return exact, False
    others = steps.changed & ~steps.into(np.isin(stages.states, stages.deaths))
    timing = timing_of(steps, others & ~steps.into(final) if (others & ~steps.into(final)).any() else others)
    if not _all_timed(stages, steps) or (timing.verdict != "exact" and rows - changes >= FEW / 2):
        return [*exact, f"# The other rows are visits. If every change is at its own time, add: {_CONTINUOUS}"], False
    unscheduled = len(steps.gap) >= FEW and np.quantile(steps.gap, 0.1) < 0.4 * np.median(steps.gap)
    if timing.verdict == "exact" or (rows == changes and (rows >= 5 or unscheduled)):
        visits = f"For visits, in its place: exact = {listed(stages.deaths)}"
        return unsettled(question, _CONTINUOUS, [visits]), True
    return [*exact, *unsettled(f"{question} They are taken as visits.", None, [_CONTINUOUS])], False


def _steps(data: Survey, stages: Stages) -> Gaps:
    living = ~np.isin(stages.states, stages.deaths or stages.final)
    meanings = np.array([living if name in stages.vague else np.isin(stages.states, [name]) for name in data.labels])
    return Gaps.of(data.subject, data.time, meanings[data.state], _covariates(data))


def _covariates(data: Survey) -> Ints:
    """A number that changes where a row may be there only to change a covariate.

    Such changes seldom coincide with events. A column that is measured at visits changes at both.
    """
    changed = np.zeros(len(data.rows), bool)
    moved = run_starts(data.state)
    events = data.later[moved[data.later]]
    for name in data.others if len(events) else ():
        own = np.diff(pd.factorize(data.table.column(name).astype(str))[0][data.rows], prepend=-1) != 0
        changed |= own & (own[events].mean() < 0.1)
    return np.cumsum(changed & ~moved)


def _all_timed(stages: Stages, steps: Gaps) -> bool:
    """Whether no state is found at visits."""
    entries = (steps.into(np.isin(stages.states, [name])) for name in stages.states)
    return all(timing_of(steps, own).verdict != "visits" for own in entries)


def _exact_lines(data: Survey, stages: Stages, steps: Gaps) -> list[str]:
    """A state is exact if its rows fall between visits; or if it is named as death, unless they fall on visits."""
    exact, lines, unclear = [], [], []
    for name in stages.states:
        timing = timing_of(steps, steps.into(np.isin(stages.states, [name])))
        is_death = name in stages.deaths
        if timing.verdict == "exact" or (is_death and "death" in data.keys):
            exact.append(name)
        elif timing.verdict == "visits" and name in stages.final:
            lines.append(f"# Rows for {quoted(name)} fall on the schedule of visits, so it is not exact.")
        elif name in stages.final and not (steps.before & steps.after)[:, stages.states.index(name)].all():
            if is_death:
                exact.append(name)
            if data.layout != "one-row":
                unclear.append(name)
    chosen = f"exact = {listed(exact)}  # Entered at the moment of its row." if exact else None
    if not unclear:
        return [*lines, *filter(None, [chosen])]
    other = [name for name in stages.states if (name in exact) != (name in unclear)]
    question = f"Is a row for {', '.join(map(quoted, unclear))} at the moment of entry, or at the next visit?"
    return [*lines, *unsettled(question, chosen, [f"exact = {listed(other)}"])]
