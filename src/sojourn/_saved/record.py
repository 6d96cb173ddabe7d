"""The file of a fit. It stands alone, and holds no participant's rows."""

import json
import math
from statistics import NormalDist
from typing import Annotated, Any, Final, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from sojourn._data.weights import WeightKind
from sojourn._errors import InputError
from sojourn._files import FilePath, write_text
from sojourn._model.evaluate import Encoding
from sojourn._model.sections import Positive, Section
from sojourn._model.spec import Model
from sojourn._model.validation import plain_errors

FORMAT: Final = 2


class Parameter(Section):
    """On the log or log-odds scale. An undetermined parameter has no standard error, and an infinite limit is None."""

    estimate: float
    se: float | None
    lower: float | None
    upper: float | None


class Profile(Section):
    """A parameter's limits at each level: its value at which a test has each normal score."""

    scores: Annotated[list[float], Field(min_length=1)]
    values: list[float]
    open: tuple[bool, bool]  # Whether the data set no limit beyond the first and the last.
    p: float | None = None  # Of the likelihood-ratio test that an effect is 0.

    def limits(self, level: float) -> tuple[float, float]:
        """NaN where the profile was not followed so far."""
        z = NormalDist().inv_cdf((1 + level) / 2)
        below, above = (side * math.inf if own else math.nan for side, own in zip((-1, 1), self.open, strict=True))
        lower, upper = np.interp([-z, z], self.scores, self.values, below, above)
        return float(lower), float(upper)


class Mixture(Section):
    """A draw of the parameters is one of the centres, plus a normal draw."""

    centres: Annotated[list[list[float]], Field(min_length=1)]  # [centres, parameters]
    factor: list[list[float]]  # Like `Record.covariance_factor`.


class Extreme(Section):
    """Parameters that the data allow at a level, so that a figure's interval at that level holds its value there."""

    level: float
    point: list[float]
    onward: list[float] | None = None  # A long step on, where a profile is open.


class LocalOptimum(Section):
    minus2loglik: float
    starts: int
    chosen: bool


class DataSummary(Section):
    subjects: int
    rows: int
    ranges: dict[str, tuple[float, float]]  # Of time and of each numeric covariate.
    weighted: bool  # Some weight is not a whole number.
    fingerprint: str
    notes: list[str]
    doubts: list[str] = Field(default_factory=list)  # Those of the notes that are probably mistakes.
    rising: list[str] | None = None  # Covariates that keep pace with time, but do not advance.
    evidence: str | None = None  # A digest of the side columns and of the rows' kinds.
    cohort: str | None = None  # A digest of who was seen when, in what state. None in an older fit.
    weights: WeightKind = "none"
    clusters: int | None = None  # With `strata`, where the model declares either.
    strata: int | None = None
    frailty_units: int | None = None  # With a digest of who shares them, where the frailty is by a column.
    grouping: str | None = None
    # By "A -> B", how often a record of one state was followed by that of another. None in an older fit.
    changes: dict[str, float] | None = None

    @property
    def design_degrees(self) -> float:
        """The degrees of freedom of Student's t, which are infinite unless clusters or strata are declared."""
        return math.inf if self.clusters is None else max(self.clusters - (self.strata or 1), 1)


class Sampling(Section):
    """What tests need under sampling weights, clusters or strata. The matrices are like `Record.covariance_factor`."""

    mean_weight: Positive
    hessian: list[list[float]]
    sandwich: list[list[float]]


class Pooling(Section):
    """The two covariances of Rubin's rules. The matrices are like `Record.covariance_factor`."""

    imputations: Annotated[int, Field(ge=2)]
    within: list[list[float]]
    between: list[list[float]]


class SmoothTerm(Section):
    """One curve of an s(). Curves that are tied have the same figures."""

    owner: str
    term: str
    edf: float  # Its effective degrees of freedom, of which a straight line has 1.
    smoothness: Positive  # As a formula would state it.
    estimated: bool
    design_effect: Positive = 1.0  # Under weights that average 1.


class Smoothing(Section):
    terms: Annotated[list[SmoothTerm], Field(min_length=1)]
    edf: float  # Of the whole model.
    shrinkage: float  # The degrees of freedom that the penalty takes away, each times its design effect.
    # What choosing the smoothness adds to the covariance. Like `Record.covariance_factor`, which includes it.
    choice: list[list[float]]


class Mixing(Section):
    r_hat: float | None
    ess: float | None
    ess_tail: float | None


