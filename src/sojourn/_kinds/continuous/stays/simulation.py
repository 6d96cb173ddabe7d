"""Simulating a semi-Markov model: each subject starts with a state and with a stay in it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._engine.intern import distinct
from sojourn._errors import InputError, warn
from sojourn._indexing import run_starts
from sojourn._kinds.continuous.entry_shares import left_blank
from sojourn._kinds.continuous.simulation import ContinuousSimulator
from sojourn._kinds.continuous.stays.block import LastStays
from sojourn._kinds.continuous.stays.likelihood import StayLikelihood
from sojourn._kinds.continuous.stays.paths import draw_with_stays
from sojourn._kinds.continuous.true_histories import NOBODY_ENROLLED, blank_visits, draw_histories, rows_in_states
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.timeline import Timeline
from sojourn._model.sections import Initial
from sojourn._model.spec import Model, enrollable_states, follows_from_origin, graph_of, origin_of
from sojourn._model.stays import NEW, STEADY, stay_column, stay_column_unit, stay_states
from sojourn._simulate.covariate_draws import columns_needed
from sojourn._simulate.true_states import TrueStates, choose
from sojourn._types import Bools, Floats, Ints

_NODES, _ROWS_AT_ONCE = 12, 400


class StaySimulator(ContinuousSimulator):
    def histories(
        self,
        timeline: Timeline,
        subject: Ints,
        frame: pd.DataFrame,
        shares: Floats | None,
        continuous: Bools,
        hidden: Floats | None = None,
    ) -> TrueStates:
        model, first = self.structure.model, frame[run_starts(subject)]
        if hidden is not None:
            stay = hidden[:, 0]
        elif shares is None and follows_from_origin(model):
            stay = np.zeros(len(first))
        else:
            state, stay = self._at_entry(first, None if shares is None else choose(shares, self.rng))
            shares = np.eye(len(model.states))[state]
        return draw_histories(self, timeline, subject, frame, shares, continuous, (stay, draw_with_stays))

    def _at_entry(self, frame: pd.DataFrame, state: Ints | None) -> tuple[Ints, Floats]:
        """(Each subject's state, unless that is given; their stay in it), as the likelihood of a first row has them."""
        model, graph = self.structure.model, graph_of(self.structure.model)
        origin, column = origin_of(model), stay_column(model)
        if origin is None and model.data.stay is None:
            starts = graph.mask(model.initial.states) if model.initial and state is None else state
            if stay_states(model)[starts].any():
                warn(
                    f'Subjects are taken to have just entered their first state. Set "stay" in [data]: "{NEW}" says so.'
                )
        if state is not None and origin is None and model.data.stay != STEADY:
            stay = frame[column].to_numpy(float) * stay_column_unit(model) if column else np.zeros(len(frame))
            if not (stay[stay_states(model)[state]] >= 0).all():
                raise InputError(f'The stay "{column}" must be 0 or more for all who start where it matters.')
            return state, np.nan_to_num(stay)

        names = [model.data.time, *columns_needed(model)]
        keys = [pd.factorize(frame[name])[0] for name in names]
        pattern, examples = distinct(*keys, *([] if state is None else [state]))
        parts = []
        for first in range(0, len(examples), _ROWS_AT_ONCE):
            rows = examples[first : first + _ROWS_AT_ONCE]
            found = self._last_stays(*self._first_rows(frame.iloc[rows], None if state is None else state[rows]))
            parts.append(found._replace(subject=found.subject + first))
        subject, states, stays, chances = map(np.concatenate, zip(*parts, strict=True))
        if not np.isfinite(chances).all():
            raise InputError(NOBODY_ENROLLED)
        total = np.cumsum(chances.clip(0))
        ends = np.append(0.0, total[np.roll(run_starts(subject), -1)])
        drawn = np.searchsorted(total, ends[pattern] + self.rng.random(len(pattern)) * np.diff(ends)[pattern], "right")
        if state is None:
            return states[drawn], stays[drawn]
        return state, np.where(states[drawn] == state, stays[drawn], 0.0)  # Nobody could be there, so they are new.

    def _first_rows(self, frame: pd.DataFrame, state: Ints | None) -> tuple[Model, Visits]:
        """Rows that say no more than any `state`, and a model that allows them."""
        model = self.structure.model
        if origin_of(model) is None and model.data.stay is None:
            model = model.model_copy(update={"data": model.data.model_copy(update={"stay": NEW})})
        if state is None:
            return model, left_blank(model, blank_visits(model, frame), enrollable_states(model))
        wanted = np.eye(len(model.states), dtype=bool)[state]
        if origin_of(model) is not None:
            return rows_in_states(model, frame, wanted)
        reader = model.model_copy(update={"initial": Initial(states=model.states), "types": {}})
        return reader.model_copy(update={"initial": None}), left_blank(model, blank_visits(reader, frame), wanted)

    def _last_stays(self, model: Model, rows: Visits) -> LastStays:
        likelihood = Likelihood.of(replace(self.structure, model=model), rows)
        likelihood = likelihood.on(replace(likelihood.timeline, nodes=_NODES))
        assert isinstance(likelihood, StayLikelihood)
        (block,) = likelihood.stay_blocks
        return block.last_stays(block.solve(likelihood.coefficients(likelihood.to_working @ self.parameters)))
