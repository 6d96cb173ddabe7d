"""Probabilities that a model writes out."""

import numpy as np
import pandas as pd

from sojourn._errors import InputError, warn
from sojourn._likelihood.structure import Structure
from sojourn._model.cycle_sections import Piece
from sojourn._model.evaluate import evaluate_number
from sojourn._model.formula import parse_arithmetic
from sojourn._model.spec import Model, time_scale_of
from sojourn._types import Floats


def tabulated_ages(model: Model, frame: pd.DataFrame) -> Floats:
    """What matrices and pieces are listed by: an advancing age, or else the time as it stands."""
    return frame[_age_column(model, frame)].to_numpy(float)


def _age_column(model: Model, frame: pd.DataFrame) -> str:
    scale = time_scale_of(model)
    return scale.age if scale.age in frame else scale.column


def piecewise_probability(
    structure: Structure, pieces: tuple[Piece, ...], frame: pd.DataFrame, name: str, most: float = 1.0
) -> Floats:
    model = structure.model
    ages = tabulated_ages(structure.model, frame)
    which = np.searchsorted([piece.until or 0.0 for piece in pieces[:-1]], ages - 1e-9)
    values = np.empty(len(frame))
    for index, piece in enumerate(pieces):
        tree = parse_arithmetic(piece.formula).offsets[0]
        rows = which == index
        values[rows] = evaluate_number(tree, frame[rows], model.data.time, structure.encoding)
    wrong = ~((values >= 0) & (values <= most))
    if wrong.any():
        raise InputError(
            f'The probability of "{name}" must lie from 0 to 1, but is {values[wrong][0]:g} '
            f"at {_age_column(model, frame)} = {ages[wrong][0]:g}."
        )
    return values


def above_one(model: Model, where: str) -> None:
    """Refuse probabilities of leaving a state that sum above 1, or report that they are rescaled."""
    if model.discrete.above_one == "error":
        raise InputError(
            f'The probabilities of leaving a state sum above 1, {where}. To scale them down, set above_one = "rescale" '
            "in [discrete]."
        )
    warn(f"Rescaled probabilities of leaving a state that summed above 1, {where} and perhaps later.")
