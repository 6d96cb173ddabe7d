"""Designs that cannot be sized, and what the size of others leaves out."""

import numpy as np

from sojourn._errors import InputError, count
from sojourn._model.death import dead_advice, dead_states, who_is_dead
from sojourn._model.owners import misclassified_pairs
from sojourn._plan.design import named
from sojourn._plan.observed_endpoint import ObservedEndpoint
from sojourn._plan.outlook import Outlook
from sojourn._plan.time_grid import SAME_TIME
from sojourn._types import Bools, Floats

FEW_EVENTS = 10
CONTRARY = (
    "the arms differ the other way from what the effect aims at, as when it delays an endpoint that is then seen more "
    "often, or when its harms outweigh it. The size and the power are those for showing that contrary difference."
)


def check_designs(endpoint: ObservedEndpoint) -> None:
    conduct, arms = endpoint.conduct, endpoint.designs.arms
    if endpoint.schedule.confirm > 1 and not (endpoint.enrolment.endpoint & ~endpoint.dated).any():
        raise InputError(
            f"The endpoint is counted as death, which needs no visit to confirm it, so leave out {named('confirm')}. "
            f"Or is it not death? {dead_advice(endpoint.population.model)}"
        )
    if conduct.effect_sd and not all(any(effect.multiplier not in (0, 1) for effect in arm) for arm in arms):
        raise InputError(f"{named('effect_sd')} is that of a multiplier's logarithm, and needs one other than 0 or 1.")


def obstacles(endpoint: ObservedEndpoint, outlook: Outlook, accrual: Floats) -> list[str]:
    """For each design, why it has no size, or nothing."""
    conduct, designs, every = endpoint.conduct, endpoint.designs, endpoint.every
    control, treated = outlook.events[..., 0]
    if conduct.is_log_rank:  # The drift is about half the log hazard ratio, times the root of the events.
        null = ~(np.abs(outlook.statistic.drift[:, 0]) > 1e-6 * np.sqrt(control.clip(0)))
    else:
        null = np.abs(control - treated) <= 1e-8 * control
    found = []
    for design, (arm, years, age) in enumerate(np.ndindex(accrual.shape)):
        span = designs.years[years] + accrual[arm, years, age] * conduct.is_log_rank
        if every and endpoint.schedule.confirm * every > span + 1e-3 * every:
            needed = f"{count(endpoint.schedule.confirm, 'visit')} for {named('confirm')}"
            found.append(
                f"With {named('visits_every')} of {every:g}, follow-up of {span:g} years has no room for "
                f"{needed if endpoint.schedule.confirm > 1 else 'a visit'}."
            )
        elif not max(control[design], treated[design]) > 0:
            found.append(f"Nobody can reach the endpoint within {span:g} years.")
        elif null[design]:
            what = "hazard of the endpoint as it is" if conduct.is_log_rank else "chance of the endpoint"
            level = "" if conduct.is_log_rank else f" at {outlook.chance[0, design, 0]:.4g}"
            found.append(
                f'The effect "{"; ".join(map(str, designs.arms[arm]))}" is null for this trial: within {span:g} '
                f"years it leaves the {what}{level}. It must act on a transition on the way there."
            )
        else:
            found.append("")
    return found


def too_few(expected: float, what: str) -> str:
    return f"An arm expects only {expected:.1f} {what}, so the normal approximation behind the size is rough."


