"""Figures that carry their draws, so that any function of them has an interval too."""

import html
import operator
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from sojourn._errors import InputError, suggestion
from sojourn._predict.arithmetic import Operation, with_figures, with_number
from sojourn._predict.drawn_figures import DrawnFigures
from sojourn._printing.caption import Captioned
from sojourn._printing.digits import number
from sojourn._types import Floats


class Estimate(Captioned):
    """A table of figures with intervals. Estimates combine with +, -, * and /, draw by draw."""

    __array_ufunc__ = None  # So that a NumPy number on the left defers to the methods below.

    def __init__(self, figures: DrawnFigures) -> None:
        self._figures = figures
        self._caption = figures.caption

    @property
    def draws(self) -> Floats:
        """[rows, draws]: each figure under each parameter draw."""
        return self._figures.draws.copy()

    def table(self) -> pd.DataFrame:
        """The labels, then `estimate`, `lower` and `upper`.

        The interval is NaN where there are no draws, or where the data do not determine the figure.
        """
        return self._figures.table()

    def where(self, labels: dict[str, Any] | None = None, /, **more: Any) -> Self:
        """The rows with the given labels, as in `where(state="dementia")` or `where({"from": "mci"})`."""
        known = self._figures.labels
        keep = np.ones(len(known), bool)
        for name, value in ((labels or {}) | more).items():
            if name not in known:
                raise InputError(f'The table has no label "{name}". {suggestion(name, known)}')
            keep &= known[name].isin(np.atleast_1d(value).tolist()).to_numpy()
            if not keep.any():
                raise InputError(f'No row has {name} = "{value}". {suggestion(value, known[name].unique())}')
        return type(self)(self._figures.take(np.flatnonzero(keep)))

    def _combine(self, other: "Estimate | float", operation: Operation, sign: str) -> Self:
        if isinstance(other, Real):
            return type(self)(with_number(self._figures, float(other), operation, sign))
        if isinstance(other, Estimate):
            return type(self)(with_figures(self._figures, other._figures, operation, sign))  # noqa: SLF001
        return NotImplemented  # type: ignore[no-any-return]

    def __add__(self, other: Self | float) -> Self:
        return self._combine(other, operator.add, "+")

    def __sub__(self, other: Self | float) -> Self:
        return self._combine(other, operator.sub, "-")

    def __mul__(self, other: Self | float) -> Self:
        return self._combine(other, operator.mul, "*")

    def __truediv__(self, other: Self | float) -> Self:
        return self._combine(other, operator.truediv, "/")

    def __rsub__(self, other: float) -> Self:
        return self._combine(other, lambda mine, theirs: theirs - mine, "-")

    def __rtruediv__(self, other: float) -> Self:
        return self._combine(other, lambda mine, theirs: theirs / mine, "/")

    __radd__ = __add__
    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"{printed_table(self).to_string(index=False)}\n{self._caption.footnote}".rstrip()

    def _repr_html_(self) -> str:
        table = printed_table(self).to_html(index=False, border=0)
        return f"{table}<p>{html.escape(self._caption.footnote)}</p>"


def figures_of(estimate: Estimate) -> DrawnFigures:
    return estimate._figures  # noqa: SLF001


def printed_table(estimate: Estimate) -> pd.DataFrame:
    """The table as text, with a word in place of each figure that is missing."""
    table = estimate.table()
    shown = table.assign(**{name: table[name].map(number) for name in ("estimate", "lower", "upper")})
    shown.loc[table["estimate"].isna(), "estimate"] = "undefined"
    shown.loc[table["estimate"].notna() & table["lower"].isna(), "lower"] = "undetermined"
    return shown if estimate.draws.shape[1] else shown.drop(columns=["lower", "upper"])
