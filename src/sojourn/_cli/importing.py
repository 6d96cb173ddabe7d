"""sojourn import"""

from pathlib import Path
from typing import Annotated, Any

import typer

import sojourn
from sojourn._cli.common import CsvOption, SheetOption, emit_csv, pairs, say
from sojourn._files import check_writable


def importing(
    layout: Annotated[
        str, typer.Argument(metavar="LAYOUT", help="start-stop, msprep, events, one-row, wide, nacc or adnimerge")
    ],
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    out: CsvOption = None,
    columns: Annotated[
        list[str] | None,
        typer.Option("--column", metavar="ROLE=NAME", help="A column that has another name, as entry=age0."),
    ] = None,
    rename: Annotated[list[str] | None, typer.Option(metavar="OLD=NEW", help="Rename a column of the result.")] = None,
    min_age: Annotated[float | None, typer.Option(help="For nacc: drop visits before this age.")] = None,
    date_order: Annotated[str | None, typer.Option(help="dmy or mdy, if the dates do not show it.")] = None,
    events: Annotated[
        list[str] | None,
        typer.Option("--event", metavar="STATE=TIME,STATUS", help="For events. STATUS may be as status=2."),
    ] = None,
    initial: Annotated[str | None, typer.Option(help="For events and start-stop: the state at the start.")] = None,
    censor: Annotated[str | None, typer.Option(help="For start-stop: the event that means none.")] = None,
    sheet: SheetOption = None,
) -> None:
    """Turn a cohort's own layout into a file of visits."""
    check_writable(out, inputs=[file])
    options: dict[str, Any] = {role.replace("-", "_"): name for role, name in pairs(columns, "--column").items()}
    given: dict[str, Any] = {
        "min_age": min_age,
        "date_order": date_order,
        "initial": initial,
        "censor": censor,
        "sheet": sheet,
    }
    given["events"] = pairs(events, "--event") or None
    options |= {key: value for key, value in given.items() if value is not None}
    visits, notes = sojourn.import_cohort(layout, file, rename=pairs(rename, "--rename"), **options)
    emit_csv(visits, out)
    for note in [f"Imported {visits.iloc[:, 0].nunique():,} subjects in {len(visits):,} rows.", *notes]:
        say(note)
