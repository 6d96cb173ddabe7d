"""From true states to the rows that a study would record."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sojourn._errors import InputError, suggestion
from sojourn._indexing import run_starts
from sojourn._likelihood.emissions import marker_trials
from sojourn._likelihood.structure import Structure
from sojourn._model.families import FAMILIES
from sojourn._model.labels import find_label
from sojourn._model.owners import misclassified_pairs
from sojourn._model.sections import Cohort
from sojourn._model.spec import Model, graph_of
from sojourn._simulate.true_states import TrueStates, choose
from sojourn._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Recorder:
    structure: Structure
    parameters: Floats
    rng: np.random.Generator

    def graded(self, frame: pd.DataFrame, state: Ints, known: Bools) -> Ints:
        """The state that each row records, right or wrong."""
        model, predictor = self.structure.model, self.structure.misclassification
        if not model.misclassification:
            return state
        true, seen = np.array(misclassified_pairs(model)).T
        odds = np.exp(self.structure.design(predictor, frame).linear_predictor(predictor.coefficients(self.parameters)))
        one = np.eye(len(model.states))
        return choose(one[state] + (odds * (true == state[:, None]) * ~known[:, None]) @ one[seen], self.rng)

    def marker(self, column: str, frame: pd.DataFrame, state: Ints) -> Floats:
        """A measurement for each row whose state has a formula."""
        model = self.structure.model
        predictor = self.structure.markers[column]
        marker = model.markers[column]
        position = np.array([list(marker.states).index(name) if name in marker.states else -1 for name in model.states])
        rows = np.flatnonzero(position[state] >= 0)
        frame = frame.iloc[rows].reset_index(drop=True)
        eta = self.structure.design(predictor, frame).linear_predictor(predictor.coefficients(self.parameters))
        family = FAMILIES[marker.family]
        by_state = eta.reshape(len(rows), len(marker.states), 1 + len(family.others))
        own = by_state[np.arange(len(rows)), position[state[rows]]]
        values = np.full(len(state), np.nan)
        try:
            with np.errstate(over="ignore"):
                values[rows] = family.draw(self.rng, marker_trials(self.structure, column, frame), *own.T)
        except ValueError as error:
            raise InputError(f'Cannot draw the marker "{column}" at these values: {error}.') from None
        return values

    def blanks(self, cohort: Cohort, visits: int) -> tuple[dict[str, Bools], Bools]:
        """(The planned visits at which the state or a marker will be missing, those that will still say something)"""
        model = self.structure.model
        outcomes = [model.data.state, *model.markers]
        blanks = {name: self.rng.random(visits) < cohort.missing[name] for name in outcomes if name in cohort.missing}
        never_written = cohort.coarsen is None and pd.isna(_usual_spelling(model)).any()
        shown = [~blanks.get(name, np.zeros(visits, bool)) for name in outcomes[int(never_written) :]]
        return blanks, np.asarray(np.any(shown, axis=0))

    def columns(
        self, cohort: Cohort, rows: TrueStates, blanks: dict[str, Bools], coarse: Any, sure: Bools | None
    ) -> tuple[dict[str, Any], Bools]:
        """(Every outcome column, the rows that show their true state for certain)"""
        model, rng = self.structure.model, self.rng
        frame = rows.frame
        state = rows.state
        event = rows.event
        first = run_starts(rows.subject)
        data = model.data
        anchor = first & (model.initial is None)  # The likelihood is conditional on these, so they must be clear.
        known = (first if sure is None else sure) & (data.known is not None) | anchor
        seen = self.graded(frame, state, known | event | rows.continuous)
        text = self._state_column(cohort, seen, event, anchor, coarse)
        columns: dict[str, Any] = {data.state: text}
        columns |= {
            column: _spelling(model, column, single=False)[state] for column in model.codes if column != data.state
        }
        columns |= {column: np.where(event, np.nan, self.marker(column, frame, state)) for column in model.markers}
        for column, chance in cohort.missing.items():
            if column not in columns:
                raise InputError(
                    f'"missing" names "{column}", which is not a recorded column. {suggestion(column, columns)}'
                )
            blank = blanks[column][rows.visit] if column in blanks else rng.random(len(state)) < chance
            blank &= ~((event | anchor) & (column == data.state))
            columns[column][blank] = np.nan if column in model.markers else None
        if data.observation:
            columns[data.observation] = np.where(rows.continuous, "continuous", np.where(event, "exact", "visit"))
        if data.known:
            columns[data.known] = known.astype(int)
        if data.weight:
            columns[data.weight] = np.ones(len(state), int)
        plain = _spelling(model, data.state, single=True)
        certain = (text == plain[state]) & (not model.misclassification and not model.markers)
        return columns, certain

    def _state_column(self, cohort: Cohort, seen: Ints, event: Bools, anchor: Bools, coarse: Any) -> Any:
        """The name or code for each state that was seen. Codes are given as `coarse`, or else drawn for the cohort."""
        model, graph = self.structure.model, graph_of(self.structure.model)
        codes = model.codes.get(model.data.state, {})
        clear = anchor | (cohort.coarsen is not None if coarse is None else pd.isna(coarse))
        text = np.where(clear, _spelling(model, model.data.state, single=True)[seen], _usual_spelling(model)[seen])
        if coarse is None:
            for code, chance in _coarsening(model, cohort).items():
                states = graph.mask(codes[code] if code else model.states)
                chosen = self.rng.random(len(seen)) < chance
                if (states & ~graph.mask(model.data.exact)).any():  # Such a code would hide that an event is one.
                    chosen &= ~event
                text[states[seen] & ~anchor & chosen] = code or None
        else:
            for code in set(coarse) - {None}:
                states = graph.mask(codes[code] if code else model.states)
                text[states[seen] & ~anchor & (coarse == code)] = code or None
        return text


def _spelling(model: Model, column: str, single: bool) -> Any:
    """For each state, the narrowest code that covers it; or if `single`, its own code or name."""
    by_width = sorted(model.codes.get(column, {}).items(), key=lambda item: len(item[1]))
    spellings = []
    for state in model.states:
        covering = [code for code, states in by_width if state in states and (len(states) == 1 or not single)]
        fallback = state if single else None
        spellings.append(covering[0] if covering else fallback)
    return np.array(spellings, dtype=object)


def _usual_spelling(model: Model) -> Any:
    """How each state is recorded by default. Those of a model with types or markers are not there to be seen."""
    plain = _spelling(model, model.data.state, single=True)
    codes = model.codes.get(model.data.state, {})
    if model.misclassification or not (model.types or model.markers):
        return plain
    spelled = _spelling(model, model.data.state, single=False)
    exact = set(model.data.exact)
    measured = {state for marker in model.markers.values() for state in marker.states}
    for index, (state, code) in enumerate(zip(model.states, spelled, strict=True)):
        blurs_event = state in exact and not (code and set(codes[code]) <= exact)
        if blurs_event or (code is None and state not in measured):
            spelled[index] = plain[index]
    return spelled


def _coarsening(model: Model, cohort: Cohort) -> Mapping[str, float]:
    """The chance of recording each code in place of a state within it. A later code overrides an earlier."""
    codes = model.codes.get(model.data.state, {})
    chances = {}
    for name, chance in (cohort.coarsen or {}).items():
        code = find_label(name, codes)
        if code is None:
            raise InputError(
                f'"coarsen" names "{name}", which is not in [codes.{model.data.state}]. {suggestion(name, codes)}'
            )
        chances[code] = chance
    return dict(sorted(chances.items(), key=lambda item: len(codes[item[0]])))
