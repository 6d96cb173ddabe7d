"""From a file or a frame to visits that are possible under a model."""

from sojourn._data.frailty_units import FrailtyUnits
from sojourn._data.histories import histories_of
from sojourn._data.rows import read_rows
from sojourn._data.spells import with_spells_apart
from sojourn._data.stays import check_first_stays
from sojourn._data.tidy import tidy
from sojourn._data.visits import Visits
from sojourn._model.spec import Model, frailty_column
from sojourn._tables.read import DataSource


def read_visits(model: Model, source: DataSource, for_estimation: bool = True) -> Visits:
    """Visits that are possible under the model, whose life table must be written out.

    Only `for_estimation` can the rows before a covariate's first value bias anything, and so be left out.
    """
    return checked_histories(model, read_rows(model, source), for_estimation)


def checked_histories(model: Model, rows: Visits, for_estimation: bool = True) -> Visits:
    visits = with_spells_apart(model, tidy(model, rows, for_estimation))
    visits = histories_of(model).checked(visits)
    check_first_stays(model, rows, visits)
    if for_estimation and frailty_column(model):
        FrailtyUnits.of(model, visits)  # Refuses a subject with no unit, or with two.
    return visits


def counted(model: Model, visits: Visits) -> Visits:
    """With whole frequency weights written out as copies, for whatever must see one subject at a time."""
    return visits.copies() if model.data.weight_kind == "frequency" and not (visits.weight % 1).any() else visits
