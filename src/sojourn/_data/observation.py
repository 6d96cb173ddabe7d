"""How each row was observed, and so what can have happened unseen before it.

The likelihood, the checks of the data and the replicas all take that from `feasible`.
"""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from sojourn._data.visits import ObservationKind, Visits
from sojourn._engine.chain import Chain, new_chain
from sojourn._engine.feasible import Feasible, Sightings, feasible_states
from sojourn._engine.intern import distinct
from sojourn._errors import InputError, count
from sojourn._model.death import dead_states, guessed_dead
from sojourn._model.graph import Graph
from sojourn._model.spec import Model, follows_from_origin, graph_of, origin_of, time_scale_of
from sojourn._tables.table import Table
from sojourn._types import Bools, Floats, Ints

_SPELLINGS = {
    spelling: kind
    for kind in (ObservationKind.VISIT, ObservationKind.CONTINUOUS, ObservationKind.EXACT)
    for spelling in (kind.name.lower(), str(kind.value))
}


def read_kinds(model: Model, table: Table) -> Ints:
    """Each row's kind, as the column gives it or else as the model does."""
    default = ObservationKind.CONTINUOUS if model.data.continuous else ObservationKind.UNSTATED
    column = model.data.observation
    if column is None:
        return np.full(len(table.frame), default, np.int8)
    codes, found = table.labels(column)
    values = table.codes(column)
    kinds = [_SPELLINGS.get(text.casefold(), _SPELLINGS.get(values.get(text, ""), -1)) for text in found]
    kind = np.array([*kinds, default], np.int8)[codes]
    table.refuse(
        kind < 0,
        lambda row: f'"{column}" is "{found[codes[row]]}", but must be visit, continuous or exact, or 1, 2 or 3.',
    )
    return np.asarray(kind)


def chain_of(model: Model) -> Chain:
    graph = graph_of(model)
    group = np.zeros(len(model.states), dtype=np.int64)
    if model.initial and model.initial.shares == "enrolled":
        for number, states in enumerate(model.types.values()):
            group[graph.mask(states)] = number
    return new_chain(graph.source, graph.target, group, graph.depth)


def interval_starts(model: Model, visits: Visits) -> Floats:
    """When the interval that ends at each row began."""
    origin = origin_of(model)
    return np.where(visits.first, visits.time if origin is None else origin, np.roll(visits.time, 1))


def under_observation(model: Model, visits: Visits) -> Bools:
    """Whether the subject was followed through the interval that ends at each row, rather than enrolled at it."""
    return ~visits.first | (follows_from_origin(model) & (visits.time > interval_starts(model, visits)))


_latest_sweep: WeakKeyDictionary[Visits, tuple[Model, Feasible]] = WeakKeyDictionary()


def feasible(model: Model, visits: Visits) -> Feasible:
    """The checks, the doubts and the likelihood all ask for this, so it is kept for as long as the visits are."""
    known = _latest_sweep.get(visits)
    if known is None or known[0] != model:
        known = _latest_sweep[visits] = model, _swept(model, visits)
    return known[1]


def _swept(model: Model, visits: Visits) -> Feasible:
    graph = graph_of(model)
    watched = under_observation(model, visits)
    continuous = (visits.kind == ObservationKind.CONTINUOUS) & ~visits.first
    # A continuous row is a change if it differs from the one before, and an exact death is one in any case.
    entry = visits.exact & watched & ~(continuous & (visits.allowed @ ~dead_states(model)))
    passable: Bools = np.ones((1, len(graph.source)), bool)
    barred: Ints = np.zeros(len(entry), np.int64)
    if _living_exact_states(model).any():
        latest = _latest_exact_states(model, visits)
        entry &= ~_seen_again(model, visits, latest)
        passable, barred = _passable_moves(model, watched & ~_says_nothing_more(model, visits), latest)
    sightings = Sightings(
        first=visits.first,
        moves=visits.time > interval_starts(model, visits),
        continuous=continuous,
        allowed=np.array(visits.allowed, order="C"),
        barred=barred,
        passable=passable,
    )
    initial = graph.mask(model.initial.states if model.initial else model.states)
    return feasible_states(chain_of(model), sightings, entry, initial)


def _living_exact_states(model: Model) -> Bools:
    return graph_of(model).mask(model.data.exact) & (~dead_states(model) | guessed_dead(model))


def _latest_exact_states(model: Model, visits: Visits) -> Bools:
    """[rows, states]: what was allowed by the subject's last earlier row that lay within the `exact` states."""
    within = ~(visits.allowed @ ~graph_of(model).mask(model.data.exact))
    latest = np.maximum.accumulate(np.where(within | visits.first, np.arange(len(within)), 0))
    before = np.roll(latest, 1)
    return np.asarray(visits.allowed[before] & (within[before] & ~visits.first)[:, None])


