"""New outcomes for the subjects of a data set, seen on their own schedules."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from sojourn._data.attendance import attended_states
from sojourn._data.observation import feasible
from sojourn._data.visits import ObservationKind, Visits
from sojourn._engine.intern import distinct
from sojourn._errors import InputError
from sojourn._likelihood.structure import Structure
from sojourn._model.death import dead_states
from sojourn._model.sections import Cohort
from sojourn._model.spec import Model, follows_from_origin, graph_of, origin_of, time_scale_of
from sojourn._simulate.cohort import TRUE_STATE, Simulator
from sojourn._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Replicator:
    """Makes data sets with the same people, covariates, first states and visits, and with states drawn afresh."""

    structure: Structure  # Its model lists as exact any final state whose entries were all timed.
    reader: Model  # The fitted one, with a code for every set of states that the data record.
    visits: Visits
    event: Bools  # The rows that are the moment of a transition.
    attended: Bools  # The final states in which visits go on.

    @classmethod
    def of(cls, structure: Structure, visits: Visits) -> Self:
        model, event = _with_codes(structure.model, visits), feasible(structure.model, visits).jump
        timed = _with_timed_states(model, visits, event) if model.data.observation else model
        return cls(replace(structure, model=timed), model, visits, event, attended_states(model, visits))

    def __call__(self, parameters: Floats, rng: np.random.Generator) -> pd.DataFrame:
        model, visits = self.structure.model, self.visits
        simulator = Simulator(self.structure, parameters, rng, tuple(graph_of(model).names(self.attended)))
        subject, time, pattern, own = self._planned_visits(rng)
        scale = time_scale_of(model)
        frame = scale.moved(visits.frame(scale).iloc[own].reset_index(drop=True), time)
        for marker in model.markers.values():
            if isinstance(marker.trials, str):
                frame[marker.trials] = frame[marker.trials].fillna(frame[marker.trials].median()).round()
        shares = None if model.initial else visits.allowed[visits.first].astype(float)
        rows = simulator.histories(subject, frame, shares, visits.kind[own] == ObservationKind.CONTINUOUS)
        event_codes = _event_codes(model, visits.recorded[self.event])
        hidden = _covers(model, event_codes[rows.state], np.roll(rows.state, 1))  # A move within one code.
        rows = rows.take(~(rows.event & hidden & (np.diff(rows.subject, prepend=-1) == 0)))
        source = pattern[rows.visit]
        coarse = np.where(rows.event, event_codes[rows.state], self._visit_codes(source, rows.state, rng))
        made = simulator.written(
            rows, np.array(visits.names), Cohort(missing=_missing(model, visits)), {}, coarse, ~visits.graded[source]
        )
        for column in model.markers:
            made[column] = made[column].where(visits.columns[column].notna().to_numpy()[source[made.index]])
        if model.data.weight:
            made[model.data.weight] = visits.weight[visits.first][rows.subject[made.index]]
        return made.drop(columns=TRUE_STATE).reset_index(drop=True)

    def _visit_codes(self, source: Ints, state: Ints, rng: np.random.Generator) -> Floats:
        """The code that each visit is recorded with, or None: as in its `source` row, where that shows it.

        A row outside a code's states does not show whether the code would have been used, so that is drawn.
        """
        model, visits = self.structure.model, self.visits
        coarse, free = _codes(model, visits.recorded)[source], ~self.event & (~visits.first | bool(model.initial))
        sets = {code: own for code, own in model.codes.get(model.data.state, {}).items() if len(own) > 1}
        for code in sorted(sets, key=lambda code: -len(sets[code])):
            states = graph_of(model).mask(sets[code])
            within = ~(visits.recorded @ ~states)
            if not (shown := within & free).any():
                continue
            share = (visits.recorded[shown] == states).all(axis=1).mean()
            undecided = ~(within & free)[source] & ~_covers(model, coarse, state) & (states[state] | pd.isna(coarse))
            coarse[undecided & (rng.random(len(state)) < share)] = code
        return coarse

    def _planned_visits(self, rng: np.random.Generator) -> tuple[Ints, Floats, Ints, Ints]:
        """(Subject, time, the row that says how it is recorded, the row with its covariates) of each planned visit."""
        model, visits, planned = self.structure.model, self.visits, ~self.event
        subject, first, last = np.cumsum(visits.first) - 1, np.flatnonzero(visits.first), np.flatnonzero(visits.last)
        entry = np.full(len(first), origin_of(model)) if follows_from_origin(model) else visits.time[first]
        since, seen = visits.time - entry[subject], np.flatnonzero(planned)
        died = ~(visits.allowed[last] @ (~graph_of(model).absorbing | self.attended))
        parts = [(subject[seen], visits.time[seen], seen, seen)]
        watched = visits.kind[last] == ObservationKind.CONTINUOUS
        for alike in filter(np.any, (watched, ~watched)):  # Schedules pass only between those observed in one way.
            members, rows = np.flatnonzero(alike), np.flatnonzero(alike[subject])
            within = np.cumsum(visits.first[rows]) - 1
            taker, row = _borrowed_visits(since[rows], within, planned[rows], died[members], rng)
            taker, row = members[taker], rows[row]
            # A visit that only closes follow-up is recorded as a first row is.
            parts.append((taker, entry[taker] + since[row], np.where(planned[row], row, first[taker]), last[taker]))
        who, time, pattern, own = (np.concatenate(each) for each in zip(*parts, strict=True))
        kept = time <= visits.time.max()  # The formulas may not hold beyond the data.
        left_out = np.setdiff1d(subject, who[kept])  # Those with nothing but events are followed to the last.
        ends = (left_out, visits.time[last[left_out]], first[left_out], last[left_out])
        who, time, pattern, own = (np.append(a[kept], b) for a, b in zip((who, time, pattern, own), ends, strict=True))
        order = np.lexsort((time, who))
        # A borrowed visit may fall on one that the subject has, as when death was found at a visit.
        borrowed = order >= len(seen)
        order = order[~(borrowed & (np.diff(who[order], prepend=-1) == 0) & (np.diff(time[order], prepend=0) < 1e-9))]
        return who[order], time[order], pattern[order], own[order]


def _borrowed_visits(
    since: Floats, subject: Ints, planned: Bools, died: Bools, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """(Subject, row): the rows of others whose times since entry the dead take for their own later visits.

    Nobody saw when the dead would have been visited next. Each borrows from someone who was followed for longer, and
    so on if that one died too: the Kaplan-Meier way of handing on what is unseen. Subjects are numbered from 0.
    """
    last = np.flatnonzero(np.diff(subject, append=-1))
    length, seen = since[last], np.flatnonzero(planned)
    bounds, by_length = np.searchsorted(subject[seen], np.arange(len(last) + 1)), np.argsort(length)
    who = ended_by = np.flatnonzero(died)
    takers, rows = [who[:0]], [who[:0]]
    while len(who):
        longer = np.searchsorted(length[by_length], length[ended_by], side="right")
        alone = longer == len(last)  # Nobody was followed for longer, so follow-up ends with that death.
        takers.append(who[alone])
        rows.append(last[ended_by[alone]])
        who, reached = who[~alone], length[ended_by[~alone]]
        donor = by_length[rng.integers(longer[~alone], len(last))]
        counts = bounds[donor + 1] - bounds[donor]
        taker = np.repeat(np.arange(len(who)), counts)
        row = seen[np.arange(len(taker)) - (np.cumsum(counts) - counts)[taker] + bounds[donor][taker]]
        later = since[row] > reached[taker]
        takers.append(who[taker[later]])
        rows.append(row[later])
        who, ended_by = who[died[donor]], donor[died[donor]]
    return np.concatenate(takers), np.concatenate(rows)


def _with_codes(model: Model, visits: Visits) -> Model:
    """A column of deaths or of last news records sets of states that may have no code."""
    sets = visits.recorded[distinct(visits.recorded)[1]]
    names = [graph_of(model).names(own) for own in sets[pd.isna(_codes(model, sets)) & (sets.sum(axis=1) > 1)]]
    codes = model.codes.get(model.data.state, {}) | {" or ".join(own): tuple(own) for own in names}
    return model.model_copy(update={"codes": model.codes | {model.data.state: codes}}) if names else model


def _with_timed_states(model: Model, visits: Visits, event: Bools) -> Model:
    """Replicas must know in advance which changes get a row. Refuses kinds of row that leave that open."""
    graph, continuous = graph_of(model), visits.kind == ObservationKind.CONTINUOUS
    entered_at_visits = visits.allowed[~event & ~visits.first & ~(visits.allowed @ ~graph.absorbing)].any(axis=0)
    timed = graph.mask(model.data.exact) | (graph.absorbing & visits.allowed[event].any(axis=0) & ~entered_at_visits)
    watched_on = continuous & (visits.last | np.roll(continuous, -1))
    if (event & (visits.allowed @ ~timed) & ~watched_on).any():
        raise InputError(
            f'The data cannot be simulated again, since "{model.data.observation}" gives the moment of some changes '
            'and does not say which others would have had one. List states whose every entry is timed under "exact", '
            "and end each stretch of continuous observation with a continuous row that repeats the state."
        )
    data = model.data.model_copy(update={"exact": tuple(graph.names(timed))})
    return model.model_copy(update={"data": data, "dead": tuple(graph.names(dead_states(model)))})


def _codes(model: Model, recorded: Bools) -> Floats:
    """For each row, the code of several states that it used, "" for a blank, or None."""
    codes = np.full(len(recorded), None, dtype=object)
    for code, states in model.codes.get(model.data.state, {}).items():
        if len(states) > 1:
            codes[(recorded == graph_of(model).mask(states)).all(axis=1)] = code
    codes[recorded.all(axis=1)] = ""
    return codes


def _covers(model: Model, codes: Floats, state: Ints) -> Bools:
    """Whether each row's code, which may be "" for a blank or None, allows its state."""
    covers = np.zeros(len(state), bool)
    for code, states in (model.codes.get(model.data.state, {}) | {"": model.states}).items():
        covers |= (codes == code) & graph_of(model).mask(states)[state]
    return covers


def _event_codes(model: Model, recorded: Bools) -> Floats:
    """For each state, how an entry into it was most often `recorded`."""
    codes = _codes(model, recorded)
    usual = [pd.Series(codes[own]).mode(dropna=False).tolist() for own in recorded.T]
    return np.array([found[0] if found and isinstance(found[0], str) else None for found in usual], dtype=object)


def _missing(model: Model, visits: Visits) -> dict[str, float]:
    """For each side column, the share of blanks among the rows that could have had a value."""
    graph, shares = graph_of(model), {}
    for column, table in model.codes.items():
        if column != model.data.state:
            covered = graph.mask(state for states in table.values() for state in states)
            eligible = ~visits.allowed[:, ~covered].any(axis=1)
            blank = visits.table.labels(column, list(table))[0][visits.position] < 0
            shares[column] = float(blank[eligible].mean()) if eligible.any() else 1.0
    return shares
