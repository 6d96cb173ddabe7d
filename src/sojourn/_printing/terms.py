"""A model's terms in a reader's words: "Age, per year" for I(age - 75), and "Male (against female)" for sex[T.male]."""

import ast
import copy
import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from sojourn._data.life_table_files import sex_named
from sojourn._errors import listing, warn
from sojourn._likelihood.design_matrix import LinearPredictor, Term
from sojourn._likelihood.structure import Structure
from sojourn._model.columns import Product
from sojourn._model.evaluate import Evaluator
from sojourn._model.expression import STAY, Reference, calls_in, function_name, names_in, numbers, options, walk
from sojourn._model.groups import INTERCEPT, Owner
from sojourn._model.labels import find_label, label
from sojourn._model.owners import covariates_of
from sojourn._model.spec import graph_of, time_scale_of, words_of_model
from sojourn._model.time_scale import OLDEST_PERSON, names_age, words_of
from sojourn._model.words import Words, capitalised, in_a_sentence
from sojourn._saved.fitted import Fitted

_BASES = {"bs": "spline", "cr": "spline", "rcs": "spline", "s": "smooth", "poly": "polynomial"}
_LOGS = {"log": "per unit of its logarithm", "log2": "per doubling", "log10": "per tenfold rise"}
_OTHERS = {"log_sd": "standard deviation", "log_df": "degrees of freedom"}
_ADULT = 15
# With any other word, as in gestational_age or bmi_for_age, a column need not be in years.
_IN_AN_AGE = frozenset(
    [
        "age",
        "at",
        "base",
        "baseline",
        "bl",
        "diagnosis",
        "dx",
        "enrolment",
        "entry",
        "first",
        "onset",
        "start",
        "visit",
        "year",
        "years",
        "yrs",
    ]
)


class Phrase(NamedTuple):
    """Of one factor."""

    subject: str
    per: str = ""
    against: str = ""
    reference: str = ""  # The row of the level that it is against.
    zero: str = ""  # Where it is 0.
    is_level: bool = False  # Of a category that has no reference here.
    zero_is_outside: bool = False  # Of the data.

    def __str__(self) -> str:
        return self.subject + f", {self.per}" * bool(self.per) + f" (against {self.against})" * bool(self.against)


