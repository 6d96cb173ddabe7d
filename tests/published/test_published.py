"""The bundled models give the papers' figures, where the papers print any."""

import numpy as np
import pytest

import sojourn

from support import oracle
from support.cohorts import estimates, quiet_fit


def test_jack2016_passes_through_the_published_rates():
    rates = sojourn.predict("jack2016", {"sex": "female"}).rates([65, 85]) * 100
    published = {
        "A-N- -> A-N+": [1.6, 17.2],
        "A+N- -> A+N+": [6.1, 20.8],
        "A-N+ -> A+N+": [2.6, 13.2],
        "A-N+ -> dementia": [0.6, 1.7],
        "A+N+ -> dementia": [0.8, 7.0],
    }
    for name, values in published.items():
        assert rates.where(transition=name).table().estimate.tolist() == pytest.approx(values)
    assert rates.where(transition="A-N- -> A+N-").table().estimate.tolist() == pytest.approx([4.0, 7.0], abs=0.15)


def test_jack2016_state_frequencies():
    prediction = sojourn.predict("jack2016", {"sex": "female"})
    found = prediction.prevalence(end=[70, 80], among="no dementia").table()
    assert found.estimate.tolist() == pytest.approx([0.545, 0.229, 0.116, 0.111, 0.254, 0.219, 0.214, 0.314], abs=0.001)

    def q_at(age):
        table = prediction.rates(age).table()
        return oracle.generator(
            sojourn.load_model("jack2016").states, dict(zip(table.transition, table.estimate, strict=True))
        )

    at_70 = oracle.stepwise(q_at, 50, 70, range(50, 70))[0, :4]
    assert found.estimate[:4].tolist() == pytest.approx(at_70 / at_70.sum(), abs=1e-12)


def test_iraniparast2022_ratio_of_ratios_is_free_of_age(command):
    ask = ["rates", "--at", "85,95", "--transition", "mci -> normal", "--over", "mci -> dementia"]
    groups = ["--set", "apoe4=1", "--set", "education=college", "--versus", "apoe4=0", "--ratio"]
    result, values = (
        command("predict", "iraniparast2022", *ask, *groups, "--json"),
        sojourn.load_model("iraniparast2022").values,
    )
    wanted = np.exp(values["mci -> normal: apoe4"] - values["mci -> dementia: apoe4"])
    assert [row["estimate"] for row in result.json] == pytest.approx([wanted, wanted])
    assert "ASSUMED" in result.err


@pytest.mark.parametrize(("name", "free"), [("jack2016", 17), ("iraniparast2022", 21)])
def test_a_bundled_model_refits_its_own_simulation(name, free):
    fit = quiet_fit(name, sojourn.simulate(name, seed=1))
    assert fit.converged
    assert fit.to_dict()["degrees_of_freedom"] == free
    for parameter, value in sojourn.load_model(name).values.items():
        assert abs(estimates(fit)[parameter] - value) < 4 * estimates(fit, "se")[parameter]
