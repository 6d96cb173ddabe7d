"""The process of a model with a frailty: a mixture of Markov chains, one for each node of a quadrature.

People who are in a state at the start of a prediction are not a random sample, since the frail move first. So their
frailty is followed to the start from where it is known: the origin, or the last row of a history.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from sojourn._data.observation import chain_of
from sojourn._data.visits import Visits
from sojourn._engine.flows import Flows
from sojourn._errors import ConvergenceError, InputError
from sojourn._indexing import run_starts
from sojourn._kinds.continuous.frailty.history import Posterior
from sojourn._kinds.continuous.frailty.likelihood import FrailtyLikelihood
from sojourn._kinds.continuous.frailty.quadrature import FINEST, LARGEST_SD, integrate, require_moderate
from sojourn._kinds.continuous.process import ContinuousProcess
from sojourn._likelihood.design_matrix import DesignMatrix
from sojourn._likelihood.value import likelihood_at
from sojourn._model.frailty import LOG_SD, frail_transitions
from sojourn._model.owners import covariates_of
from sojourn._model.spec import enrollable_states, frailty_column, origin_is_a_row, origin_of
from sojourn._model.timing import depends_on_time
from sojourn._predict.process import FollowUp, Process, Solution, before_last_row
from sojourn._predict.profiles import Profiles
from sojourn._predict.starting import initial_shares, type_shares
from sojourn._predict.walks import Frailties, TabledWalk, Walk
from sojourn._types import Bools, Floats, Ints

_RELATIVE, _ABSOLUTE = 1e-6, 1e-10  # What a finer quadrature may change in a figure at the estimates.
_NUMBERS_AT_ONCE = 4_000_000
_TYPICAL = (0.001, 0.5, 0.999)  # The quantiles of the frailty that the grid of time is fitted to.
_NOBODY = 1e-250


class _GivenFrailty(ContinuousProcess):
    """Each draw has one more column: a value of the frailty."""

    def _log_rates(self, draws: Floats, design: DesignMatrix, times: int) -> Floats:
        log = super()._log_rates(draws, design, times)
        log[:, frail_transitions(self.structure.model)] += draws[:, -1]
        return log


class _Mixture(NamedTuple):
    """The nodes of some draws, laid end to end."""

    draws: Floats  # [nodes, parameters + 1]
    owner: Ints  # [nodes]: which draw it belongs to.
    weight: Floats  # [nodes]
    with_state: Floats | None  # [nodes, states]: the chance of both, at the end of a history.

    def summed(self, values: Floats) -> Floats:
        """From [..., nodes] to [..., draws]."""
        return np.add.reduceat(values, np.flatnonzero(run_starts(self.owner)), axis=-1)

    def typical(self) -> Floats:
        return self.draws.take(np.searchsorted(self.weight.cumsum(), _TYPICAL), axis=0, mode="clip")


@dataclass(frozen=True, eq=False)
class FrailtyProcess(Process):
    history: FrailtyLikelihood | None = None  # Of one person's rows.
    _posteriors: dict[tuple[bytes, int], Posterior] = field(default_factory=dict)

    @cached_property
    def _markov(self) -> _GivenFrailty:
        return _GivenFrailty(self.structure, self.near_zero)

    @property
    def covariates(self) -> list[str]:
        formulas = self.structure.rates.formulas
        if origin_of(self.structure.model) is not None:
            formulas = [*formulas, *self.structure.initial.formulas]
        if self._is_unselected:
            formulas = [*formulas, *self.structure.types.formulas]
        return covariates_of(self.structure.model, formulas)

    @property
    def breaking_columns(self) -> list[str]:
        return self._markov.breaking_columns

    def given(self, history: Visits, estimates: Floats) -> Self:
        likelihood = likelihood_at(self.structure, history, estimates)[0]
        assert isinstance(likelihood, FrailtyLikelihood)
        return replace(self, history=likelihood, _posteriors={})

    def footnotes(self, from_start: bool) -> list[str]:
        column, origin = frailty_column(self.structure.model), origin_of(self.structure.model)
        lead = f"{'These' if from_start else 'Rates'} are averages over the frailty"
        if self.history is not None:
            return [f"{lead}, given this person's rows" + (f' and no others of their "{column}".' if column else ".")]
        when = "at the start" if from_start else "at each time"
        if origin is None:
            return [f"{lead}, which is taken to be normal {when}, in every state, as it is among those who enter."]
        if self._is_unselected:
            return [f"{lead} of those who are in each state {when}. It is normal among all who could be enrolled then."]
        return [f"{lead} of those who are in each state {when}. It is normal at the origin, {origin:g}."]

    def steps(self, estimates: Floats, people: pd.DataFrame, elapsed: Floats, stop: Bools) -> Floats:
        raise InputError("A model with [frailty] cannot be validated: its chances do not multiply from step to step.")

    def rates(self, draws: Floats, profiles: pd.DataFrame, times: Floats) -> Floats:
        """Of the people who are in each transition's first state at each time."""
        moments, place = np.unique(times, return_inverse=True)
        entry = None
        if set(self.scale.advancing) & set(self.covariates):  # The profiles are then of people who start at one time.
            entry = float(profiles[self.scale.column].iloc[0])
        elif len(moments) > 1 and any(depends_on_time(own, self.scale) for own in self.structure.initial.formulas):
            return np.concatenate([self.rates(draws, profiles, own) for own in times[:, None]])  # Each has its entry.
        weights = self._weights_at(moments, profiles, draws[:1], entry)

        def of(mixture: _Mixture) -> list[Floats]:
            given = self._markov.rates(mixture.draws, profiles, moments)
            return [mixture.summed(given * weights(mixture)[:, self.graph.source])]

        size = len(moments) * len(profiles) * len(self.graph.source)
        parts = [of(mixture)[0] for _, mixture in self._mixtures(draws, self._fineness(draws[:1], of), size)]
        return np.concatenate(parts, axis=-1)[place]

    def solve(self, draws: Floats, profiles: Profiles, follow_up: FollowUp) -> Solution:
        frame = profiles.frame
        weights = self._weights_at(np.array([follow_up.start]), frame, draws[:1])

        def by_node(mixture: _Mixture, first_draw: int) -> FollowUp:
            own = follow_up.take(first_draw + mixture.owner)
            return replace(own, initial=own.initial * weights(mixture))

        widest = self._mixture(draws[:1], 1)
        route = self._markov.route(widest.draws, widest.typical(), frame, by_node(widest, 0))

        def of(mixture: _Mixture, first_draw: int = 0) -> list[Floats]:
            flows = self._markov.along(route, mixture.draws, profiles, by_node(mixture, first_draw))
            if follow_up.to_enrolment and self._is_unselected:
                flows = flows._replace(occupancy=self._as_recruited(flows.occupancy))
            return list(map(mixture.summed, flows))

        results = len(follow_up.ends) * follow_up.columns * len(profiles.labels)
        size = (3 * results + len(follow_up.initial) * len(frame)) * len(self.graph.states)
        parts = [of(mixture, first) for first, mixture in self._mixtures(draws, self._fineness(draws[:1], of), size)]
        return Solution(Flows._make(np.concatenate(own, axis=-1) for own in zip(*parts, strict=True)), route.elapsed)

    def walk(self, estimates: Floats, profiles: pd.DataFrame, follow_up: FollowUp) -> Walk:
        """Each person has a frailty of their own, from the nodes of a fine quadrature."""
        mixture = self._mixture(estimates[None], 2)
        chances = self._weights_at(np.array([follow_up.start]), profiles, estimates[None])(mixture)[0]
        chances = np.broadcast_to(chances, (len(chances), len(profiles), chances.shape[2]))
        median = self._markov.walk(np.append(estimates, 0.0), profiles, follow_up)
        assert isinstance(median, TabledWalk)
        frailties = Frailties(mixture.draws[:, -1], chances, frail_transitions(self.structure.model))
        return replace(median, frailties=frailties)

    @property
    def _is_unselected(self) -> bool:
        """Whether the units are as normal at the start as at the origin, since each recruits whoever it has left."""
        frailty = self.structure.model.frailty
        return self.history is None and frailty is not None and frailty.selected is False

    @np.errstate(invalid="ignore", divide="ignore")
    def _as_recruited(self, occupancy: Floats) -> Floats:
        """[times, states, ..., nodes] from the origin, scaled so that each node's enrolled are as many as it had."""
        model = self.structure.model
        together = chain_of(model).group[:, None] == chain_of(model).group
        everyone, enrolled = (
            np.einsum("ij,tj...->ti...", together & own, occupancy) for own in (True, enrollable_states(model))
        )
        scaled = np.where(enrolled > _NOBODY, occupancy * everyone / enrolled, 0.0)
        scaled[:, ~enrollable_states(model)] = occupancy[:, ~enrollable_states(model)]
        return scaled

    def _fineness(self, estimates: Floats, figures: Callable[[_Mixture], list[Floats]]) -> int:
        """The first level of the quadrature that the next confirms."""
        coarse = figures(self._mixture(estimates, 0))
        for level in range(FINEST):
            fine = figures(self._mixture(estimates, level + 1))
            if all(np.allclose(*pair, _RELATIVE, _ABSOLUTE, equal_nan=True) for pair in zip(coarse, fine, strict=True)):
                return level
            coarse = fine
        raise ConvergenceError(
            "This figure cannot be averaged accurately over the frailty. One for life may rest on the few whose rates "
            "are lowest: give it an end."
        )

    def _mixtures(self, draws: Floats, fineness: int, size: int) -> Iterator[tuple[int, _Mixture]]:
        """(The first of a run of draws, their mixture), where each node needs room for `size` numbers."""
        at_once = int(np.clip(_NUMBERS_AT_ONCE // (size * 40 * (fineness + 1)), 1, 250))
        for first in range(0, len(draws), at_once):
            yield first, self._mixture(draws[first : first + at_once], fineness)

    def _mixture(self, draws: Floats, fineness: int) -> _Mixture:
        place = self.structure.names.index(LOG_SD)
        draws = draws.copy()
        draws[:, place] = np.minimum(draws[:, place], np.log(LARGEST_SD) - 1e-12)  # Only a wild draw is beyond it.
        sd = np.exp(draws[:, place])
        if self.history is None:
            nodes = integrate(np.zeros_like, sd, fineness, at_once=16, for_means=True)
            owner, node = np.nonzero(nodes.weight.T)
            z, weight, with_state = nodes.z[node, owner], nodes.weight[node, owner], None
        else:
            posteriors = [self._posterior(own, fineness) for own in draws]
            owner = np.repeat(np.arange(len(draws)), [len(own.z) for own in posteriors])
            z, with_state = map(np.concatenate, zip(*posteriors, strict=True))
            weight = with_state.sum(axis=1)
        return _Mixture(np.column_stack([draws[owner], sd[owner] * z]), owner, weight, with_state)

    def _posterior(self, parameters: Floats, fineness: int) -> Posterior:
        assert self.history is not None
        key = parameters.tobytes(), fineness
        if key not in self._posteriors:
            self._posteriors[key] = self.history.posterior(self.history.to_working @ parameters, fineness)
        return self._posteriors[key]

    def _weights_at(
        self, times: Floats, frame: pd.DataFrame, estimates: Floats, entry: float | None = None
    ) -> Callable[[_Mixture], Floats]:
        """To P(node | state) [times, states, profiles or 1, nodes], at some rising times.

        For a state that nobody can be in then, it is P(node). People have their `entry` by default at the first.
        """
        model = self.structure.model
        require_moderate(np.exp(min(estimates[0, self.structure.names.index(LOG_SD)], 100.0)))
        known = origin_of(model) if self.history is None else float(self.history.visits.time[-1])
        if self.history is not None and known is not None and times[0] < known:
            raise before_last_row(times[0], known, "frailty")
        shape = len(times), len(model.states)
        if known is None or times[-1] < known:
            return lambda mixture: np.broadcast_to(mixture.weight, (*shape, 1, len(mixture.weight)))
        later = times >= known

        def onward(mixture: _Mixture) -> FollowUp:
            if mixture.with_state is not None:
                return FollowUp(known, times[later], mixture.with_state.T[None, :, None])
            first_row = times[later][0] if entry is None else max(entry, known)
            at_entry = self.scale.moved(frame, known if origin_is_a_row(model) else first_row)
            shares = initial_shares(self.structure, mixture.draws[:, :-1], at_entry)
            if self._is_unselected:
                shares = shares * type_shares(self.structure, mixture.draws[:, :-1], at_entry)
            return FollowUp(known, times[later], shares[None] * mixture.weight)

        widest = self._mixture(estimates, 1)
        route = self._markov.route(widest.draws, widest.typical(), frame, onward(widest))

        @np.errstate(invalid="ignore", divide="ignore")
        def weights(mixture: _Mixture) -> Floats:
            both = np.zeros((*shape, len(frame), len(mixture.weight)))
            both[later] = self._markov.along(route, mixture.draws, Profiles(frame), onward(mixture)).occupancy[:, :, 0]
            both = self._as_recruited(both) if self._is_unselected else both
            total = mixture.summed(both)[..., mixture.owner]
            return np.where(total < _NOBODY, mixture.weight, both / total)

        return weights
