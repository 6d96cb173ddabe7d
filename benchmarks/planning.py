"""Phase I of Davis and others (2018) on a simulated cohort of their size, and a grid of 1,000 trial designs."""

import sys

import numpy as np

import sojourn

from common import ROOT, print_header, print_machine, print_row, timed

sys.path.append(str(ROOT / "tests"))
from support.davis import simulate_phase_one


def phase_one():
    data, truth = simulate_phase_one(18_103, seed=0)

    def run():
        return sojourn.predict(sojourn.fit("davis2018-phase1", data, progress=False)).matrices([65, 75, 85]).table()

    run()
    seconds, table = timed(run)
    known = np.array([truth.row(a, age + 1, 1).get(b, 0) for age, a, b in table[["time", "from", "to"]].to_numpy()])
    open_ = known % 1 > 1e-6
    inside = ((table.lower <= known) & (known <= table.upper))[open_]
    result = (
        f"worst cell off by {np.abs(table.estimate - known).max():.4f}; {inside.sum()} of {open_.sum()} intervals cover"
    )
    print_row(f"Phase I: 18,103 subjects, {len(data):,} rows, matrices at three ages", f"{seconds:.2f}", result)


def grid(name, source, transition, **design):
    effects = [{transition: multiplier} for multiplier in np.linspace(0.4, 0.88, 25)]
    ages = ["young", "uniform", "old", [70], [75, 80]]

    def run():
        return sojourn.trial_grid(source, effects, years=range(3, 11), ages=ages, **design)

    run()
    seconds, table = timed(run, 3)
    print_row(f"Grid on {name}", f"{seconds:.2f}", f"{len(table):,} designs")


if __name__ == "__main__":
    print_machine()
    print_header("Task", "Seconds, warm", "Result")
    phase_one()
    grid("brookmeyer2019", "brookmeyer2019", "amyloid -> both", from_state="amyloid", endpoint="mci-ad")
