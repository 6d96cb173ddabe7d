"""The score of a continuous-time model, for each piece of time and each observation."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from sojourn._data.observation import interval_starts
from sojourn._data.visits import Visits
from sojourn._engine.forward_pass import Passes
from sojourn._kinds.continuous.chain_block import ChainBlock
from sojourn._kinds.continuous.evidence import EmissionTerm
from sojourn._kinds.continuous.layout import lay_out_steps
from sojourn._likelihood.design_matrix import LinearPredictor
from sojourn._likelihood.emissions import Pullback, marker_trials
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.row_slopes import RowSlopes
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Timeline
from sojourn._model.families import FAMILIES
from sojourn._model.groups import INTERCEPT
from sojourn._model.spec import Model, follows_from_origin
from sojourn._types import Floats, Ints

_DRAWS = 49  # Among which a measurement is ranked.


@np.errstate(all="ignore")
def slopes_by_row(
    likelihood: Likelihood, visits: Visits, working: Floats, cuts: Floats, rng: np.random.Generator
) -> list[RowSlopes]:
    layout = RowLayout.of(likelihood, visits, cuts)
    block = layout.block
    passes = block.evaluate(likelihood.coefficients(working), block.node_weights(np.ones(block.subjects))).passes
    return layout.slopes(working, passes, rng)


class RowLayout(NamedTuple):
    """A block in which each node has a row of rates of its own, and so does each exact transition."""

    likelihood: Likelihood
    visits: Visits
    block: ChainBlock  # The parts of its emissions name visits in place of subjects.
    row: Ints  # For each row of rates, the visit that its interval ends at.
    time: Floats

    @classmethod
    def of(cls, likelihood: Likelihood, visits: Visits, cuts: Floats) -> Self:
        structure, timeline = likelihood.structure, likelihood.timeline.cut_at(cuts)
        block = lay_out_steps(structure, visits, timeline, shared=False, rows_apart=True)
        block.rescale(likelihood.scalings)
        steps, nodes = block.plan.steps, block.steps
        uses = np.concatenate([steps.point, steps.jump])
        used = np.flatnonzero(uses >= 0)
        point, jump = np.where(uses >= 0, np.cumsum(uses >= 0) - 1, -1).astype(np.int32).reshape(2, nodes)
        plan = block.plan._replace(steps=steps._replace(point=point, jump=jump))

        row, middle = _places(block, visits)
        row, middle = row[used % nodes], middle[used % nodes]
        time = time_of_look(structure.model, visits, timeline, cuts, row, middle)
        rates = block.rates._replace(design=block.rates.design.take(uses[used]), subject=block.row_subject[row])
        return cls(likelihood, visits, replace(block, plan=plan, rates=rates), row, time)

    @np.errstate(all="ignore")
    def slopes(self, working: Floats, passes: Passes, rng: np.random.Generator) -> list[RowSlopes]:
        """From the derivatives of some passes over the block."""
        likelihood, visits, block, row, time = self
        coefficients = likelihood.coefficients(working)
        rates = rate_slopes(likelihood.structure, visits, passes.by_log_rate, row, time)
        pullbacks = block.log_evidence_at(coefficients)[1]
        emitted = zip(block.emission_terms, pullbacks, strict=True)
        return [
            rates,
            *emission_slopes(likelihood.structure, visits, coefficients, emitted, passes.by_log_evidence, rng),
        ]


def time_of_look(model: Model, visits: Visits, timeline: Timeline, cuts: Floats, row: Ints, middle: Floats) -> Floats:
    """A piece may end where an outcome does, so its time is that of the last row or cut before its `middle`."""
    begin = interval_starts(model, visits)[row]
    return begin if timeline.at_rows else np.maximum(begin, np.append(-np.inf, cuts)[np.searchsorted(cuts, middle)])


def rate_slopes(structure: Structure, visits: Visits, by_log_rate: Floats, row: Ints, time: Floats) -> RowSlopes:
    return RowSlopes(_names(structure.rates), by_log_rate, row, visits.interval_row[row], time, structure.rates)


def emission_slopes(
    structure: Structure,
    visits: Visits,
    coefficients: list[Floats],
    emitted: Iterable[tuple[EmissionTerm, tuple[Ints | slice, Pullback]]],
    by_log_evidence: Floats,
    rng: np.random.Generator,
) -> Iterator[RowSlopes]:
    """The terms' parts must name visits in place of subjects."""
    begin = interval_starts(structure.model, visits)
    markers = {predictor.number: column for column, predictor in structure.markers.items()}
    for term, (rows, pullback) in emitted:
        number, row, chances = term.part.predictor, term.part.subject, by_log_evidence[rows]
        at_origin = number in (structure.initial.number, structure.types.number)
        time = (begin if at_origin and follows_from_origin(structure.model) else visits.time)[row]
        predictor, unit = structure.predictors[number], None if number in markers else 1.0
        yield RowSlopes(_names(predictor), pullback(chances), row, row, time, predictor, unit)
        if number in markers and structure.model.markers[markers[number]].family != "bernoulli":
            predicted = term.part.design.linear_predictor(coefficients[number])
            shapes = _shape_slopes(structure, visits, markers[number], row, predicted, chances, rng)
            yield RowSlopes(tuple(shapes), np.column_stack(list(shapes.values())), row, row, time, None)


def _names(predictor: LinearPredictor) -> tuple[str, ...]:
    return tuple(own.name if own.constant == INTERCEPT else f"{own.name}: {own.constant}" for own in predictor.owners)


def _places(block: ChainBlock, visits: Visits) -> tuple[Ints, Floats]:
    """For each node, (the row that its interval ends at, the middle of its piece of time)"""
    parent, span = block.plan.parent, block.plan.steps.span
    row, middle = np.full(block.steps, -1), np.zeros(block.steps)
    node, own, end = block.row_node, np.arange(len(visits.time)), visits.time
    while len(node):  # Walk back from each row to the one before.
        row[node], middle[node] = own, end - span[node] / 2
        more = (parent[node] >= 0) & (row[parent[node]] < 0)
        node, own, end = parent[node][more], own[more], (end - span[node])[more]
    return row, middle


def _shape_slopes(
    structure: Structure,
    visits: Visits,
    column: str,
    row: Ints,
    predicted: Floats,
    chances: Floats,
    rng: np.random.Generator,
) -> dict[str, Floats]:
    """Neyman's smooth components of a marker's distribution in each state, weighted by the `chances` of the state.

    Among draws from the right distribution, a measurement's rank is uniform, whatever the family.
    """
    model = structure.model
    family = FAMILIES[model.markers[column].family]
    measured = visits.columns[column].to_numpy()[row]
    trials = marker_trials(structure, column, visits.columns)[row]
    by_state = predicted.reshape(len(row), -1, 1 + len(family.others))
    # Polynomials that are orthogonal over the ranks, and reach 1 at the highest.
    polynomials = np.linalg.qr(np.vander(np.linspace(-1, 1, _DRAWS + 1), 5, increasing=True))[0]
    polynomials = polynomials / polynomials[-1]
    slopes = {}
    for number, state in enumerate(model.markers[column].states):
        drawn = np.array([family.draw(rng, trials, *by_state[:, number].T) for _ in range(_DRAWS)])
        rank = rng.integers((drawn < measured).sum(axis=0), (drawn <= measured).sum(axis=0), endpoint=True)
        for degree, name in ((3, "skewness"), (4, "kurtosis")):
            slopes[f"{column} in {state}: {name}"] = chances[:, model.states.index(state)] * polynomials[rank, degree]
    return slopes
