"""Set up a private environment in .venv, then run something in it. Needs only Python 3.11 or later.

python3 run.py test                       lint, types, import rules and all but the slowest tests
python3 run.py test PYTEST ARGUMENTS      some tests, as in: python3 run.py test -m slow
python3 run.py docs                       the manual, as a site in build/site
python3 run.py benchmark NAME [ARGUMENTS] benchmarks/NAME.py
python3 run.py ANYTHING ELSE              the sojourn command, as in: python3 run.py example
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
TOOLS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
FIRST_USE = "import sojourn; sojourn.assess(sojourn.fit(*sojourn.example()), sojourn.example()[1], 44)"


def call(tool: str, *arguments: str, where: Path | None = ROOT) -> None:
    if status := subprocess.run([str(TOOLS / tool), *arguments], cwd=where, check=False).returncode:
        sys.exit(status)


def installed_by_uv(requirements: list[str]) -> bool:
    """uv is several times as quick as pip, but ignores pip's settings. So it is not used if they name an index."""
    pip, uv = [TOOLS / "python", "-m", "pip"], [TOOLS / "python", "-m", "uv", "pip"]
    settings = subprocess.run([*pip, "config", "list"], capture_output=True, text=True, check=False).stdout
    if ".index-url=" in settings or ".no-index=" in settings:
        return False
    steps = [*pip, "install", "--constraint", "constraints.txt", "uv"], [*uv, "install", *requirements]
    return all(subprocess.run(step, cwd=ROOT, capture_output=True, check=False).returncode == 0 for step in steps)


def install(extras: str) -> None:
    """Install the project and its pinned dependencies, unless that is done already."""
    wanted = (ROOT / "pyproject.toml").read_bytes() + (ROOT / "constraints.txt").read_bytes() + bytes(ROOT)
    stamp = ENVIRONMENT / f"installed-{hashlib.sha256(wanted + extras.encode()).hexdigest()[:12]}"
    if stamp.exists():
        return
    print(f"Installing Sojourn and what it needs into {ENVIRONMENT} ...", file=sys.stderr)
    if not any(TOOLS.glob("pip*")):
        venv.create(ENVIRONMENT, with_pip=True)
    requirements = ["--constraint", "constraints.txt", "--editable", f".{extras}"]
    if not installed_by_uv(requirements):
        call("python", "-m", "pip", "install", "--quiet", "--no-compile", *requirements)
    # pip would make the bytecode on one core, and for every package's own tests too.
    libraries = [*ENVIRONMENT.glob("lib/*/site-packages"), *ENVIRONMENT.glob("Lib/site-packages"), ROOT / "src"]
    command = TOOLS / "python", "-m", "compileall", "-qq", "-j", "0", "-x", r"site-packages.*\Wtests\W", *libraries
    subprocess.run(command, capture_output=True, check=False)
    stamp.touch()


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("Sojourn needs Python 3.11 or later.")
    if not arguments:
        sys.exit(__doc__)
    install({"test": "[dev]", "benchmark": "[dev]", "docs": "[docs]"}.get(arguments[0], ""))
    if arguments[0] == "test":
        if len(arguments) == 1:
            # The engine is compiled meanwhile, once for all the tests' processes.
            with subprocess.Popen([TOOLS / "python", "-c", FIRST_USE]):
                call("ruff", "check", ".")
                call("ruff", "format", "--check", ".")
                call("mypy")
                call("lint-imports")
        call("pytest", *(arguments[1:] or ["-m", "not slow", "--numprocesses", "2", "--durations", "10"]))
    elif arguments[0] == "docs":
        call("sphinx-build", "--quiet", "--fail-on-warning", "docs", "build/site")
        print(f"Open {ROOT / 'build' / 'site' / 'index.html'}")
    elif arguments[0] == "benchmark" and len(arguments) > 1:
        call("python", f"benchmarks/{arguments[1]}.py", *arguments[2:])
    else:
        call("sojourn", *arguments, where=None)


if __name__ == "__main__":
    main(sys.argv[1:])
