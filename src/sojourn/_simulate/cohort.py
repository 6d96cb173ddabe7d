"""Simulated cohorts: who enters when and in which state, when they are seen, and what is written down."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sojourn._data.histories import read_visits
from sojourn._data.observation import can_return_unseen, chain_of
from sojourn._errors import InputError
from sojourn._likelihood.entry import entry_shares
from sojourn._likelihood.smooth import by_case, design_over_time, refine
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Timeline
from sojourn._model.sections import Cohort
from sojourn._model.spec import (
    Model,
    cycle_of,
    follows_from_origin,
    graph_of,
    origin_is_a_row,
    origin_of,
    time_scale_of,
)
from sojourn._predict.population import start_shares
from sojourn._predict.starting import initial_shares, type_shares
from sojourn._simulate.covariate_draws import columns_needed
from sojourn._simulate.cycle_cohorts import walk
from sojourn._simulate.paths import Intervals, Paths, after, choose, draw_paths
from sojourn._simulate.recording import Recorder, Rows
from sojourn._types import Bools, Floats, Ints

TRUE_STATE = "true_state"
_MOST_ROWS = 100_000_000
_PIECES_AT_ONCE = 300_000


@dataclass(frozen=True, eq=False)
class Simulator:
    structure: Structure
    parameters: Floats
    rng: np.random.Generator
    attended: tuple[str, ...] = ()  # Final states in which visits go on.

    def cohort(self, cohort: Cohort, covariates: pd.DataFrame, earliest: float) -> pd.DataFrame:
        """A frame of visits, with the true state in a last column. `earliest` is the default time of entry."""
        model, subjects = self.structure.model, len(covariates)
        if model.misclassification and not (model.initial or model.data.known):
            raise InputError(
                'With [misclassification], a fit needs [initial] or a "known" column. Add one to simulate.'
            )
        origin = origin_of(model)
        low, high = cohort.entry or (earliest if origin is None else origin,) * 2
        if origin is not None and low < origin:
            raise InputError(f"Nobody can enter at {low:g}, before the origin: [initial] has at = {origin:g}.")
        if subjects * cohort.follow_up / cohort.every > _MOST_ROWS:
            raise InputError(f"That cohort would have more than {_MOST_ROWS:,} rows, which is the limit.")
        if model.kind == "discrete-time":
            if "every" in cohort.model_fields_set and cohort.every != cycle_of(model):
                raise InputError(f"The model moves in cycles of {cycle_of(model):g}, and is seen once in each.")
            cohort = cohort.model_copy(update={"every": cycle_of(model), "jitter": 0.0})
        elif model.ordered and "every" not in cohort.model_fields_set:
            cohort = cohort.model_copy(update={"every": cycle_of(model)})
        if cohort.every > cohort.follow_up:
            raise InputError(f'A cycle is {cohort.every:g}, so none fits in a "follow_up" of {cohort.follow_up:g}.')
        subject, time = self._schedule(cohort, entry := self.rng.uniform(low, high, subjects))
        at_entry = covariates.assign(**{model.data.time: entry})
        frame = time_scale_of(model).moved(at_entry.iloc[subject].reset_index(drop=True), time)
        shares = None
        if cohort.from_state is not None:
            given = {cohort.from_state: 1.0} if isinstance(cohort.from_state, str) else cohort.from_state
            shares = np.tile(start_shares(model, given), (subjects, 1))
        elif model.initial is None or (model.kind != "continuous-time" and len(model.initial.states) == 1):
            only = model.initial.states[0] if model.initial else model.states[0]
            shares = np.tile(start_shares(model, {only: 1.0}), (subjects, 1))
        if model.kind == "continuous-time":
            rows = self.histories(subject, frame, shares, np.full(len(time), model.data.continuous))
        else:
            state, sides = walk(
                self.structure, self.parameters, frame, np.diff(subject, prepend=-1) != 0, shares, self.rng
            )
            no = np.zeros(len(state), bool)
            rows = Rows(subject, frame.assign(**sides), state, no, np.arange(len(state)), no)
        names = np.char.add("sim", np.char.zfill(np.arange(1, subjects + 1).astype(str), len(str(subjects))))
        # A blank says nothing, so follow-up ends at the last visit that is not blank: for deaths too.
        blanks, informative = Recorder(self.structure, self.parameters, self.rng).blanks(cohort, len(time))
        followed = (informative | after(informative[::-1], subject.max() - subject[::-1])[::-1])[rows.visit]
        return self.written(rows.take(followed | ~rows.event), names, cohort, blanks).reset_index(drop=True)

    def written(
        self,
        rows: Rows,
        names: Any,
        cohort: Cohort,
        blanks: dict[str, Bools],
        coarse: Any = None,
        sure: Bools | None = None,
    ) -> pd.DataFrame:
        """The rows as a study would record them. `coarse` may give a code, or "", that each row is limited to, and
        `sure` the rows that are free of error. The index is that of the rows."""
        model = self.structure.model
        outcomes, certain = Recorder(self.structure, self.parameters, self.rng).columns(
            cohort, rows, blanks, coarse, sure
        )
        closed = certain & self._ends_visits[rows.state]
        lead = {model.data.subject: names[rows.subject], model.data.time: rows.frame[model.data.time]}
        covariates = {name: rows.frame[name] for name in [*model.side_outcomes, *columns_needed(model)]}
        frame = pd.DataFrame({**lead, **covariates, **outcomes, TRUE_STATE: np.array(model.states)[rows.state]})
        order = dict.fromkeys([*lead, *outcomes, *covariates, TRUE_STATE])
        return frame.loc[~after(closed, rows.subject), list(order)]

    def _schedule(self, cohort: Cohort, entry: Floats) -> tuple[Ints, Floats]:
        """(subject, time) of the visits that each subject would attend if alive.

        Follow-up ends at the last of them. Counting later deaths, but not later survival, would bias a fit.
        """
        planned = np.arange(int(cohort.follow_up / cohort.every + 1e-9) + 1)
        late = self.rng.uniform(-cohort.jitter, cohort.jitter, (len(entry), len(planned))) / 2 * (planned > 0)
        since = (planned + late) * cohort.every
        subject, number = np.nonzero(since * cohort.dropout_rate <= self.rng.standard_exponential(len(entry))[:, None])
        return subject, entry[subject] + since[subject, number]

    def histories(self, subject: Ints, frame: pd.DataFrame, shares: Floats | None, continuous: Bools) -> Rows:
        """True states at planned visits (a frame of covariates and times), and at the exact events between them.

        Subjects start from `shares` [subjects, states] at their first visit, or else as [initial] says.
        Every change is recorded in the intervals before the visits that are `continuous`.
        """
        model, graph, scale = self.structure.model, graph_of(self.structure.model), time_scale_of(self.structure.model)
        time, first = frame[scale.column].to_numpy(), np.diff(subject, prepend=-1) != 0
        _check_exact(model)
        origin = origin_of(model) if shares is None else None
        begin = np.where(first, time if origin is None else origin, np.roll(time, 1))
        from_row = ~first | origin_is_a_row(model)
        occupied = graph.mask(model.initial.states if model.initial else ()) if shares is None else shares.any(axis=0)
        timeline = Timeline.of_rows(self.structure, begin, time, ~from_row)
        timeline = self._refined(timeline, frame, np.where(occupied, begin.min(), np.inf))
        if shares is None and follows_from_origin(model):
            shares = self._origin_shares(scale.moved(frame[first], (begin if origin_is_a_row(model) else time)[first]))
        else:
            begin[first] = time[first]
            shares = self._entry_shares(frame[first], timeline) if shares is None else shares
        state = choose(shares, self.rng)
        covariates = frame.iloc[np.arange(len(time)) - ~first].reset_index(drop=True)
        recorded = graph.mask(model.data.exact) | (continuous & from_row)[:, None]
        intervals = Intervals(subject, begin, time, covariates, from_row, recorded)
        at_visit, where, when, entered = self._paths(timeline, intervals, state)

        events = recorded[where, entered]
        where, when, entered = where[events], when[events], entered[events]
        order = np.argsort(np.concatenate([where, np.arange(len(time))]), kind="stable")
        visit = np.concatenate([where, np.arange(len(time))])[order]
        rows = Rows(
            subject[visit],
            pd.concat([scale.moved(covariates.iloc[where], when), frame], ignore_index=True).iloc[order],
            np.concatenate([entered, at_visit])[order],
            (np.arange(len(order)) < len(where))[order],
            visit,
            continuous[visit],
        )
        # Visits go on in a final state that is not exact: only a record of it can end them, or a fit would be biased.
        final = self._ends_visits[rows.state] & recorded[rows.visit, rows.state]
        return rows.take(~after(final, rows.subject))

    @property
    def _ends_visits(self) -> Bools:
        graph = graph_of(self.structure.model)
        return graph.absorbing & ~graph.mask(self.attended)

    def _paths(self, timeline: Timeline, intervals: Intervals, state: Ints) -> Paths:
        """For some subjects at a time, to bound the memory."""
        subject, rows = intervals.subject, len(intervals.subject)
        cells = len(timeline.edges) + sum(map(len, timeline.own_breaks.values()))
        at_once = max(1, len(state) * _PIECES_AT_ONCE // (rows + len(state) * cells * timeline.parts * 2))
        parts = []
        for low, high in pairwise([*np.flatnonzero(np.diff(subject, prepend=-1))[::at_once], rows]):
            own = intervals.take(slice(low, high))._replace(subject=subject[low:high] - subject[low])
            starts = state[subject[low] : subject[high - 1] + 1]
            paths = draw_paths(self.structure, self.parameters, timeline, own, starts, self.rng)
            parts.append(paths._replace(move_interval=paths.move_interval + low))
        return Paths._make(np.concatenate(each) for each in zip(*parts, strict=True))

    def _refined(self, timeline: Timeline, frame: pd.DataFrame, occupied_from: Floats) -> Timeline:
        if timeline.mode != "smooth" or not (span := np.ptp(timeline.edges)):
            return timeline
        if timeline.scale.advancing:  # Refinement follows only the time itself, so these get an even, fine grid.
            cells = int(np.clip(4 * span / timeline.scale.per_year, 64, 1000))
            even = np.linspace(timeline.edges[0], timeline.edges[-1], cells + 1)
            timeline = replace(timeline, edges=np.union1d(timeline.edges, even[1:-1]))
        design_at = design_over_time(self.structure, frame)
        coefficients = self.structure.rates.coefficients(self.parameters)

        def rates(times: Floats) -> Floats:
            return by_case(design_at(times).linear_predictor(coefficients), times)

        return refine(timeline, chain_of(self.structure.model), rates, lambda _: 1e-8, occupied_from)

    def _origin_shares(self, at_entry: pd.DataFrame) -> Floats:
        structure, draws = self.structure, self.parameters[None]
        return (initial_shares(structure, draws, at_entry) * type_shares(structure, draws, at_entry))[..., 0].T

    def _entry_shares(self, frame: pd.DataFrame, timeline: Timeline) -> Floats:
        """The state probabilities of a subject whose one row says nothing, as the likelihood has them."""
        model = self.structure.model
        blanks: dict[str, Any] = dict.fromkeys([model.data.state, *model.codes, *model.markers], np.nan)
        blanks |= dict.fromkeys(filter(None, [model.data.observation]), "visit")
        ones = dict.fromkeys(filter(None, [model.data.known, model.data.weight]), 1)
        names = np.char.zfill(np.arange(len(frame)).astype(str), 9)
        visits = read_visits(model, frame.assign(**{model.data.subject: names, **blanks, **ones}))
        shares = entry_shares(self.structure, self.parameters, visits, timeline)
        if not np.isfinite(shares).all():
            raise InputError("At these values almost nobody lives to be enrolled. Check the times of entry.")
        return shares


def _check_exact(model: Model) -> None:
    graph, exact = graph_of(model), graph_of(model).mask(model.data.exact)
    wrong = exact & can_return_unseen(graph, exact, np.eye(len(exact), dtype=bool))
    if wrong.any() and not (model.data.continuous or model.data.observation):
        raise InputError(
            f'Cannot simulate visits when the "exact" state {graph.describe(wrong)} can be entered again: a visit in '
            'it would be read as a new entry. Name a column for each row\'s kind, as "observation" in [data].'
        )
