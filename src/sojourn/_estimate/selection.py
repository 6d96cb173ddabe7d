"""Whether the first rows show that people were selected in a way that [initial] does not say."""

import numpy as np

from sojourn._data.observation import feasible
from sojourn._data.visits import Kind
from sojourn._errors import InputError, listing
from sojourn._likelihood.entry import entry_shares
from sojourn._likelihood.likelihood import Likelihood
from sojourn._model.death import dead_states
from sojourn._model.spec import enrollable_states, follows_from_origin, graph_of, origin_of
from sojourn._types import Floats

_UNLIKELY = 3  # Where this many are expected, seeing none has a chance of 5%.
_INCREDIBLE = 9  # And here of 1 in 8,000.


def selection_findings(likelihood: Likelihood, parameters: Floats) -> list[str]:
    """Compare the first rows with what the fit expects of them. Refuses a sample of the living that is not declared."""
    structure, visits = likelihood.structure, likelihood.visits
    model, graph, origin = structure.model, graph_of(structure.model), origin_of(structure.model)
    if origin is None:
        return []
    own = visits.kind != Kind.ORIGIN
    first = np.flatnonzero(own)[visits.take(own).first]
    if not (visits.time[first] > origin).any():
        return []
    dead, rows = dead_states(model), visits.take(first)
    counts = rows.weight if model.data.weight_kind == "frequency" else rows.weight / rows.weight.mean()
    events = counts @ (feasible(model, visits).jump[first] | ~(rows.allowed @ ~dead))
    unseen = enrollable_states(model) & ~rows.allowed.any(axis=0) & (events == 0)
    may_lack_deaths = follows_from_origin(model) and dead.any() and events < counts.sum() / 10
    if not (may_lack_deaths or unseen.any()):
        return []
    expected = counts @ np.nan_to_num(entry_shares(structure, parameters, rows))
    deaths, advice = expected[dead].sum(), f"enrolled = [{listing(graph.names(~dead & ~unseen), 200)}] under [initial]"
    if may_lack_deaths and deaths > max(_UNLIKELY, 10 * events):
        doubt = (
            f"[initial] follows everyone from {origin:g}, so about {deaths:,.0f} subjects should have died before "
            f"their first row, but {'at most ' * bool(events)}{np.ceil(events):,.0f} did. If only the living could be sampled, "
            f"death rates come out too low: add {advice}."
        )
        if deaths > _INCREDIBLE:
            raise InputError(f'{doubt} If nobody was left out, list every state as "enrolled".')
        return [doubt]
    if (missed := unseen & ~dead & (expected > _INCREDIBLE)).any():
        return [
            f"Nobody is in {graph.describe(missed)} at their first row, where the fit expects "
            f"{expected[missed].sum():,.0f}. If such people could not be sampled, the rates are biased: set {advice}."
        ]
    return []
