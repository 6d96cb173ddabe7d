"""What the commands share: arguments, and ways of printing."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

BAD_INPUT = 2
NO_OPTIMUM = 3

ModelArgument = Annotated[
    str, typer.Argument(metavar="MODEL", help="A model file, or a bundled model's name.")
]
FitArgument = Annotated[
    str,
    typer.Argument(metavar="FIT", help="A saved fit, a model file with [values], or a bundled model's name."),
]
DataArgument = Annotated[Path, typer.Argument(metavar="DATA", help="A file of visits, one to a row.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]
SeedOption = Annotated[int, typer.Option(help="The seed of all that is random.")]
LevelOption = Annotated[float, typer.Option(help="The coverage of intervals.")]


def say(message: str) -> None:
    print(message, file=sys.stderr)


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=1, allow_nan=False))
