"""Laying out subjects' histories as the steps of the kernel."""

from typing import Any, NamedTuple

import numpy as np

from sojourn._data.observation import chain_of, feasible, interval_starts
from sojourn._data.visits import Visits
from sojourn._engine.intern import distinct
from sojourn._engine.plan import Steps, arrange
from sojourn._likelihood import emissions
from sojourn._likelihood.block import Block
from sojourn._likelihood.evidence import EvidenceTable
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Timeline
from sojourn._model.spec import enrollable_states, graph_of
from sojourn._types import Bools, Floats, Ints

_ALL, _ENROLLED, _ENROLLABLE, _ROWS = range(4)  # The masks that come before those of the rows.


class _Legs(NamedTuple):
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


def lay_out(structure: Structure, visits: Visits, timeline: Timeline, shared: bool) -> Block:
    """A block for whole subjects. Unless work is `shared`, every node and table row has one subject."""
    model, rows, first = structure.model, np.arange(len(visits.time)), visits.first
    graph, found, subject = graph_of(model), feasible(model, visits), np.cumsum(first) - 1
    enrolled = enrollable_states(model)
    stack = np.vstack(
        [graph.mask(model.states), enrolled, graph.reach[:, enrolled].any(axis=1), found.at_row, found.live]
    )
    # Only the masks of intervals can bar a transition. The others take a last row, which bars none.
    passable = np.vstack([found.passable, np.ones(len(graph.source), bool)])
    barred = np.append(np.full(_ROWS + len(rows), -1), found.barred) if not passable.all() else np.full(len(stack), -1)
    mask, distinct_masks = distinct(stack, barred)
    at_row, live = mask[_ROWS:].reshape(2, -1)
    table = EvidenceTable(structure, visits, subject, shared, np.where(stack[distinct_masks], 0.0, -np.inf))

    # After a row that settles the state, the past no longer matters, and a new sequence starts.
    closes = (found.at_row.sum(axis=1) == 1) | np.roll(first, -1)
    legs = _Legs(
        row=rows,
        begin=interval_starts(model, visits),
        end=visits.time,
        live=live,
        evidence=table.add_observations(found.at_row, at_row),
        start=np.where(first, at_row, np.where(np.roll(closes, 1), np.roll(at_row, 1), -1)),
        jump=found.jump,
        condition=np.zeros(len(rows), bool),
        observed=np.ones(len(rows), bool),
    )
    if model.initial:
        legs = _with_origin(legs, table, mask)

    # Covariates come from the row that starts the interval.
    leg_donor, from_row = np.where(first, rows, rows - 1)[legs.row], ~first[legs.row]
    covariates = visits.frame(timeline.scale).iloc[leg_donor] if timeline.own_breaks else None
    pieces = timeline.pieces(legs.begin, legs.end, covariates, from_row)
    leg = pieces.interval
    opens, ends = np.diff(leg, prepend=-1) != 0, np.diff(leg, append=-1) != 0
    jumps = ends & legs.jump[leg]
    times = np.stack([pieces.time, pieces.other, timeline.at_end(legs.begin, legs.end, from_row)[leg]])
    needed = np.stack([pieces.span > 0, (pieces.span > 0) & ~np.isnan(pieces.other), jumps])
    donor = np.broadcast_to(leg_donor[leg], times.shape)[needed]
    pattern = distinct(*table.covariate_keys([structure.rates], rows, timed=False))[0]
    number, distinct_points = distinct(pattern[donor], times[needed])
    points = np.full(times.shape, -1)
    points[needed] = number

    steps = Steps(
        start=np.where(opens, legs.start[leg], -1),
        span=pieces.span,
        point=points[0],
        other=points[1],
        live=legs.live[leg],
        jump=points[2],
        evidence=np.where(ends, legs.evidence[leg], mask[_ALL]),
        condition=ends & legs.condition[leg],
    )
    plan, node = arrange(steps, shared)
    row_node = node[ends & legs.observed[leg]]
    return Block(
        chain=chain_of(model),
        plan=plan,
        masks=stack[distinct_masks].astype(float),
        passable=np.empty((0, 0)) if passable.all() else passable[barred[distinct_masks]].astype(float),
        log_evidence=table.base,
        rates=table.part(structure.rates, donor[distinct_points], times[needed][distinct_points]),
        emission_terms=table.emission_terms,
        end=row_node[closes],
        end_subject=subject[closes],
        row_node=row_node,
    )


def _with_origin(legs: _Legs, table: EvidenceTable, mask: Ints) -> _Legs:
    """Put before each first row the draw of a starting state and a type, and the way to enrolment."""
    structure, model = table.structure, table.structure.model
    assert model.initial is not None
    first = np.flatnonzero(table.visits.first)
    origin, entry = legs.begin[first], legs.end[first]

    def stage(**given: Any) -> _Legs:
        plain = {"row": first, "begin": entry, "end": entry, "live": mask[_ALL], "evidence": mask[_ALL], "start": -1}
        return _Legs._make(np.broadcast_to((plain | given).get(name, False), len(first)) for name in _Legs._fields)

    stages = []
    if model.initial.enrolled is not None:
        stages.append(stage(begin=origin, live=mask[_ENROLLABLE], evidence=mask[_ENROLLED], condition=True))
        legs.begin[first] = entry
    if model.types:
        shares = stage(evidence=table.add_choice(structure.types, emissions.type_shares(model), first))
        stages.insert(len(stages) if model.initial.shares == "enrolled" else 0, shares)
    start = table.add_choice(structure.initial, emissions.initial_states(model), first)
    legs.start[first] = -1 if stages else start
    if stages:
        stages[0] = stages[0]._replace(start=start)
    order = np.argsort(np.concatenate([part.row for part in (*stages, legs)]), kind="stable")
    return _Legs._make(np.concatenate(columns)[order] for columns in zip(*stages, legs, strict=True))
