"""Validating predictions."""

import numpy as np

from sojourn._api.loading import ModelSource, open_model, open_source
from sojourn._data.attendance import with_living_stages
from sojourn._data.doubts import read_doubted
from sojourn._data.histories import histories_of
from sojourn._data.opening import read_for
from sojourn._data.rising import rising_columns
from sojourn._data.rows import read_rows
from sojourn._data.survey import SurveyDesign
from sojourn._data.visits import Visits
from sojourn._data.weights import weight_findings, weight_kind
from sojourn._errors import InputError, warn, whole_number
from sojourn._inference.fitted_data import require_same_rows
from sojourn._inference.intervals import tails
from sojourn._inference.preconditions import caution_for_arms
from sojourn._likelihood.structure import Structure
from sojourn._model.death import dead_states
from sojourn._model.evaluate import Encoding
from sojourn._model.kinds import KINDS
from sojourn._model.owners import covariates_of
from sojourn._model.spec import Model, graph_of, states_named, time_scale_of
from sojourn._parallel.threads import with_own_threads
from sojourn._plan.design import between
from sojourn._predict.cautions import Cautions
from sojourn._predict.parameter_values import ParameterValues
from sojourn._predict.population import States
from sojourn._predict.process import process_of
from sojourn._progress import progress_line
from sojourn._saved.fitted import Fitted
from sojourn._tables.read import DataSource
from sojourn._validate.cohort import FollowedCohort
from sojourn._validate.folds import assigned, cross_validated
from sojourn._validate.people import People
from sojourn._validate.risks import predicted
from sojourn._validate.validation import Validation


@with_own_threads
def validate(
    fit: ModelSource,
    data: DataSource,
    *,
    endpoint: States,
    horizon: float,
    folds: int | None = None,
    groups: int = 5,
    level: float = 0.95,
    seed: int = 0,
    progress: bool = True,
) -> Validation:
    """Score the risks that a model gives people at their first rows: calibration and the Brier score.

    If the endpoint has exact times, the event is entering it. Otherwise it is a visit that records it, and the
    prediction is for that too, under the cohort's schedule of visits.

    Args:
        fit: A fit, a model with [values], the path of either, or a bundled model's name. With `folds`, any model.
        data: Visits, laid out as for `fit`: a second cohort, or with `folds` the one to fit.
        endpoint: The state, or the set, whose risk is predicted.
        horizon: In years from each person's first row, whatever the unit of the data.
        folds: Cross-validate: divide the people or clusters into this many folds, and predict each from a
            maximum-likelihood fit to the others.
        groups: The number of groups of predicted risk.
        level: The coverage of the intervals.
        seed: For the folds, and the further starts of their fits.
        progress: Show progress on standard error when the fits take long.
    """
    between("horizon", horizon, 0, np.inf)
    whole_number("groups", groups, 1, 1_000)
    whole_number("seed", seed, 0)
    tails(level)
    source = open_source(fit)
    model = open_model(source)
    if model.frailty:
        raise InputError("Validation cannot yet be used for a model with [frailty].")
    if folds is not None:
        whole_number("folds", folds, 2)
        _require_refittable(source, model)
    target = states_named(model, endpoint)
    reader = _reader(model)
    table = read_for(reader, data)
    visits = read_doubted(reader, table)
    reader = with_living_stages(reader, visits)
    Cautions(model, {model.data.time: visits.extent}, []).in_years(horizon)

    sampled = isinstance(source, Fitted) and source.record.data.weights == "sampling"
    weights = visits.weight[visits.first]
    kind = weight_kind(model, weights, robust=sampled)
    frequencies = kind in ("frequency", "assumed")
    if folds is not None and frequencies and not (weights % 1).any() and not model.data.cluster:
        visits = visits.copies()  # The people whom one row counts belong in different folds.
    design = SurveyDesign.of(reader, visits, frequencies)
    for note in [*visits.notes, *visits.doubts, *weight_findings(kind, weights), *design.findings()]:
        warn(note)
    jump = histories_of(reader).events(visits)
    people = People.at_risk(reader, visits, jump, target, read_rows(reader, table), frequencies)
    cohort = FollowedCohort.of(reader, people, target, float(horizon))

    if folds is None:
        values = ParameterValues.of(source, people.frame)
        _check_question(values.structure, values.cautions, people, cohort.question.horizon)
        if isinstance(source, Fitted):
            _caution_for_fit(source, visits)
        everyone = np.ones(len(people.subject), bool)
        risks = predicted(values.structure, values.estimates, people, everyone, cohort.question)
        return cohort.scored(risks, None, design, groups, level)
    cautions = Cautions(model, {}, rising_columns(model, visits))
    _check_question(Structure.learned(model, visits), cautions, people, cohort.question.horizon)
    fold = assigned(model, design, folds, seed)
    start = dict(zip(source.structure.names, source.estimates, strict=True)) if isinstance(source, Fitted) else None
    with progress_line(progress) as report:
        risks = cross_validated(model, visits, fold, people, cohort.question, start, seed, report)
    return cohort.scored(risks, fold, design, groups, level)


def _require_refittable(source: Model | Fitted, model: Model) -> None:
    if KINDS[model.kind].likelihood is None:
        raise InputError(f"A {model.kind} model is not fitted, so there is nothing to cross-validate. Leave out folds.")
    if isinstance(source, Fitted) and source.record.posterior is not None:
        raise InputError(
            "Cross-validation refits by maximum likelihood, and was given a Bayesian fit. Give its model to "
            "cross-validate that without the priors, or validate the fit on a second cohort."
        )
    if isinstance(source, Fitted) and source.record.pooling is not None:
        raise InputError(
            "A pooled fit is of no one data set, so it cannot be refitted. Validate it on a second cohort."
        )


def _reader(model: Model) -> Model:
    """The model, or if its kind takes no visits, one with the same moves and covariates that does."""
    if KINDS[model.kind].histories is not None:
        return model
    graph, scale = graph_of(model), time_scale_of(model)
    names = [*covariates_of(model), *process_of(Structure.of(model, Encoding())).covariates]
    return Model(
        states=model.states,
        dead=graph.names(dead_states(model)),
        data=model.data,
        codes=model.codes,
        levels=model.levels,
        time={"unit": scale.stated_unit, "advancing": model.time.advancing},
        transitions=dict.fromkeys(graph.transitions, " + ".join(["1", *(f"`{own}`" for own in dict.fromkeys(names))])),
    )


def _check_question(structure: Structure, cautions: Cautions, people: People, horizon: float) -> None:
    process, scale = process_of(structure), cautions.scale
    if abs(process.nearest_span(horizon) - horizon) > 1e-3 * process.matrix_span:
        raise InputError(
            f"The model moves in cycles of {process.matrix_span / scale.per_year:g} years, so the horizon must be a "
            f"whole number of those, and not {horizon / scale.per_year:g} years."
        )
    cautions.held_still(process.covariates, horizon)
    later = scale.moved(people.frame, people.frame[scale.column] + horizon)
    for name in people.frame.select_dtypes("number"):
        cautions.outside_data(str(name), np.append(people.frame[name], later[name]))


def _caution_for_fit(fit: Fitted, visits: Visits) -> None:
    caution_for_arms(fit)
    if fit.record.undetermined:
        warn("Some parameters are undetermined, and other values that fit as well could give other risks.")
    try:
        require_same_rows(fit, visits)
    except InputError:
        return
    warn("These are the data that were fitted, so the scores flatter the model. Give folds, or a second cohort.")
