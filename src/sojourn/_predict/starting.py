"""The shares of people who start in each state: as [initial] and [types] give them, or as the user does."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from sojourn._errors import InputError
from sojourn._likelihood import emissions
from sojourn._likelihood.design_matrix import LinearPredictor
from sojourn._likelihood.structure import Structure
from sojourn._model.spec import Model, states_named
from sojourn._types import Floats


def initial_shares(structure: Structure, draws: Floats, at_entry: pd.DataFrame) -> Floats:
    """[states, people, draws]: the chance of starting in each state, given its type."""
    return _shares(structure, structure.initial, emissions.initial_states(structure.model), draws, at_entry)


def type_shares(structure: Structure, draws: Floats, at_entry: pd.DataFrame) -> Floats | float:
    """[states, people, draws]: the chance of each state's type, which is 1 in a model with no types."""
    if not structure.model.types:
        return 1.0
    return _shares(structure, structure.types, emissions.types(structure.model), draws, at_entry)


def _shares(
    structure: Structure, predictor: LinearPredictor, choice: emissions.Choice, draws: Floats, frame: pd.DataFrame
) -> Floats:
    eta = structure.design(predictor, frame).linear_predictor(predictor.coefficients(draws))  # [draws, people, owners]
    log = choice(eta.reshape(eta.shape[0] * eta.shape[1], -1))[0]
    return np.exp(log).reshape(*eta.shape[:2], -1).T


def start_shares(model: Model, shares: Mapping[str, float]) -> Floats:
    """[states], from the share of each single state."""
    result = np.zeros(len(model.states))
    for name, share in shares.items():
        state = states_named(model, name)
        if state.sum() > 1:
            raise InputError(f'A share must be of one state, and "{name}" stands for several.')
        if not isinstance(share, Real) or not 0 <= float(share) <= 1:
            raise InputError(f'The share of "{name}" must lie from 0 to 1, but is {share!r}.')
        result[state] += share
    if abs(result.sum() - 1) > 1e-3:
        raise InputError(f"The shares of the starting states must sum to 1, not to {result.sum():g}.")
    return result / float(result.sum())
