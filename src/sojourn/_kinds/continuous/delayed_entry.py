"""Delayed entry (left truncation): whether first rows show a selection that [initial] does not declare."""

import numpy as np

from sojourn._data.observation import feasible
from sojourn._data.visits import ObservationKind, Visits
from sojourn._errors import InputError, listing
from sojourn._kinds.continuous.entry_shares import entry_shares
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._model.death import dead_states
from sojourn._model.spec import Model, enrollable_states, follows_from_origin, graph_of, origin_of
from sojourn._types import Floats

_UNLIKELY = 3  # Where this many are expected, seeing none has a chance of 5%.
_INCREDIBLE = 9  # And here of 1 in 8,000.


def selection_findings(likelihood: Likelihood, parameters: Floats) -> list[str]:
    """Compare the first rows with what the fit expects of them. Refuses a sample of the living that is not declared."""
    structure, visits = likelihood.structure, likelihood.visits
    model = structure.model
    graph = graph_of(structure.model)
    origin = origin_of(structure.model)
    if origin is None:
        return []
    own = visits.kind != ObservationKind.ORIGIN
    first = np.flatnonzero(own)[visits.take(own).first]
    if not (visits.time[first] > origin).any():
        return []
    rows = visits.take(first)
    counts = rows.weight if model.data.weight_kind == "frequency" else rows.weight / rows.weight.mean()
    if follows_from_origin(model) and (found := _missing_deaths(likelihood, parameters, rows, counts)):
        return found
    unseen = enrollable_states(model) & ~rows.allowed.any(axis=0) & ~dead_states(model)
    if not unseen.any() or feasible(model, visits).jump[first].any():
        return []
    expected = counts @ np.nan_to_num(entry_shares(structure, parameters, rows))
    missed = unseen & (expected > _INCREDIBLE)
    if not missed.any():
        return []
    return [
        f"Nobody is in {graph.describe(missed)} at their first row, where the fit expects "
        f"{expected[missed].sum():,.0f}. If such people could not be sampled, the rates are biased: "
        f"set {_enrolling(model, rows)}."
    ]


def _missing_deaths(likelihood: Likelihood, parameters: Floats, rows: Visits, counts: Floats) -> list[str]:
    """A first row is a death if that comes before any visit, and before any other change that gets a row."""
    model, visits = likelihood.structure.model, likelihood.visits
    graph, dead = graph_of(model), dead_states(model)
    seen = counts @ ~(rows.allowed @ ~dead)
    if not dead.any() or seen >= counts.sum() / 10:
        return []
    timed = graph.mask(model.data.exact) & ~graph.mask(model.initial.states if model.initial else ())
    watched = visits.kind == ObservationKind.ORIGIN
    if watched.any():
        timed |= ~visits.allowed[watched][0]
    shares = entry_shares(likelihood.structure, parameters, rows, timed=timed & ~dead)
    expected = counts @ np.nan_to_num(shares)[:, dead].sum(axis=1)
    if expected <= max(_UNLIKELY, 10 * seen):
        return []
    doubt = (
        f"[initial] follows everyone from {origin_of(model):g}, so about {expected:,.0f} subjects should have died "
        f"before their first row, but {np.ceil(seen):,.0f} did. If only the living could be sampled, death rates come "
        f"out too low: add {_enrolling(model, rows)}."
    )
    if expected > _INCREDIBLE:
        raise InputError(f'{doubt} If nobody was left out, list every state as "enrolled".')
    return [doubt]


def _enrolling(model: Model, rows: Visits) -> str:
    states = graph_of(model).names(rows.allowed.any(axis=0) & enrollable_states(model) & ~dead_states(model))
    return f"enrolled = [{listing(states, len(states))}] under [initial]"
