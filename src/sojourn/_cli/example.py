"""sojourn example"""

import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

import sojourn
from sojourn._cli.common import JsonOption, say
from sojourn._cli.fit import show_fit
from sojourn._files import check_writable
from sojourn._parallel.threads import thread_count


def example(
    copy_to: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also copy the model file and the visits here.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="HTML", help="Write the report here.")] = Path("sojourn-example.html"),
    name: Annotated[str, typer.Option(help="Or clinic, survey, registry or trial.")] = "dementia",
    as_json: JsonOption = False,
) -> None:
    """Fit a bundled, simulated cohort, and write its report."""
    check_writable(out)
    model, data = sojourn.example(copy_to, name=name)
    say(f"Running: sojourn fit {model} {data}" if copy_to else "Fitting the bundled cohort, which is simulated.")
    _compile_side_by_side(model, data)
    fit = sojourn.fit(model, data)
    show_fit(fit, None, as_json)
    sojourn.report(fit, data, out, title=f"A simulated {name} cohort", replicates=59)
    say(f"Wrote the report {out}. Open it in a browser.")


def _compile_side_by_side(model: Path, data: Path) -> None:
    """The first run needs every kernel. Another process compiles the largest, while this one gets the rest ready."""
    if thread_count() == 1:
        return
    command = [sys.executable, "-P", "-m", "sojourn._engine.warm_up"]
    with suppress(OSError), subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        from sojourn._data.read_visits import read_visits
        from sojourn._engine.warm_up import compile_flows

        compile_flows()
        read_visits(sojourn.load_model(model), data)
        import_module("sojourn._report.fit_report")  # Matplotlib lists its fonts when it is first imported.
