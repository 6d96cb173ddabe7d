"""Where parameter values and their uncertainty come from: a fit, or a model's own [values]."""

import ast
import hashlib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from sojourn._data.life_tables import with_own_life_table
from sojourn._errors import InputError, listing, warn
from sojourn._estimate.fit import Fit
from sojourn._estimate.hypotheses import require_converged
from sojourn._likelihood.structure import Linear, Structure
from sojourn._model.evaluate import Encoding
from sojourn._model.expression import Reference, function_name, options
from sojourn._model.labels import NUMBER, find_label, label, sorted_labels
from sojourn._model.owners import owners_of
from sojourn._model.spec import Model, cycle_of, graph_of, time_scale_of
from sojourn._predict.cautions import Cautions
from sojourn._types import Floats

_MOST_VALUES = 200_000_000
PROBE = 1e-3  # The length of a step along a flat direction, to see whether a quantity depends on it.


@dataclass(frozen=True, eq=False)
class Draws:
    """Rows of parameters: the estimates, a pair of probes for each flat direction, then the draws proper."""

    values: Floats
    probes: int
    source: str  # A digest of the fit.
    seed: int


@dataclass(frozen=True, eq=False)
class Lopsided:
    """Rates near zero. Their likelihood is near to normal in the rate itself, and far from it in the logarithm."""

    transitions: list[int]
    estimates: Floats
    spread: Floats

    def draw_in(self, log: Floats, matrix: Floats, rates: Linear) -> None:
        """Turn a rise of d in log-rates [rows, transitions, draws] into a factor of 1 + d, where they are vague."""
        for index in self.transitions:
            centre = matrix @ rates.coefficients(self.estimates)[:, index, None]
            error = np.linalg.norm(matrix @ rates.coefficients(self.spread.T)[..., index].T, axis=1, keepdims=True)
            power, rise = (error - 0.5).clip(1e-9, 1), (log[:, index] - centre).clip(0)
            log[:, index] += np.log1p(power * rise) / power - rise


