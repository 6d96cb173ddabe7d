"""What a weight counts, and what follows for errors, tests and resampling.

A frequency weight stands for that many identical subjects. A sampling weight stands for one subject who was observed
and others who were not, so the weighted likelihood overstates the evidence by a design effect.
"""

from typing import Literal, TypeAlias

from sojourn._model.sections import design_columns
from sojourn._model.spec import Model
from sojourn._types import Floats

# "assumed" is for weights that are taken as frequencies because nothing says what they are.
WeightKind: TypeAlias = Literal["none", "frequency", "assumed", "sampling"]

ADVICE = (
    'Add weight_kind = "frequency" under [data] if they count subjects, or "sampling" if they are sampling weights.'
)


def weight_kind(model: Model, weights: Floats, robust: bool = False, bootstrap: bool = False) -> WeightKind:
    """Where the model does not say, robust errors, clusters or strata do; so does resampling weights not whole."""
    if model.data.weight_kind is not None:
        return model.data.weight_kind
    if (weights == 1).all():
        return "none"
    is_survey = robust or design_columns(model.data) or (bootstrap and (weights % 1).any())
    return "sampling" if is_survey else "assumed"


def are_counts(kind: WeightKind) -> bool:
    return kind in ("frequency", "assumed")


def weight_findings(kind: WeightKind, weights: Floats) -> list[str]:
    if kind == "assumed":
        return [
            f"Each weight is taken as a count of identical subjects, so these {len(weights):,} carry the evidence of "
            f"{weights.sum():,.6g}. {ADVICE}"
        ]
    return []
