"""Covariates that are missing in some rows, without making anyone immortal.

If a value is first taken at a later visit, only those who live until then have one. Carrying it back would count
their earlier time, and leave out that of the people who died in it.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._errors import InputError, count, listing
from sojourn._model.death import dead_states
from sojourn._model.owners import covariates_of
from sojourn._model.spec import Model, graph_of, time_scale_of
from sojourn._types import Bools

_NEGLIGIBLE_SHARE = 0.01  # Of all follow-up.


def with_filled_covariates(model: Model, visits: Visits, for_estimation: bool) -> Visits:
    """Carry values forward. Before a subject's first value, carry it back if that is harmless, or else enter late."""
    unmeasured = np.zeros(len(visits.time), bool)
    in_file = ~pd.Index(visits.position).duplicated()  # A row that was added has the place of another.
    late = []
    for name in covariates_of(model):
        if not visits.columns[name].hasnans:
            continue
        present = visits.columns[name].notna().to_numpy()
        index = np.arange(len(present))
        first_value = visits.first_where(present)
        lacking = ~present[first_value]
        early = index < first_value
        notes = []
        if forward := int((~present & ~early & ~lacking & in_file).sum()):
            notes.append(f'Carried "{name}" forward into {count(forward, "row")} where it was missing.')
        if for_estimation and early.any() and _makes_immortal_time(model, visits, early, lacking):
            unmeasured |= early
            late.append(name)
        elif early.any():
            notes.append(f'Carried "{name}" back into {count(int(early.sum()), "row")} before its first value.')
        latest = np.maximum.accumulate(np.where(present | visits.first, index, 0))
        donor = np.where(early, first_value, latest)
        columns = visits.columns.copy()
        columns[name] = columns[name].array.take(donor)
        scale = time_scale_of(model)
        if name in scale.advancing:
            columns[name] = scale.advanced(columns[name].to_numpy(), visits.time - visits.time[donor])
        visits = replace(visits, columns=columns, notes=(*visits.notes, *notes))
        if lacking.any():
            visits = visits.without_subjects(lacking, f'with no value of "{name}"')
            unmeasured = unmeasured[~lacking]
    return _entering_late(model, visits, unmeasured, late) if unmeasured.any() else visits


def _makes_immortal_time(model: Model, visits: Visits, early: Bools, lacking: Bools) -> bool:
    """Whether having a value seems to depend on what happened before it was taken.

    It does not if the time before is negligible, or if nearly all have a value and that time has its share of deaths.
    """
    are_counts = model.data.weight_kind == "frequency" or not (model.data.weight_kind or (visits.weight % 1).any())
    copies = visits.weight if are_counts else np.ones(len(early))
    gap = np.where(visits.first | lacking, 0.0, np.diff(visits.time, prepend=0)) * copies
    before_value = np.roll(early, 1) & ~visits.first
    share = gap[before_value].sum() / (gap.sum() or 1.0)
    subjects = copies[visits.first].sum()
    left_out = copies[visits.first & lacking].sum()
    if left_out > max(1.0, np.sqrt(subjects) / 5) and share > _NEGLIGIBLE_SHARE:
        return True
    final = ~(visits.allowed @ ~graph_of(model).absorbing)
    ends = (final & ~np.roll(final, 1) & ~visits.first & ~lacking) * copies
    seen = ends[before_value].sum()
    expected = share * ends.sum()
    # A shortfall counts if it is beyond chance, and would move a death rate by a fifth of its standard error.
    return bool(expected - seen > 2 * np.sqrt(seen) + max(1.0, np.sqrt(ends.sum()) / 5))


def _entering_late(model: Model, visits: Visits, unmeasured: Bools, names: list[str]) -> Visits:
    """Each subject enters at the first row that has the values and a certain, living state."""
    subjects = count(int((unmeasured & visits.first).sum()), "subject")
    if model.initial or model.misclassification:
        raise InputError(
            f"{listing(names)} is first measured after the first row in {subjects}, who had to live until then to "
            "have a value. Carrying it back would make that time immortal, and with [initial] or [misclassification] "
            "they cannot simply enter later. Leave the covariate out, or remove the rows before it was measured and "
            "describe the new first rows in [initial]. If everyone's value is known, write it in their first row."
        )
    fit_to_enter = ~unmeasured & (visits.allowed.sum(axis=1) == 1) & (visits.allowed @ ~dead_states(model))
    entry = visits.first_where(fit_to_enter)
    delayed = unmeasured[visits.first_where(visits.first)]
    dropped = delayed & ((np.arange(len(entry)) < entry) | ~fit_to_enter[entry])
    if dropped.all():
        raise InputError(f"Nobody is seen alive with a value of {listing(names)}, so it cannot be a covariate.")
    note = (
        f"For {subjects}, follow-up starts where {listing(names)} is first measured, since they had to live until "
        f"then to have a value. That leaves out {count(int(dropped.sum()), 'row')}."
    )
    return visits.take(~dropped, note)
