"""What a subject's rows say about the states that were not seen."""

import numpy as np
import pandas as pd

from sojourn._data.frailty_units import FrailtyUnits
from sojourn._data.visits import Visits
from sojourn._errors import InputError, count
from sojourn._likelihood.value import likelihood_at
from sojourn._model.spec import graph_of
from sojourn._predict.parameter_values import ParameterValues
from sojourn._printing.caption import Captioned
from sojourn._types import Floats

_DRAWS = 500


class Decoding(Captioned):
    """Hidden states at the estimates, given all of each subject's rows; from `sojourn.decode`.

    For a posterior with several arms the probabilities are averaged over its draws, and the path is the largest arm's.
    """

    def __init__(self, values: ParameterValues, visits: Visits) -> None:
        likelihood, working, _ = likelihood_at(values.structure, visits, values.estimates)
        hidden = likelihood.hidden_states(working)
        chances, fit = hidden.probabilities, values.fit
        if fit is not None and fit.draws is not None and fit.largest_arm is not None:
            draws = fit.draws[:: max(1, len(fit.draws) // _DRAWS)] @ likelihood.to_working.T
            chances = np.asarray(sum(likelihood.hidden_states(own).probabilities for own in draws)) / len(draws)
        # Subjects go back into the order in which the data first name them.
        first_mention = np.minimum.reduceat(visits.position, np.flatnonzero(visits.first))
        order = np.argsort(first_mention[visits.subject_number], kind="stable")
        subjects = np.array(visits.identifiers)[visits.subject]
        self._model = values.structure.model
        self._caption = values.cautions.caption()
        self._rows = pd.DataFrame({"subject": subjects[order], "time": visits.time[order]})
        self._last = visits.last[order]
        self._chances = chances[order].clip(max=1)
        self._path = hidden.path[order]
        self._frailties = None
        if hidden.frailty is not None:
            unit, names = FrailtyUnits.of(self._model, visits)
            by_mention = np.argsort(first_mention, kind="stable")
            leaders = by_mention[~pd.Series(unit[by_mention]).duplicated()]
            mean, sd = hidden.frailty[leaders].T
            self._frailties = pd.DataFrame({"unit": np.array(names)[unit[leaders]], "frailty": mean, "sd": sd})

    def states(self) -> pd.DataFrame:
        """The probability of each state at each row: `subject`, `time`, `state`, `probability`."""
        return _long(self._rows, "state", self._model.states, self._chances)

    def path(self) -> pd.DataFrame:
        """The most likely sequence of states, with the `probability` of each at its own row.

        It is the best sequence as a whole, so it may differ from the likeliest state of each row alone.
        """
        chance = self._chances[np.arange(len(self._path)), self._path]
        return self._rows.assign(state=np.array(self._model.states)[self._path], probability=chance)

    def types(self) -> pd.DataFrame:
        """The probability of each type for each subject: `subject`, `type`, `probability`."""
        if not self._model.types:
            raise InputError("The model has no [types].")
        member = np.array([graph_of(self._model).mask(states) for states in self._model.types.values()])
        chances = self._chances[self._last] @ member.T
        return _long(self._rows.loc[self._last, ["subject"]], "type", tuple(self._model.types), chances)

    def frailties(self) -> pd.DataFrame:
        """For each subject, or each value of the column that [frailty] is by: `unit`, `frailty`, `sd`.

        Those are the mean and the standard deviation of what it adds to the log-rates, given the unit's rows.
        """
        if self._frailties is None:
            raise InputError("The model has no [frailty].")
        return self._frailties.copy()

    def __repr__(self) -> str:
        return f"Decoding of {count(int(self._last.sum()), 'subject')}. The most likely path:\n{self.path()!r}"


def _long(rows: pd.DataFrame, name: str, choices: tuple[str, ...], chances: Floats) -> pd.DataFrame:
    repeated = rows.iloc[np.arange(len(rows)).repeat(len(choices))].reset_index(drop=True)
    return repeated.assign(**{name: np.tile(choices, len(rows))}, probability=chances.ravel().clip(max=1))


def present_state(values: ParameterValues, visits: Visits, draws: Floats) -> Floats:
    """[states, 1, draws]: the state probabilities at the last row of one subject."""
    likelihood, _, _ = likelihood_at(values.structure, visits, values.estimates)
    return likelihood.last_state(draws @ likelihood.to_working.T).T[:, None]
