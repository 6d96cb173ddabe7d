"""The table of evidence for a set of subjects: which rows it has, and how they depend on parameters."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._engine.intern import distinct
from sojourn._likelihood import emissions
from sojourn._likelihood.block import Part
from sojourn._likelihood.design_matrix import LinearPredictor
from sojourn._likelihood.emissions import marker_trials
from sojourn._likelihood.structure import Structure
from sojourn._model.owners import covariates_of
from sojourn._model.spec import Model, time_scale_of
from sojourn._model.timing import depends_on_time
from sojourn._types import Bools, Floats, Ints


class EmissionTerm(NamedTuple):
    part: Part
    rows: Ints | slice  # In the table.
    emission: emissions.Emission


def frame_at(
    model: Model, visits: Visits, names: list[str], rows: Ints, times: Floats
) -> tuple[pd.DataFrame, Callable[[int], str]]:
    """(Some visits' covariates at each of several `times` [times, rows], where each row of that came from)"""
    scale, rows, time = time_scale_of(model), np.tile(rows, len(times)), times.ravel()
    columns: dict[str, Any] = {name: visits.columns[name].array.take(rows) for name in names if name in visits.columns}
    for name in set(scale.advancing) & set(columns):
        columns[name] = scale.advanced(columns[name].to_numpy(float), time - visits.time[rows])
    frame = pd.DataFrame(columns | {scale.column: time}, copy=False)
    return frame, lambda row: visits.table.place(visits.position[rows[row]])


@dataclass
class EvidenceTable:
    """Grows as a block is laid out. Log evidence is `base` plus the emission of each term."""

    structure: Structure
    visits: Visits
    subject: Ints  # Of each visit, from 0.
    shared: bool  # Whether subjects may share rows.
    base: Floats
    emission_terms: list[EmissionTerm] = field(default_factory=list)

    def covariate_keys(self, predictors: list[LinearPredictor], rows: Ints, timed: bool = True) -> list[Floats | Ints]:
        """Columns that are equal for two visits only if they may share a row of the designs."""
        model = self.structure.model
        formulas = [f for predictor in predictors for f in predictor.formulas]
        keys = [column[rows] for column in self.visits.keys(covariates_of(model, formulas))]
        scale = time_scale_of(model)
        # An advancing column's value means something only beside its row's time.
        if (timed or scale.advancing) and any(depends_on_time(formula, scale) for formula in formulas):
            keys.append(self.visits.time[rows])
        return [*keys, self.subject[rows] * (not self.shared)]

    def part(self, predictor: LinearPredictor, rows: Ints, time: Floats | None = None) -> Part:
        """The design with the covariates of the given visits, at their own time or another."""
        model = self.structure.model
        times = (self.visits.time[rows] if time is None else time)[None]
        frame, place = frame_at(model, self.visits, covariates_of(model, predictor.formulas), rows, times)
        return Part(predictor.number, self.structure.design(predictor, frame, place), self.subject[rows])

    def add_choice(self, predictor: LinearPredictor, choice: emissions.Choice, rows: Ints) -> Ints:
        """Add the probabilities of a choice for the given visits, and return their rows in the table."""
        number, first = distinct(*self.covariate_keys([predictor], rows))
        added = self._grow(np.zeros((len(first), self.base.shape[1])))
        self.emission_terms.append(EmissionTerm(self.part(predictor, rows[first]), added, choice))
        return number + int(added.start)

    def add_observations(self, possible: Bools, plain: Ints) -> Ints:
        """The row of each visit: a new one if it is graded or measured, and otherwise its `plain` mask."""
        structure = self.structure
        visits = self.visits
        model = self.structure.model
        measured = {column: visits.columns[column].to_numpy() for column in model.markers}
        rows = np.flatnonzero(np.any([visits.graded, *(~np.isnan(y) for y in measured.values())], axis=0))
        if not len(rows):
            return plain
        trials = {column: self._trials(column) for column in measured}
        number, first = distinct(
            plain[rows],
            visits.graded[rows],
            visits.recorded[rows],
            *(values[rows] for values in [*measured.values(), *trials.values()]),
            *self.covariate_keys([structure.misclassification, *structure.markers.values()], rows),
        )
        added = self._grow(np.where(possible[rows[first]], 0.0, -np.inf))
        own = rows[first]

        def add(predictor: LinearPredictor, present: Bools, emission: emissions.Emission) -> None:
            where = added if present.all() else added.start + np.flatnonzero(present)
            self.emission_terms.append(EmissionTerm(self.part(predictor, own[present]), where, emission))

        graded = visits.graded[own]
        if graded.any():
            add(structure.misclassification, graded, emissions.misclassification(model, visits.recorded[own[graded]]))
        for column, values in measured.items():
            present = ~np.isnan(values[own])
            if present.any():
                emission = emissions.marker(model, column, values[own[present]], trials[column][own[present]])
                add(structure.markers[column], present, emission)
        result = plain.copy()
        result[rows] = added.start + number
        return result

    def _trials(self, column: str) -> Floats:
        return marker_trials(self.structure, column, self.visits.columns)

    def _grow(self, rows: Floats) -> slice:
        self.base = np.vstack([self.base, rows])
        return slice(len(self.base) - len(rows), len(self.base))


def log_evidence_at(
    base: Floats, terms: list[EmissionTerm], coefficients: list[Floats]
) -> tuple[Floats, list[tuple[Ints | slice, emissions.Pullback]]]:
    """(The table of log evidence, each term's rows and pullback), from each linear predictor's coefficients."""
    log_evidence = base.copy(order="F")
    pullbacks = []
    for part, rows, emission in terms:
        log, pullback = emission(part.design.linear_predictor(coefficients[part.predictor]))
        log_evidence[rows] += log
        pullbacks.append((rows, pullback))
    return log_evidence, pullbacks
