"""The columns of cr() add up to 1, so beside a constant one of them is spare."""

import re

from sojourn._model.constraints import Ties

_FIRST_COLUMN = re.compile(r"(?P<spline>(?P<owner>.*): cr\((?!.*constraints)(?!.*\):).*\))\[1\]")


def spare_coefficients(ties: Ties) -> list[str]:
    """The first of each such spline, unless the model constrains it in its own way."""
    names, group = ties.names, ties.group
    found = []
    for match in filter(None, map(_FIRST_COLUMN.fullmatch, names)):
        free = {name for name, own in zip(names, group, strict=True) if own >= 0 and (group == own).sum() == 1}
        cuts = [name for name in names if name.startswith("cut ")] if match["owner"] == "ordered" else []
        columns = [name for name in names if name.startswith(f"{match['spline']}[") and name.endswith("]")]
        if free.issuperset([*columns, *(cuts or [f"{match['owner']}: Intercept"])]):
            found.append(match[0])
    return found
