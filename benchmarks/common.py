"""What the benchmarks share."""

import json
import os
import platform
import statistics
import subprocess
import sys
import time
import warnings
from pathlib import Path

from loky import ProcessPoolExecutor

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


def measured_command(*arguments, **environment):
    """(Seconds, peak memory in MB, standard output) of one whole `sojourn` process."""
    # A process starts with its parent's peak, so a small one stands between.
    launcher = (
        "import resource, subprocess, sys, time; start = time.perf_counter(); status = subprocess.call(sys.argv[1:]); "
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(status)"
    )
    command = [sys.executable, "-c", launcher, sys.executable, "-m", "sojourn", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    *output, last = done.stdout.splitlines()
    return (
        float(last.split()[0]),
        float(last.split()[1]) / (1e6 if sys.platform == "darwin" else 1e3),
        "\n".join(output),
    )


def in_processes(task, count):
    with ProcessPoolExecutor(CORES, env={"SOJOURN_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}) as pool:
        return list(pool.map(task, range(count)))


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