def is_contrary(endpoint: ObservedEndpoint, outlook: Outlook) -> Bools:
    """[designs]: whether the arms differ the other way from the treatment's aim.

    It aims at fewer endpoints if it slows any move towards the endpoint, and otherwise at more if it hastens one.
    """
    graph = endpoint.population.graph
    distance = np.where(endpoint.enrolment.endpoint, 0.0, np.inf)  # In moves.
    for _ in graph.states:
        np.minimum.at(distance, graph.source, distance[graph.target] + 1)
    towards, aims = distance[graph.target] < distance[graph.source], []
    for arm in endpoint.designs.arms:
        on_the_way = [own for own in arm if any(towards[graph.transition(name)] for name in own.transitions)]
        aims.append(1 if any(own.multiplier < 1 or own.delay for own in on_the_way) else -bool(on_the_way))
    direction = outlook.direction[:, 0]
    return np.asarray(np.repeat(aims, len(direction) // len(aims)) * direction < 0)


def unused_time(endpoint: ObservedEndpoint, years: float) -> str | None:
    """Where everyone is followed alike, and their last visit comes before the end."""
    conduct, times = endpoint.conduct, endpoint.visit_times(years)
    staggered = conduct.is_log_rank and (conduct.accrual or conduct.screening_rate)
    at_visits = (endpoint.enrolment.endpoint & ~endpoint.dated).any()
    if staggered or not at_visits or not len(times) or years - times[-1] < SAME_TIME:
        return None
    return (
        f"With {named('visits_every')} of {endpoint.every:g}, the last visit is at {times[-1]:g} years of {years:g}. "
        f"Nothing{' but a death' * bool(endpoint.dated.any())} is counted after it."
    )


def cautions(endpoint: ObservedEndpoint) -> list[str]:
    """For all of the designs."""
    if endpoint.every or endpoint.conduct.is_log_rank:
        who_is_dead(endpoint.population.model)  # It warns of a guess. The dead attend no visits, and are censored.
    found = _of_visits(endpoint) if endpoint.every else _of_no_visits(endpoint)
    if endpoint.conduct.accrual and not endpoint.conduct.is_log_rank:
        found.append(
            f"Two proportions are compared after the same years for everyone, so {named('accrual')} only adds to the "
            f'duration. To follow everyone to a common end, set {named("test")} to "logrank".'
        )
    return found


def _of_no_visits(endpoint: ObservedEndpoint) -> list[str]:
    model, graph, states = endpoint.population.model, endpoint.population.graph, endpoint.enrolment.endpoint
    recoveries = ~states & ~dead_states(model) & ~graph.beyond(states) & graph.reach[states].any(axis=0)
    missed = []
    if recoveries.any():
        missed.append(f"people who go back to {graph.describe(recoveries)} before the next visit")
    if any(states[true] != states[seen] for true, seen in misclassified_pairs(model)):
        missed.append("the false and the missed diagnoses of [misclassification]")
    caution = (
        f"This counts every first entry to {graph.describe(states)}, at any instant and without error. It leaves out "
        f"{', and '.join(missed)}, so a trial with visits may have much less power. Give {named('visits_every')}."
    )
    return [caution] * bool(missed)


def _of_visits(endpoint: ObservedEndpoint) -> list[str]:
    model, graph, states = endpoint.population.model, endpoint.population.graph, endpoint.enrolment.endpoint
    at_visits, found = states & ~endpoint.dated, []
    beyond = graph.beyond(at_visits) & ~states & ~dead_states(model) if at_visits.any() else at_visits
    if beyond.any():
        found.append(
            f"Someone who passes through {graph.describe(at_visits)} unrecorded, and is next seen in "
            f"{graph.describe(beyond)}, is not counted. To count them, add that to the endpoint."
        )
    if at_visits.any() and _is_hidden(endpoint, at_visits):
        found.append(
            f"The model's markers, or its types, only hint at {graph.describe(at_visits)}. The trial's visits are "
            "taken to tell that from every other state, without error."
        )
    return found


def _is_hidden(endpoint: ObservedEndpoint, states: Bools) -> bool:
    """Whether the cohort's own records could not show the endpoint."""
    model, graph = endpoint.population.model, endpoint.population.graph
    if model.misclassification or not (model.markers or model.types):
        return False
    codes = [graph.mask(own) for own in model.codes.get(model.data.state, {}).values()]
    shown = np.any([own for own in codes if (own <= states).all()] or [~states], axis=0)
    measured = graph.mask(state for marker in model.markers.values() for state in marker.states)
    return bool((states & ~shown & (measured | np.any(codes or [measured], axis=0))).any())
