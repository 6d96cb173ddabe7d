"""What a trial does to people as it follows them: it examines them at visits, and some stop their treatment."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from sojourn._engine.flows import Flows
from sojourn._likelihood import emissions
from sojourn._likelihood.structure import Structure, at_times
from sojourn._model.owners import covariates_of
from sojourn._model.spec import time_scale_of
from sojourn._types import Bools, Floats, Ints

FOLLOWED, DATED = 0, 1  # The two states of what a trial sees.
_MOST_LOG_ODDS = 300.0


class Carried(NamedTuple):
    occupancy: Floats  # [ends, states, items], at each end on the way.
    held: Floats  # [parts, items]: the probability at the last of them, in as many parts as the process needs.
    state: Ints  # [parts]


# Carries what is held at the end before some ends, or at the start, through them: on treatment, or off it.
Carry: TypeAlias = Callable[[range, Floats, bool], Carried]


@dataclass(frozen=True, eq=False)
class Protocol:
    """It acts at the ends of a follow-up, of which the first is the start."""

    endpoint: Bools  # [states]
    dated: Bools  # Those of them whose entry counts when it happens. The others must be recorded at visits.
    followed: Bools  # The states of those who are alive and still at risk.
    confirm: int  # The successive visits that must record the endpoint.
    visits: Bools  # [ends]
    stopping: Floats  # [ends]: the share of those on treatment who stop it then.

    def chance_of_record(self, structure: Structure, draws: Floats, profiles: pd.DataFrame, ends: Floats) -> Floats:
        """[visits, states, profiles, draws]: that a visit records the endpoint, rightly or not."""
        model, predictor, times = structure.model, structure.misclassification, ends[self.visits]
        shape = len(times), len(self.endpoint), len(profiles), len(draws)
        if not (model.misclassification and len(times)):
            return np.broadcast_to((self.endpoint & self.followed)[:, None, None], shape).astype(float)
        scale = time_scale_of(model)
        rows = at_times(profiles[[*covariates_of(model, predictor.formulas), scale.column]], scale, times)
        log_odds = structure.design(predictor, rows).linear_predictor(predictor.coefficients(draws))
        log_odds = log_odds.reshape(-1, log_odds.shape[2]).clip(-_MOST_LOG_ODDS, _MOST_LOG_ODDS)
        with np.errstate(divide="ignore", invalid="ignore"):
            log_chance = emissions.misclassification(model, self.endpoint[None])(log_odds)[0]
        chance = np.exp(log_chance) * self.followed
        return chance.reshape(len(draws), len(times), len(profiles), -1).transpose(1, 3, 2, 0)

    def observe(self, carry: Carry, initial: Floats, chance_of_record: Floats, treated: bool) -> Flows:
        """The flows [ends, 2 or 1, items] of what the trial sees, for people who start from `initial` [parts, items].

        Its states are FOLLOWED, just before any visit, and DATED. Its one move is the confirmation of the endpoint at
        that end. No time is counted. The items are the profiles and draws of `chance_of_record`.
        """
        ends, items = len(self.visits), initial.shape[1]
        seen, confirmed = np.zeros((ends, 2, items)), np.zeros((ends, 1, items))
        kinds, chances = np.array([self.followed, self.dated], float), iter(chance_of_record)
        stopping = self.stopping * treated
        # People are kept apart by whether they are on treatment, and by their run of records of the endpoint.
        groups, first = {(treated, 0): initial}, 0
        for last in np.flatnonzero(self.visits | (stopping > 0) | (np.arange(ends) == ends - 1)):
            for (on_treatment, run), held in groups.items():
                occupancy, groups[on_treatment, run], state = carry(range(first, last + 1), held, on_treatment)
                seen[first : last + 1] += kinds @ occupancy
            if self.visits[last]:
                groups, confirmed[last] = self._examined(groups, next(chances).reshape(-1, items)[state])
            for run in [run for on_treatment, run in groups if on_treatment and stopping[last]]:
                groups[False, run] = groups.get((False, run), 0.0) + stopping[last] * groups[True, run]
                groups[True, run] = (1 - stopping[last]) * groups[True, run]
            first = int(last) + 1
        return Flows(seen, np.zeros_like(seen), confirmed)

    def _examined(
        self, groups: dict[tuple[bool, int], Floats], chance: Floats
    ) -> tuple[dict[tuple[bool, int], Floats], Floats]:
        """(The groups after a visit, those whose endpoint it confirms)"""
        after: dict[tuple[bool, int], Floats] = defaultdict(lambda: np.zeros(chance.shape))
        confirmed = np.zeros(chance.shape[1])
        for (on_treatment, run), held in groups.items():
            after[on_treatment, 0] += held * (1 - chance)
            if run + 1 < self.confirm:
                after[on_treatment, run + 1] += held * chance
            else:
                confirmed += (held * chance).sum(axis=0)
        return dict(after), confirmed
