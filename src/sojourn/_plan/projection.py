"""A cohort's course, with and without a treatment."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sojourn._errors import InputError, suggestion, warn
from sojourn._model.death import dead_states, who_is_dead
from sojourn._model.spec import states_named
from sojourn._model.time_scale import names_age
from sojourn._predict.effects import Arm
from sojourn._predict.estimate import Estimate
from sojourn._predict.initial_distribution import FromState, initial_distribution
from sojourn._predict.labelling import labelled
from sojourn._predict.population import Population
from sojourn._predict.process import FollowUp
from sojourn._printing.caption import Captioned, caption_of
from sojourn._printing.digits import number
from sojourn._types import Bools, Floats

_COLUMNS = ("control", "treated", "difference")


@dataclass(frozen=True)
class Valuation:
    costs: Mapping[str, float]
    utilities: Mapping[str, float]
    discount: float  # A continuous yearly rate.


class Projection(Captioned):
    """A cohort's outcomes per person, control beside treated; from `sojourn.project`."""

    def __init__(self, outcomes: list[Estimate], trace: list[Estimate]) -> None:
        self._outcomes = outcomes
        self._trace = trace
        self._caption = caption_of(trace[0])

    @property
    def control(self) -> Estimate:
        """The outcomes without treatment, with their draws."""
        return self._outcomes[0]

    @property
    def treated(self) -> Estimate:
        return self._outcomes[-1]

    def table(self) -> pd.DataFrame:
        """`outcome`, `state`, then `control`, `treated` and their `difference`, each with its interval.

        The outcomes are `cases` (the chance of a first entry), `onset_age` (its mean time), `years`,
        `survival` (years alive), `side_years` (as in an institution), and any `cost` and `qalys`.
        """
        return _side_by_side(self._outcomes)

    def trace(self) -> pd.DataFrame:
        """The same columns for each `time`, a year apart. The outcomes are `occupancy`, `prevalence` among the
        living, and `incidence`: first entries in the year up to that time, per person at the start."""
        return _side_by_side(self._trace)

    def __repr__(self) -> str:
        table = self.table()
        shown = table[["outcome", "state"]].assign(**{name: table[name].map(number) for name in _COLUMNS})
        main = "control" if len(self._outcomes) == 1 else "difference"
        if table[f"{main}_lower"].notna().any():
            bounds = table[f"{main}_lower"].map(number) + " to " + table[f"{main}_upper"].map(number)
            shown[f"interval of {main}"] = bounds.replace(" to ", "undetermined")
        text = shown.drop(columns=[*_COLUMNS[1:]] * (main == "control")).to_string(index=False)
        return f"{text}\n{caption_of(self.control).footnote}"


def _side_by_side(arms: list[Estimate]) -> pd.DataFrame:
    tables = [estimate.table() for estimate in (arms[0], arms[-1], arms[-1] - arms[0])]
    columns = {name: table["estimate"] for name, table in zip(_COLUMNS, tables, strict=True)}
    columns |= {
        f"{name}_{end}": table[end] for name, table in zip(_COLUMNS, tables, strict=True) for end in ("lower", "upper")
    }
    return tables[0].iloc[:, :-3].assign(**columns)


