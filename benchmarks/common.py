"""What the benchmarks share."""

import json
import os
import platform
import statistics
import sys
import time
import warnings
from pathlib import Path

import sojourn

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = Path(os.environ.get("SOJOURN_REFERENCE", ROOT.parent / "shared" / "reference"))
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()

warnings.simplefilter("ignore", sojourn.SojournWarning)


def case(name):
    """(model file, data file) of a reference case."""
    folder = REFERENCE / "cases" / name
    if not folder.is_dir():
        sys.exit(f"The reference case {name} is not in {REFERENCE}. Set SOJOURN_REFERENCE to the folder that has it.")
    return folder / "model.toml", (folder / json.loads((folder / "expected.json").read_text())["data"]).resolve()


def timed(action, repeats=1):
    """(The median seconds, the last result)"""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = action()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def print_machine():
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    processor = names[0].partition(": ")[2] if names else platform.processor()
    print(f"{processor}, {CORES} cores, Python {platform.python_version()}, Sojourn {sojourn.__version__}\n")


def print_row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_header(*cells):
    print_row(*cells)
    print_row(*["---"] * len(cells))