@dataclass(frozen=True, eq=False)
class Source:
    structure: Structure
    estimates: Floats
    fit: Fit | None

    @classmethod
    def of(cls, source: Model | Fit, seen: pd.DataFrame) -> Self:
        """`seen` has the values asked about for each covariate, which may reveal a reference level."""
        if isinstance(source, Fit):
            require_converged(source)
            return cls(source._structure, source._estimates, source)
        if not source.values and not source.constraints.fixed and source.kind != "discrete-time":
            raise InputError("The model has no [values]. Fit it first, or give it a value for each parameter.")
        scale, tabulated = time_scale_of(source), bool(source.probabilities or source.matrices)
        one_cycle = cycle_of(source) == 1 and scale.unit != "days"
        if tabulated and scale.per_year != 1 and "period" not in source.discrete.model_fields_set and not one_cycle:
            warn(
                f"The probabilities are taken to be for one {scale.in_words()[0]}. If they are yearly, add "
                f"period = {scale.per_year:g} under [discrete]."
            )
        structure = Structure.of(with_own_life_table(source), _encoding_from_values(source, seen))
        return cls(structure, structure.ties.complete(source.values, "[values]"), None)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The extent of the data, in time and in each numeric covariate."""
        return {} if self.fit is None else self.fit._record.data.ranges

    @cached_property
    def cautions(self) -> Cautions:
        return Cautions(self.structure.model, self.ranges, [] if self.fit is None else self.fit._record.data.rising)

    @property
    def lopsided(self) -> Lopsided | None:
        if self.fit is None or self.fit._draws is not None or not self.fit._record.lopsided:
            return None
        transitions = list(map(graph_of(self.structure.model).transition, self.fit._record.lopsided))
        return Lopsided(transitions, self.estimates, self.fit._spread)

    def draws(self, count: int | None, seed: int) -> Draws:
        """By default 1,000 normal draws, or all that a fit holds."""
        digest = hashlib.sha256(self.estimates.tobytes())
        if self.fit is None or count == 0:
            return Draws(self.estimates[None], 0, digest.hexdigest(), seed)
        if np.size(self.fit._record.flat):
            warn(
                f"The data do not determine {listing(self.fit.undetermined, 4)}. A figure that depends on that gets no "
                "interval. Other intervals take a rate on its boundary to be known, and may be too narrow."
            )
        if self.lopsided or (self.fit.undetermined and not np.size(self.fit._record.flat)):
            warn(
                f"The data barely determine {listing(self.fit._record.lopsided or self.fit.undetermined, 4)}, so "
                "intervals from normal draws are rough. A bootstrap or a sampled posterior gives better ones."
            )
        # Two fits never share a stream, or their draws would be correlated.
        rng = np.random.default_rng([seed, int(digest.hexdigest()[:8], 16)])
        if (count or 0) * len(self.estimates) > _MOST_VALUES:
            raise InputError(f"Draws times parameters may be {_MOST_VALUES:,} at most. Ask for fewer draws.")
        if (held := self.fit._draws) is None:
            sample = (
                self.estimates + rng.standard_normal((count or 1000, self.fit._spread.shape[1])) @ self.fit._spread.T
            )
        else:
            sample = held if count is None or count >= len(held) else held[rng.choice(len(held), count, replace=False)]
        flat = np.array(self.fit._record.flat, ndmin=2).T
        probes = self.estimates + PROBE * np.vstack([flat, -flat])
        return Draws(np.vstack([self.estimates, probes, sample]), len(probes), digest.hexdigest(), seed)


def _encoding_from_values(model: Model, seen: pd.DataFrame) -> Encoding:
    """Levels from [levels], or else from the names of parameters, which never name the reference."""
    encoding = Encoding(levels={name: list(levels) for name, levels in model.levels.items()})
    names = " \n".join(
        [*model.values, *model.constraints.fixed, *(n for tied in model.constraints.equal for n in tied)]
    )
    for formula in owners_of(model).formulas:
        for text, tree in formula.factors.items():
            wrapped = isinstance(tree, ast.Call) and function_name(tree) == "C"
            key = ast.unparse(tree.args[0] if isinstance(tree, ast.Call) and wrapped else tree)
            found = re.findall(rf": ?{re.escape(text)}\[(T\.)?(.*?)\](?=:| \n|$)", names)
            if key in encoding.levels or not found or not (wrapped or isinstance(tree, ast.Name)):
                continue
            levels = sorted_labels(level for _, level in found)
            given = options(tree) if isinstance(tree, ast.Call) else {}
            if isinstance(contrasts := given.get("contrasts"), Reference):
                levels = sorted_labels([*levels, label(contrasts.level)])
            elif given.get("levels"):
                levels = list(map(label, given["levels"]))
            elif all(contrast for contrast, _ in found):
                levels = [_reference(key, levels, seen[key].unique() if key in seen else ()), *levels]
            numeric = wrapped and all(NUMBER.fullmatch(level) for level in levels[1:])
            (encoding.numeric_levels if numeric else encoding.levels)[key] = levels
    return encoding


def _reference(column: str, named: list[str], seen: Iterable[object]) -> str:
    """The one level asked about that has no parameter, if it sorts first, as a reference does."""
    others = {label(value) for value in seen if find_label(value, named) is None}
    other = min(others, default="")
    numeric = bool(NUMBER.fullmatch(other))
    first = sorted_labels([other, *named])[0] == other and (numeric or min(other, *named, key=str.casefold) == other)
    slip = other.isalpha() and any(
        abs(len(other) - len(name)) < 2 for name in get_close_matches(other, named, cutoff=0.75)
    )
    if len(others) != 1 or numeric != bool(NUMBER.fullmatch(named[0])) or slip or not first:
        return "(the reference)"
    warn(
        f'Taking {listing(others)} to be the reference level of "{column}". List its levels under [levels] to be sure.'
    )
    return others.pop()
