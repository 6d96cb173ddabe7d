"""What [frailty] declares."""

import numpy as np

from sojourn._errors import InputError, listing
from sojourn._model.expression import STAY
from sojourn._model.formula import parse_formula
from sojourn._model.groups import Group, Owner
from sojourn._model.owners import covariates_of
from sojourn._model.sections import role_columns
from sojourn._model.spec import Model, frailty_column, graph_of
from sojourn._types import Bools

LOG_SD = "frailty: log_sd"
FRAILTY = "\0frailty"  # The column in which simulation keeps each subject's, as a shift of the log-rates.


def frailty_group(model: Model) -> Group:
    title = f"Frailty of each {frailty_column(model) or 'subject'}: normal on the log-rates, and 0 in the rates above"
    return Group("frailty", [Owner("frailty", parse_formula("1"), "log_sd")], title, "sd")


def frail_transitions(model: Model) -> Bools:
    assert model.frailty is not None
    graph = graph_of(model)
    chosen = [graph.transition(name, "[frailty]") for name in model.frailty.transitions or graph.transitions]
    return np.isin(np.arange(len(graph.source)), chosen)


def selects_on_frailty(model: Model) -> bool:
    """Whether being enrolled says something of a unit's frailty."""
    initial, frailty = model.initial, model.frailty
    return bool(frailty and frailty.selected is not False and initial and initial.enrolled and initial.at is not None)


def with_own_frailties(model: Model) -> Model:
    """The same for any one person, but with nothing shared between them."""
    assert model.frailty is not None
    return model.model_copy(update={"frailty": model.frailty.model_copy(update={"by": "subject"})})


def check_frailty(model: Model) -> None:
    if model.frailty is None:
        return
    if frail_transitions(model).sum() < len(model.frailty.transitions or ()):
        raise InputError('"transitions" in [frailty] lists a transition twice.')
    if any(STAY in parse_formula(text).variables for text in model.transitions.values()):
        raise InputError("[frailty] cannot go with stay() in a formula. Fit each in turn, and compare them by AIC.")
    column, initial = frailty_column(model), model.initial
    if model.frailty.selected is not None and not (column and initial and initial.enrolled and initial.at is not None):
        raise InputError(
            '"selected" in [frailty] is for a frailty "by" a column, with "at" and "enrolled" in [initial].'
        )
    if column is None:
        return
    if column in (*role_columns(model.data), model.data.date, *model.markers, *model.codes, *covariates_of(model)):
        raise InputError(f'The column "{column}" has two roles in the model: [frailty] is "by" it too.')
    if model.data.weight:
        raise InputError(
            f'A [frailty] by "{column}" cannot go with a "weight" in [data], which could count subjects or whole units.'
        )


def frailty_sentence(model: Model) -> str:
    """For the methods of a report."""
    if model.frailty is None:
        return ""
    column, named = frailty_column(model), model.frailty.transitions
    who = f'The subjects of one "{column}" share' if column else "Each subject has"
    rates = f"the log-rates of {listing(named, len(named))}" if named else "every log-rate"
    where = "among those who enter, whatever their first state"
    if model.initial and model.initial.at is not None:
        where = "among the units" if model.frailty.selected is False else "at the origin"
    return (
        f"{who} a frailty, which is added to {rates} and is normal {where}. It is integrated out by adaptive "
        "quadrature. The Markov property, the rates and their ratios hold for a given frailty."
    )
