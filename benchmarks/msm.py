"""Whole fits with standard errors, beside R's msm. Needs the reference data, and Debian's r-cran-msm.

python3 run.py benchmark msm [CASE ...]
"""

import json
import shutil
import statistics
import subprocess
import sys
from functools import partial

import pandas as pd

import sojourn

from common import REFERENCE, case, print_header, print_machine, print_row, timed

CASES = [
    "bos-continuous",
    "psor-constrained",
    "cav-basic",
    "cav-vague",
    "cav-misclassified",
    "cav-covariates",
    "cav-piecewise",
    "fev-markers",
    "mci-reversion",
]


def run_msm(name):
    """The seconds of msm's own call, and its -2 log-likelihood."""
    if not shutil.which("Rscript"):
        sys.exit("This needs R and its package msm. On Debian: apt-get install r-cran-msm")
    done = subprocess.run(["Rscript", "msm_cases.R", "time", name], cwd=REFERENCE, capture_output=True, check=True)
    return json.loads(done.stdout)


def compare(names):
    print_header("Case", "msm, s", "Sojourn warm, ms", "Times faster", "-2 log-likelihood, Sojourn - msm")
    ratios = []
    for name in names:
        model, data = case(name)
        fit_it = partial(sojourn.fit, model, pd.read_csv(data), progress=False)
        fit_it()
        theirs, (seconds, fit) = run_msm(name), timed(fit_it, 7)
        ratio, gap = theirs["seconds"] / seconds, fit.minus2loglik - theirs["minus2loglik"]
        ratios += [ratio] * (theirs["seconds"] > 1)
        print_row(name, f"{theirs['seconds']:.2f}", f"{1000 * seconds:.0f}", f"{ratio:.0f}", f"{gap:.3f}")
    if ratios:
        mean = statistics.geometric_mean(ratios)
        print(f"\nWhere msm takes over a second: geometric mean {mean:.0f}, least {min(ratios):.0f}.")


if __name__ == "__main__":
    print_machine()
    compare(sys.argv[1:] or CASES)
