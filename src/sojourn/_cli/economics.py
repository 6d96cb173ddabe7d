"""sojourn economics"""

import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

import sojourn
from sojourn._cli.common import JsonOption, LevelOption, SeedOption, print_json, records, say
from sojourn._errors import InputError
from sojourn._files import check_writable


def economics(
    file: Annotated[str, typer.Argument(metavar="FILE", help="An analysis in TOML, or a bundled one's name.")],
    life_table: Annotated[Path | None, typer.Option(metavar="CSV", help="In place of the model's own.")] = None,
    scenario: Annotated[str | None, typer.Option(metavar="NAME", help="In place of the base case.")] = None,
    threshold: Annotated[float | None, typer.Option(help="The value of a QALY, in place of the file's.")] = None,
    scenarios: Annotated[bool, typer.Option("--scenarios", help="Give every scenario too.")] = False,
    tornado: Annotated[bool, typer.Option("--tornado", help="Vary one input at a time too.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="HTML", help="Write the report here.")] = None,
    workbook: Annotated[Path | None, typer.Option(metavar="XLSX", help="Write the workbook here.")] = None,
    draws: Annotated[int | None, typer.Option(help="Of all that is uncertain; by default 1,000.")] = None,
    seed: SeedOption = 0,
    level: LevelOption = 0.95,
    as_json: JsonOption = False,
) -> None:
    """Is a treatment worth its price?"""
    from sojourn._economics import wording
    from sojourn._economics.evaluation import findings_of

    for path, option, endings in ((out, "--out", (".html", ".htm")), (workbook, "--workbook", (".xlsx",))):
        check_writable(path, inputs=[file, life_table])
        if path and path.suffix.lower() not in endings:
            raise InputError(f"{option} needs a name that ends in {endings[0]}, not {path}.")
    keys: dict[str, Any] = {"life_table": life_table, "threshold": threshold}
    given = {name: own for name, own in keys.items() if own is not None}
    result = sojourn.economics(file, scenario=scenario, draws=draws, seed=seed, level=level, **given)
    for description in findings_of(result).descriptions:
        say(textwrap.fill(description, 100))
    more = {name: getattr(result, name)() for name, asked in (("scenarios", scenarios), ("tornado", tornado)) if asked}
    for path in filter(None, (out, workbook)):
        sojourn.economic_report(result, path)
        say(f"Wrote {path}.")
    if as_json:
        print_json(_content(result) | {name: records(table) for name, table in more.items()})
    else:
        print(result, *(getattr(wording, name)(own).to_string(index=False) for name, own in more.items()), sep="\n\n")


def _content(result: "sojourn.Evaluation") -> dict[str, Any]:
    from sojourn._economics.evaluation import findings_of

    def figures(probabilistic: bool) -> dict[str, Any]:
        comparisons = records(result.comparisons(probabilistic=probabilistic))
        strategies = records(result.table(probabilistic=probabilistic))
        return {"strategies": strategies, "icer": comparisons[0]["icer"], "comparisons": comparisons}

    findings, drawn = findings_of(result), None
    if findings.uncertainty is not None:
        drawn = {"draws": findings.uncertainty.drawn.cost.shape[1], **figures(True)}
        drawn["acceptability"] = records(result.acceptability())
        drawn["value_of_information"] = records(result.value_of_information())
    threshold = findings.run.analysis.threshold
    return {**figures(False), "threshold": threshold, "probabilistic": drawn, "conventions": findings.conventions}
