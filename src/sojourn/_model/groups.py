"""Owners of parameters, and the groups in which they share a design matrix."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from sojourn._model.formula import Formula

INTERCEPT = "Intercept"


class Owner(NamedTuple):
    """Anything that has a formula: a transition, a way of being misclassified, a marker in one state."""

    name: str
    formula: Formula
    constant: str = INTERCEPT  # What the constant term is called.

    def term_name(self, column: str) -> str:
        return self.constant if column == INTERCEPT else column


class Coefficient(NamedTuple):
    """What one owner multiplies one column of the design matrix by: a parameter, with a sign."""

    parameter: str
    sign: float


@dataclass(frozen=True, eq=False)
class Group:
    """Owners that are evaluated on the same rows."""

    name: str
    owners: list[Owner]
    title: str  # In a fit's summary.
    exponential: str | None = None  # What exp(parameter) is called there, if it means something.
    moves: bool = False  # Whether it moves people between states.
    lowest: str = "zero"  # What an owner goes to, in words, as its linear predictor falls without end.
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)  # Of the columns that the kind supplies.
    probit: bool = False  # Its linear predictors are normal scores, and not logs or log-odds.

    @property
    def formulas(self) -> list[Formula]:
        return distinct_formulas(owner.formula for owner in self.owners)

    def coefficient(self, owner: Owner, column: str) -> Coefficient:
        return Coefficient(f"{owner.name}: {owner.term_name(column)}", 1.0)

    def parameter_names(self, coefficients: list[Coefficient]) -> list[str]:
        """In the order in which they are reported."""
        return [coefficient.parameter for coefficient in coefficients]

    def constants(self) -> dict[str, list[str]]:
        """The parameters that act as the constant, for each name that stands before a parameter's colon."""
        return {owner.name: [f"{owner.name}: {INTERCEPT}"] for owner in self.owners}


def distinct_formulas(formulas: Iterable[Formula]) -> list[Formula]:
    return list({formula.text: formula for formula in formulas}.values())
