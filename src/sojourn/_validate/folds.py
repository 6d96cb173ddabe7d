"""Cross-validation: the risks of each fold's people, from a fit to everyone else."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sojourn._data.survey import SurveyDesign
from sojourn._data.visits import Visits
from sojourn._errors import ConvergenceError, InputError, listing, warn
from sojourn._inference.identifiability import identify
from sojourn._likelihood.structure import Structure
from sojourn._model.spec import Model
from sojourn._optimise.maximise import maximise
from sojourn._progress import Report
from sojourn._types import Bools, Floats, Ints
from sojourn._validate.people import People
from sojourn._validate.risks import Question, predicted


def assigned(model: Model, design: SurveyDesign, folds: int, seed: int) -> Ints:
    """[subjects]: whole clusters are dealt out at random, stratum by stratum."""
    clusters = np.random.default_rng(seed).permutation(np.unique(design.cluster))
    if folds > len(clusters):
        units = f'clusters in "{model.data.cluster}"' if model.data.cluster else "people"
        raise InputError(f"There are {len(clusters):,} {units}, too few for {folds:,} folds.")
    fold = np.zeros(len(design.stratum), int)
    fold[clusters[np.argsort(design.stratum[clusters], kind="stable")]] = np.arange(len(clusters)) % folds
    return fold[design.cluster]


def cross_validated(
    model: Model,
    visits: Visits,
    fold: Ints,
    people: People,
    question: Question,
    start: Mapping[str, float] | None,
    seed: int,
    report: Report,
) -> Floats:
    """As `predicted`, for all the people. Each fit learns its own knots and centres; `start` is one more start."""
    folds, risks = fold.max() + 1, np.empty((2, len(people.subject)))
    scored = np.unique(fold[people.subject])
    for number in scored:
        _require_levels(people.frame[fold[people.subject] == number], visits, fold[visits.subject_number] != number)
    loose = dict[str, None]()
    for number in scored:
        report(f"Cross-validating: fold {number + 1} of {folds}")
        others, chosen = visits.take(fold[visits.subject_number] != number), fold[people.subject] == number
        try:
            structure = Structure.learned(model, others).identified()[0]
            found = maximise(structure, others, seed=seed, start=start)
            if not found.optimum.converged:
                raise ConvergenceError("The search reached no optimum. Take more folds, or a simpler model.")
            estimates = found.problem.coordinates.parameters(found.optimum.point.x)
            risks[:, chosen] = predicted(structure, estimates, people, chosen, question)
        except (InputError, ConvergenceError) as error:
            kind = InputError if isinstance(error, InputError) else ConvergenceError
            raise kind(f"In the fit without fold {number + 1} of {folds}: {error}") from None
        loose |= dict.fromkeys(np.array(structure.names)[identify(found.problem, found.optimum)[0]])
    if loose:
        warn(
            f"Without some fold, the data do not determine {listing(loose, 4)}. Other values that fit as well could "
            "give that fold other risks."
        )
    return risks


def _require_levels(held_out: pd.DataFrame, visits: Visits, others: Bools) -> None:
    for name in held_out.select_dtypes("category"):
        if lacking := sorted(set(held_out[name].unique()) - set(visits.columns[name][others].unique())):
            raise InputError(
                f'"{name}" is {listing(lacking, 4)} in one fold only, so the fit without that fold cannot predict for '
                "it. Merge the level with another, or leave the covariate out."
            )
