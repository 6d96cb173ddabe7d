"""Rates that change with age: times and memory, on simulated cohorts.

python3 run.py benchmark age [tasks|forms|scale|sampling|first ...]

It needs Linux, and the reference cases for sampling.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache, partial
from math import log
from pathlib import Path

import sojourn

from common import ROOT, case, print_header, print_machine, print_row, timed

SCRATCH = tempfile.TemporaryDirectory()
FOLDER = Path(SCRATCH.name)
EXAMPLE, EXAMPLE_VISITS = sojourn.example()
DESIGN = {
    "entry": (65, 88),
    "from_state": {"normal": 0.8, "mci": 0.2},
    "every": 2,
    "jitter": 0.4,
    "follow_up": 12,
    "dropout_rate": 0.04,
    "coarsen": {"alive": 0.08},
    "covariates": {"apoe4": [0, 1], "sex": ["female", "male"], "education": "normal(0, 3)", "bmi": "normal(0, 4)"},
}


def as_installed(source):
    """With its bytecode, as pip leaves it."""
    subprocess.run([sys.executable, "-m", "compileall", "-q", source], check=True)
    return source


@cache
def measure(task, model, data):
    """(Seconds, peak memory in MB, a figure of the result)"""
    command = [sys.executable, Path(__file__).with_name("age_tasks.py"), task, model, data]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout)


def model_text(form):
    """The example's model with two more numeric covariates, in one of several forms."""
    text = EXAMPLE.read_text().replace("+ apoe4", "+ apoe4 + education + bmi").replace('+ sex"', '+ sex + bmi"')
    if form == "A spline in age":
        return text.replace("I(age - 75)", "rcs(age, 70, 78, 85, 93)")
    if form == "A life table":
        text = text.replace('dead" = "I(age - 75)', 'dead" = "offset(log(life_table))')
        return text + '[life_table]\nname = "us"\nyear = 2014\nsex = "sex"\n'
    if form == "An advancing column":
        return text.replace('time = "age"', 'time = "years"') + '[time]\nadvancing = ["age"]\n'
    if form == "`[initial] at`":
        return text + '[initial]\nat = 60\nstates = ["normal"]\nenrolled = ["normal", "mci"]\n'
    return text


def model_file(form="Gompertz", step=False):
    text = model_text(form)
    if step:
        text += 'step = "visit"\n' if "[time]" in text else '[time]\nstep = "visit"\n'
    path = FOLDER / f"{''.join(filter(str.isalpha, form))}-{step}.toml"
    path.write_text(text)
    return path


@cache
def cohort_file(subjects, from_origin=False):
    """Simulated from the example's estimates, with assumed effects of the further covariates."""
    values = sojourn.fit(EXAMPLE, EXAMPLE_VISITS).parameters().set_index("parameter").estimate.to_dict()
    for transition in ("normal -> mci", "mci -> dementia"):
        values |= {f"{transition}: education": log(0.95), f"{transition}: bmi": log(1.02)}
    values |= {f"{state} -> dead: bmi": log(1.01) for state in ("normal", "mci", "dementia")}
    model = sojourn.load_model(model_file("`[initial] at`" if from_origin else "Gompertz"))
    design = {name: own for name, own in DESIGN.items() if not (from_origin and name == "from_state")}
    visits = sojourn.simulate(
        model.replace(values=values, levels={"sex": ["female", "male"]}), subjects=subjects, **design
    )
    visits["age"] = visits.age.round(6)
    visits["years"] = visits.age - visits.groupby("id").age.transform("first")
    path = FOLDER / f"{subjects}-{from_origin}.csv"
    visits.to_csv(path, index=False, float_format="%.6f")
    return path


def tasks():
    example, larger = (EXAMPLE, EXAMPLE_VISITS), (model_file(), cohort_file(10_000))
    print_header("Task", "Seconds", "A figure of its result")
    for name, *task in [
        ("The example: fit", "fit", *example),
        ("`assess`", "assess", *example),
        ("All profile intervals", "profile", *example),
        ("200 bootstrap refits", "bootstrap", *example),
        ("10,000 subjects: fit", "fit", *larger),
        ("`influence`", "influence", *larger),
        ("Life expectancy over 200 people", "life", *larger),
        ("100,000 subjects: fit", "fit", model_file(), cohort_file(100_000)),
    ]:
        seconds, _, figure = measure(*task)
        print_row(name, f"{seconds:.3g}", f"{figure:.10g}")


def forms():
    print_header("Form", "Fit, s", 'With `step = "visit"`, s', "Life expectancy, s")
    for form in ("Gompertz", "A spline in age", "A life table", "An advancing column", "`[initial] at`"):
        data = cohort_file(10_000, from_origin=form == "`[initial] at`")
        runs = [("fit", False), ("fit", True), ("life", False)]
        print_row(form, *(f"{measure(task, model_file(form, step), data)[0]:.3g}" for task, step in runs))


def scale():
    print_header("Subjects", "Seconds", "Peak memory, MB")
    for subjects in (10_000, 100_000, 1_000_000):
        seconds, memory, _ = measure("fit", model_file(), cohort_file(subjects))
        print_row(f"{subjects:,}", f"{seconds:.3g}", f"{memory:,.0f}")


def sampling():
    print_header("Case", "Draws", "Seconds", "Least effective size", "For each second", "Largest R-hat")
    for name, draws in [("mci-reversion", 1000), ("dementia-types", 400)]:
        seconds, _, (size, r_hat) = measure(f"sample {draws}", *case(name))
        print_row(name, f"{draws:,}", f"{seconds:.1f}", f"{size:,.0f}", f"{size / seconds:.1f}", f"{r_hat:.3f}")


def first():
    """A copy of the source has no compiled engine, and nor has a new folder for Matplotlib any list of fonts."""
    fresh = shutil.copytree(ROOT / "src", FOLDER / "fresh", ignore=shutil.ignore_patterns("__pycache__"))
    environment = os.environ | {"PYTHONPATH": str(as_installed(fresh)), "MPLCONFIGDIR": str(fresh / "fonts")}
    command = [sys.executable, "-m", "sojourn", "example"]
    run = partial(subprocess.run, command, cwd=FOLDER, env=environment, capture_output=True, check=True)
    print(f"The first `sojourn example` takes {timed(run)[0]:.1f} s.")


if __name__ == "__main__":
    print_machine()
    as_installed(ROOT / "src")
    parts = {part.__name__: part for part in (tasks, forms, scale, sampling, first)}
    for name in sys.argv[1:] or parts:
        parts[name]()
        print()
