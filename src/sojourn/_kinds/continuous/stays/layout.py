"""Laying out subjects' histories as strands."""

from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._data.observation import chain_of
from sojourn._data.stays import written_stays
from sojourn._data.visits import Visits
from sojourn._engine.renewal_system import BY_GROUP, BY_STATE
from sojourn._indexing import run_ends, run_starts
from sojourn._kinds.continuous.evidence import frame_at
from sojourn._kinds.continuous.legs import Itinerary, Legs, itinerary
from sojourn._kinds.continuous.stays.block import StayBlock
from sojourn._kinds.continuous.stays.cuts import before_breaks, in_parts
from sojourn._kinds.continuous.stays.geometry import Geometry
from sojourn._kinds.continuous.stays.network import Course, Openings
from sojourn._kinds.continuous.stays.openings import known_openings, steady_openings
from sojourn._kinds.continuous.stays.strand_rates import StrandRates
from sojourn._likelihood.block import Part
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Pieces, Timeline
from sojourn._model.owners import covariates_of
from sojourn._model.spec import origin_of
from sojourn._model.stays import STEADY, stay_breaks, stay_states
from sojourn._types import Bools, Floats, Ints

TYPICAL_STAY = 4.0  # In years, where nothing shows what is.


def lay_out_strands(
    structure: Structure, visits: Visits, timeline: Timeline, shared: bool, rows_apart: bool = False
) -> StayBlock:
    model = structure.model
    route = itinerary(structure, visits, timeline, shared, rows_apart)
    legs, masks, table = _with_starts(route, visits), route.masks, route.table
    subject, covariate_row = visits.subject_number[legs.row], visits.interval_row[legs.row]
    from_row = ~visits.first[legs.row]

    covariates = visits.frame(timeline.scale).iloc[covariate_row] if timeline.own_breaks else None
    pieces = replace(timeline, parts=1).pieces(legs.begin, legs.end, covariates, from_row)
    pieces = _cut_for_breaks(structure, in_parts(pieces, timeline.parts), subject, masks.states[legs.live])
    leg = pieces.interval
    opens, ends = run_starts(subject[leg]), run_ends(leg)
    outset = legs.begin[leg[opens]]  # A steady inflow has the rates of this moment.
    pieces.time[opens] = timeline.at_end(outset, outset, np.ones(len(outset), bool))

    evidence = np.where(ends, legs.evidence[leg], masks.everyone)
    allowed, jumps = np.isfinite(table.base)[evidence], ends & legs.jump[leg]
    if model.initial:
        allowed[opens] = np.isin(model.states, model.initial.states)
    live = np.where(opens[:, None], allowed, masks.states[legs.live[leg]])
    passable = masks.passable[legs.live[leg]] > 0 if len(masks.passable) else np.ones((1, 1), bool)
    condition = np.where(opens, BY_STATE, BY_GROUP * (ends & legs.condition[leg]))
    course = Course(opens, pieces.span, live, passable, allowed, allowed & jumps[:, None], jumps, condition)
    openings = _openings(structure, visits, allowed[opens], timeline)
    jump_time = timeline.at_end(legs.begin, legs.end, from_row)[leg]
    geometry = Geometry.of(structure, timeline.nodes, course, openings, pieces, jump_time)

    def frame_of(names: list[str], piece: Ints, times: Floats) -> Any:
        return frame_at(model, visits, names, covariate_row[leg[piece]], times)

    rates = StrandRates.of(structure, geometry, covariates_of(model, structure.rates.formulas), frame_of)
    anchor_leg = leg[geometry.anchors.piece]
    return StayBlock(
        chain=chain_of(model),
        varying=structure.varying,
        rates=rates,
        anchors=Part(structure.rates.number, rates.design, subject[anchor_leg]),
        anchor_row=legs.row[anchor_leg],
        anchor_time=(legs.begin[leg] + pieces.time_before() + pieces.span / 2)[geometry.anchors.piece],
        log_evidence=np.asfortranarray(table.base),
        emission_terms=table.emission_terms,
        evidence=evidence,
        subject=subject[leg],
        row_piece=np.flatnonzero(ends & legs.observed[leg]),
        stay_at_end=geometry.stay_at_end,
        points=geometry.points,
    )


def _with_starts(route: Itinerary, visits: Visits) -> Legs:
    """Put first for each subject a leg in which no time passes, and whose evidence is their starting states."""
    legs = route.legs
    opening = run_starts(visits.subject[legs.row])
    source = np.repeat(np.arange(len(opening)), 1 + opening)
    new = np.append(np.diff(source) == 0, False)
    legs = Legs._make(own[source] for own in legs)
    return legs._replace(
        end=np.where(new, legs.begin, legs.end),
        evidence=np.where(new, legs.start, legs.evidence),
        jump=legs.jump & ~new,
        condition=legs.condition & ~new,
        observed=legs.observed & ~new,
    )


def _cut_for_breaks(structure: Structure, pieces: Pieces, subject: Ints, live: Bools) -> Pieces:
    breaks = np.unique(np.concatenate(stay_breaks(structure.model, structure.encoding)))
    may_enter = (live.sum(axis=1) > 1) & (live @ stay_states(structure.model))
    leg = pieces.interval
    return before_breaks(pieces, subject[leg], np.flatnonzero(run_ends(leg)), breaks, np.flatnonzero(may_enter[leg]))


def _openings(structure: Structure, visits: Visits, states: Bools, timeline: Timeline) -> Openings:
    model, first = structure.model, visits.first
    if model.data.stay != STEADY or origin_of(model) is not None:
        return known_openings(states, np.nan_to_num(written_stays(model, visits)[first]))
    since_entry = visits.time - visits.time[first][visits.subject_number]
    followed = since_entry[visits.last & ~first & (since_entry > 0)]
    scale = float(np.median(followed)) if len(followed) > 10 else TYPICAL_STAY * timeline.scale.per_year
    breaks = stay_breaks(model, structure.encoding)
    rows = visits.subject_number, since_entry
    return steady_openings(states, model, breaks, rows, (timeline.nodes, timeline.parts), scale)
