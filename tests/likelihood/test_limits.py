"""Work that would pass a limit is refused before it starts, with the estimate and the remedy."""

import re
import tracemalloc

import pytest

import sojourn
from sojourn._likelihood.log_likelihood import Likelihood

from support.cohorts import cohort, intercepts, model

EXAMPLE, VISITS = sojourn.load_model(sojourn.example()[0]), sojourn.example()[1]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"time": {"step": 0.001}}, r"about [\d.]+ minutes.*step of 0.001.*none for smooth rates"),
        ({"transitions": EXAMPLE.transitions | {"mci -> normal": "id"}}, r"about [\d.]+ minutes.*1,500 levels"),
    ],
)
def test_a_fit_that_would_take_too_long_never_starts(changes, words, monkeypatch):
    monkeypatch.delattr(Likelihood, "of")
    with pytest.raises(sojourn.InputError, match=words):
        sojourn.fit(EXAMPLE.replace(**changes), VISITS)
    if "time" in changes:  # Naming 1,500 parameters once is slow enough.
        assert re.search(words, sojourn.check(EXAMPLE.replace(**changes), VISITS).problems[0])


def test_the_limit_of_time_can_be_set(monkeypatch):
    monkeypatch.setenv("SOJOURN_MAX_MINUTES", "1e-9")
    with pytest.raises(sojourn.InputError, match="limit is 1e-09"):
        sojourn.fit(model(), cohort(30))
    monkeypatch.setenv("SOJOURN_MAX_MINUTES", "inf")
    assert sojourn.fit(model(), cohort(30)).converged
    monkeypatch.setenv("SOJOURN_MAX_MINUTES", "long")
    with pytest.raises(sojourn.InputError, match="must be a number"):
        sojourn.fit(model(), cohort(30))


def test_the_estimate_of_memory_is_near_what_is_used(monkeypatch):
    arguments = model("t", time={"step": 0.002}), cohort(), intercepts() | {"well -> ill: t": 0.1}
    sojourn.minus2loglik(*arguments)
    tracemalloc.start()
    sojourn.minus2loglik(*arguments)
    peak = tracemalloc.get_traced_memory()[1] / 1e9
    tracemalloc.stop()
    monkeypatch.setenv("SOJOURN_MAX_GB", str(peak / 2))
    with pytest.raises(sojourn.InputError, match="GB of memory") as refusal:
        sojourn.minus2loglik(*arguments)
    assert float(re.search(r"about (\S+) GB", str(refusal.value))[1]) < 2 * peak
