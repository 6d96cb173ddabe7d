"""Economic evaluation and forecasts: against a microsimulation, a closed form and IPECAD; and their speed.

python3 run.py benchmark economics [PART ...]     the parts are microsimulation, information, ipecad, forecast and speed

The simulated lives come from tests/support/naive_economics.py, which shares no code with Sojourn.
"""

import argparse
import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

import sojourn

from common import REFERENCE, ROOT, in_processes, measured_command, print_header, print_machine, print_row, timed

sys.path.append(str(ROOT / "tests"))
from support import naive_economics
from support.treatments import TREATMENTS

LIVES = 4_000_000
OUTCOMES = ["life_years", "qalys", "cost"]
POPULATION = REFERENCE / "data" / "us-population.csv"


def one_treatment(number):
    plan = list(TREATMENTS.values())[number]
    rng = np.random.default_rng(number)
    simulated = [naive_economics.microsimulation(plan, treated, LIVES, rng) for treated in (False, True)]
    return sojourn.economics(**plan.keys()).table()[OUTCOMES].to_numpy(), *np.swapaxes(simulated, 0, 1)


def microsimulation():
    print_header("Treated", "QALYs", "Simulated", "Cost", "Simulated", "Largest of six differences, in errors")
    for name, (found, means, errors) in zip(TREATMENTS, in_processes(one_treatment, len(TREATMENTS)), strict=True):
        qalys, costs = (f"{own[1, 1]:.4f}" for own in (found, means)), (f"{own[1, 2]:,.0f}" for own in (found, means))
        print_row(name, *qalys, *costs, f"{np.abs((found - means) / errors).max():.1f}")


def information():
    """Of a net benefit that is normal, with a mean of 1,000 and a standard deviation of 2,500."""
    keys = TREATMENTS["Rates by age"].keys() | {"years": 1, "settings": {}, "profile": {"carrier": 0}}
    keys["strategies"] = {"a": {}, "b": {"one_off_cost": {"distribution": "normal", "mean": -1000, "se": 2500}}}
    found = sojourn.economics(**keys, draws=200_000, progress=False).value_of_information(0).iloc[0]
    exact = 2500 * norm.pdf(0.4) - 1000 * norm.sf(0.4)
    print(f"Perfect information: {found['evpi']:.1f} (error {found['se']:.1f}); exactly {exact:.1f}")


def ipecad():
    peer, worst = REFERENCE / "peers" / "ipecad", 0.0
    scenarios = json.loads((peer / "expected.json").read_text())["scenarios"]
    with tempfile.TemporaryDirectory() as folder:
        for base, table in {"icer": "us2019_ssa", "adace": "us2016_cdc"}.items():
            wide = pd.read_csv(peer / "data.csv").query(f"table == '{table}'")
            wide.melt("age", ["male", "female"], "sex", "qx").to_csv(Path(folder, f"{base}.csv"), index=False)
        for name, theirs in scenarios.items():
            base, _, scenario = name.partition("_")
            options = {"scenario": scenario or None, "life_table": Path(folder, f"{base}.csv"), "draws": 0}
            result = sojourn.economics(f"ipecad-{base}", **options)
            found = np.append(result.table()[OUTCOMES], result.comparisons()["icer"])
            expected = [theirs[arm][key] for arm in ("control", "treated") for key in ("ly", "qaly", "cost")]
            worst = max(worst, np.abs(found / [*expected, theirs["icer"]] - 1).max())
    print(f"{len(scenarios)} scenarios: the largest relative difference is {worst:.1e}")
    print_header("Analysis", "Ratio, on its own table", "On the built-in table")
    for base in ("icer", "adace"):
        ratio = sojourn.economics(f"ipecad-{base}", draws=0).comparisons()["icer"][0]
        print_row(base, f"{scenarios[base]['icer']:,.0f}", f"{ratio:,.0f}")


def forecast():
    bundled = sojourn.load_model("brookmeyer2019")
    yearly = bundled.replace(time={"step": 1})
    print_header("Millions", "Preclinical, 2017", "MCI, 2017", "MCI or dementia, 2017", "The same, 2060")
    for name, model, half in [("Yearly", yearly, False), ("Interpolated", yearly, True), ("Quarters", bundled, False)]:
        table = sojourn.forecast(model, population=POPULATION, half_cycle=half).table()
        people = table.pivot_table("estimate", "year", "state") / 1e6
        mci, preclinical = people["mci-ad"] + people["mci-neuro"], people[["amyloid", "neurodegeneration", "both"]]
        figures = preclinical.loc[2017].sum(), mci[2017], *(mci + people["dementia"])[[2017, 2060]]
        print_row(name, *(f"{own:.4g}" for own in figures))


def speed():
    fit, stays = sojourn.fit(*sojourn.example(), progress=False), TREATMENTS["Stays"].keys()
    on_fit = TREATMENTS["Rates by age"].keys() | {"model": fit, "profile": {"apoe4": 1}}
    stays["strategies"]["treated"]["effects"][0]["multiplier"] = {"distribution": "uniform", "range": [0.4, 0.7]}
    who = {"population": POPULATION, "start": 65, "from_state": "normal", "profile": {"apoe4": [0, 1]}}
    tasks = {
        "ipecad-icer, 10,000 draws": partial(sojourn.economics, "ipecad-icer", draws=10_000),
        "The example fit, two settings, 1,000 draws": partial(sojourn.economics, **on_fit),
        "With stay(), 1,000 draws": partial(sojourn.economics, **stays),
        "A forecast from the example fit, 1,000 draws": partial(sojourn.forecast, fit, **who),
        "With an intervention": partial(sojourn.forecast, fit, {"normal -> mci": 0.7}, begins=2030, **who),
    }
    print_header("Task", "Seconds")
    for name, task in tasks.items():
        print_row(name, f"{timed(partial(task, progress=False), 1 if 'stay' in name else 3)[0]:.2g}")
    whole = [measured_command("economics", "ipecad-icer", "--draws", 10_000, "--json")[0] for _ in range(3)]
    print_row("ipecad-icer, 10,000 draws, the whole command", f"{np.median(whole):.2g}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (microsimulation, information, ipecad, forecast, speed)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", default=list(parts))
    print_machine()
    for name in parser.parse_args().parts:
        parts[name]()
        print()
