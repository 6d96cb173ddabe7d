"""The score, row by row: what a test needs in order to try a term that the model lacks."""

from typing import NamedTuple

from sojourn._likelihood.design_matrix import LinearPredictor
from sojourn._types import Floats, Ints


class RowSlopes(NamedTuple):
    """The derivative of each subject's log-likelihood by some linear predictors, at each place where they act.

    All that is said of a place is settled before the outcome there is. So under the model the slopes, times any
    function of that and of the earlier rows, have a mean of zero, however the visits depend on earlier rows.
    """

    names: tuple[str, ...]
    values: Floats  # [places, names]
    row: Ints  # The visit that is explained.
    covariate_row: Ints
    time: Floats
    predictor: LinearPredictor | None  # None for a direction that no formula can take.
    jump: float | None = 1.0  # About what a rare outcome adds to a slope; None if that is in a measurement's units.
