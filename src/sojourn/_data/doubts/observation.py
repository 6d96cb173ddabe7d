"""Rows that were probably not observed in the way that the model declares."""

from itertools import combinations

import numpy as np

from sojourn._data.schedule import FEW, Gaps, Timing, changes_among_inner_rows, timing_of
from sojourn._errors import listing
from sojourn._model.spec import Model, graph_of
from sojourn._types import Bools, Floats

_CONTINUOUS = "If every change is recorded when it happens, add continuous = true under [data]."


def observation_doubts(model: Model, steps: Gaps, timed: Bools) -> list[str]:
    """`timed` marks the steps that the model takes to end at the moment of a change."""
    graph = graph_of(model)
    changes, rows = changes_among_inner_rows(steps, ~timed & (steps.after @ ~graph.absorbing))
    if rows >= FEW and changes >= 0.98 * rows and not model.data.continuous:
        return [
            f"Between each subject's first and last, {changes:,} of {rows:,} rows are changes of state, where visits "
            f"would often find none. Taken as visits, exact times give rates that are far too high. {_CONTINUOUS}"
        ]
    to_final = steps.into(graph.absorbing)
    doubts = []
    for events in (steps.changed & ~to_final, to_final):
        timing = timing_of(steps, events & timed, only="visits")
        if timing.verdict:
            doubts.append(_visits_as_exact(model, _entered(model, steps, events & timed), timing))
        timing = timing_of(steps, events & ~timed, only="exact")
        if timing.verdict:
            doubts.append(_exact_as_visits(model, _entered(model, steps, events & ~timed), timing))
    return doubts or _too_fast(model, steps, timed)


def _entered(model: Model, steps: Gaps, events: Bools) -> list[str]:
    return graph_of(model).names(np.asarray(steps.after[events].any(axis=0)))


def _visits_as_exact(model: Model, states: list[str], timing: Timing) -> str:
    others = [state for state in model.data.exact if state not in states]
    if model.data.observation:
        remedy = f'mark those rows as visits in "{model.data.observation}"'
    elif model.data.continuous:
        remedy = 'remove continuous = true, and list under "exact" only the states that have their own dates'
    elif model.data.death:
        remedy = f'give "{model.data.death}" the true dates, or record deaths as rows and write exact = []'
    else:
        remedy = f"write exact = [{listing(others)}] under [data]"
    return (
        f"Entries to {listing(states)} are taken as exact, but fall on the schedule of visits: {timing.early:,} of "
        f"{timing.events:,} come sooner than a visit would, where exact times would give about {timing.expected:,.0f}. "
        f"That dates them too late, and can send a rate to zero. If they were found at visits, {remedy}."
    )


def _exact_as_visits(model: Model, states: list[str], timing: Timing) -> str:
    remedy = f"If they are, write exact = [{listing([*model.data.exact, *states], 200)}] under [data]."
    if model.data.observation:
        remedy = f'If they are, mark those rows as exact in "{model.data.observation}".'
    elif not (graph_of(model).mask(states) <= graph_of(model).absorbing).all():
        remedy = f'{_CONTINUOUS} If only some are, list their states under "exact".'
    return (
        f"Entries to {listing(states)} are taken as found at visits, but look like exact times: {timing.early:,} of "
        f"{timing.events:,} come sooner than a visit would. That makes their rates too high. {remedy}"
    )


def _too_fast(model: Model, steps: Gaps, timed: Bools) -> list[str]:
    """Visits show a rate only while a state at one visit says something about the next."""
    graph = graph_of(model)
    if model.misclassification or model.data.continuous:
        return []
    seen = ~timed & (steps.gap > 0) & (steps.before.sum(axis=1) == 1) & (steps.after.sum(axis=1) == 1)
    if seen.sum() > 400:  # The closer visits are the ones that could show it.
        seen &= steps.gap <= np.median(steps.gap[seen])
    pairs = steps.before[seen].T.astype(float) @ steps.after[seen]
    harm = "so the rates between them are too fast for these visits, and only their ratio is known"
    doubts = [
        f'Whether someone is in "{graph.states[one]}" or "{graph.states[other]}" says almost nothing about which they '
        f"are in at the next visit, {harm}. Merge the two states, or put their confusion under [misclassification]."
        for one, other in combinations(range(len(pairs)), 2)
        if graph.reach[one, other] and graph.reach[other, one] and _forgets(pairs[np.ix_([one, other], [one, other])])
    ]
    left = pairs.sum(axis=1)
    fleeting = (left >= 30) & (np.diag(pairs) <= 0.02 * left) & ~graph.mask(model.data.exact)
    for state in np.flatnonzero(fleeting) if not doubts else ():
        doubts.append(
            f'Only {pairs[state, state]:,.0f} of {left[state]:,.0f} visits in "{graph.states[state]}" are followed by '
            "another there, so its stays are too short for these visits, and its rates have no upper limit. Merge it "
            "with the next state, or fix its rate under [constraints]."
        )
    return doubts[:3]


def _forgets(pairs: Floats) -> bool:
    """For two states, P(1 | 1) - P(1 | 2) is exp(-(sum of the rates) x gap). Whether that is surely near 0."""
    totals = pairs.sum(axis=1)
    if totals.min() < FEW:
        return False
    shares = pairs[:, 0] / totals
    memory = shares[0] - shares[1]
    error = np.sqrt(np.sum(shares * (1 - shares) / totals))
    return bool(memory < 2.5 * error and memory + 2 * error < 0.2)
