"""From rows in any order to histories: sorting, merging rows at one time, and filling covariates."""

from dataclasses import replace

import numpy as np
from pandas.api.extensions import ExtensionArray

from sojourn._data.advancing import with_advanced_columns
from sojourn._data.missing import with_filled_covariates
from sojourn._data.observation import with_origin_rows
from sojourn._data.stays import WRITTEN
from sojourn._data.ties import in_order
from sojourn._data.visits import ObservationKind, Visits, first_in_group
from sojourn._engine.intern import distinct
from sojourn._errors import count
from sojourn._model.labels import label
from sojourn._model.owners import covariates_of, fitted_side_outcomes
from sojourn._model.spec import Model, graph_of
from sojourn._model.stays import stay_column
from sojourn._types import Bools, Ints


def tidy(model: Model, rows: Visits, for_estimation: bool) -> Visits:
    if model.data.observation:  # A visit that finds the state which was entered at that moment is that entry.
        same = distinct(rows.subject, rows.time, rows.recorded)[0]
        rows = replace(rows, exact=np.isin(same, same[rows.exact]))
    visits, repeats = in_order(model, rows)
    if model.data.weight:
        visits = _one_weight_each(visits, model.data.weight)
    if repeats.any():
        visits = _merge(model, visits, repeats)
    visits = with_origin_rows(model, with_advanced_columns(model, visits))
    # A blank at the end must not pass for time without a change.
    unsaid = (visits.kind == ObservationKind.CONTINUOUS) & ~visits.first & visits.blank
    if unsaid.any():
        idle = unsaid & visits.after_last(~visits.blank)
        if idle.any():
            visits = visits.take(~idle, f"Left out {count(int(idle.sum()), 'row')} with a blank state at the end.")
    if (visits.weight == 0).any():
        visits = visits.without_subjects(visits.weight == 0, "with a weight of 0")
    return with_filled_covariates(model, visits, for_estimation)


def _one_weight_each(visits: Visits, column: str) -> Visits:
    given = ~np.isnan(visits.weight)
    leader = visits.first_where(given)
    weight = visits.weight[leader]
    visits.refuse(np.isnan(weight), lambda _: f'the weight "{column}" is blank in all of this subject\'s rows.')
    visits.refuse(
        given & (visits.weight != weight),
        lambda row: (
            f'a subject has one weight, but "{column}" is {visits.weight[row]:g} here '
            f"and {weight[row]:g} in {visits.row(leader[row])}."
        ),
    )
    return replace(visits, weight=weight)


def _merge(model: Model, visits: Visits, repeats: Bools) -> Visits:
    """Make one row of those that share a time. Different measurements of a marker each keep their row."""
    graph = graph_of(model)
    starts = np.flatnonzero(~repeats)
    group = np.cumsum(~repeats) - 1
    recorded = np.logical_and.reduceat(visits.recorded, starts)[group]
    allowed = np.logical_and.reduceat(visits.allowed, starts)[group]

    def two_states(row: int) -> str:
        rows = np.flatnonzero(group == group[row])
        says = visits.allowed if recorded[row].any() else visits.recorded
        found = " and ".join(f"{graph.describe(says[i])} in {visits.row(i)}" for i in rows[distinct(says[rows])[1]])
        ends = (says[rows] <= graph.absorbing).all(axis=1)
        advice = ' If one is the moment of death, list its state under "exact".' if 0 < ends.mean() < 1 else ""
        advice = advice or " Correct one. If both are moments of change, see continuous = true under [data]." * (
            not ends.any()
        )
        return f"a subject cannot be in two states at one time, but at {visits.time[row]:.10g} has {found}.{advice}"

    visits.refuse(repeats & ~(recorded.any(axis=1) & allowed.any(axis=1)), two_states)
    columns = visits.columns.copy()
    for name in covariates_of(model) + fitted_side_outcomes(model):
        if name not in model.markers:
            columns[name] = _agreed(visits, name, group)
    if stay := stay_column(model):
        columns[stay] = _agreed(visits, stay, group)
        columns[WRITTEN] = _agreed(visits, WRITTEN, group)
    blank = visits.recorded.all(axis=1)
    graded = np.logical_and.reduceat(visits.graded | blank, starts)[group] & ~recorded.all(axis=1) & ~repeats
    for name in model.markers:
        values = columns[name].to_numpy()
        columns[name] = np.where(np.isin(np.arange(len(group)), distinct(group, values)[1]), values, np.nan)
    continuous = np.logical_or.reduceat(visits.kind == ObservationKind.CONTINUOUS, starts)
    kind = np.where(continuous, ObservationKind.CONTINUOUS, np.maximum.reduceat(visits.kind, starts))[group]
    repeated_entry = repeats & (kind == ObservationKind.EXACT)  # One entry, however many rows.
    kind = np.where(repeated_entry, ObservationKind.VISIT, kind).astype(np.int8)
    exact = visits.exact & (kind != ObservationKind.VISIT)
    side = np.logical_and.reduceat(visits.side, starts)[group]
    merged = replace(
        visits, recorded=recorded, allowed=allowed, side=side, graded=graded, exact=exact, kind=kind, columns=columns
    )
    kept = np.flatnonzero(~repeats | columns[list(model.markers)].notna().any(axis=1))
    dropped = len(group) - len(kept)
    notes = [f"Merged {count(dropped, 'row')} into another of the same subject and time."] if dropped else []
    return merged.take(kept, *notes)


def _agreed(visits: Visits, name: str, group: Ints) -> ExtensionArray:
    values: ExtensionArray = visits.columns[name].array
    leader = first_in_group(group, ~values.isna())
    visits.refuse(
        ~values.isna() & np.asarray(values != values.take(leader)),
        lambda row: (
            f'"{name}" cannot have two values at one time, but is {label(values[row])} here '
            f"and {label(values[leader[row]])} in {visits.row(leader[row])}."
        ),
    )
    return values.take(leader)
