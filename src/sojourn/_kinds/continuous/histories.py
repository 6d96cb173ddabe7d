"""Checking each subject's rows against a continuous-time model's graph."""

from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._data.attendance import with_living_stages
from sojourn._data.doubts.follow_up import follow_up_doubts
from sojourn._data.doubts.observation import observation_doubts
from sojourn._data.histories import Histories, recorded_state, refuse_rows_after_death
from sojourn._data.life_table_checks import check_life_table_ages
from sojourn._data.observation import feasible, interval_starts, reentry_notes, under_observation
from sojourn._data.schedule import Gaps
from sojourn._data.stays import rough_stays
from sojourn._data.visits import ObservationKind, Visits
from sojourn._engine.feasible import Feasible
from sojourn._engine.intern import distinct
from sojourn._model.death import dead_states
from sojourn._model.expression import STAY
from sojourn._model.owners import covariates_of, starting_owners
from sojourn._model.spec import Model, graph_of, origin_of, time_scale_of
from sojourn._model.stays import stay_states
from sojourn._model.timing import depends_on_time
from sojourn._types import Bools


class ContinuousHistories(Histories):
    has_event_times = True

    def checked(self, visits: Visits) -> Visits:
        model = self.model
        _check_ages(model, visits)
        visits = _check_first_rows(model, visits)
        refuse_rows_after_death(model, visits)
        _check_kinds(model, visits)
        _check_moves(with_living_stages(model, visits), visits)
        notes = reentry_notes(model, visits)
        return replace(visits, notes=(*visits.notes, *notes)) if notes else visits

    def events(self, visits: Visits) -> Bools:
        return feasible(self.model, visits).jump

    def supplied_values(self, visits: Visits) -> dict[str, Any]:
        return {STAY: rough_stays(self.model, visits)} if stay_states(self.model).any() else {}

    def doubts(self, visits: Visits) -> list[str]:
        model = self.model
        names = [name for name in covariates_of(model) if name not in time_scale_of(model).advancing]
        covariates = distinct(*visits.keys(names))[0] if names else visits.subject
        gaps = Gaps.of(visits.subject, visits.time, visits.recorded, covariates)
        timed = self.events(visits)
        return [*observation_doubts(model, gaps, timed[gaps.row]), *follow_up_doubts(model, visits, gaps, timed)]


def _check_ages(model: Model, visits: Visits) -> None:
    time, column = visits.time, model.data.time
    origin = origin_of(model)
    if origin is not None:
        visits.refuse(
            time < origin, lambda row: f'"{column}" is {time[row]:g}, before the origin: [initial] has at = {origin:g}.'
        )
    check_life_table_ages(model, visits)


def _check_first_rows(model: Model, visits: Visits) -> Visits:
    graph, allowed = graph_of(model), visits.allowed
    if model.initial is None:
        advice = ', or mark first rows as "known" in [data]' if model.misclassification else ""
        visits.refuse(
            visits.first & (allowed.sum(axis=1) > 1),
            lambda row: (
                f"the first row leaves the state open: it may be {graph.describe(allowed[row])}. "
                f"Add an [initial] table with the states that a subject can start in{advice}."
            ),
        )
    if model.initial is None or model.initial.enrolled is None:
        return visits
    enrolled = graph.mask(model.initial.enrolled)
    narrowed = allowed & (enrolled | ~visits.first[:, None])
    visits.refuse(
        ~narrowed.any(axis=1),
        lambda row: (
            f"the first row is {graph.describe(allowed[row])}, "
            f"but [initial] says that only {graph.describe(enrolled)} could be enrolled."
        ),
    )
    return replace(visits, allowed=narrowed)


def _check_kinds(model: Model, visits: Visits) -> None:
    graph, column = graph_of(model), model.data.observation
    if column is None:
        return
    newly = visits.first | ~(visits.allowed & np.roll(visits.allowed, 1, axis=0)).any(axis=1)
    exact_death = ~(visits.allowed @ ~(graph.mask(model.data.exact) & dead_states(model)))
    visits.refuse(
        (visits.kind == ObservationKind.VISIT) & exact_death & newly & under_observation(model, visits),
        lambda row: (
            f'"{column}" makes this a visit, but {recorded_state(model, visits, row)} is "exact" in [data], so '
            "every entry to it has its own time. Mark the row as exact, or if some deaths have no date, leave the "
            'state out of "exact".'
        ),
    )
    before = np.roll(visits.allowed, 1, axis=0)
    watched = (visits.kind == ObservationKind.CONTINUOUS) & ~visits.first
    after_visit = watched & ~np.roll(watched | (visits.kind == ObservationKind.ORIGIN), 1) & (before.sum(axis=1) > 1)
    may_be_either = (before & visits.allowed).any(axis=1) & (before & ~visits.allowed).any(axis=1)
    visits.refuse(
        after_visit & (np.roll(visits.graded, 1) | may_be_either),
        lambda row: (
            f"observation is continuous from {visits.row(row - 1)}, whose state is open or may be misclassified, so it "
            'is not known whether this row is a change. Give that row a certain state (with "known" in [data]), or '
            "mark this one as a visit or exact."
        ),
    )


def _check_moves(model: Model, visits: Visits) -> None:
    graph = graph_of(model)
    found = feasible(model, visits)
    first = visits.first
    possible: Bools = found.so_far.any(axis=1)  # type: ignore[assignment]
    start = interval_starts(model, visits)

    def rule(row: int) -> str:
        if first[row] and model.initial:
            before = graph.mask(model.initial.states)
            source = f"{graph.describe(before)} at {start[row]:.10g}, where [initial] starts everyone,"
        else:
            before = found.so_far[row - 1]
            narrowed = ", given the rows before it" if (before != visits.allowed[row - 1]).any() else ""
            source = f"{graph.describe(before)} at {start[row]:.10g} in {visits.row(row - 1)}{narrowed},"
        if not graph.reach[before][:, visits.allowed[row]].any():
            reason = "no transitions lead that way"
        elif start[row] == visits.time[row]:
            reason = "no time passes, and no single transition leads that way" if found.jump[row] else "no time passes"
        elif visits.kind[row] == ObservationKind.CONTINUOUS:
            reason = "continuous observation records every change, and no single transition leads that way"
        elif (skipped := _unrecorded_entries(model, found, row, before, visits.allowed[row])).any():
            reason = f'it needs an entry to {graph.describe(skipped)}, which is "exact", and no row records one'
        else:
            reason = 'the state is "exact", so this row is an entry into it, and no transition leads there'
        return (
            f"the model makes this row impossible. The move from {source} to "
            f"{graph.describe(visits.allowed[row])} at {visits.time[row]:.10g} cannot happen: {reason}."
        )

    visits.refuse(~possible & (first | np.roll(possible, 1)), rule)
    starts, types = starting_owners(model)
    if any(depends_on_time(owner.formula, time_scale_of(model)) for owner in [*starts, *types]):
        visits.refuse(
            first & found.jump,
            lambda _: (
                "the formulas of [initial] take the time of the first row, but this one is an event, whose time is "
                "an outcome. Give each subject a row where they were enrolled, or leave time out of those formulas."
            ),
        )


def _unrecorded_entries(model: Model, found: Feasible, row: int, before: Bools, after: Bools) -> Bools:
    """The states on the way between two rows that could not be entered without a row of their own."""
    graph = graph_of(model)
    barred = np.isin(np.arange(len(before)), graph.target[~found.passable[found.barred[row]]])
    on_the_way = graph.reach[before].any(axis=0) & graph.reach[:, after].any(axis=1)
    return np.asarray(barred & on_the_way & ~(after & found.jump[row]))
