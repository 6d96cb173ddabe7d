"""The rows that a column of deaths or of last news stands for."""

from dataclasses import replace

import numpy as np

from sojourn._data.histories import histories_of
from sojourn._data.visits import ObservationKind, Visits
from sojourn._errors import InputError, count
from sojourn._model.death import dead_advice, dead_states, guessed_dead, named_dead
from sojourn._model.spec import Model, graph_of
from sojourn._types import Bools, Floats


def _states_of_death(model: Model, rows: Visits, dead: Bools, time_of_death: Floats) -> Bools:
    """What a column of deaths records: not a state such as "lost" that has rows of its own, all outside the column."""
    certain, named = rows.allowed & (rows.allowed.sum(axis=1) == 1)[:, None], named_dead(model)
    in_column = time_of_death[rows.subject] == rows.time
    apart = dead & certain.any(axis=0) & ~certain[in_column].any(axis=0)
    if not apart.any() or not (dead & ~apart).any():
        return dead
    if (apart & named).any() or not (dead & named).any():
        graph = graph_of(model)
        raise InputError(
            f'{graph.describe(apart)} has rows at times that "{model.data.death}" lacks, so it is not clear whether '
            'that column can mean it. Give every death a row, or list only what the column records as "dead".'
        )
    return np.asarray(dead & ~apart)


def with_end_rows(model: Model, rows: Visits, ends: dict[str, Floats]) -> Visits:
    """Add a row for each death, and one for the last news of each survivor, where those have columns."""
    data, graph, dead = model.data, graph_of(model), dead_states(model)
    dead = dead & graph.mask(data.exact) if (dead & graph.mask(data.exact)).any() else dead
    times_events = histories_of(model).times_events
    untimed = times_events and (dead & ~graph.mask(data.exact)).any()
    if data.death and (untimed or not dead.any()):
        raise InputError(f'"{data.death}" holds exact deaths, so list the state of death under "exact" in [data].')
    latest = np.full(rows.subject.max() + 1, -np.inf)
    np.maximum.at(latest, rows.subject, rows.time)
    died, added = np.isin(np.arange(len(latest)), rows.subject[~(rows.allowed @ ~dead)]), []
    for name, times in ends.items():
        own = np.full(len(latest), np.nan)
        np.fmax.at(own, rows.subject, times)
        if name == data.death:
            rows.table.refuse(
                times < own[rows.subject], lambda _: f'"{data.death}" differs between this subject\'s rows.'
            )
            rows.table.refuse(
                ~(rows.allowed @ ~guessed_dead(model)) & (own[rows.subject] != rows.time),
                lambda row: (
                    f"{graph.describe(rows.allowed[row])} counts as death, since it is final and timed exactly, but "
                    f'"{data.death}" has no death at this time. {dead_advice(model)}'
                ),
            )
            states = _states_of_death(model, rows, dead, own)
            wanted, died = ~np.isnan(own), died | ~np.isnan(own)
        else:
            wanted, states = (own > latest) & ~died, ~dead
        present, from_end = np.unique(rows.subject[::-1], return_index=True)
        source = from_end[wanted[present]]
        added.append((len(rows.time) - 1 - source, own[wanted], states))
        rows.table.notes.append(f'Added {count(len(source), "row")} from "{name}".')
    if data.death and not data.last_alive and times_events:
        rows.table.notes.append(
            'Survivors are followed to their last visit. If deaths are known for longer, set "last_alive" in [data], '
            "or death rates come out too high."
        )
    size = len(rows.time)
    both = rows.take(np.concatenate([np.arange(size), *(source for source, _, _ in added)]))
    states = np.vstack([np.tile(mask, (len(source), 1)) for source, _, mask in added])
    new = np.arange(len(both.time)) >= size
    kind = np.where(states @ dead, ObservationKind.EXACT, ObservationKind.UNSTATED)
    return replace(
        both,
        kind=np.append(rows.kind, np.where(data.continuous, ObservationKind.CONTINUOUS, kind)).astype(np.int8),
        time=np.concatenate([rows.time, *(times for _, times, _ in added)]),
        recorded=np.vstack([rows.recorded, states]),
        allowed=np.vstack([rows.allowed, states]),
        graded=both.graded & ~new,
        exact=np.append(rows.exact, ~(states @ ~graph.mask(data.exact))),
        columns=both.columns.mask(np.broadcast_to(new[:, None], both.columns.shape)),
    )
