"""Predictions, projections and trials equal the naive simulator's frequencies, however the model is written."""

from dataclasses import replace

from support.crossing import answers, frequencies
from support.crossing.comparisons import Comparison, against_sample
from support.crossing.questions import draw_question
from support.crossing.rewriting import in_another_unit, on_another_clock

ASKED = [answers.predictions, answers.projections, answers.trial]
# Between two solutions. Markov predictions allow 1e-9 for each cell of their grid, and the others as the manual says.
RELATIVE_ERROR = {"stay": 2e-5, "frailty": 2e-6}


def check_forecasts(case, rng):
    question = draw_question(case)
    found = {}
    for ask in ASKED:
        found |= ask(case, question)
    comparisons = []
    for (check, what), sample in frequencies.everything(case, question, rng).items():
        comparisons += against_sample(check, what, sample, found[check, what])
    return comparisons + rewritten(case, question, found, rng)


def rewritten(case, question, expected, rng):
    """One of the three again, in another unit, and on another clock too if everyone starts at one time on both."""
    other, name = in_another_unit(case, rng), "unit"
    if (case.clock == "age" or case.population == "profile") and on_another_clock(other):
        other, name = on_another_clock(other), "unit and clock"
        question = replace(question, start=question.people["age"][0] if other.clock == "age" else 0.0)
    found = ASKED[rng.integers(len(ASKED))](other, question)
    error = RELATIVE_ERROR.get(case.memory, 1e-6)
    return [
        Comparison(f"rewritten forecast: {name}", ", ".join(key), expected[key], x, tolerance=error * (1 + x))
        for key, x in found.items()
    ]
