"""sojourn check"""

import typer

import sojourn
from sojourn._cli.common import BAD_INPUT, DataArgument, JsonOption, ModelArgument, print_json, records


def check(model: ModelArgument, data: DataArgument, as_json: JsonOption = False) -> None:
    """List every problem in the data, what is probably a mistake, and the moves that they show."""
    result = sojourn.check(model, data)
    if as_json:
        print_json(
            {
                "problems": result.problems,
                "doubts": result.doubts,
                "notes": result.notes,
                "transitions": records(result.transitions),
            }
        )
    else:
        print(result)
    if result.problems:
        raise typer.Exit(BAD_INPUT)
