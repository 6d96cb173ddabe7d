"""What the commands share: arguments, and ways of printing."""

import csv
import json
import math
import sys
import textwrap
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import sojourn
from sojourn._errors import InputError
from sojourn._files import check_writable, replacing

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

BAD_INPUT = 2
NO_OPTIMUM = 3

ModelArgument = Annotated[str, typer.Argument(metavar="MODEL", help="A model file, or a bundled model's name.")]
FitArgument = Annotated[
    str, typer.Argument(metavar="FIT", help="A saved fit, a model file with [values], or a bundled model's name.")
]
SavedFitArgument = Annotated[Path, typer.Argument(metavar="FIT", help="A saved fit.")]
SaveOption = Annotated[Path | None, typer.Option(metavar="FIT", help="Save the fit here, as JSON.")]
FromOption = Annotated[
    list[str] | None,
    typer.Option("--from", metavar="S", help="The state at the start. Repeat for a set, or as S=SHARE."),
]
StayOption = Annotated[
    str | None, typer.Option(metavar="T", help='With stay(): the time in the state so far, "new" or "steady".')
]
CsvOption = Annotated[Path | None, typer.Option(metavar="CSV", help="Write the table here.")]
OutOption = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="Write every digit to a .csv, or a paper's table to .docx, .xlsx, .tex, .md or .html."
    ),
]
FigureOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Also draw it, to a .png, .pdf, .svg or .tiff.")
]
WorkersOption = Annotated[
    str | None, typer.Option(metavar="N|ADDRESS", help="A number of processes, or a Dask scheduler's address.")
]
CheckpointOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Keep finished work here, and resume from it.")
]
DataArgument = Annotated[Path, typer.Argument(metavar="DATA", help="A file of visits, one to a row.")]
SheetOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The sheet, data frame or member, in a file that has several.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]
SeedOption = Annotated[int, typer.Option(help="The seed of all that is random.")]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="x=v", help="A covariate's value. Repeat for more.")
]
LevelOption = Annotated[float, typer.Option(help="The coverage of intervals.")]


def say(message: str) -> None:
    print(message, file=sys.stderr)


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=1, allow_nan=False))


def records(table: "pd.DataFrame") -> list[dict[Any, Any]]:
    """JSON has no NaN or infinity, so both become null."""
    rows = table.to_dict("records")
    return [{k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in row.items()} for row in rows]


def print_table(table: "pd.DataFrame", as_json: bool, text: str | None = None) -> None:
    if as_json:
        print_json(records(table))
    else:
        print(table.to_string(index=False) if text is None else text)


def emit_csv(table: "pd.DataFrame", out: Path | None) -> None:
    from sojourn._tables.write import csv_text, write_csv

    if out:
        write_csv(table, out)
    else:
        print(csv_text(table), end="")


def write_result(table: "pd.DataFrame", out: Path, result: object = None) -> None:
    """A document is of the `result`, where that says more than its table."""
    if out.suffix.lower() in (".docx", ".xlsx", ".tex", ".md", ".html"):
        sojourn.table(table if result is None else result, out)
    else:
        emit_csv(table, out)


def emit_table(
    table: "pd.DataFrame", out: Path | None, as_json: bool, text: str | None = None, result: object = None
) -> None:
    """Write a table to a file if one is named, and otherwise print it."""
    if out:
        write_result(table, out, result)
        say(f"Wrote {out}.")
    if as_json or not out:
        print_table(table, as_json, text)


def check_figure(path: Path | None, inputs: Iterable[object]) -> None:
    check_writable(path, inputs)
    if path and path.suffix.lower() not in (".png", ".pdf", ".svg", ".tif", ".tiff"):
        raise InputError(f"Cannot write {path}: a figure's name must end in .png, .pdf, .svg or .tiff.")


def write_figure(draw: "Callable[[], Axes]", path: Path) -> None:
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure = draw().figure.canvas.figure
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=300)
    pyplot.close(figure)
    say(f"Wrote {path}.")


def workers_from(text: str | None) -> int | str:
    """By default, a process for each core."""
    from sojourn._parallel.threads import thread_count

    if text is None:
        return thread_count()
    return int(text) if text.lstrip("-").isdecimal() else text


def say_description(source: str) -> None:
    """A model's description says which of its values are assumed, so it goes with its figures."""
    if description := sojourn.load_model(source).description:
        say(textwrap.fill(description, 100))


def pairs(items: list[str] | None, option: str) -> dict[str, str]:
    result: dict[str, str] = {}
    for item in items or ():
        name, sign, value = (
            part.strip() for part in (item.partition("=") if option in ("--set", "--versus") else item.rpartition("="))
        )
        if not (name and sign and value):
            raise InputError(f'{option} takes NAME=VALUE, not "{item}".')
        if result.setdefault(name, value) != value:
            raise InputError(f'{option} gives "{name}" two values.')
    return result


def items_of(text: str) -> list[str]:
    """Between commas. One that holds a comma is in double quotes, as in a CSV file."""
    return [item.strip() for item in next(csv.reader([text], skipinitialspace=True))]


def shares(items: list[str] | None, option: str) -> dict[str, float]:
    return {name: _number(value, option) for name, value in pairs(items, option).items()}


def from_option(items: list[str] | None) -> str | list[str] | dict[str, float] | None:
    if items and len(items) > 1 and all("=" in item for item in items):
        return shares(items, "--from")
    return items[0] if items and len(items) == 1 else items or None


def numbers(text: str, option: str) -> list[float]:
    """From "70,80", or from "50:100:5" for every fifth from 50 to 100."""
    if ":" not in text:
        return [_number(item, option) for item in text.split(",")]
    first, last, step, *more = [_number(item, option) for item in text.split(":")] + [1.0]
    if len(more) > 1 or step <= 0 or not 0 <= (last - first) / step <= 100_000:
        raise InputError(f'{option} takes FIRST:LAST:STEP, rising and in at most 100,000 steps, not "{text}".')
    return [float(f"{first + step * n:.12g}") for n in range(int((last - first) / step + 1e-9) + 1)]


def _number(text: str, option: str) -> float:
    try:
        value = float(text)
        if math.isfinite(value):
            return value
    except ValueError:
        pass
    raise InputError(f'{option} needs a number, not "{text}".')


def footnote_of(result: object) -> str:
    from sojourn._printing.caption import caption_of

    return caption_of(result).footnote


def stay_option(text: str | None) -> float | str | None:
    if text is None or text.isalpha():
        return text
    first, *more = numbers(text, "--stay")
    if more:
        raise InputError("--stay takes one time here. Only rates take several.")
    return first
