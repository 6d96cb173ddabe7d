"""Laying out subjects' histories as the steps of the kernel."""

import numpy as np

from sojourn._data.observation import chain_of
from sojourn._data.visits import Visits
from sojourn._engine.intern import distinct
from sojourn._engine.plan import Steps, arrange
from sojourn._indexing import run_ends, run_starts
from sojourn._kinds.continuous.chain_block import ChainBlock
from sojourn._kinds.continuous.changes import Changes
from sojourn._kinds.continuous.evidence import EvidenceTable
from sojourn._kinds.continuous.legs import itinerary
from sojourn._likelihood.block import Part
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Timeline
from sojourn._types import Bools, Floats, Ints


def lay_out_steps(
    structure: Structure, visits: Visits, timeline: Timeline, shared: bool, rows_apart: bool = False
) -> ChainBlock:
    legs, masks, table, pattern, kept, closes = itinerary(structure, visits, timeline, shared, rows_apart)
    model, first, subject = structure.model, visits.first, visits.subject_number

    # Each leg is cut into pieces of time, and each piece is a step.
    covariate_row = visits.interval_row[legs.row]
    from_row = ~first[legs.row]
    covariates = visits.frame(timeline.scale).iloc[covariate_row] if timeline.own_breaks else None
    pieces = timeline.pieces(legs.begin, legs.end, covariates, from_row)
    leg = pieces.interval
    opens, ends = run_starts(leg), run_ends(leg)

    # A step needs the rates at up to two times: its own, and that of an exact transition.
    times = np.stack([pieces.time, timeline.at_end(legs.begin, legs.end, from_row)[leg]])
    needed = np.stack([pieces.span > 0, ends & legs.jump[leg]])
    rates, (point, jump) = _distinct_rates(table, pattern, covariate_row[leg], times, needed)

    steps = Steps(
        start=np.where(opens, legs.start[leg], -1),
        span=pieces.span,
        point=point,
        varies=pieces.varies,
        live=legs.live[leg],
        jump=jump,
        evidence=np.where(ends, legs.evidence[leg], masks.everyone),
        condition=ends & legs.condition[leg],
    )
    plan, node = arrange(steps, shared)
    changes = None
    if pieces.varies.any():
        changes = Changes.of_steps(structure, visits, covariate_row[leg], pieces, node, len(plan.parent))
    row_node = node[ends & legs.observed[leg]]
    return ChainBlock(
        chain=chain_of(model),
        plan=plan,
        masks=masks.states.astype(float),
        passable=masks.passable,
        log_evidence=np.asfortranarray(table.base),
        rates=rates,
        changes=changes,
        emission_terms=table.emission_terms,
        end=row_node[closes[kept]],
        end_subject=subject[closes & kept],
        row_node=row_node,
        row_subject=subject,
    )


def _distinct_rates(
    table: EvidenceTable, pattern: Ints, covariate_row: Ints, times: Floats, needed: Bools
) -> tuple[Part, Ints]:
    """(The design with a row for each distinct time and covariates, the row for each of `times` or -1)"""
    rates = table.structure.rates
    needed_rows = np.broadcast_to(covariate_row, times.shape)[needed]
    needed_times = times[needed]
    number, first = distinct(pattern[needed_rows], needed_times)
    points = np.full(times.shape, -1)
    points[needed] = number
    return table.part(rates, needed_rows[first], needed_times[first]), points
