"""Asking R."""

import io
import shutil
import subprocess

import pandas as pd
import pytest


def in_r(code, data, tmp_path):
    """The frame that R code leaves in `out`, given the data as `d`."""
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    data.to_csv(tmp_path / "d.csv", index=False)
    script = f'd <- read.csv("d.csv"); {code}; write.csv(out, row.names = FALSE)'
    done = subprocess.run(["Rscript", "-e", script], cwd=tmp_path, capture_output=True, text=True, check=False)
    if "no package called" in done.stderr:
        pytest.skip(done.stderr)
    assert done.returncode == 0, done.stderr
    return pd.read_csv(io.StringIO(done.stdout))
