"""The time for a whole call of `sample`, with its defaults, and the least effective size that it gives."""

from functools import partial

import sojourn

from common import case, print_header, print_machine, print_row, timed

if __name__ == "__main__":
    print_machine()
    print_header("Case", "Seconds", "Least bulk size", "Least tail size", "Largest R-hat", "Divergences")
    for name in ("psor-constrained", "cav-basic", "mci-reversion"):
        sojourn.fit(*case(name), progress=False)
        seconds, fit = timed(partial(sojourn.sample, *case(name), progress=False))
        table = fit.parameters()
        sizes = f"{table.ess.min():.0f}", f"{table.ess_tail.min():.0f}"
        print_row(name, f"{seconds:.1f}", *sizes, f"{table.r_hat.max():.3f}", fit.to_dict()["divergences"])
