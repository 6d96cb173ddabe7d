"""What an analysis takes for granted, in words; and what in it is probably a mistake."""

import numpy as np

from sojourn._economics.accounts import Accounts
from sojourn._economics.pathway import ON
from sojourn._economics.rewards import CARER, PATIENT
from sojourn._errors import warn
from sojourn._model.death import dead_states, who_is_dead

_COUNTED = {
    "start": "A cycle counts in the state at its start, with no half-cycle correction.",
    "middle": "A cycle counts half in the state at its start and half in that at its end: a half-cycle correction.",
    "end": "A cycle counts in the state at its end, with no half-cycle correction.",
}
_DISCOUNTED = {
    "exact": "from the moment when they are counted",
    "start": "by whole years, as if at the start of each, so that the first is not discounted",
    "middle": "by whole years, as if in the middle of each",
    "end": "by whole years, as if at the end of each",
}
_FEW = 0.001


def conventions(accounts: list[Accounts]) -> list[str]:
    """At the point values."""
    first = accounts[0]
    analysis, population = first.analysis, first.cohort.population
    process, graph, scale = population.process, population.graph, population.scale
    living = ~dead_states(population.model)
    shares = first.occupancy[0].sum(axis=1)
    states = ", ".join(f"{shares[own]:.1%} in {graph.states[own]}" for own in np.flatnonzero(shares))
    alive = max(own.occupancy[-1, living].sum() for own in accounts)
    left = f"Up to {alive:.1%} are alive at the horizon, and their later years and costs are left out."
    costs, health = (f"{100 * np.expm1(first.discount(kind)):.4g}%" for kind in ("costs", "health"))
    lines = [
        f"Figures are for one person, from {scale.column} = {first.cohort.start:g} for {first.edges[-1]:g} years. "
        f"At the start: {states}.",
        f"{who_is_dead(population.model)} {left if alive > _FEW else 'Nearly everyone has died by the horizon.'}",
        f"Costs are discounted by {costs} a year, and QALYs and life years by {health}, "
        f"{_DISCOUNTED[analysis.discount.timing]}.",
    ]
    if process.cycle is None:
        lines.append("Time is continuous, so years in each state are integrals and need no half-cycle correction.")
    else:
        length = "a year" if process.cycle == scale.per_year else f"{process.cycle / scale.per_year:.4g} years"
        lines.append(
            f"{_COUNTED[analysis.count_at]} Cycles last {length}. Moves, stopping and changes of setting are "
            "independent, and depend on the state and the treatment at the cycle's start."
        )
    if any(own.one_off[0].any() or own.one_off[1].any() for own in accounts):
        lines.append("One-off costs and harms fall on everyone at the start, and are not discounted.")
    effects = [effect for own in accounts for effect in own.pathway.layers.effects]
    if any(min(effect.halving_time, effect.duration) < np.inf for effect in effects):
        lines.append("Waning and durations count from the start of the analysis, and not from each person's stopping.")
    if (
        process.cycle
        and population.model.discrete.after_effect == "rescale"
        and not all(own.on_hazard for own in effects)
    ):
        lines.append("Those whom a multiplier spares are spread over every other outcome of the cycle, death included.")
    if CARER in first.rewards.utilities:
        lines.append("QALYs include the carer's, while the patient lives.")
    if population.model.misclassification or population.model.markers:
        lines.append("Costs, utilities and stopping go by the true state, and not by the recorded one.")
    return [*lines, *process.footnotes(from_start=True)]


def caution(accounts: list[Accounts]) -> None:
    """At the point values."""
    first = accounts[0]
    population, start, horizon = first.cohort.population, first.cohort.start, float(first.edges[-1])
    graph, utility = population.graph, float(np.abs(first.rewards.utilities[PATIENT]).max())
    population.cautions.in_years(horizon, first.discount("costs"), utility)
    times = population.times([start, start + horizon * population.scale.per_year], "years")
    population.cautions.advancing_outside_data(population.profiles_at(start).frame, times)
    if (stuck := ~dead_states(population.model) & graph.absorbing).any():
        warn(f"The model has no way out of {graph.describe(stuck)}, so time there, and survival, are overstated.")
    first.rewards.caution(first.items)
    for own in accounts:
        _caution_for_treatment(own)
    for index, setting in enumerate(first.pathway.settings):
        if not any(own.for_costs[:, own.items.living][:, :, own.pathway.setting == index].any() for own in accounts):
            warn(
                f'Nobody is ever in the setting "{setting}". List the moves to it under the setting that they are from.'
            )


def _caution_for_treatment(accounts: Accounts) -> None:
    pathway, source = accounts.pathway, accounts.cohort.population.graph.source
    if pathway.strategy.treats and (never := 1 - accounts.occupancy[0][:, pathway.in_phase(ON)].sum()) > 1e-9:
        warn(
            f'{never:.1%} start in a state or a setting that stops the treatment of "{pathway.name}". They are never '
            "treated, but bear any one-off cost and harm."
        )
    if (accounts.treatment_utility > 0).any():
        warn(f'The disutility of "{pathway.name}" is below 0, which is a gain. For a loss, give its size.')
    there = (accounts.occupancy[:-1] + accounts.occupancy[1:]) > 0  # [periods, states, layers]
    for name, parts in pathway.effects.items():
        exposed = False
        for part in parts:
            periods = (accounts.edges[1:] > part.since) & (accounts.edges[:-1] < min(part.until, part.duration))
            exposed |= bool(there[np.ix_(periods, source[part.transitions], part.layers)].any())
        if not exposed:
            warn(f"Nobody is exposed to {name}, so it changes nothing.")
