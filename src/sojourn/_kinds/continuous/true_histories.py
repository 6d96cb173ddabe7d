"""True states in continuous time: at planned visits, and at the exact events between them."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sojourn._data.observation import can_return_unseen, chain_of
from sojourn._data.read_visits import read_visits
from sojourn._data.visits import Visits
from sojourn._errors import InputError
from sojourn._indexing import run_starts
from sojourn._kinds.continuous.entry_shares import entry_shares, left_blank
from sojourn._kinds.continuous.paths import Draw, Intervals, Paths, draw_markov, draw_paths
from sojourn._likelihood.smooth import by_case, design_over_time, refine
from sojourn._likelihood.timeline import Timeline
from sojourn._model.spec import Model, follows_from_origin, graph_of, origin_is_a_row, origin_of, time_scale_of
from sojourn._model.stays import stay_states
from sojourn._predict.starting import initial_shares, type_shares
from sojourn._simulate.simulation import Simulator
from sojourn._simulate.true_states import TrueStates, after, choose
from sojourn._types import Bools, Floats, Ints

NOBODY_ENROLLED = "At these values almost nobody lives to be enrolled. Check the times of entry."
_PIECES_AT_ONCE = 300_000


class HistorySimulator(Simulator):
    """Draws whole histories in continuous time. A model that is not Markov has its own `histories`."""

    def true_states(self, subject: Ints, frame: pd.DataFrame, shares: Floats | None) -> TrueStates:
        continuous = np.full(len(subject), self.structure.model.data.continuous)
        return self.histories(timeline_for(self, subject, frame, shares), subject, frame, shares, continuous)

    def histories(
        self,
        timeline: Timeline,
        subject: Ints,
        frame: pd.DataFrame,
        shares: Floats | None,
        continuous: Bools,
        hidden: Floats | None = None,
    ) -> TrueStates:
        """As `draw_histories`. Subjects who are under way bring the `hidden` values [subjects, values] of a row."""
        return draw_histories(self, timeline, subject, frame, shares, continuous)


def _starts(model: Model, subject: Ints, time: Floats, shares: Floats | None) -> tuple[Floats, Bools]:
    """(When the interval before each visit begins, whether that is at a row)"""
    first = run_starts(subject)
    origin = origin_of(model) if shares is None else None
    return np.where(first, time if origin is None else origin, np.roll(time, 1)), ~first | origin_is_a_row(model)


def timeline_for(simulator: Simulator, subject: Ints, frame: pd.DataFrame, shares: Floats | None) -> Timeline:
    """One that is accurate for these visits, and for others of the same people within the same times."""
    model = simulator.structure.model
    time = frame[model.data.time].to_numpy()
    begin, from_row = _starts(model, subject, time, shares)
    initial = graph_of(model).mask(model.initial.states if model.initial else ())
    starts_in = initial if shares is None else shares.any(axis=0)
    timeline = Timeline.of_rows(simulator.structure, begin, time, ~from_row)
    return _refined(simulator, timeline, frame, occupied_from=np.where(starts_in, begin.min(), np.inf))


def draw_histories(
    simulator: Simulator,
    timeline: Timeline,
    subject: Ints,
    frame: pd.DataFrame,
    shares: Floats | None,
    continuous: Bools,
    stays: tuple[Floats, Draw] | None = None,
) -> TrueStates:
    """As `Simulator.true_states`. Every change is recorded in the intervals before visits that are `continuous`.

    Where `stays` matter, those are each subject's so far, and what draws their paths. Each row's is then `hidden`.
    """
    model = simulator.structure.model
    graph, scale = graph_of(model), time_scale_of(model)
    _check_exact(model)
    time = frame[scale.column].to_numpy()
    first = run_starts(subject)
    begin, from_row = _starts(model, subject, time, shares)
    if shares is None and follows_from_origin(model):
        first_row_time = begin if origin_is_a_row(model) else time
        shares = _origin_shares(simulator, scale.moved(frame[first], first_row_time[first]))
    else:  # Paths start at the first visit.
        begin[first] = time[first]
        if shares is None:
            shares = _entry_shares(simulator, frame[first], timeline)

    visits = np.arange(len(time))
    covariates = frame.iloc[visits - ~first].reset_index(drop=True)  # From the row that starts each interval.
    recorded = graph.mask(model.data.exact) | (continuous & from_row)[:, None]
    stay, draw = stays or (np.zeros(len(shares)), draw_markov)
    intervals = Intervals(subject, begin, time, covariates, from_row, recorded, stay[subject])
    at_visit, interval, when, entered = _paths(simulator, draw, timeline, intervals, choose(shares, simulator.rng))
    stay_at_visit = np.empty((len(time), 0)) if stays is None else _stays_at_ends(intervals, interval, when)[:, None]

    # Each recorded event goes before the visit that ends its interval.
    is_recorded = recorded[interval, entered]
    interval = interval[is_recorded]
    when = when[is_recorded]
    entered = entered[is_recorded]
    at_events = scale.moved(covariates.iloc[interval], when)
    order = np.argsort(np.concatenate([interval, visits]), kind="stable")
    visit = np.concatenate([interval, visits])[order]
    rows = TrueStates(
        subject=subject[visit],
        frame=pd.concat([at_events, frame], ignore_index=True).take(order).reset_index(drop=True),
        state=np.concatenate([entered, at_visit])[order],
        event=order < len(interval),
        visit=visit,
        continuous=continuous[visit],
        hidden=np.vstack([0 * stay_at_visit[interval], stay_at_visit])[order],
    )
    # Visits go on in a final state that is not exact: only a record of it can end them, or a fit would be biased.
    final = simulator.ends_visits[rows.state] & recorded[rows.visit, rows.state]
    return rows.take(~after(final, rows.subject))


def _stays_at_ends(intervals: Intervals, move_interval: Ints, move_time: Floats) -> Floats:
    subject = intervals.subject
    latest = np.searchsorted(move_interval, np.arange(len(subject)), side="right") - 1
    has_moved = np.append(subject[move_interval], -1)[latest] == subject
    at_first = (intervals.begin - intervals.stay)[run_starts(subject)][subject]
    return np.asarray(intervals.end - np.where(has_moved, np.append(move_time, 0)[latest], at_first)).clip(0)


def _paths(simulator: Simulator, draw: Draw, timeline: Timeline, intervals: Intervals, state: Ints) -> Paths:
    """For some subjects at a time, to bound the memory."""
    subject, subjects = intervals.subject, len(state)
    cells = len(timeline.cells) + sum(map(len, timeline.own_breaks.values()))
    most_pieces = len(subject) + subjects * cells * timeline.parts
    at_once = max(1, subjects * _PIECES_AT_ONCE // most_pieces)
    first_rows = np.flatnonzero(run_starts(subject))
    parts = []
    for low, high in pairwise([*first_rows[::at_once], len(subject)]):
        own = intervals.take(slice(low, high))._replace(subject=subject[low:high] - subject[low])
        starts = state[subject[low] : subject[high - 1] + 1]
        paths = draw_paths(draw, simulator.structure, simulator.parameters, timeline, own, starts, simulator.rng)
        parts.append(paths._replace(move_interval=paths.move_interval + low))
    return Paths._make(np.concatenate(each) for each in zip(*parts, strict=True))


def _refined(simulator: Simulator, timeline: Timeline, frame: pd.DataFrame, occupied_from: Floats) -> Timeline:
    if timeline.mode != "smooth" or not np.ptp(timeline.grid) or stay_states(simulator.structure.model).any():
        return timeline  # Paths with stays take a quadrature of their own within each piece.
    if timeline.scale.advancing:  # Refinement follows only the time itself, so these get an even, fine grid.
        cells = int(np.clip(np.ptp(timeline.grid) / timeline.scale.per_year, 16, 250))
        even = np.linspace(timeline.grid[0], timeline.grid[-1], cells + 1)
        timeline = replace(timeline, grid=np.union1d(timeline.grid, even[1:-1]))
    structure = simulator.structure
    design_at = design_over_time(structure, frame)
    coefficients = structure.rates.coefficients(simulator.parameters)

    def log_rates(times: Floats) -> Floats:
        return by_case(design_at(times).linear_predictor(coefficients), times)

    return refine(timeline, chain_of(structure.model), log_rates, lambda _: 1e-7, occupied_from)


def _origin_shares(simulator: Simulator, at_entry: pd.DataFrame) -> Floats:
    structure = simulator.structure
    draws = simulator.parameters[None]
    return (initial_shares(structure, draws, at_entry) * type_shares(structure, draws, at_entry))[..., 0].T


def _entry_shares(simulator: Simulator, frame: pd.DataFrame, timeline: Timeline) -> Floats:
    """The state probabilities of a subject whose one row says nothing, as the likelihood has them."""
    visits = blank_visits(simulator.structure.model, frame)
    shares = entry_shares(simulator.structure, simulator.parameters, visits, timeline)
    if not np.isfinite(shares).all():
        raise InputError(NOBODY_ENROLLED)
    return shares


def blank_visits(model: Model, frame: pd.DataFrame) -> Visits:
    """A subject for each row of covariates and times, of whom nothing is recorded."""
    blanks: dict[str, Any] = dict.fromkeys([model.data.state, *model.codes, *model.markers], np.nan)
    blanks |= dict.fromkeys(filter(None, [model.data.observation]), "visit")
    ones = dict.fromkeys(filter(None, [model.data.known, model.data.weight]), 1)
    names = np.char.zfill(np.arange(len(frame)).astype(str), 9)
    return read_visits(model, frame.assign(**{model.data.subject: names, **blanks, **ones}))


def rows_in_states(model: Model, frame: pd.DataFrame, wanted: Bools) -> tuple[Model, Visits]:
    """(A model with an origin that enrols anyone, first rows in the `wanted` states [subjects, states])

    A row is left blank if nobody can be in its state by then.
    """
    assert model.initial is not None
    graph = graph_of(model)
    initial = graph.mask(model.initial.states)
    later = frame[[model.data.time]].to_numpy() > origin_of(model)
    possible = (wanted & np.where(later, graph.reach[initial].any(axis=0), initial)).any(axis=1, keepdims=True)
    anyone = model.model_copy(update={"initial": model.initial.model_copy(update={"enrolled": model.states})})
    return anyone, left_blank(anyone, blank_visits(anyone, frame), wanted | ~possible)


def _check_exact(model: Model) -> None:
    graph = graph_of(model)
    exact = graph_of(model).mask(model.data.exact)
    wrong = exact & can_return_unseen(graph, exact, np.eye(len(exact), dtype=bool))
    if wrong.any() and not (model.data.continuous or model.data.observation):
        raise InputError(
            f'Cannot simulate visits when the "exact" state {graph.describe(wrong)} can be entered again: a visit in '
            'it would be read as a new entry. Name a column for each row\'s kind, as "observation" in [data].'
        )
