"""sojourn import"""

from pathlib import Path
from typing import Annotated, Any

import typer

import sojourn
from sojourn._cli.common import OutOption, emit_csv, pairs, say
from sojourn._files import check_writable


def importing(
    layout: Annotated[str, typer.Argument(metavar="LAYOUT", help="nacc, adnimerge, one-row or wide")],
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    out: OutOption = None,
    columns: Annotated[
        list[str] | None, typer.Option("--column", metavar="ROLE=NAME", help="For one-row and wide, as entry=age0.")
    ] = None,
    rename: Annotated[list[str] | None, typer.Option(metavar="OLD=NEW", help="Rename a column of the result.")] = None,
    min_age: Annotated[float | None, typer.Option(help="For nacc: drop visits before this age.")] = None,
    date_order: Annotated[str | None, typer.Option(help="For nacc: dmy or mdy, if the dates do not show it.")] = None,
) -> None:
    """Turn a cohort's own layout into a file of visits."""
    check_writable(out, inputs=[file])
    options: dict[str, Any] = {role.replace("-", "_"): name for role, name in pairs(columns, "--column").items()}
    options |= {
        key: value for key, value in {"min_age": min_age, "date_order": date_order}.items() if value is not None
    }
    visits, notes = sojourn.import_cohort(layout, file, rename=pairs(rename, "--rename"), **options)
    emit_csv(visits, out)
    for note in [f"Imported {visits.iloc[:, 0].nunique():,} subjects in {len(visits):,} rows.", *notes]:
        say(note)