class Posterior(Section):
    priors: dict[str, str]  # In words, defaults included.
    chains: Annotated[int, Field(ge=1)] = 1
    divergent: tuple[int, ...] = ()  # Among the draws, which run chain by chain.
    mixing: dict[str, Mixing] = Field(default_factory=dict)
    pareto_k: float | None = None
    largest_arm: float | None = None  # Its share of the draws, where the estimates are means within it.


class Record(Section):
    """An alias is the key in the file."""

    model_config = ConfigDict(populate_by_name=True)

    format: Literal[1, 2]
    sojourn: str
    minus2loglik: float
    converged: bool
    parameters: dict[str, Parameter]
    undetermined: list[str]
    findings: list[str]
    degrees_of_freedom: int
    uncertainty: Literal["hessian", "robust", "bootstrap", "posterior", "mode", "prior", "pooled"]
    optima: list[LocalOptimum]
    solver_error: float | None
    seed: int
    data: DataSummary
    model: Model
    encoding: Encoding
    # R [parameters, directions], where R R' is the covariance.
    covariance_factor: Annotated[list[list[float]], Field(alias="spread")]
    # [parameters, directions] along which the likelihood does not change.
    flat_directions: Annotated[list[list[float]], Field(alias="flat")]
    near_zero_rates: Annotated[list[str], Field(alias="lopsided")]  # Transitions whose normal draws are skewed.
    draws: list[list[float]] | None = None  # [draws, parameters], which then take the place of normal draws.
    # Where the likelihood is not quadratic: the intervals of parameters, and what takes the place of normal draws.
    profiles: dict[str, Profile] = Field(default_factory=dict)
    mixture: Mixture | None = None
    extremes: list[Extreme] = Field(default_factory=list)
    posterior: Posterior | None = None
    sampling: Sampling | None = None
    pooling: Pooling | None = None
    smoothing: Smoothing | None = None
    outdated: list[str] = Field(default_factory=list)  # Why a fit of an earlier format should be made again.

    @property
    def effective_degrees_of_freedom(self) -> float:
        return float(self.degrees_of_freedom) if self.smoothing is None else self.smoothing.edf

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        size = len(self.parameters)
        matrices = {"spread": self.covariance_factor, "flat": self.flat_directions}
        if self.sampling:
            matrices |= {"hessian": self.sampling.hessian, "sandwich": self.sampling.sandwich}
        if self.pooling:
            matrices |= {"within": self.pooling.within, "between": self.pooling.between}
        if self.mixture:
            matrices["mixture"] = self.mixture.factor
        if self.smoothing:
            matrices["choice"] = self.smoothing.choice
        for name, matrix in matrices.items():
            if len(matrix) != size or len(set(map(len, matrix))) > 1:
                raise InputError(f'"{name}" does not have one even row for each parameter.')
        points = {
            "draws": self.draws,
            "mixture": self.mixture.centres if self.mixture else None,
            "extremes": [row for own in self.extremes for row in (own.point, own.onward) if row is not None] or None,
        }
        for name, rows in points.items():
            if rows is not None and set(map(len, rows)) != {size}:
                raise InputError(f'"{name}" does not have one column for each parameter.')
        for name, own in self.profiles.items():
            if name not in self.parameters or len(own.scores) != len(own.values) or own.scores != sorted(own.scores):
                raise InputError(f'the profile of "{name}" does not have one value for each of its rising scores.')
        if self.posterior and self.draws:
            uneven = len(self.draws) % self.posterior.chains
            if uneven or list(self.posterior.mixing) != list(self.parameters):
                raise InputError("its chains do not match its draws.")
        if self.model.life_table and self.model.life_table.hazards is None:
            raise InputError("its life table is not written out.")
        return self


def write_record(record: Record, path: FilePath) -> None:
    content = record.model_dump(mode="json", by_alias=True)
    content["model"] = record.model.model_dump(mode="json", exclude_defaults=True)
    lines = (f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in content.items())
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def parse_record(content: Any, path: FilePath) -> Record:
    if not isinstance(content, dict) or type(content.get("format")) is not int:
        raise InputError(
            f'{path} is not a saved fit: it has no "format" number. A fit is saved with --out or Fit.save.'
        )
    if content["format"] > FORMAT:
        raise InputError(
            f"{path} was saved in format {content['format']} by a newer Sojourn, and this one reads up to "
            f"format {FORMAT}. Upgrade Sojourn to open it."
        )
    try:
        with plain_errors(Record, "it"):
            return Record.model_validate(content)
    except InputError as error:
        raise InputError(f"The saved fit {path} is damaged: {error}") from None
