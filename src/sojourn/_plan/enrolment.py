"""Who enters a trial: their ages, their states, and how many must be screened to find them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sojourn._errors import InputError, suggestion, warn
from sojourn._model.death import dead_states
from sojourn._model.owners import changes_with_time_column
from sojourn._model.spec import origin_of, states_named
from sojourn._model.time_scale import names_age
from sojourn._plan.prevalences import prevalences_by_age
from sojourn._predict.initial_distribution import FromState, initial_distribution
from sojourn._predict.population import Population
from sojourn._predict.profiles import Profiles
from sojourn._predict.starting import start_shares
from sojourn._types import Bools, Floats

Ages: TypeAlias = str | float | Iterable[float] | Mapping[float, float]

# Those of Brookmeyer and Abdalla (2019).
NAMED_AGES = {"young": (60, 65, 70, 75), "uniform": (60, 65, 70, 75, 80, 85), "old": (70, 75, 80, 85)}


def age_shares(ages: Ages) -> tuple[str, dict[float, float]]:
    """(A label, the share of those enrolled at each age)"""
    if isinstance(ages, str):
        if ages not in NAMED_AGES:
            raise InputError(f'"{ages}" is not a known distribution of ages. {suggestion(ages, NAMED_AGES)}')
        return ages, age_shares(NAMED_AGES[ages])[1]
    listed = list(ages) if isinstance(ages, Iterable) else [ages]
    weights = list(ages.values()) if isinstance(ages, Mapping) else [1.0] * len(listed)
    if (
        not all(isinstance(x, Real) and np.isfinite(float(x)) for x in listed + weights)
        or min(weights, default=-1) < 0
        or not sum(weights)
    ):
        raise InputError(f"The ages must be numbers, each with any weight from 0 up, but are {ages!r}.")
    shares = dict.fromkeys(map(float, listed), 0.0)
    for age, weight in zip(listed, weights, strict=True):
        shares[float(age)] += weight / sum(weights)
    weighted = isinstance(ages, Mapping)
    return ", ".join(f"{age:g}: {share:.3g}" if weighted else f"{age:g}" for age, share in shares.items()), shares


class Entrants(NamedTuple):
    """Those who are enrolled at one age."""

    population: Population
    start: float
    initial: Floats  # [1, states, profiles or 1, draws or 1]
    qualify: float  # Their share of the screened, or NaN where that is not known.
    screened: Bools  # The states that the screened can be in.


@dataclass(frozen=True, eq=False)
class Enrolment:
    population: Population
    from_state: FromState
    endpoint: Bools
    table: dict[float, Floats] | None  # The share of each state among those who are screened, by age.
    start: float | None  # The time of enrolment, where that is not the age.
    admitted: float = 1.0  # The share of the screened whose covariates qualify. The population holds only those.
    _by_age: dict[float, Entrants] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls, population: Population, from_state: FromState, endpoint: Bools, prevalence: Any, start: float | None
    ) -> "Enrolment":
        model, graph = population.model, population.graph
        if start is not None and not population.scale.age_advances:
            raise InputError('"start" is for a model whose age is an advancing column. Here the ages give the time.')
        enrolment = cls(population, from_state, endpoint, prevalences_by_age(population, prevalence), start)
        eligible = enrolment.eligible
        if (eligible & endpoint).any():
            raise InputError(
                f"People cannot be enrolled in {graph.describe(eligible & endpoint)}, which is the endpoint."
            )
        if not graph.reach[eligible][:, endpoint].any():
            raise InputError(
                f"The endpoint {graph.describe(endpoint)} cannot be reached from {graph.describe(eligible)}."
            )
        past = graph.beyond(endpoint) & ~graph.reach[:, endpoint].any(axis=1) & ~dead_states(model)
        if (eligible & past).any():
            raise InputError(f"People cannot be enrolled in {graph.describe(eligible & past)}, beyond the endpoint.")
        return enrolment

    def only(self, admitted: Bools) -> "Enrolment":
        """Of the screened who have some of the profiles."""
        frame, weight = self.population.profiles.frame, self.population.profiles.weight
        if weight is None or admitted.all():
            return self
        share = float(weight[admitted].sum())
        profiles = Profiles(frame[admitted].reset_index(drop=True), weight[admitted] / share)
        return replace(self, population=replace(self.population, profiles=profiles), admitted=share)

    @property
    def eligible(self) -> Bools:
        model = self.population.model
        if isinstance(self.from_state, Mapping):
            return start_shares(model, self.from_state) > 0
        if self.from_state is not None:
            return states_named(model, self.from_state)
        return ~self.endpoint & ~self.population.graph.beyond(self.endpoint) & ~dead_states(model)

    def at(self, age: float) -> Entrants:
        if age not in self._by_age:
            self._by_age[age] = self._entrants(age)
        return self._by_age[age]

    def _entrants(self, age: float) -> Entrants:
        population, start = self._aged(age)
        screened = self._cross_section(population, start, age)
        quotas = isinstance(self.from_state, Mapping)
        fixed = quotas or (self.from_state is not None and self.eligible.sum() == 1)
        if screened is None and not fixed:
            raise InputError(
                f"Enrolling from several states needs their shares at {age:g}. Give each state's share, "
                "a table of prevalences that covers that age, or a model with [initial]."
            )
        unscreened = np.zeros(len(self.endpoint), bool)
        if screened is None:
            return Entrants(
                population, start, initial_distribution(population, self.from_state, start), np.nan, unscreened
            )
        each = np.broadcast_to(screened, (*screened.shape[:2], len(population.profiles.frame), screened.shape[3]))
        overall = population.profiles.averaged(each)
        # Each profile counts by its chance of qualifying: for each quota apart, or for the eligible states together.
        if isinstance(self.from_state, Mapping):
            quota = start_shares(population.model, self.from_state)[:, None, None]
            found = np.where(quota > 0, overall, 1.0)
            qualify = float((overall[0, self.eligible, 0, 0] / quota[self.eligible, 0, 0]).min())  # The scarcest.
        else:
            quota = self.eligible[:, None, None].astype(float)
            found = overall[:, self.eligible].sum(axis=1, keepdims=True)
            qualify = float(found.flat[0])
        if qualify:
            return Entrants(
                population, start, screened * quota / found, qualify * self.admitted, overall[0, :, 0, 0] > 0
            )
        if not fixed:
            raise InputError(f"At {age:g}, nobody who is screened is in {population.graph.describe(self.eligible)}.")
        warn(f"At {age:g}, screening cannot find those who are to be enrolled, so no quota for that age can be filled.")
        initial = initial_distribution(population, self.from_state, start)
        return Entrants(population, start, initial, 0.0, overall[0, :, 0, 0] > 0)

    def _aged(self, age: float) -> tuple[Population, float]:
        """(The setting for people of an age, the time when they are enrolled)"""
        population, scale = self.population, self.population.scale
        if scale.age_advances:
            population.cautions.outside_data(scale.age, np.array([age]))
            aged = replace(population.profiles, frame=population.profiles.frame.assign(**{scale.age: age}))
            return replace(population, profiles=aged), population.start(self.start)
        if not population.cautions.is_no_age(age):
            return population, population.start(age * scale.per_year)
        if unnamed := population.cautions.unnamed_ages(population.profiles.frame):
            raise InputError(
                f'No column is known to be age, so the ages cannot be applied. If "{unnamed[0]}" is, call it "age". '
                "Or give 0 as the age, to enrol at time 0 with the values that are set."
            )
        advice = 'To follow age, add a column of it under [time], as advancing = ["age"].'
        if changes_with_time_column(population.model):
            raise InputError(
                f'"{scale.column}" looks like time on study, so nobody can be enrolled at an age of {age:g} on it. '
                f"{advice} Or give 0 as the age, to enrol at time 0."
            )
        origin = origin_of(population.model)
        if held := [name for name in population.process.covariates if names_age(name)]:
            warn(f'The ages have no bearing: "{held[0]}" is a covariate that stays as it is set. {advice}')
        elif origin is not None and self.table is None:
            warn(
                f'The ages have no bearing: people are enrolled at the origin, "{scale.column}" = {origin:g}. {advice}'
            )
        return population, origin or 0.0

    def _cross_section(self, population: Population, start: float, age: float) -> Floats | None:
        """[1, states, profiles or 1, draws or 1] among the living who are screened, where that is known."""
        if self.table is None:
            origin = population.model.initial.at if population.model.initial else np.inf
            return initial_distribution(population, None, start) if origin is None or origin <= start else None
        if not min(self.table) <= age <= max(self.table):
            return None
        shares = np.array(
            [np.interp(age, list(self.table), column) for column in zip(*self.table.values(), strict=True)]
        )
        shares = shares * ~dead_states(population.model)
        return np.asarray(shares / (shares.sum() or 1.0))[None, :, None, None]
