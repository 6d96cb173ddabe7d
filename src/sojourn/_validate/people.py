"""The people at risk, and what was known of them at their first rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from sojourn._data.observation import feasible
from sojourn._data.spells import people_in
from sojourn._data.visits import Visits
from sojourn._engine.intern import distinct
from sojourn._errors import InputError, count, listing, warn
from sojourn._indexing import reduced_by_group
from sojourn._model.owners import covariates_of
from sojourn._model.spec import Model, graph_of, time_scale_of
from sojourn._types import Bools, Floats, Ints

FEW = 20  # People with a first record that fewer share are followed up as if they had the commonest.
_MOST_LEVELS = 20


def stated(visits: Visits) -> Bools:
    """[rows, states]: what each row says, rightly or wrongly."""
    return np.where(visits.graded[:, None], visits.recorded, visits.allowed)


@dataclass(frozen=True, eq=False)
class People:
    subject: Ints  # Among all the subjects.
    visits: Visits  # Their own.
    jump: Bools  # [rows]: the row is the moment of a change.
    opening: Bools  # [rows]: the first row, and others at its time that hold further measurements.
    weight: Floats
    counts: Floats  # How many people each one is: the weight if that is a frequency, and otherwise 1.
    frame: pd.DataFrame  # Covariates, markers and the time at the first row.
    start: Ints  # The first record, numbered from 0.

    @classmethod
    def at_risk(
        cls, model: Model, visits: Visits, jump: Bools, endpoint: Bools, unfilled: Visits, frequencies: bool
    ) -> Self:
        """`unfilled` are the rows as they were written, before any value was carried into a blank."""
        graph, first = graph_of(model), visits.first
        record = stated(visits)[first]
        possible = feasible(model, visits).so_far[first] if model.initial else visits.allowed[first]
        free = (
            ~((record & possible) @ endpoint)
            & (record @ ~(endpoint | graph.beyond(endpoint)))
            & (possible @ (graph.leading_to(endpoint) & ~endpoint))
        )
        earliest = _first_spells(model, visits)
        unclear = earliest & ((record & possible) @ endpoint) & ((record & possible) @ ~endpoint)
        if not (free & earliest).any():
            raise InputError(
                f"Nobody is at risk: no first row shows a state from which {graph.describe(endpoint)} is still to come."
            )
        if unclear.any():
            warn(f"Left out {count(int(unclear.sum()), 'subject')} whose first row may be the endpoint already.")
        chosen = _with_values_known(model, visits, unfilled, free & earliest)
        rows = chosen[visits.subject_number]
        own, jump = visits.take(rows), jump[rows]
        entry = own.time[own.first][own.subject_number]
        weight = own.weight[own.first]
        counts = weight if frequencies else np.ones(len(weight))
        start = distinct(record[chosen])[0]
        sizes = np.bincount(start, counts)
        return cls(
            subject=np.flatnonzero(chosen),
            visits=own,
            jump=jump,
            opening=own.first | ((own.time == entry) & ~jump),
            weight=weight if frequencies else weight / weight.mean(),
            counts=counts,
            frame=own.frame(time_scale_of(model))[own.first].reset_index(drop=True),
            start=np.unique(np.where(sizes[start] < FEW, sizes.argmax(), start), return_inverse=True)[1],
        )

    def characteristics(self) -> Floats:
        """[people, columns]: what the loss of follow-up may depend on. Numbers are standardised."""
        columns = [np.empty((len(self.weight), 0))]
        for _, values in self.frame.items():
            if isinstance(values.dtype, pd.CategoricalDtype):
                codes = values.cat.codes.to_numpy()
                sizes = np.bincount(codes, self.weight)
                columns.append(codes[:, None] == np.argsort(-sizes, kind="stable")[1:_MOST_LEVELS])
            elif values.nunique() > 1:
                known = values.notna().to_numpy()
                centred = (values - np.average(values[known], weights=self.weight[known])).fillna(0).to_numpy()
                columns.append(centred[:, None] / np.sqrt(np.average(centred**2, weights=self.weight)))
        return np.hstack(columns)


def _first_spells(model: Model, visits: Visits) -> Bools:
    """[subjects]. Someone whose follow-up resumes after a gap is scored once, and is lost at the gap."""
    person = people_in(visits.table, model.data.subject)[0][visits.position[visits.first]]
    entry = visits.time[visits.first]
    return np.asarray(entry == reduced_by_group(np.fmin, person, entry)[person])


def _with_values_known(model: Model, visits: Visits, unfilled: Visits, chosen: Bools) -> Bools:
    """Without those whose first row has a value only because a later one was carried back."""
    person = people_in(visits.table, model.data.subject)[0][visits.position[visits.first]]
    # A row that was added at the origin stands for the first that was written.
    entry = np.maximum(visits.time[visits.first], reduced_by_group(np.fmin, unfilled.subject, unfilled.time)[person])
    late = {}
    for name in covariates_of(model):
        times = np.where(unfilled.columns[name].notna(), unfilled.time, np.inf)
        unknown = chosen & (reduced_by_group(np.fmin, unfilled.subject, times)[person] > entry)
        if unknown.any():
            late[name] = unknown
    if not late:
        return chosen
    unknown = np.any(list(late.values()), axis=0)
    if (unknown == chosen).all():
        raise InputError(
            f"Nobody at risk has a value of {listing(late)} at their first row, and a prediction cannot use a later "
            "one. If it was known from the start, write it in the first row."
        )
    warn(
        f"Left out {count(int(unknown.sum()), 'subject')} with no value of {listing(late)} at their first row, since "
        "a prediction cannot use a later one."
    )
    return np.asarray(chosen & ~unknown)
