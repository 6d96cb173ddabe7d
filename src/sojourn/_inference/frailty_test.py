"""The likelihood-ratio test of a frailty, whose sd lies on its boundary where there is none."""

from sojourn._errors import InputError
from sojourn._inference.design_effects import is_survey
from sojourn._inference.intervals import chi_squared_p
from sojourn._model.frailty import LOG_SD, frail_transitions, selects_on_frailty
from sojourn._model.spec import Model, frailty_column, graph_of
from sojourn._saved.fitted import Fitted

_NO_SD = -6.0  # A log sd that stands for none.
_NO_GAIN = 1e-4  # In -2 log-likelihood: what two searches for the same maximum may differ by.


def adds_frailty(smaller: Fitted, larger: Fitted) -> bool:
    """Refuses two fits whose frailties show that neither contains the other."""
    if smaller.model.frailty is not None:
        groupings = {fit.record.data.grouping for fit in (smaller, larger)} - {None}
        if larger.model.frailty is None or not _same_frailty(smaller.model, larger.model) or len(groupings) > 1:
            raise InputError("The fits differ in their [frailty], so neither contains the other. Compare their AIC.")
        if not (_is_fixed(smaller) and smaller.record.parameters[LOG_SD].estimate < _NO_SD and not _is_fixed(larger)):
            return False
    if larger.model.frailty is None:
        return False
    ties = larger.structure.ties
    own = ties.matrix[larger.structure.names.index(LOG_SD)] != 0
    if not own.any() or ties.matrix[:, own].any(axis=1).sum() > 1:
        raise InputError(f'"{LOG_SD}" is under [constraints], so this fit does not contain one with no frailty.')
    if is_survey(larger.record):
        raise InputError(
            "There is no test of a [frailty] under sampling weights, clusters or strata. See the interval of its sd."
        )
    return True


def _is_fixed(fit: Fitted) -> bool:
    return bool(fit.structure.ties.group[fit.structure.names.index(LOG_SD)] < 0)


def boundary_p(statistic: float, degrees: int) -> float:
    """With no frailty, its estimate is 0 half of the time, and then adds nothing (Self and Liang, 1987)."""
    if statistic < _NO_GAIN:
        return 1.0
    at_zero = chi_squared_p(statistic, degrees - 1) if degrees > 1 else 0.0
    return (at_zero + chi_squared_p(statistic, degrees)) / 2


def _same_frailty(smaller: Model, larger: Model) -> bool:
    """On the transitions that both have."""

    def described(model: Model) -> tuple[object, ...]:
        frail = zip(graph_of(model).transitions, frail_transitions(model), strict=True)
        shared = {name for name, own in frail if own and name in graph_of(smaller).transitions}
        return frailty_column(model), selects_on_frailty(model), shared

    return described(smaller) == described(larger)
