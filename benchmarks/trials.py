"""Trials: power against 10,000 simulated trials, Schoenfeld's events, large grids, and the planner in Chromium.

python3 run.py benchmark trials [PART ...]     the parts are power, schoenfeld, shortfall, speed and planner

The naive trials come from tests/support/naive_trials.py, which shares no code with Sojourn.
"""

import argparse
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import norm

import sojourn

from common import ROOT, case, in_processes, print_header, print_machine, print_row, timed

sys.path.append(str(ROOT / "tests"))
from support import naive_trials, planner_page
from support.trial_designs import DESIGNS, MISGRADED, REVERSIBLE

TRIALS = 10_000


def sized(design, **options):
    trial = sojourn.Model(**design.world.keys()), sojourn.Effect(**design.effect())
    return sojourn.trial(*trial, **design.options() | options, progress=False).iloc[0]


def one_design(number):
    design = list(DESIGNS.values())[number]
    row = sized(design, simulate=TRIALS)
    return row, naive_trials.power(
        design, (int(row.n_per_arm), int(row.n_treated)), TRIALS, np.random.default_rng(number)
    )


def power():
    print_header("Design", "Controls", "Events", "Power", "Naive trials", "`simulate`", "Its type I error")
    for name, (row, naive) in zip(DESIGNS, in_processes(one_design, len(DESIGNS)), strict=True):
        shares = row.power, naive, row.simulated_power, row.simulated_alpha
        print_row(name, row.n_per_arm, f"{row.events:.0f}", *(f"{own:.1%}" for own in shares))


def schoenfeld():
    two = sojourn.Model(
        states=["alive", "dead"],
        data={"time": "t"},
        transitions={"alive -> dead": "1"},
        values={"alive -> dead: Intercept": np.log(0.05)},
    )
    design = {"from_state": "alive", "endpoint": "dead", "ages": 0, "years": 3, "accrual": 2, "test": "logrank"}
    print_header("Hazard ratio", "Treated to a control", "Events", "Schoenfeld's", "Simulated power", "With his events")
    for multiplier, ratio in ((0.9, 1), (0.8, 1), (0.7, 1), (0.5, 1), (0.7, 2), (0.7, 0.5)):
        trial = partial(sojourn.trial, two, {"alive -> dead": multiplier}, **design, ratio=ratio, progress=False)
        row = trial(simulate=TRIALS).iloc[0]
        his = (norm.ppf([0.975, 0.8]).sum() / np.log(multiplier)) ** 2 * (1 + ratio) ** 2 / ratio
        with_his = trial(n_per_arm=round(row.n_per_arm * his / row.events), simulate=TRIALS).simulated_power.item()
        print_row(multiplier, ratio, f"{row.events:.0f}", f"{his:.0f}", f"{row.simulated_power:.1%}", f"{with_his:.1%}")


def shortfall():
    first_entry = naive_trials.Design(REVERSIBLE, years=5)
    size = int(sized(first_entry).n_per_arm)
    print_header("Endpoint", f"Power with {size} in each arm", "Needed for 80%")
    for name, changes in {
        "First entry, at any instant": {},
        "Yearly visits": {"visits_every": 1},
        "Visits 2.5 years apart": {"visits_every": 2.5},
        "Yearly, with 3% false diagnoses and 15% missed": {"visits_every": 1, "world": MISGRADED},
        "The same, confirmed at a second visit": {"visits_every": 1, "world": MISGRADED, "confirm": 2},
    }.items():
        design = replace(first_entry, **changes)
        print_row(name, f"{sized(design, power=None, n_per_arm=size).power:.0%}", sized(design).n_per_arm)


def speed():
    paquid = sojourn.fit(*case("paquid-weibull"))
    effects = [{"healthy -> dementia": multiplier} for multiplier in np.linspace(0.4, 0.88, 25)]
    grid = {"years": range(3, 11), "ages": ["young", "uniform", "old", [70], [75, 80]]}
    who = {"from_state": "healthy", "endpoint": "dementia", "profile": {"certificate": 1}}
    visits, timed_to = {"visits_every": 1, "confirm": 2}, {"test": "logrank", "accrual": 2, "dropout_rate": 0.05}
    print_header("1,000 designs on the PAQUID fit, with 1,000 draws", "Seconds, warm")
    for name, options in {
        "First entry, two proportions": {},
        "Yearly visits, confirmed": visits,
        "Log-rank, with accrual and dropout": timed_to,
        "Both": visits | timed_to,
        "Both, and stopping treatment": visits | timed_to | {"stopping_rate": 0.1},
        "Both, and an uncertain effect": visits | timed_to | {"effect_sd": 0.15},
    }.items():
        print_row(name, f"{timed(partial(sojourn.trial_grid, paquid, effects, **grid, **who, **options), 3)[0]:.1f}")
    one = {"years": 5, "ages": "old", "simulate": TRIALS, "progress": False}
    seconds, table = timed(partial(sojourn.trial, paquid, effects[10], **one, **who, **visits, **timed_to))
    print_row(f"{TRIALS:,} simulated trials of {table.n_total.item():,} people", f"{seconds:.1f}")


def planner():
    if not planner_page.CHROMIUM:
        sys.exit("This needs Chromium.")
    model, data = case("paquid-weibull")
    print_header("Planner", "Seconds to write", "MB", "Settings tried", "Refused by both", "Equal to their commands")
    with tempfile.TemporaryDirectory() as folder, planner_page.browser() as browser:
        fit, out = Path(folder) / "paquid.json", Path(folder) / "planner.html"
        sojourn.fit(model, data).save(fit)
        amyloid = {"from_state": "amyloid", "endpoint": ["mci-ad", "dementia"], "ages": ["uniform"]}
        healthy = {"from_state": "healthy", "endpoint": "dementia", "ages": [[75, 80, 85]], "cohort": data}
        timed_to = {"test": "logrank", "accrual": 2, "dropout_rate": 0.04}
        for name, source, effect, design in (
            ("brookmeyer2019", "brookmeyer2019", {"amyloid -> both": 0.5}, amyloid),
            ("PAQUID, log-rank", fit, {"healthy -> dementia": 0.7}, healthy | timed_to),
        ):
            seconds = timed(partial(sojourn.planner, source, [effect], out, years=[5], **design, progress=False))[0]
            rng, found = np.random.default_rng(0), []
            for viewport in (planner_page.LAPTOP, planner_page.PHONE):
                page, trouble = planner_page.opened(browser, out, viewport)
                for _ in range(15):
                    planner_page.move_at_random(page, rng)
                    found.append((planner_page.shown(page), planner_page.by_its_command(page)))
                assert not trouble
            refused, equal = sum(isinstance(own, str) for own, _ in found), sum(a == b for a, b in found)
            print_row(name, f"{seconds:.0f}", f"{out.stat().st_size / 1e6:.1f}", len(found), refused, equal)
            for pair in (pair for pair in found if pair[0] != pair[1]):
                print(*pair, sep="\n", file=sys.stderr)


if __name__ == "__main__":
    parts = {own.__name__: own for own in (power, schoenfeld, shortfall, speed, planner)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts))
    print_machine()
    for part in parser.parse_args().parts:
        parts[part]()
        print()
