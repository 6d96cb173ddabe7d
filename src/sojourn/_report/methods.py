"""A paragraph that says how a fit was made."""

from sojourn._errors import listing
from sojourn._model.rules import rules_of
from sojourn._model.spec import time_scale_of
from sojourn._printing.summary import sampled_units
from sojourn._saved.fitted import Fitted
from sojourn._saved.record import Record

_DRAWS = "Intervals for predictions are quantiles over"
_MAXIMUM = "It was fitted by maximum likelihood"
_UNCERTAINTY = {
    "hessian": f"{_MAXIMUM}, with standard errors from the Hessian. {_DRAWS} normal draws.",
    "robust": f"{_MAXIMUM}, with sandwich standard errors over {{units}}. {_DRAWS} normal draws.",
    "bootstrap": f"{_MAXIMUM}, with a bootstrap over {{units}}. {_DRAWS} the refits.",
    "posterior": f"Its posterior under the listed priors was sampled by NUTS (nutpie). {_DRAWS} the draws.",
    "mode": f"Its posterior under the listed priors was approximated as normal about the mode. {_DRAWS} normal draws.",
    "pooled": f"{_MAXIMUM} to each imputation, and pooled by Rubin's rules. {_DRAWS} draws that allow for those.",
    "prior": f"Only the listed priors were sampled, and the outcomes were not used. {_DRAWS} the draws.",
}
_PROFILES = (
    "Where the likelihood was not near to quadratic, a parameter's interval is from its profile likelihood, "
    "and the draws follow those profiles in place of a normal distribution."
)


def _smooth_terms(record: Record) -> list[str]:
    if record.smoothing is None:
        return []
    sentences = ["Each s() is a natural cubic spline, with a penalty on the integral of its squared second derivative."]
    estimated = [own.estimated for own in record.smoothing.terms]
    which = "Its smoothness" if all(estimated) else "Where the formula does not state it, its smoothness"
    if any(estimated) and record.uncertainty in ("posterior", "prior"):
        sentences.append(f"{which} was sampled with the parameters.")
    elif any(estimated):
        sentences.append(f"{which} maximises an approximate marginal likelihood, and intervals allow for that choice.")
    if not (record.posterior or record.pooling):
        sentences.append("The likelihood is reported without the penalty, and AIC counts effective degrees of freedom.")
    return sentences


def methods_of(fit: Fitted) -> str:
    model, record = fit.model, fit.record
    data, scale = model.data, time_scale_of(model)
    counting = "as sampling weights" if record.data.weights == "sampling" else "as counts of identical subjects"
    sentences = [
        *rules_of(model).methods(scale.label(record.data.ranges.get(data.time))),
        "Visits and dropout are assumed to depend only on what was seen.",
        f"{listing(scale.advancing)} advances with time from each subject's first row." * bool(scale.advancing),
        f'Subjects are weighted by "{data.weight}", {counting}.' * bool(data.weight),
        _UNCERTAINTY[record.uncertainty].format(units=sampled_units(record)),
        *_smooth_terms(record),
        _PROFILES * bool(record.profiles),
        f"Intervals allow for Student's t on {record.data.design_degrees:g} degrees of freedom."
        * bool(record.data.clusters),
        f"The fit was made by Sojourn {record.sojourn} with seed {record.seed}.",
    ]
    return " ".join(filter(None, sentences))