@dataclass(frozen=True, eq=False)
class Terms:
    structure: Structure
    ranges: dict[str, tuple[float, float]]
    words: Words

    @classmethod
    def of(cls, fit: Fitted, labels: Any = None) -> Self:
        words = words_of_model(fit.model).with_more(labels)
        words.require_distinct(graph_of(fit.model).transitions)
        return cls(fit.structure, fit.record.data.ranges, words)

    def heading(self, heading: str) -> str:
        """Of what has the formula."""
        return self.words.given(heading) or self._headings.get(heading) or self.words.state(heading)

    def term(self, term: Term) -> str:
        return self._terms[term.parameter]

    @cached_property
    def _terms(self) -> dict[int, str]:
        """By parameter. Two of one formula that would have the same words keep their names too."""
        each = [(term, self._term(own, term)) for own in self.structure.predictors for term in own.terms()]
        times = Counter((term.heading, words) for term, words in each)
        return {term.parameter: words + f" [{term.name}]" * (times[term.heading, words] > 1) for term, words in each}

    def _term(self, predictor: LinearPredictor, term: Term) -> str:
        by_term = term.name not in term.owner.formula.variables  # The label of a covariate still needs its unit.
        if found := self.words.given(self.structure.names[term.parameter]) or (by_term and self.words.given(term.name)):
            return found
        if term.column != INTERCEPT:
            phrases = self.phrases(predictor, term.owner, term.column)
            if len(phrases) == 1:
                return str(phrases[0])
            return " \u00d7 ".join(f"{own.subject} ({own.per})" if own.per else str(own) for own in phrases)
        if term.name != INTERCEPT:
            return f"Log of the {other_parameter(term.name)}"
        return "Baseline"

    @cached_property
    def parameters(self) -> dict[str, str]:
        """By name."""
        return {
            self.structure.names[term.parameter]: f"{self.heading(term.heading)}: {self.term(term)}"
            for predictor in self.structure.predictors
            for term in predictor.terms()
        }

    def phrases(self, predictor: LinearPredictor, owner: Owner, column: str) -> list[Phrase]:
        product: Product = predictor.products[predictor.owners.index(owner)][column]
        return [self._phrase(predictor, owner.formula.factors[text], text, key, column) for text, key in product]

    def has_baseline(self, predictor: LinearPredictor, owner: Owner) -> bool:
        """A constant, one for each level, or an offset. Without one, its other terms are no ratios."""
        each = (self.phrases(predictor, owner, own) for own in predictor.products[predictor.owners.index(owner)])
        return bool(owner.formula.offsets) or any(all(own.is_level for own in phrases) for phrases in each)

    def shares_a_covariate(self, predictor: LinearPredictor, term: Term) -> bool:
        """With another column of its formula, other than a level of the same category."""
        formula, products = term.owner.formula, predictor.products[predictor.owners.index(term.owner)]

        def variables(product: Product) -> set[str]:
            trees = [formula.factors[text] for text, _ in product]
            time = [self.structure.model.data.time] * any(calls_in(tree, "after") for tree in trees)
            return {*time, *(name for tree in trees for name in names_in(tree))}

        def category(product: Product) -> list[Any]:
            return [(text, None if isinstance(key, str) else key) for text, key in product]

        own = products[term.column]
        return any(
            variables(other) & variables(own) and category(other) != category(own) for other in products.values()
        )

    def caution(self) -> None:
        """Of labels that are misspelt."""
        model, encoding = self.structure.model, self.structure.encoding
        levels = [
            f"{name}={own}" for name, known in (encoding.levels | encoding.numeric_levels).items() for own in known
        ]
        levels += [key for key in self.words.labels if "=" in key and key.partition("=")[0] in self.ranges]
        terms = [term.name for predictor in self.structure.predictors for term in predictor.terms()]
        self.words.caution([*model.states, *covariates_of(model), model.data.time, *model.markers, *levels, *terms])
        known = {name: list(map(label, own)) for name, own in encoding.numeric_levels.items()}
        two_values = {name: own for name, own in self.ranges.items() if own[1] - own[0] == 1 and not own[0] % 1}
        for name, values in ({name: list(map(label, own)) for name, own in two_values.items()} | known).items():
            labelled = [key.partition("=")[2] for key in self.words.labels if key.startswith(f"{name}=")]
            if set(labelled) - set(values) and set(values) - set(labelled):
                warn(f'[labels] has words for {listing(labelled)} in "{name}", but it is {listing(values)}.')

    @cached_property
    def _headings(self) -> dict[str, str]:
        model, words = self.structure.model, self.words
        found = {"ordered": "Later state at the next visit", "frailty": "Frailty"}
        found |= {name: words.covariate(name) for name in model.side_outcomes}
        found |= {f"type {name}": f"Type {words.state(name)}" for name in model.types}
        for state in model.states:
            own = words.state(state)
            found |= {f"initial {state}": f"Starting in {own}", f"exit {state}": f"Leaving for {own}"}
            found |= {f"cut {state}": f"Cut after {own}"}
            found |= {f"{state} as {seen}": f"{own} recorded as {words.state(seen)}" for seen in model.states}
            found |= {f"{marker} in {state}": f"{words.covariate(marker)} in {own}" for marker in model.markers}
        return found

    def _phrase(self, predictor: LinearPredictor, tree: ast.expr, text: str, key: Any, column: str) -> Phrase:
        function = function_name(tree) if isinstance(tree, ast.Call) else None
        inner = tree.args[0] if isinstance(tree, ast.Call) else tree
        if isinstance(key, str):
            return self._level(predictor, tree, key, f"{text}[T.{key}]" in column)
        if function in _BASES:
            return Phrase(f"{self.words.given(text) or self._expression(inner)}, {_BASES[function]} term {key}")
        phrase = self._number(tree)
        found = function and self.words.given(text)
        return Phrase(found, zero=phrase.zero) if found else phrase

    def _number(self, tree: ast.expr) -> Phrase:
        function = function_name(tree) if isinstance(tree, ast.Call) else None
        inner = tree.args[0] if isinstance(tree, ast.Call) else tree
        if function == "after":
            time, name = numbers([inner])[0], self.structure.model.data.time
            return Phrase(f"{self._name(name)} from {time:g}", against="just before", zero=f"{name} before {time:g}")
        if function in _LOGS and isinstance(inner, ast.Name):
            return Phrase(self._name(inner.id), _LOGS[function], zero=f"{self._name(inner.id)} 1")
        if len(set(names_in(tree))) == 1 and _is_linear(tree):
            return self._linear(tree, names_in(tree)[0])
        shown = inner if function == "I" else tree
        if isinstance(shown, ast.Compare):
            return Phrase(self._expression(shown), against="the rest")
        return Phrase(self._expression(shown), "per unit")

    def _level(self, predictor: LinearPredictor, tree: ast.expr, level: str, contrasted: bool) -> Phrase:
        encoding, words = self.structure.encoding, self.words
        inner, given = (tree.args[0], options(tree)) if isinstance(tree, ast.Call) else (tree, {})
        name = inner.id if isinstance(inner, ast.Name) else ast.unparse(inner)
        known = encoding.numeric_levels | encoding.levels | predictor.group.levels
        levels = list(map(label, given.get("levels") or known[name]))
        contrasts = given.get("contrasts")
        reference = find_label(contrasts.level, levels) if isinstance(contrasts, Reference) else levels[0]
        if name in predictor.group.levels:  # A state.
            own, other = (words.state(str(value)) for value in (level, reference))
            lead = f"{capitalised(name)} state: "
        else:
            own, other = (words.given(f"{name}={value}") or str(value) for value in (level, reference))
            lead = f"{self._expression(inner)}: "
            if words.stand_alone(name, [words.given(f"{name}={value}") or value for value in levels]):
                lead, own, other = "", capitalised(own), capitalised(other)
        if not contrasted:
            return Phrase(lead + own, is_level=True)
        return Phrase(lead + own, "", other if lead else in_a_sentence(other), lead + other, lead + other)

    def _linear(self, tree: ast.expr, name: str) -> Phrase:
        frame = pd.DataFrame({name: [0.0, 1.0]})
        at_zero, at_one = Evaluator(frame, self.structure.model.data.time, self.structure.encoding).number(tree)
        subject, step = self._name(name), 1 / (at_one - at_zero) if at_one != at_zero else np.nan
        zero = f"{subject} {-at_zero * step + 0.0:.4g}"
        low, high = self.ranges.get(name, (np.nan, np.nan))
        if step == 1 and high - low == 1 and not low % 1 and not self._unit(name):
            phrase = self._two_values(name, low, high)
            return phrase._replace(zero=zero) if low + at_zero else phrase
        unit = self._unit(name) or "unit"
        amount = unit if np.isclose(abs(step), 1) else f"{abs(step):.4g} {unit}s"
        if isinstance(tree, ast.Call) and function_name(tree) == "scale" and options(tree).get("scale", True) is True:
            amount = f"standard deviation ({amount})"
        outside = max(low + at_zero * step, -at_zero * step - high) > (high - low) / 4
        return Phrase(subject, f"per {amount}" + " less" * bool(step < 0), zero=zero, zero_is_outside=bool(outside))

    def _two_values(self, name: str, low: float, high: float) -> Phrase:
        """A number that runs from one whole value to the next, as an indicator does."""
        own, other = (self.words.given(f"{name}={label(value)}") for value in (high, low))
        if len(name) > 1 and (sex := sex_named(name)) and not low and not (own or other or self.words.given(name)):
            own, other = sex.capitalize(), "Female" if sex == "male" else "Male"
            return Phrase(own, "", in_a_sentence(other), other, other)
        if own and other and self.words.stand_alone(name, [own, other]):
            return Phrase(own, "", in_a_sentence(other), other, other)
        subject = self._name(name)
        if own and other:
            return Phrase(f"{subject}: {own}", "", other, f"{subject}: {other}", f"{subject}: {other}")
        if self.words.given(name) and not low:
            return Phrase(subject, zero=f"{subject} 0")
        return Phrase(f"{subject}: {own or label(high)}", "", other or label(low), zero=f"{subject} {label(low)}")

    def _unit(self, name: str) -> str | None:
        scale = time_scale_of(self.structure.model)
        low, high = self.ranges.get(name, (np.nan, np.nan))
        if name in (scale.column, STAY):
            return None if scale.suspected_unit(self.ranges.get(scale.column)) else scale.unit.removesuffix("s")
        if name in scale.advancing:
            return "year"
        is_plain_age = names_age(name) and words_of(name) <= _IN_AN_AGE and not re.search("[1-9]", name)
        if is_plain_age and low >= 0 and _ADULT < high < OLDEST_PERSON:
            return "year"
        return None

    def _name(self, name: str) -> str:
        return self.words.given(name) or ("Time in the state" if name == STAY else capitalised(name))

    def _expression(self, tree: ast.expr) -> str:
        """As it is written, with the words for its columns."""
        renamed = copy.deepcopy(tree)
        for node in walk(renamed):
            if isinstance(node, ast.Name):
                node.id = self._name(node.id)
        return ast.unparse(renamed).replace(" ** ", "^").replace(" == ", " = ")


def other_parameter(name: str) -> str:
    """What a constant such as log_sd is the logarithm of."""
    return _OTHERS.get(name, name.removeprefix("log_"))


def _is_linear(node: ast.expr) -> bool:
    """In whatever columns it has."""
    if not names_in(node):
        return not calls_in(node, "after")
    match node:
        case ast.Name():
            return True
        case ast.Call():
            return function_name(node) in ("I", "center", "scale") and _is_linear(node.args[0])
        case ast.UnaryOp():
            return _is_linear(node.operand)
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            return _is_linear(node.left) and _is_linear(node.right)
        case ast.BinOp(op=ast.Mult() | ast.Div()):
            by_number = not names_in(node.right) or (isinstance(node.op, ast.Mult) and not names_in(node.left))
            return by_number and _is_linear(node.left) and _is_linear(node.right)
    return False
