"""The terms of formulas, each as text for Sojourn and as a plain function, and a made-up life table."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

TABLE_AGES = np.array([0, 50, 58, 62, 65, 67, 69, 70, 71, 73, 76, 80])
TABLE_HAZARDS = 0.04 * np.exp(0.06 * (TABLE_AGES - 70)) * np.where(TABLE_AGES < 69, 0.6, 1.4)  # A jump is hard to miss.
MALE_RATIO = 1.7


def table_hazard(age, male):
    """The yearly hazard, which holds from each of the table's ages up to the next."""
    return TABLE_HAZARDS[np.searchsorted(TABLE_AGES, age, side="right") - 1] * np.where(male, MALE_RATIO, 1.0)


def harrell_cubic(x, first, middle, last):
    def cube(knot):
        beyond = np.maximum(x - knot, 0)
        return beyond * beyond * beyond

    total = cube(first) - (cube(middle) * (last - first) - cube(last) * (middle - first)) / (last - middle)
    return total / (last - first) ** 2


@dataclass(frozen=True)
class Term:
    """One column of a design. It must be monotone in time and stay, which is how the simulator bounds a rate."""

    text: str  # {age}, {time} and {stay} stand for expressions in years, and {switch} for a time in the file's unit.
    value: Callable  # Of what `Case.moment` gives.
    size: float  # A coefficient that matters but does not swamp the rest. 0 for an offset.
    centre: float = 0.0  # The true parameters are for the value less this.
    suffix: str = ""  # In the parameter's name.


TERMS = {
    "Intercept": Term("Intercept", lambda now: np.ones(len(now["time"])), 1.0),
    "x": Term("x", lambda now: now["x"], 0.9),
    "z": Term("z", lambda now: now["z"], 0.5),
    "linear": Term("I({age} - 70)", lambda now: now["age"] - 70, 0.1),
    "log": Term("log({age} / 70)", lambda now: np.log(now["age"] / 70), 7.0),
    "break": Term("I({age} > 68.25)", lambda now: now["age"] > 68.25, 1.0, centre=0.5),
    "spline": Term("rcs({age}, 63, 69, 77)", lambda now: now["age"], 0.12, centre=70, suffix="[1]"),
    "cubic": Term(
        "rcs({age}, 63, 69, 77)", lambda now: harrell_cubic(now["age"], 63, 69, 77), -0.08, centre=2, suffix="[2]"
    ),
    "interaction": Term("x:I({age} - 70)", lambda now: now["x"] * (now["age"] - 70), 0.1),
    "calendar": Term("I(calendar - 2010)", lambda now: now["calendar"] - 2010, 0.08),
    "time": Term("I({time} - 6)", lambda now: now["time"] - 6, 0.1),
    "after": Term("after({switch})", lambda now: now["time"] >= now["switch"], 1.0, centre=0.5),
    "log stay": Term("log({stay})", lambda now: np.log(now["stay"]), 0.6, centre=1),
    "stay": Term("I({stay} - 3)", lambda now: now["stay"] - 3, 0.12),
    "stay break": Term("I({stay} > 2.5)", lambda now: now["stay"] > 2.5, 1.0, centre=0.5),
    "life table": Term("offset(log(life_table))", lambda now: np.log(table_hazard(now["age"], now["male"])), 0.0),
}
STAY_TERMS = ["log stay", "stay", "stay break"]


def terms_of_trend(trend):
    return {"none": [], "spline": ["spline", "cubic"]}.get(trend, [trend])


def design_matrix(names, now):
    """[people, terms]"""
    return np.array([TERMS[name].value(now) - TERMS[name].centre for name in names]).T
