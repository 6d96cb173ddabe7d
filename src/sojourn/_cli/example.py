"""sojourn example"""

from pathlib import Path
from typing import Annotated

import typer

import sojourn
from sojourn._cli.common import JsonOption, say
from sojourn._cli.fit import show_fit


def example(
    copy_to: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also copy the model file and the visits here.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Fit the bundled, simulated dementia cohort."""
    model, data = sojourn.example(copy_to)
    say(f"Running: sojourn fit {model} {data}" if copy_to else "Fitting the bundled cohort, which is simulated.")
    show_fit(sojourn.fit(model, data), None, as_json)
