"""sojourn example"""

from pathlib import Path
from typing import Annotated

import typer

import sojourn
from sojourn._cli.common import JsonOption, say
from sojourn._cli.fit import show_fit
from sojourn._files import check_writable


def example(
    copy_to: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also copy the model file and the visits here.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="HTML", help="Write the report here.")] = Path("sojourn-example.html"),
    as_json: JsonOption = False,
) -> None:
    """Fit the bundled, simulated dementia cohort, and write its report."""
    check_writable(out)
    model, data = sojourn.example(copy_to)
    say(f"Running: sojourn fit {model} {data}" if copy_to else "Fitting the bundled cohort, which is simulated.")
    fit = sojourn.fit(model, data)
    show_fit(fit, None, as_json)
    sojourn.report(fit, data, out, title="A simulated dementia cohort", replicates=59)
    say(f"Wrote the report {out}. Open it in a browser.")
