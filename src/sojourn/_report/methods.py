"""A paragraph that says how a fit was made."""

from sojourn._errors import listing
from sojourn._model.spec import time_scale_of
from sojourn._saved.fitted import Fitted

_DRAWS = "Intervals for predictions are quantiles over"
_UNCERTAINTY = {
    "hessian": f"It was fitted by maximum likelihood, with standard errors from the Hessian. {_DRAWS} normal draws.",
    "robust": f"It was fitted by maximum likelihood, with sandwich standard errors by subject. {_DRAWS} normal draws.",
    "bootstrap": f"It was fitted by maximum likelihood, with a bootstrap over subjects. {_DRAWS} the refits.",
    "posterior": f"Its posterior under the listed priors was sampled by NUTS (nutpie). {_DRAWS} the draws.",
    "mode": f"Its posterior under the listed priors was approximated as normal about the mode. {_DRAWS} normal draws.",
    "prior": f"Only the listed priors were sampled, and the outcomes were not used. {_DRAWS} the draws.",
}


def methods_of(fit: Fitted) -> str:
    model, record = fit.model, fit.record
    data, initial, step = model.data, model.initial, model.time.step
    scale = time_scale_of(model)
    counting = "as sampling weights" if record.data.weights == "sampling" else "as counts of identical subjects"
    if model.ordered:
        sentences = [
            f"The state at each visit follows an ordered probit on the one before ({model.ordered.method} with "
            "its exits).",
            "Recorded recoveries to an earlier stage count as staying." * bool(model.ordered.stages),
        ]
    else:
        seen = "Every change was seen when it happened." if data.continuous else "States were seen only at visits."
        if data.observation:
            seen = f'"{data.observation}" says how each row was observed.'
        time = scale.label(record.data.ranges.get(data.time))
        held = "the last visit" if step == "visit" else f"the last multiple of {step}"
        sentences = [
            f"The model is a continuous-time Markov chain in {time}, with log-linear rates. {seen}",
            f"Every entry into {listing(data.exact)} was timed exactly, from an unknown state." * bool(data.exact),
            f"Terms in time were held at their value at {held}." if step else "Any terms in time vary continuously.",
            "Covariates come from the row that starts each interval.",
            "Recorded states may be misclassified." * bool(model.misclassification),
            f"The markers {listing(model.markers)} depend on the true state." * bool(model.markers),
            f"Each subject is of one hidden type among {listing(model.types)}." * bool(model.types),
            "The likelihood is conditional on each subject's first state." * (initial is None),
            "The likelihood allows for who could be enrolled." * bool(initial and initial.enrolled),
        ]
    sentences += [
        "Visits and dropout are assumed to depend only on what was seen.",
        f"{listing(scale.advancing)} advances with time from each subject's first row." * bool(scale.advancing),
        f'Subjects are weighted by "{data.weight}", {counting}.' * bool(data.weight),
        _UNCERTAINTY[record.uncertainty],
        f"The fit was made by Sojourn {record.sojourn} with seed {record.seed}.",
    ]
    return " ".join(filter(None, sentences))
