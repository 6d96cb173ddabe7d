"""The columns of cr() add up to 1, so beside a constant one of them is spare."""

import re

from sojourn._likelihood.structure import Structure
from sojourn._model.spec import Model

_FIRST_COLUMN = re.compile(r"(?P<spline>(?P<owner>.*): cr\((?!.*constraints)(?!.*\):).*\))\[1\]")


def with_identified_splines(structure: Structure) -> Structure:
    """With the first coefficient of each such spline fixed at 0, unless the model constrains it in its own way."""
    names, group = structure.names, structure.ties.group
    free = {name for name, own in zip(names, group, strict=True) if own >= 0 and (group == own).sum() == 1}
    spare = {}
    for match in filter(None, map(_FIRST_COLUMN.fullmatch, names)):
        constants = [name for name in names if name.startswith("cut ")] if match["owner"] == "ordered" else []
        columns = [name for name in names if name.startswith(f"{match['spline']}[") and name.endswith("]")]
        if free.issuperset([*columns, *(constants or [f"{match['owner']}: Intercept"])]):
            spare[match[0]] = 0.0
    if not spare:
        return structure
    constraints = structure.model.constraints
    constraints = constraints.model_copy(update={"fixed": constraints.fixed | spare})
    return Structure.of(structure.model.model_copy(update={"constraints": constraints}), structure.encoding)


def spline_notes(given: Model, fitted: Structure) -> list[str]:
    return [
        f'Fixed "{name}" at 0: the columns of cr() add up to 1, and so repeat the constant. The curve is the same.'
        for name in fitted.model.constraints.fixed
        if name not in given.constraints.fixed
    ]
