"""One timed task on a model with age, in a process of its own. `age.py` runs it.

python age_tasks.py TASK MODEL DATA prints the warm seconds, the peak memory in MB and a figure of the result.
"""

import json
import re
import statistics
import sys
import time
import warnings
from pathlib import Path

import pandas as pd

import sojourn

ENOUGH = 3.0  # A task is repeated until it has taken this many seconds, or nine times.


def action_for(task, model, data):
    """What to time. It returns a figure by which two versions can be compared."""
    if task == "fit":
        return lambda: sojourn.fit(model, data, progress=False).minus2loglik
    if task == "bootstrap":
        return lambda: sojourn.fit(model, data, bootstrap=200, progress=False).parameters().se.iloc[0]
    if task.startswith("sample"):
        draws = int(task.removeprefix("sample "))
        return lambda: least_size_and_largest_r_hat(
            sojourn.sample(model, data, draws=draws, progress=False).parameters()
        )
    fit = sojourn.fit(model, data, progress=False)
    people = data.groupby("id").head(1)[:200]
    return {
        "assess": lambda: sojourn.assess(fit, data, progress=False).transitions.expected.iloc[0],
        "profile": lambda: sojourn.profile_intervals(fit, data, progress=False).upper.iloc[0],
        "influence": lambda: sojourn.influence(fit, data).influence.iloc[0],
        "life": lambda: years_alive(
            sojourn.predict(fit, cohort=people), start=70 if fit.model.data.time == "age" else 0
        ),
    }[task]


def years_alive(prediction, start):
    return prediction.life_expectancy(start=start, from_state="normal").table().estimate.iloc[0]


def least_size_and_largest_r_hat(table):
    return [table.ess.min(), table.r_hat.max()]


def main(task, model, path):
    warnings.simplefilter("ignore")
    example = sojourn.fit(*sojourn.example(), progress=False)
    sojourn.simulate(example, people=sojourn.example()[1], subjects=9, entry=(70, 80))  # Every kernel is now compiled.
    action = action_for(task, model, pd.read_csv(path))
    seconds = []
    while sum(seconds) < ENOUGH and len(seconds) < 9:
        start = time.perf_counter()
        figure = action()
        seconds.append(time.perf_counter() - start)
    memory = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3
    print(json.dumps([statistics.median(seconds), memory, figure]))


if __name__ == "__main__":
    main(*sys.argv[1:])