def _seen_again(model: Model, visits: Visits, latest: Bools) -> Bools:
    """A row in the exact states that were last entered is no new entry, unless one could have come unannounced."""
    graph = graph_of(model)
    again = (
        (visits.kind == ObservationKind.UNSTATED)
        & visits.exact
        & latest.any(axis=1)
        & (latest <= visits.allowed).all(axis=1)
    )
    again[again] = ~can_return_unseen(graph, graph.mask(model.data.exact), visits.allowed[again])
    return np.asarray(again)


def can_return_unseen(graph: Graph, exact: Bools, sets: Bools) -> Bools:
    """For each of some sets of states, whether one can leave it and come back by way of no exact state."""
    step = np.zeros((len(exact), len(exact)), bool)
    step[graph.source, graph.target] = True
    away = np.zeros_like(sets)
    for _ in graph.states:
        away |= (sets | away) @ step & ~exact & ~sets
    return np.asarray((away @ step & sets).any(axis=1))


def _says_nothing_more(model: Model, visits: Visits) -> Bools:
    """Blank rows at the end of a history, which do not show that the subject was still followed."""
    informative = ~visits.blank | visits.columns[list(model.markers)].notna().any(axis=1).to_numpy()
    return visits.after_last(informative)


def while_followed(model: Model, visits: Visits) -> Visits:
    """Without the time in which an exact event would have gone unrecorded: that of blank rows at the end."""
    idle = _says_nothing_more(model, visits) & ~visits.first
    return visits.take(~idle) if idle.any() and (model.data.exact or visits.exact.any()) else visits


def _passable_moves(model: Model, watched: Bools, latest: Bools) -> tuple[Bools, Ints]:
    """(Masks of the transitions that can happen with no row to show it, the mask of each interval)

    An entry to a living exact state cannot, except among states that one code has just covered. Deaths need no
    bar, since any row that shows the subject alive rules them out.
    """
    graph = graph_of(model)
    announced = _living_exact_states(model)[graph.target]
    number, rows = distinct(watched, latest)
    within_code = latest[rows][:, graph.source] & latest[rows][:, graph.target]
    return np.ascontiguousarray(~announced | within_code | ~watched[rows, None]), number


def reentry_notes(model: Model, visits: Visits) -> list[str]:
    """Where the default rule had to choose between a new entry and a visit."""
    repeated = visits.exact & (visits.kind == ObservationKind.UNSTATED) & ~visits.first
    repeated &= (visits.allowed == np.roll(visits.allowed, 1, axis=0)).all(axis=1)
    entries = int((repeated & feasible(model, visits).jump).sum()) if repeated.any() else 0
    if not entries:
        return []
    return [
        f'Took a repeat of an "exact" state as a new entry to it, in {count(entries, "row")}. '
        'If they are visits, say so in a column named by "observation" in [data].'
    ]


def with_origin_rows(model: Model, visits: Visits) -> Visits:
    """Continuous observation from the origin saw each subject there, so those who lack that row are given it."""
    origin = origin_of(model)
    if origin is None or not follows_from_origin(model):
        return visits
    lacking = visits.first & (visits.kind == ObservationKind.CONTINUOUS) & (visits.time > origin)
    if not lacking.any():
        return visits
    states = _states_at_origin(model, visits)
    source = np.repeat(np.arange(len(lacking)), 1 + lacking)
    new = np.append(np.diff(source) == 0, False)
    both = visits.take(source, f"Added {count(int(lacking.sum()), 'row')} at the origin, where observation starts.")
    scale = time_scale_of(model)
    time = np.where(new, origin, both.time)
    columns = scale.moved(both.frame(scale), time)[list(both.columns)]
    columns.loc[new, list(model.markers)] = np.nan
    return replace(
        both,
        time=time,
        recorded=np.where(new[:, None], states, both.recorded),
        allowed=np.where(new[:, None], states, both.allowed),
        exact=both.exact & ~new,
        kind=np.where(new, ObservationKind.ORIGIN, both.kind).astype(np.int8),
        columns=columns,
    )


def _states_at_origin(model: Model, visits: Visits) -> Bools:
    """What a row at the origin would record: the starting states, and any that no record tells apart from them."""
    assert model.initial is not None
    graph = graph_of(model)
    initial = graph.mask(model.initial.states)
    records = visits.recorded[distinct(visits.recorded)[1]]
    if initial.sum() > 1:  # Hidden types start alike, even if these rows never show it.
        records = np.vstack([records, *(graph.mask(own) for own in model.codes.get(model.data.state, {}).values())])
    records = records[~records.all(axis=1)]
    start = initial.argmax()
    alike = (records == records[:, [start]]).all(axis=0) & records[:, start].any()
    alike[start] = True
    if (initial & ~alike).any():
        raise InputError(
            f"Observation is continuous from the origin, where a subject may be in {graph.describe(initial)}, so a "
            'later first row may or may not be a change. Give each subject a row at the origin, or set "enrolled" in '
            "[initial] if observation starts at the first row."
        )
    return np.asarray(alike)
