"""New outcomes for the subjects of a data set, seen on their own schedules."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from sojourn._data.attendance import attended_states
from sojourn._data.observation import feasible
from sojourn._data.visits import Kind, Visits
from sojourn._errors import InputError
from sojourn._likelihood.structure import Structure
from sojourn._model.death import dead_states
from sojourn._model.sections import Cohort
from sojourn._model.spec import Model, graph_of, time_scale_of
from sojourn._predict.simulation import TRUE_STATE, Simulator
from sojourn._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Replicator:
    """Makes data sets with the same people, covariates, first states and visits, and with states drawn afresh."""

    structure: Structure  # Its model lists as exact any final state whose entries were all timed.
    visits: Visits
    event: Bools  # The rows that are the moment of a transition.
    attended: Bools  # The final states in which visits go on.

    @classmethod
    def of(cls, structure: Structure, visits: Visits) -> Self:
        model, event = structure.model, feasible(structure.model, visits).jump
        timed = _with_timed_states(model, visits, event) if model.data.observation else model
        return cls(replace(structure, model=timed), visits, event, attended_states(model, visits))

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
        rows = simulator.histories(subject, frame, shares, visits.kind[own] == Kind.CONTINUOUS)
        source = pattern[rows.visit]
        event_codes = _event_codes(model, visits.recorded[self.event])
        coarse = np.where(rows.event, event_codes[rows.state], _codes(model, visits.recorded)[source])
        made = simulator.written(
            rows, np.array(visits.names), Cohort(missing=_missing(model, visits)), {}, coarse, ~visits.graded[source]
        )
        for column in model.markers:
            made[column] = made[column].where(visits.columns[column].notna().to_numpy()[source[made.index]])
        if model.data.weight:
            made[model.data.weight] = visits.weight[visits.first][rows.subject[made.index]]
        return made.drop(columns=TRUE_STATE).reset_index(drop=True)

    def _planned_visits(self, rng: np.random.Generator) -> tuple[Ints, Floats, Ints, Ints]:
        """(Subject, time, the row that says how it is recorded, the row with its covariates) of each planned visit.

        Nobody saw when the dead would have been visited next. Each borrows the later visits of someone who was
        followed for longer, and so on if that one died too: the Kaplan-Meier way of handing on what is unseen.
        """
        visits, first = self.visits, self.visits.first
        subject, last = np.cumsum(first) - 1, np.flatnonzero(visits.last)
        entry = visits.time[first]
        since = visits.time - entry[subject]
        goes_on = ~graph_of(self.structure.model).absorbing | self.attended
        length, died = since[last], ~(visits.allowed[last] @ goes_on)
        event = self.event & ~first
        seen = np.flatnonzero(~event)
        parts = [(subject[seen], visits.time[seen], seen, seen)]
        by_length, who = np.argsort(length), np.flatnonzero(died)
        reached, latest = length[who], np.maximum.reduceat(np.where(event, 0.0, since), np.flatnonzero(first))[who]
        bounds = np.searchsorted(subject[seen], np.arange(len(entry) + 1))
        while len(who):
            longer = np.searchsorted(length[by_length], reached, side="right")
            alone = longer == len(entry)  # Nobody was followed for longer, so follow-up ends here.
            unclosed = alone & (reached > latest)
            closing = who[unclosed]
            parts.append((closing, entry[closing] + reached[unclosed], np.flatnonzero(first)[closing], last[closing]))
            who, reached, latest, longer = who[~alone], reached[~alone], latest[~alone], longer[~alone]
            donor = by_length[rng.integers(longer, len(entry))]
            counts = bounds[donor + 1] - bounds[donor]
            taker = np.repeat(np.arange(len(who)), counts)
            row = seen[np.arange(len(taker)) - (np.cumsum(counts) - counts)[taker] + bounds[donor][taker]]
            taker, row = taker[since[row] > reached[taker]], row[since[row] > reached[taker]]
            parts.append((who[taker], entry[who[taker]] + since[row], row, last[who[taker]]))
            np.maximum.at(latest, taker, since[row])
            who, reached, latest = who[died[donor]], length[donor][died[donor]], latest[died[donor]]
        columns = [np.concatenate(each) for each in zip(*parts, strict=True)]
        order = np.lexsort((columns[1], columns[0]))
        order = order[columns[1][order] <= visits.time.max()]  # The formulas may not hold beyond the data.
        return columns[0][order], columns[1][order], columns[2][order], columns[3][order]


def _with_timed_states(model: Model, visits: Visits, event: Bools) -> Model:
    """Replicas must know in advance which changes get a row. Refuses kinds of row that leave that open."""
    graph, continuous = graph_of(model), visits.kind == Kind.CONTINUOUS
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
