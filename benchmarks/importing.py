"""Importing a made NACC file of 200,000 rows and 1,000 columns, and going on to Phase I and a projection."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from common import ROOT, measured_command, print_header, print_machine, print_row

sys.path.append(str(ROOT / "tests"))
from support.nacc import made_nacc

ROWS, COLUMNS = 200_000, 1000


def write_file(path):
    frame, rng = made_nacc(60_000)[0][:ROWS], np.random.default_rng(0)
    extra = COLUMNS - len(frame.columns)
    fillers = [
        ",".join(rng.choice(["-4", "0", "1", "88", "999", "12.5", ""], extra - 1)) + ',"some, text"' for _ in range(100)
    ]
    header, *lines = frame.to_csv(index=False).splitlines()
    with path.open("w") as file:
        file.write(f"{header},{','.join(f'X{n}' for n in range(extra))}\n")
        file.writelines(f"{line},{fillers[n % 100]}\n" for n, line in enumerate(lines))
    return len(lines)


if __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as name:
        source, visits, fit = (Path(name) / file for file in ("nacc.csv", "visits.csv", "fit.json"))
        print(f"{write_file(source):,} rows, {source.stat().st_size / 1e6:.0f} MB.\n")
        print_header("Command", "Seconds", "Peak memory, MB")
        effect = ["--from", "normal", "--start", 65, "--years", 35, "--effect", "normal -> mci=0.8"]
        for arguments in (
            ["import", "nacc", source, "--out", visits],
            ["fit", "davis2018-phase1", visits, "--out", fit],
            ["project", fit, *effect],
        ):
            seconds, memory, _ = measured_command(*arguments)
            print_row(arguments[0], f"{seconds:.1f}", f"{memory:.0f}")
