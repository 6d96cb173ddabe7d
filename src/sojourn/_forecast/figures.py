"""A forecast's figures with their labels, and what they take for granted."""

import numpy as np

from sojourn._errors import InputError, warn
from sojourn._forecast.birth_cohorts import BirthCohorts, Intervention
from sojourn._forecast.census import AGE, PEOPLE, YEAR
from sojourn._forecast.counting import Counting
from sojourn._model.death import dead_states, who_is_dead
from sojourn._model.spec import Model, graph_of, states_named
from sojourn._predict.arithmetic import FIGURES_ARE
from sojourn._predict.estimate import Estimate
from sojourn._predict.labelling import labelled
from sojourn._predict.population import States
from sojourn._types import Bools, Ints, one_or_several


def sets_of(model: Model, states: States | None) -> dict[str, Bools]:
    """Each living state, or the one set that is named."""
    dead, graph = dead_states(model), graph_of(model)
    if states is None:
        return {name: graph.mask(name) for name in graph.names(~dead)}
    names = one_or_several(states)
    for name in names:
        if not (states_named(model, name) & ~dead).any():
            raise InputError(f'A forecast counts the living, and so nobody in "{name}".')
    return {" or ".join(map(str, names)): states_named(model, names) & ~dead}


def figures_of(
    counting: Counting, strata: list[tuple[Ints, BirthCohorts]], intervention: Intervention | None
) -> list[Estimate]:
    """Without the intervention, and then with any."""
    first = strata[0][1]
    population, clock, cells = first.population, first.clock, counting.cells
    stuck = ~dead_states(population.model) & population.graph.absorbing
    if stuck.any():
        warn(f"The model has no way out of {population.graph.describe(stuck)}, so the numbers there are overstated.")
    starts = cells[YEAR] - cells[AGE] + clock.age
    clock.caution(population, cells[AGE].max(), np.array([starts.min(), cells[YEAR].max()]), counting.census.strata)
    people = counting.people(strata, intervention)
    if intervention and intervention.reach and np.allclose(people[0, ..., 0], people[1, ..., 0], rtol=1e-9, atol=0):
        warn("The effect changes nothing here: nobody is exposed to its transitions while it lasts.")
    names = list(first.sets)
    labels = {str(name): np.repeat(own, len(names)).tolist() for name, own in counting.labels.items()}
    labels["state"] = names * len(counting.labels)
    footnotes = _footnotes(counting, first, intervention)
    return [labelled(population, own.reshape(1, -1, 1, own.shape[-1]), None, footnotes, **labels) for own in people]


def _footnotes(counting: Counting, cohorts: BirthCohorts, intervention: Intervention | None) -> list[str]:
    population, clock = cohorts.population, cohorts.clock
    lines = [
        f'{FIGURES_ARE}people aged {counting.span}, in the unit of "{PEOPLE}".',
        f"Every birth cohort is followed from age {clock.age:g}, "
        + ("through its own calendar years." if clock.calendar else "at the same rates."),
        f"Those aged x are taken at x + {counting.offset:g}.",
    ]
    if population.process.cycle is not None:
        lines.append(
            "Their states are interpolated between cycles."
            if population.half_cycle
            else "Their states are those after their last whole cycle; see half_cycle."
        )
    if any(after > low + 1 for low, after in counting.census.next_age.items() if low >= counting.cells[AGE].min()):
        lines.append("A group of ages is spread over them by the model's survival.")
    lines.append(who_is_dead(population.model))
    if intervention is not None:
        lines.append(
            f"The intervention reaches {100 * intervention.reach:g}% of each cohort, just after the count of "
            f"{intervention.begins:g}. The projection is taken to be without it, so each cohort grows or shrinks by "
            "the model's ratio of survival with it to survival without."
        )
    if population.values.fit is not None:
        lines.append("Intervals hold the uncertainty of the fit, and none of the projection's.")
    return lines