def project(
    population: Population,
    from_state: FromState,
    start: float,
    years: float,
    arm: Arm,
    valuation: Valuation,
) -> Projection:
    model, graph, alive = population.model, population.graph, ~dead_states(population.model)
    if (alive & graph.absorbing).any():
        warn(
            f"The model has no way out of {graph.describe(alive & graph.absorbing)}, "
            "so time there, and survival, are overstated."
        )
    year = population.scale.per_year
    population.cautions.in_years(years, valuation.discount, _largest(valuation.utilities))
    step = population.process.nearest_span(year)
    step *= 10 ** max(0, np.ceil(np.log10(years * year / step / 1000)))  # A trace has at most 1,000 times.
    ends = start + np.append(np.arange(0, years * year - 1e-9 * step, step), years * year)
    initial = initial_distribution(population, from_state, start)
    follow_up = FollowUp(start, ends, initial, arms=((), arm) if arm else ((),))
    whole = population.follow(follow_up, ends)
    occupancy, time = whole.flows.occupancy, whole.flows.time[-1] / year
    outcomes, trace = dict[tuple[str, str], Floats](), dict[tuple[str, str], Floats]()

    with np.errstate(invalid="ignore", divide="ignore"):
        for name, target in _targets(population, initial).items():
            outside = replace(follow_up, initial=initial * ~target[:, None, None], stop=target)
            entered, since = (array[:, target].sum(axis=1) for array in population.follow(outside, ends).flows[:2])
            outcomes["cases", name] = entered[-1]
            outcomes["onset_age", name] = _age_at_end(population, outside, entered[-1]) - since[-1] / entered[-1] / year
            trace["incidence", name] = np.diff(entered, axis=0, prepend=0)
        for index, state in enumerate(graph.states):
            outcomes["years", state], trace["occupancy", state] = time[index], occupancy[:, index]
            if alive[index]:
                trace["prevalence", state] = occupancy[:, index] / occupancy[:, alive].sum(axis=1)
    outcomes["survival", "alive"] = time[alive].sum(axis=0)
    outcomes |= {("side_years", name): spent[-1] / year for name, spent in whole.side.items()}
    if valuation.costs or valuation.utilities:
        worth = population.follow(replace(follow_up, discount=valuation.discount), ends[-1:])
        spent = dict(zip(graph.states, worth.flows.time[0], strict=True)) | {k: own[0] for k, own in worth.side.items()}
        for outcome, prices in (("cost", valuation.costs), ("qalys", valuation.utilities)):
            if prices:
                outcomes[outcome, "all"] = np.sum(
                    [price * spent[name] / year for name, price in _priced(population, prices, outcome).items()], axis=0
                )

    unit = population.unit_names[1] if population.cautions.suspected_unit else "years"
    footnotes = [f"Ages and time spent are in {unit}.", who_is_dead(model), *population.timing_footnotes]

    if not population.scale.age_advances and (
        not names_age(population.scale.column) or population.cautions.is_no_age()
    ):
        footnotes.insert(1, f'onset_age is the value of "{population.scale.age}".')
    for name in population.cautions.unnamed_ages(population.profiles.frame):
        warn(f'onset_age is time on study, since no column is known to be age. If "{name}" is, call it "age".')

    def by_arm(figures: dict[tuple[str, str], Floats], times: Any) -> list[Estimate]:
        keys = sorted(figures, key=lambda key: [own for own, _ in figures].index(key[0]))
        values = np.stack([figures[key] if times is not None else figures[key][None] for key in keys], axis=1)
        labels = {"outcome": [key[0] for key in keys], "state": [key[1] for key in keys]}
        return [
            labelled(population, values[:, :, index], times, footnotes, **labels)
            for index in range(len(follow_up.arms))
        ]

    return Projection(by_arm(outcomes, None), by_arm(trace, ends))


def _largest(utilities: Mapping[str, float]) -> float:
    return max((abs(float(value)) for value in utilities.values() if isinstance(value, Real)), default=0.0)


def _age_at_end(population: Population, follow_up: FollowUp, entered: Floats) -> Floats | float:
    """In years, at the horizon: the mean age of those who have entered the states where the journey stops."""
    scale, end = population.scale, follow_up.ends[-1:]
    if scale.age_advances:
        population.profiles.require([scale.age])
    ages = scale.ages(scale.moved(population.profiles_at(follow_up.start).frame, end[0]))
    if not np.ptp(ages):
        return float(ages[0])
    by_age = population.follow(replace(follow_up, initial=follow_up.initial * ages[:, None]), end)
    return np.asarray(by_age.flows.occupancy[0, follow_up.stop].sum(axis=0) / entered)


def _targets(population: Population, initial: Floats) -> dict[str, Bools]:
    """The states, and the sets that have a code, that someone can newly enter."""
    model, graph, present = population.model, population.graph, initial.any(axis=(0, 2, 3))
    coded = [code for code, states in model.codes.get(model.data.state, {}).items() if len(states) > 1]
    sets = {name: states_named(model, name) for name in [*graph.states, *coded]}
    return {name: own for name, own in sets.items() if graph.reach[present & ~own][:, own].any()}


def _priced(population: Population, prices: Mapping[str, float], outcome: str) -> dict[str, float]:
    """A price for each state and side outcome. A living state that is left out is an oversight, not a zero."""
    model, graph, result = population.model, population.graph, dict[str, float]()
    what = "cost" if outcome == "cost" else "utility"
    for name, price in prices.items():
        if not isinstance(price, Real) or not np.isfinite(float(price)):
            raise InputError(f'The {what} of "{name}" must be a number, but is {price!r}.')
        if name not in (
            known := [*model.side_outcomes, *model.states, *model.types, *model.codes.get(model.data.state, {})]
        ):
            raise InputError(f'A {what} is given for "{name}", which is not a state. {suggestion(name, known)}')
        for own in [name] if name in model.side_outcomes else graph.names(states_named(model, name)):
            if result.setdefault(own, float(price)) != price:
                raise InputError(f'"{own}" is given more than one {what}.')
    if missing := [state for state in graph.names(~dead_states(model)) if state not in result]:
        raise InputError(f'"{missing[0]}" has no {what}. Give every living state one, even if it is 0.')
    return result
