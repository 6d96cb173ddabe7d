"""The stay so far at each subject's first row, for models with `stay()`."""

import numpy as np

from sojourn._data.spells import people_in
from sojourn._data.visits import ObservationKind, Visits
from sojourn._engine.intern import distinct
from sojourn._errors import InputError
from sojourn._indexing import reduced_by_group
from sojourn._model.expression import calls_in
from sojourn._model.owners import rate_owners
from sojourn._model.spec import Model, graph_of, origin_of, time_scale_of
from sojourn._model.stays import NEW, STEADY, stay_column, stay_column_unit, stay_states
from sojourn._types import Bools, Floats

WRITTEN = "\0stay"  # The stay column as it was written, which a covariate of the same name would not be for long.
_SHORTEST = 1e-30


def written_stays(model: Model, visits: Visits) -> Floats:
    """[rows]: the stay column's values in the unit of time, or 0 if the model has none."""
    if not stay_column(model):
        return np.zeros(len(visits.time))
    return np.asarray(visits.columns[WRITTEN].to_numpy(float) * stay_column_unit(model))


def undeclared_stay(model: Model, states: Bools) -> InputError:
    return InputError(
        f"Subjects start in {graph_of(model).describe(states)}, where a rate depends on stay(), so their stay before "
        f'the first row matters. Under [data], set stay = "{NEW}" if they had just entered, "{STEADY}" if they were '
        'found part-way through, or a column that holds it. Or give [initial] an origin, as "at".'
    )


def check_first_stays(model: Model, rows: Visits, visits: Visits) -> None:
    """`rows` are as they were written, and `visits` what is left of them."""
    remembers, origin, declared = stay_states(model), origin_of(model), model.data.stay
    if not remembers.any():
        return
    if origin is not None:
        if declared is not None and (declared != NEW or (visits.time[visits.first] > origin).any()):
            raise InputError('With "at" in [initial], each stay follows from the origin. Leave "stay" out of [data].')
        return
    possible = (
        visits.allowed & remembers & graph_of(model).mask(model.initial.states if model.initial else model.states)
    )
    matters = visits.first & possible.any(axis=1)
    if declared is None and matters.any():
        raise undeclared_stay(model, np.asarray(possible[matters].any(axis=0)))
    if declared == STEADY:
        _check_steady(model, visits, matters)
    if declared in (None, STEADY):
        return

    # What was declared of a person's first row does not hold of a later one that has taken its place.
    person = people_in(visits.table, model.data.subject)[0][visits.position]
    late = matters & (visits.time > reduced_by_group(np.fmin, rows.subject, rows.time)[person])
    if column := stay_column(model):
        stay = written_stays(model, visits)
        visits.refuse(matters & np.isnan(stay), lambda _: f'"{column}" must give the stay so far at this first row.')
        visits.refuse(
            matters & (stay < 0), lambda row: f'the stay "{column}" cannot be negative, but is {stay[row]:g}.'
        )
        value = distinct(np.append(rows.subject, person), np.append(written_stays(model, rows), stay))[0]
        first_written = reduced_by_group(np.fmin, value, np.append(rows.time, visits.time))
        late &= first_written[value[len(rows.time) :]] < visits.time  # It only repeats an earlier row's.
    visits.refuse(
        late,
        lambda _: (
            "follow-up starts or resumes here, after a gap or after rows that were left out, so the stay so far is not "
            f'that of the first row. Give it for this row, in a column named by "stay" in [data], or set "{STEADY}".'
        ),
    )


def _check_steady(model: Model, visits: Visits, matters: Bools) -> None:
    scale = time_scale_of(model)
    if matters.any() and (suspected := scale.suspected_unit(visits.extent)):
        raise InputError(f"A steady inflow needs the unit of time. {scale.unit_advice(suspected)}")
    visits.refuse(
        matters & (visits.kind == ObservationKind.EXACT),
        lambda _: (
            f'this first row is marked as the moment of entry, so its stay is 0, but [data] has stay = "{STEADY}". '
            "Mark it as a visit, or give each stay in a column."
        ),
    )


def rough_stays(model: Model, visits: Visits) -> Floats:
    """As many stays as there are rows, from which formulas can learn knots."""
    says = np.where(visits.graded[:, None], visits.recorded, visits.allowed)
    time, before, origin = visits.time, visits.interval_row, origin_of(model)
    so_far = np.nan_to_num(written_stays(model, visits))
    start = time - so_far
    start = start if origin is None else np.full(len(time), origin)
    changed = visits.first | ~(says & says[before]).any(axis=1)
    entry = np.where(
        visits.first, start, np.where(visits.timed | model.data.continuous, time, (time + time[before]) / 2)
    )
    stay = time - entry[np.maximum.accumulate(np.where(changed, np.arange(len(time)), 0))][before]
    stay = stay[(says[before] @ stay_states(model)) & (stay > 0)]
    followed = time[visits.last] - (time[visits.first] if origin is None else origin)
    longest = float(followed.max() + so_far[visits.first].max()) or 1.0
    stays = np.resize(stay if len(stay) > 10 else np.linspace(0.02, 1, 50) * longest, len(time))
    if any(calls_in(tree, "bs") for owner in rate_owners(model) for tree in owner.formula.expressions):
        stays[[0, -1]] = _SHORTEST, longest * (1 + 1e-9)  # It has no value beyond its bounds.
    return stays
