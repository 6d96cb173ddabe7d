"""Simulating a model with a frailty: one is drawn for each unit, given how its subjects came to be there."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._errors import InputError
from sojourn._indexing import run_starts
from sojourn._kinds.continuous.frailty.likelihood import FrailtyLikelihood
from sojourn._kinds.continuous.frailty.marginal import Marginal
from sojourn._kinds.continuous.frailty.quadrature import drawn, require_moderate
from sojourn._kinds.continuous.simulation import ContinuousSimulator
from sojourn._kinds.continuous.true_histories import NOBODY_ENROLLED, blank_visits, draw_histories, rows_in_states
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.timeline import Timeline
from sojourn._model.frailty import FRAILTY, LOG_SD, selects_on_frailty
from sojourn._model.spec import Model, follows_from_origin, frailty_column, origin_of
from sojourn._simulate.true_states import TrueStates, choose
from sojourn._types import Bools, Floats, Ints


class FrailtySimulator(ContinuousSimulator):
    def histories(
        self,
        timeline: Timeline,
        subject: Ints,
        frame: pd.DataFrame,
        shares: Floats | None,
        continuous: Bools,
        hidden: Floats | None = None,
    ) -> TrueStates:
        if hidden is None:
            z, shares = self._at_entry(frame[run_starts(subject)], shares, timeline)
            hidden = np.exp(min(self.parameters[self.structure.names.index(LOG_SD)], 100.0)) * z[:, None]
        frame = frame.assign(**{FRAILTY: hidden[subject, 0]})
        rows = draw_histories(self, timeline, subject, frame, shares, continuous)
        return replace(rows, hidden=hidden[rows.subject])

    def _at_entry(self, frame: pd.DataFrame, shares: Floats | None, timeline: Timeline) -> tuple[Floats, Floats | None]:
        """(Each subject's z, the shares of their first states given it, unless they start at the origin)"""
        model = self.structure.model
        assert model.frailty is not None
        if shares is None and not follows_from_origin(model):
            return self._given_rows(model, blank_visits(model, frame), timeline)
        if shares is None or origin_of(model) is None or model.frailty.selected is False:
            column = frailty_column(model)
            unit = pd.factorize(frame[column])[0] if column else np.arange(len(frame))
            return self.rng.standard_normal(unit.max() + 1)[unit], shares
        # As in a prediction, the frailty is that of the people who are in the given state then.
        state = np.eye(len(model.states), dtype=bool)[choose(shares, self.rng)]
        return self._given_rows(*rows_in_states(model, frame, state), timeline)[0], state.astype(float)

    def _given_rows(self, model: Model, first_rows: Visits, timeline: Timeline) -> tuple[Floats, Floats]:
        likelihood = Likelihood.of(replace(self.structure, model=model), first_rows, timeline)
        assert isinstance(likelihood, FrailtyLikelihood)
        values = likelihood.values(likelihood.to_working @ self.parameters)
        require_moderate(values.sd)
        parts = [
            self._given_units(marginal, selects_on_frailty(model))
            for marginal in likelihood.over_marginals(lambda marginal, _: marginal, values)
        ]
        z, shares = map(np.concatenate, zip(*parts, strict=True))
        if not (np.isfinite(z).all() and np.isfinite(shares).all()):
            raise InputError(NOBODY_ENROLLED)
        return z, shares

    def _given_units(self, marginal: Marginal, selects: bool) -> tuple[Floats, Floats]:
        joint, unit = marginal.joint, marginal.unit
        z = drawn(joint.log_likelihoods, joint.nodes, self.rng) if selects else self.rng.standard_normal(unit.max() + 1)
        shares = joint.over_blocks(lambda given, own: given.passes(z[own]).vector[given.block.row_node])
        return z[unit], np.vstack(shares)
