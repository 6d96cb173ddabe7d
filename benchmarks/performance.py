"""The tables of docs/performance.md: fits beside R's msm, start-up, and large cohorts.

python3 run.py benchmark performance [fits|start|scale ...] [CASE ...]

It needs the reference data and Debian's r-cran-msm, and takes about ten minutes.
"""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

import pandas as pd

import sojourn

from common import CORES, REFERENCE, case, measured_command, print_header, print_machine, print_row, timed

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


@cache
def run_msm(name):
    """The seconds of msm's own call and of the whole process, and its -2 log-likelihood."""
    if not shutil.which("Rscript"):
        sys.exit("This needs R and its package msm. On Debian: apt-get install r-cran-msm")
    command = ["Rscript", "msm_cases.R", "time", name]
    whole, done = timed(partial(subprocess.run, command, cwd=REFERENCE, capture_output=True, check=True))
    return json.loads(done.stdout) | {"whole": whole}


def fits(names):
    print_header(
        "Case",
        "msm, s",
        "Warm, s",
        "Times faster",
        "Wald only, s",
        "Times faster",
        "Rscript, s",
        "Command, s",
        "-2 log-likelihood less msm's",
    )
    ratios = []
    for name in names:
        model, data = case(name)
        fit_it = partial(sojourn.fit, model, pd.read_csv(data), progress=False)
        fit_it()
        theirs, (seconds, fit) = run_msm(name), timed(fit_it, 9)
        whole = statistics.median(measured_command("fit", model, data)[0] for _ in range(3))
        ratio, gap = theirs["seconds"] / seconds, fit.minus2loglik - theirs["minus2loglik"]
        wald = timed(partial(fit_it, intervals="wald"), 9)[0]
        ratios += [(ratio, theirs["seconds"] / wald)] * (theirs["seconds"] > 1)
        cells = f"{theirs['seconds']:.2f} {seconds:.3f} {ratio:.0f} {wald:.3f} {theirs['seconds'] / wald:.0f}"
        print_row(name, *cells.split(), f"{theirs['whole']:.1f}", f"{whole:.1f}", f"{gap:.3f}")
    for kind, own in zip(("By default", "Wald only"), zip(*ratios, strict=True), strict=False):
        mean = statistics.geometric_mean(own)
        print(f"\n{kind}, where msm takes over a second: geometric mean {mean:.0f}, least {min(own):.0f}.\n")


def start(_):
    print_header("Command", "Seconds")
    print_row("`sojourn --help`", f"{statistics.median(measured_command('--help')[0] for _ in range(5)):.2f}")
    with tempfile.TemporaryDirectory() as empty:
        seconds = measured_command("fit", *case("cav-basic"), NUMBA_CACHE_DIR=empty)[0]
    print_row("The first fit ever, cav-basic, which compiles the engine", f"{seconds:.1f}")
    print()


def scale(_):
    """Simulated cohorts under the cav-covariates model, with 4.6 rows for each subject and no two subjects alike."""
    model, _, msm = *case("cav-covariates"), run_msm("cav-covariates")["seconds"]
    values = json.loads(model.with_name("expected.json").read_text())["parameters"]
    truth = sojourn.load_model(model).replace(values={name: own["estimate"] for name, own in values.items()})
    design = {"every": 1.5, "follow_up": 6, "jitter": 0.9, "covariates": {"sex": [0, 1], "dage": "uniform(10, 60)"}}
    print_header("Subjects", "Rows", "Threads", "Command, s", "Peak memory, MB", "Warm, s")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "visits.csv"
        for subjects, threads in ((100_000, [1, CORES]), (1_000_000, [CORES])):
            (data := sojourn.simulate(truth, subjects=subjects, **design)).to_csv(
                path, index=False, float_format="%.8f"
            )
            for number in threads:
                seconds, memory, _ = measured_command("fit", model, path, SOJOURN_THREADS=str(number))
                with patch.dict(os.environ, SOJOURN_THREADS=str(number)):
                    fit_it = partial(sojourn.fit, model, data, progress=False)
                    warm = f"{timed(fit_it, 3)[0]:.1f}" if len(threads) > 1 else ""
                print_row(f"{subjects:,}", f"{len(data):,}", number, f"{seconds:.1f}", f"{memory:.0f}", warm)
    print(f"\nmsm takes {msm:.1f} s for the 622 subjects of cav.")


if __name__ == "__main__":
    print_machine()
    parts = {"fits": fits, "start": start, "scale": scale}
    for part in [name for name in sys.argv[1:] if name in parts] or parts:
        parts[part]([name for name in sys.argv[1:] if name not in parts] or CASES)
