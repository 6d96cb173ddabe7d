"""Simulation-based calibration: if the truth is drawn from the prior, its rank among posterior draws is uniform.

python3 run.py benchmark calibration [REPLICATES]
"""

import sys
import warnings

import numpy as np
from loky import ProcessPoolExecutor
from scipy.stats import chisquare

import sojourn

from common import CORES, print_header, print_row, timed

NORMAL = {"well -> ill: Intercept": (-1.2, 0.5), "well -> ill: x": (0, 0.7), "ill -> dead: Intercept": (-1, 0.5)}
MODEL = sojourn.Model(
    states=["well", "ill", "dead"],
    data={"exact": ["dead"]},
    transitions={"well -> ill": "x", "ill -> dead": "1"},
    initial={"states": ["well", "ill"]},
    misclassification={"well as ill": "1"},
    priors={name: {"mean": mean, "sd": sd} for name, (mean, sd) in NORMAL.items()}
    | {"initial ill: Intercept": "uniform"}
    | {"well as ill: Intercept": {"distribution": "dirichlet", "concentration": 2, "reference": 12}},
    cohort={"subjects": 30, "follow_up": 4, "covariates": {"x": [0, 1]}},
)


def ranks(replicate):
    """Each true value's rank among 99 thinned draws."""
    warnings.simplefilter("ignore", sojourn.SojournWarning)
    rng = np.random.default_rng(replicate)
    shares = {"initial ill: Intercept": rng.uniform(), "well as ill: Intercept": rng.beta(2, 12)}
    truth = {name: rng.normal(*prior) for name, prior in NORMAL.items()}
    truth |= {name: np.log(share / (1 - share)) for name, share in shares.items()}
    data = sojourn.simulate(MODEL.replace(values=truth), seed=replicate)
    fit = sojourn.sample(MODEL, data, chains=2, draws=200, tune=100, seed=replicate, progress=False)
    draws = sojourn.to_arviz(fit).posterior
    return {name: int((draws[name].to_numpy().ravel()[:396:4] < value).sum()) for name, value in truth.items()}


if __name__ == "__main__":
    replicates = int(sys.argv[1]) if sys.argv[1:] else 200
    with ProcessPoolExecutor(CORES, env={"SOJOURN_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}) as pool:
        seconds, found = timed(lambda: list(pool.map(ranks, range(replicates))))
    print(f"{replicates} cohorts in {seconds:.0f} s.\n")
    print_header("Parameter", "Ranks, by tenth", "Chi-squared p")
    for name in found[0]:
        counts = np.bincount([own[name] // 10 for own in found], minlength=10)
        print_row(name, " ".join(map(str, counts)), f"{chisquare(counts).pvalue:.2f}")
