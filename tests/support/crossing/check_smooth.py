"""s() beside every other feature: it is the natural spline on its knots, and a fit finds no curve that is not there."""

import numpy as np

import sojourn

from support.crossing.check_likelihood import solver_error
from support.crossing.cohorts import draw_cohort, weighted
from support.crossing.comparisons import Comparison
from support.crossing.features import IN_CI
from support.crossing.terms import harrell_cubic
from support.crossing.writing import file_of, model_of, time_column, values_of

ONSET = "well -> ill"
FEW, FITTED = 40, 300


def check_smooth(case, rng):
    """A quarter of the cases compare likelihoods, and some are fitted. Fits that are not Markov are too slow for CI."""
    if case.seed % 4:
        return []
    is_fitted = case.seed % 20 == 4 if case.memory else case.seed >= IN_CI or case.seed % 20 == 0
    rows = weighted(case, draw_cohort(case, FITTED if is_fitted else FEW, rng), rng)
    column = "age" if case.age_advances else time_column(case)
    comparisons = as_restricted_cubic(case, file_of(case, rows[rows["id"] < FEW]), column)
    return comparisons + (fitted(case, file_of(case, rows), column) if is_fitted else [])


def with_term(case, term, **tables):
    model = model_of(case)
    transitions = model.transitions | {ONSET: f"{model.transitions[ONSET]} + {term}"}
    return model.replace(transitions=transitions, values={}, **tables)


def as_restricted_cubic(case, frame, column):
    """A curve is added to the rate of falling ill, in Harrell's columns and in those of s()."""
    knots = first, middle, last = [round(float(own), 3) for own in frame[column].quantile([0.15, 0.4, 0.9])]
    slope, cubic = 0.8 / (last - first), -1.5 / (last - first)
    low, centre, high = slope * np.array(knots) + cubic * harrell_cubic(np.array(knots), *knots)
    chord = (high - low) / (last - first)
    writings = {
        f"rcs({column}, {first}, {middle}, {last})": (-centre, slope, cubic),
        f"s({column}, knots={knots})": (0.0, chord, centre - low - chord * (middle - first)),
    }
    found = []
    for term, (constant, *coefficients) in writings.items():
        values = values_of(case) | {f"{ONSET}: {term}[{n}]": own for n, own in enumerate(coefficients, start=1)}
        values[f"{ONSET}: Intercept"] += constant
        found.append(sojourn.minus2loglik(with_term(case, term).replace(values=values), frame))
    weight = frame["weight"].mean() if "weight" in frame else 1.0
    return [Comparison("rewritten: s()", "-2LL", *found, tolerance=2 * solver_error(case) * weight)]


def fitted(case, frame, column):
    """All else is fixed at the truth but the level of that rate, so the true curve is 0."""
    fixed = {name: value for name, value in values_of(case).items() if name != f"{ONSET}: Intercept"}
    model = with_term(case, f"s({column})", constraints={"fixed": fixed})
    fit = sojourn.fit(model, frame, starts=1, intervals="wald", progress=False)
    curve = fit.curves(at=frame[column].quantile([0.15, 0.85]))
    return [
        Comparison("fitted: s()", f"at {own.at:g}", 0.0, own.estimate, own.estimate / own.se)
        for own in curve.itertuples()
    ]
