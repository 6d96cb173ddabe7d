"""sojourn loglik"""

from pathlib import Path
from typing import Annotated

import typer

import sojourn
from sojourn._cli.common import DataArgument, JsonOption, ModelArgument, print_json


def loglik(
    model: ModelArgument,
    data: DataArgument,
    at: Annotated[
        Path | None,
        typer.Option(metavar="VALUES", help='A fit, or JSON with "parameters". By default, the model\'s [values].'),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Compute -2 log-likelihood at given values."""
    value = sojourn.minus2loglik(model, data, at)
    if as_json:
        print_json({"minus2loglik": value})
    else:
        print(f"-2 log-likelihood {value:.6f}")
