"""Install from a built wheel and from a git URL, each outside the checkout, and check that both give one fit."""

import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def fit_after_installing(requirement, folder):
    venv.create(folder, with_pip=True)
    tools = folder / ("Scripts" if os.name == "nt" else "bin")
    subprocess.run([tools / "python", "-m", "pip", "install", "--quiet", requirement], check=True)
    fit = json.loads(subprocess.check_output([tools / "sojourn", "example", "--json"], cwd=folder))
    subprocess.run([tools / "sojourn", "reproduce", "iraniparast2022"], cwd=folder, check=True)
    return fit


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        subprocess.run([sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", work, ROOT], check=True)
        from_wheel = fit_after_installing(next(work.glob("*.whl")), work / "wheel")
        from_git = fit_after_installing(f"git+{ROOT.as_uri()}", work / "git")
    if not from_wheel["converged"] or from_wheel != from_git:
        sys.exit("The two installations do not give the same converged fit.")
    print(f"Both installations give -2 log-likelihood {from_wheel['minus2loglik']:.6f}.")
