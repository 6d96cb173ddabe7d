"""Subjects' histories as legs: what time passes, which states are followed, and what is learned."""

from typing import Any, NamedTuple

import numpy as np

from sojourn._data.observation import feasible, interval_starts
from sojourn._data.visits import Visits
from sojourn._engine.feasible import Feasible
from sojourn._engine.intern import distinct
from sojourn._kinds.continuous.evidence import EvidenceTable
from sojourn._likelihood import emissions
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Timeline
from sojourn._model.spec import Model, enrollable_states, graph_of
from sojourn._types import Bools, Floats, Ints


class Legs(NamedTuple):
    """A leg is an interval and what is learned at its end: a row, or a stage before the first row."""

    row: Ints
    begin: Floats
    end: Floats
    live: Ints
    evidence: Ints
    start: Ints
    jump: Bools
    condition: Bools
    observed: Bools


class Masks(NamedTuple):
    """The distinct sets of states that the kernel follows, and the number of each use among them."""

    states: Bools  # [masks, states]
    passable: Floats  # [masks, transitions]: the moves that can happen unseen. Empty if all can.
    everyone: int
    enrolled: int
    enrollable: int  # The states that lead to one that can be enrolled.
    at_row: Ints
    in_interval: Ints

    @classmethod
    def of(cls, model: Model, found: Feasible) -> "Masks":
        graph, enrolled = graph_of(model), enrollable_states(model)
        common = [graph.mask(model.states), enrolled, graph.reach[:, enrolled].any(axis=1)]
        stack = np.vstack([*common, found.at_row, found.live])
        # Only the masks of intervals can bar a transition. The others take a last row, which bars none.
        passable = np.vstack([found.passable, np.ones(len(graph.source), bool)])
        barred = np.full(len(stack), -1)
        if not passable.all():
            barred[-len(found.live) :] = found.barred
        number, first = distinct(stack, barred)
        at_row, in_interval = number[len(common) :].reshape(2, -1)
        by_mask = np.empty((0, 0)) if passable.all() else passable[barred[first]].astype(float)
        return cls(stack[first], by_mask, number[0], number[1], number[2], at_row, in_interval)


class Itinerary(NamedTuple):
    legs: Legs
    masks: Masks
    table: EvidenceTable
    pattern: Ints  # [rows]: equal where the rates' covariates are.
    kept: Bools  # [rows]: it ends a leg.
    closes: Bools  # [rows]: it settles the state, or is its subject's last.


def itinerary(structure: Structure, visits: Visits, timeline: Timeline, shared: bool, rows_apart: bool) -> Itinerary:
    """With `rows_apart`, not even one subject's visits share evidence, and parts name visits in place of subjects."""
    model = structure.model
    first = visits.first
    subject = visits.subject_number
    found = feasible(model, visits)
    masks = Masks.of(model, found)
    user = np.arange(len(first)) if rows_apart else subject
    table = EvidenceTable(structure, visits, user, shared, np.where(masks.states, 0.0, -np.inf))

    # After a row that settles the state, the past no longer matters, and a new sequence starts.
    closes = (found.at_row.sum(axis=1) == 1) | visits.last
    restart = np.where(np.roll(closes, 1), np.roll(masks.at_row, 1), -1)
    legs = Legs(
        row=np.arange(len(first)),
        begin=interval_starts(model, visits),
        end=visits.time,
        live=masks.in_interval,
        evidence=table.add_observations(found.at_row, masks.at_row),
        start=np.where(first, masks.at_row, restart),
        jump=found.jump,
        condition=np.zeros(len(first), bool),
        observed=np.ones(len(first), bool),
    )
    pattern, _ = distinct(*table.covariate_keys([structure.rates], legs.row, timed=False))
    kept = np.ones(len(first), bool)
    if shared and timeline.mode == "steps" and not timeline.at_rows:  # Otherwise the result would change a little.
        kept = ~_says_nothing_new(legs, visits, masks, pattern)
        legs = _joined(legs, kept)
    if model.initial:
        legs = _with_origin(legs, table, masks)
    return Itinerary(legs, masks, table, pattern, kept, closes)


def _says_nothing_new(legs: Legs, visits: Visits, masks: Masks, pattern: Ints) -> Bools:
    """The rows that allow just the states which are followed before and after them, under the same rates.

    In a disease that only worsens, those are the visits between two others that find the same.
    """
    same_states = distinct(masks.states)[0]
    only_a_mask = (legs.evidence == masks.at_row) & ~legs.jump
    goes_on = ~visits.last & np.roll(legs.end > legs.begin, -1) & (legs.live == np.roll(legs.live, -1))
    same_rates = pattern == pattern[visits.interval_row]
    return np.asarray(only_a_mask & goes_on & same_rates & (same_states[masks.at_row] == same_states[legs.live]))


def _joined(legs: Legs, kept: Bools) -> Legs:
    """Each leg whose row is not `kept` runs on into the next."""
    opens = np.roll(kept, 1)
    ending = Legs._make(own[kept] for own in legs)
    return ending._replace(row=legs.row[opens], begin=legs.begin[opens], start=legs.start[opens])


def _with_origin(legs: Legs, table: EvidenceTable, masks: Masks) -> Legs:
    """Put before each first row the draw of a starting state and a type, and the way to enrolment."""
    structure, model = table.structure, table.structure.model
    assert model.initial is not None
    first = np.flatnonzero(table.visits.first)
    opening = table.visits.first[legs.row]
    origin, entry = legs.begin[opening], table.visits.time[first]

    def stage(**given: Any) -> Legs:
        """A leg for each subject, in which by default no time passes and nothing is learned."""
        fields: dict[str, Any] = {
            "row": first,
            "begin": entry,
            "end": entry,
            "live": masks.everyone,
            "evidence": masks.everyone,
        }
        fields |= {"start": -1, "jump": False, "condition": False, "observed": False, **given}
        return Legs._make(np.broadcast_to(fields[name], len(first)) for name in Legs._fields)

    stages = []
    if model.initial.enrolled is not None:
        stages.append(stage(begin=origin, live=masks.enrollable, evidence=masks.enrolled, condition=True))
        legs.begin[opening] = entry
    if model.types:
        shares = stage(evidence=table.add_choice(structure.types, emissions.types(model), first))
        stages.insert(len(stages) if model.initial.shares == "enrolled" else 0, shares)
    start = table.add_choice(structure.initial, emissions.initial_states(model), first)
    legs.start[opening] = -1 if stages else start
    if stages:
        stages[0] = stages[0]._replace(start=start)
    order = np.argsort(np.concatenate([part.row for part in (*stages, legs)]), kind="stable")
    return Legs._make(np.concatenate(columns)[order] for columns in zip(*stages, legs, strict=True))
