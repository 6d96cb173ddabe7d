"""sojourn table"""

from pathlib import Path
from typing import Annotated

import typer

import sojourn
from sojourn._cli.common import check_figure, say, write_figure
from sojourn._errors import InputError
from sojourn._files import check_writable


def table(
    fits: Annotated[list[Path], typer.Argument(metavar="FIT...", help="A saved fit, or several to set side by side.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help=".docx, .xlsx, .tex, .md, .html or .csv")] = None,
    figure: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw one fit's hazard ratios: .png, .pdf, .svg or .tiff.")
    ] = None,
    names: Annotated[
        list[str] | None, typer.Option("--name", help="Of each fit in turn; by default its file's.")
    ] = None,
    title: Annotated[str | None, typer.Option(help="Of the table.")] = None,
    labels: Annotated[Path | None, typer.Option(metavar="TOML", help="Take the [labels] of this file too.")] = None,
    digits: Annotated[int | None, typer.Option(help="The decimals of every figure.")] = None,
    level: Annotated[float, typer.Option(help="The coverage of intervals.")] = 0.95,
) -> None:
    """Write a fit's table for a paper."""
    from sojourn._model.model_file import read_keys

    check_writable(out, inputs=[*fits, labels])
    check_figure(figure, inputs=[*fits, labels, out])
    if figure and (len(fits) > 1 or labels):
        raise InputError("--figure draws one fit, with the [labels] of its own model.")
    if names and len(set(names)) != len(fits):
        raise InputError(f"Give a different --name for each of the {len(fits)} fits, or none.")
    words = None if labels is None else read_keys(labels, "file of labels").get("labels")
    if labels and words is None:
        raise InputError(f"{labels} has no [labels].")
    given = dict(zip(names, fits, strict=True)) if names else fits
    result = sojourn.table(given, out, title=title, labels=words, digits=digits, level=level)
    if out:
        say(f"Wrote {out}.")
    else:
        print(result)
    if figure:
        write_figure(lambda: sojourn.plot.forest(sojourn.load(fits[0]), level=level), figure)
