"""Where people are when a prediction starts."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from sojourn._data.observation import chain_of
from sojourn._errors import InputError
from sojourn._model.death import dead_states
from sojourn._model.owners import covariates_of
from sojourn._model.spec import origin_is_a_row, states_named
from sojourn._predict.population import Population, States
from sojourn._predict.process import FollowUp
from sojourn._predict.profiles import Profiles
from sojourn._predict.starting import initial_shares, start_shares, type_shares
from sojourn._types import Bools, Floats

FromState: TypeAlias = States | Mapping[str, float] | None


def initial_distribution(
    population: Population, from_state: FromState, start: float, among: Bools | None = None, enrolled: bool = True
) -> Floats:
    """[1, states, profiles or 1, draws or 1], given that people are `among` some states.

    [initial] gives the shares of those who could be `enrolled`, or else of all the living.
    """
    model, weight = population.model, population.profiles.weight
    allowed = np.ones(len(model.states), bool) if among is None else among
    if isinstance(from_state, Mapping):
        shares = start_shares(model, from_state)[:, None, None]
    elif from_state is None:
        shares = _modelled_shares(population, start, enrolled)
    else:
        named = states_named(model, from_state)
        if named.sum() == 1:
            shares = named[:, None, None].astype(float)
        else:
            shares = _modelled_shares(population, start, enrolled)
            allowed = allowed & named
    shares = shares * allowed[:, None, None]
    total = shares.sum(axis=0)
    if weight is not None:  # Profiles with more such people count for more.
        total = weight[None] @ np.broadcast_to(total, (len(weight), total.shape[1]))
    if not total[:, 0].all():
        raise InputError(f"At the start nobody is in {population.graph.describe(allowed)}, as this figure needs.")
    with np.errstate(invalid="ignore"):
        return np.asarray(shares / total)[None]


def _modelled_shares(population: Population, start: float, enrolled: bool) -> Floats:
    """[states, profiles, draws]: for the one person if alive at `start`, or else as [initial] has them."""
    model, initial = population.model, population.model.initial
    living = ~dead_states(model)
    if population.history:
        last_visit, present = population.history
        return _normalised(_carried(population, present, last_visit, start) * living[:, None, None])
    if initial is None:
        raise InputError("The model has no [initial], so say which one state to start from (--from, or from_state).")
    origin = start if initial.at is None else initial.at
    within_type, of_type = _shares_at_origin(population, start, origin if origin_is_a_row(model) else start)
    eligible = (population.graph.mask(initial.enrolled) if initial.enrolled else living)[:, None, None]
    counted = eligible if enrolled else living[:, None, None]
    if initial.shares == "enrolled" and initial.enrolled:
        # The types' shares are among the enrolled: P(state | enrolled) = P(state | type, enrolled) P(type | enrolled).
        carried, group = _carried(population, within_type, origin, start), chain_of(model).group
        could_enrol = np.tensordot(group[:, None] == group, carried * eligible, 1)
        shares = (
            np.divide(carried * counted, could_enrol, out=np.zeros_like(could_enrol), where=could_enrol > 0) * of_type
        )
        return np.asarray(shares) if enrolled else _normalised(shares)
    return _normalised(_carried(population, within_type * of_type, origin, start) * counted)


def _shares_at_origin(population: Population, start: float, entry: float) -> tuple[Floats, Floats | float]:
    """(Of states within their types, of types), for people whose first row is at `entry`."""
    structure, draws = population.values.structure, population.draws.values
    formulas = [*structure.initial.formulas, *structure.types.formulas]
    population.profiles.require(covariates_of(population.model, formulas))
    at_entry = population.scale.moved(population.profiles_at(start).frame, entry)
    return initial_shares(structure, draws, at_entry), type_shares(structure, draws, at_entry)


def _carried(population: Population, shares: Floats, origin: float, start: float) -> Floats:
    """From the time at which the shares are known to the start, for each profile apart."""
    if start < origin:
        raise InputError(
            f"The states are known from {origin:g} on, so a start at {start:g} needs a state to start from."
        )
    if start == origin:
        return shares
    unaveraged = replace(population, profiles=Profiles(population.profiles.frame))
    follow_up = FollowUp(origin, np.array([start]), shares[None], set_at=start, to_enrolment=True)
    return np.asarray(unaveraged.solve(follow_up).flows.occupancy[0, :, 0])


@np.errstate(invalid="ignore")
def _normalised(shares: Floats) -> Floats:
    """To sum to 1 over the states. Where there is nobody, they stay 0."""
    return np.asarray(np.nan_to_num(shares / shares.sum(axis=0)))
