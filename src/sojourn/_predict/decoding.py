"""What a subject's rows say about the states that were not seen."""

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._errors import InputError, count
from sojourn._likelihood.log_scale_forward import hidden_states
from sojourn._likelihood.value import likelihood_at
from sojourn._model.spec import graph_of
from sojourn._predict.parameter_values import ParameterValues
from sojourn._printing.caption import Caption, Captioned
from sojourn._types import Floats


class Decoding(Captioned):
    """Hidden states at the estimates, given all of each subject's rows; from `sojourn.decode`."""

    def __init__(self, source: ParameterValues, visits: Visits) -> None:
        # Subjects go back into the order in which the data first name them.
        appears = np.minimum.reduceat(visits.position, np.flatnonzero(visits.first))[np.cumsum(visits.first) - 1]
        order = np.argsort(appears, kind="stable")
        hidden = hidden_states(*likelihood_at(source.structure, visits, source.estimates)[:2])
        self._model, self._last = source.structure.model, np.roll(visits.first, -1)[order]
        self._caption = Caption(source.cautions.scale.label(source.cautions.time_extent))
        self._chances, self._path = hidden.probabilities[order].clip(max=1), hidden.path[order]
        subjects = np.array(visits.identifiers)[visits.subject]
        self._rows = pd.DataFrame({"subject": subjects[order], "time": visits.time[order]})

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

    def __repr__(self) -> str:
        return f"Decoding of {count(int(self._last.sum()), 'subject')}. The most likely path:\n{self.path()!r}"


def _long(rows: pd.DataFrame, name: str, choices: tuple[str, ...], chances: Floats) -> pd.DataFrame:
    repeated = rows.iloc[np.arange(len(rows)).repeat(len(choices))].reset_index(drop=True)
    return repeated.assign(**{name: np.tile(choices, len(rows))}, probability=chances.ravel().clip(max=1))


def present_state(source: ParameterValues, visits: Visits, draws: Floats) -> Floats:
    """[states, 1, draws]: the state probabilities at the last row of one subject."""
    likelihood, _, _ = likelihood_at(source.structure, visits, source.estimates)
    (block,), shares = likelihood.chain_blocks, list[Floats]()
    for working in draws @ likelihood.to_working.T:
        vector = block.evaluate(likelihood.coefficients(working)).passes.vector[block.row_node]
        lost = not np.isfinite(vector).all() or ((vector > 0) & (vector < 1e-200)).any() or not shares
        shares.append(hidden_states(likelihood, working).probabilities[-1] if lost else vector[-1])
    return np.array(shares).T[:, None]
