"""sojourn predict"""

import inspect
import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import sojourn
from sojourn._cli.common import (
    FigureOption,
    FitArgument,
    FromOption,
    JsonOption,
    LevelOption,
    OutOption,
    SeedOption,
    SetOption,
    StayOption,
    check_figure,
    emit_table,
    footnote_of,
    from_option,
    items_of,
    numbers,
    pairs,
    say,
    say_description,
    stay_option,
    write_figure,
)
from sojourn._errors import InputError
from sojourn._files import check_writable

Quantity = StrEnum(
    "Quantity",
    "rates matrices probabilities occupancy prevalence time-in-state life-expectancy mean-stay "
    "next-state risk time-to-entry entries rate-matrix misclassification marker-means starting-shares",
)
_FLAGS = {"from_state": "--from", "states": "--state", "transitions": "--transition"}


def predict(
    fit: FitArgument,
    quantity: Annotated[Quantity, typer.Argument(metavar="QUANTITY", help=", ".join(Quantity))],
    start: Annotated[str | None, typer.Option(metavar="T", help="The time to start at, or several.")] = None,
    end: Annotated[str | None, typer.Option(metavar="T", help="The end, or several: 70,80 or 50:100:5.")] = None,
    at: Annotated[str | None, typer.Option(metavar="T", help="The times for rates and matrices.")] = None,
    from_state: FromOption = None,
    stay: StayOption = None,
    states: Annotated[list[str] | None, typer.Option("--state", metavar="S", help="Repeat for a set.")] = None,
    among: Annotated[list[str] | None, typer.Option(metavar="S", help="The denominator of a prevalence.")] = None,
    transitions: Annotated[
        list[str] | None, typer.Option("--transition", metavar='"A -> B"', help="Only this rate.")
    ] = None,
    over: Annotated[str | None, typer.Option(metavar='"A -> B"', help="Divide the rates by this one.")] = None,
    minus: Annotated[str | None, typer.Option(metavar='"A -> B"', help="Subtract this rate from the rates.")] = None,
    discount: Annotated[float | None, typer.Option(help="For a year, as 0.03.")] = None,
    half_cycle: Annotated[bool, typer.Option("--half-cycle", help="Take moves to happen mid-cycle.")] = False,
    profile: SetOption = None,
    by: Annotated[
        list[str] | None, typer.Option(metavar="x", help="Predict for each level of x, or with x=a,b for those values.")
    ] = None,
    profiles: Annotated[Path | None, typer.Option(metavar="FILE", help="Predict for each row.")] = None,
    cohort: Annotated[Path | None, typer.Option(metavar="FILE", help="Average over these people.")] = None,
    history: Annotated[Path | None, typer.Option(metavar="FILE", help="Go on from one person's visits.")] = None,
    versus: Annotated[
        list[str] | None, typer.Option(metavar="x=v", help="Give the difference from the profile with this change.")
    ] = None,
    ratio: Annotated[bool, typer.Option("--ratio", help="With --versus, give the ratio instead.")] = False,
    out: OutOption = None,
    figure: FigureOption = None,
    draws: Annotated[int | None, typer.Option(help="Parameter draws for the intervals; by default 1,000.")] = None,
    seed: SeedOption = 0,
    level: LevelOption = 0.95,
    as_json: JsonOption = False,
) -> None:
    """Predict rates, probabilities, risks and times, with intervals."""
    check_writable(out, inputs=[fit, profiles, cohort, history])
    check_figure(figure, inputs=[fit, profiles, cohort, history, out])
    given = {
        "start": _times(start, "--start"),
        "end": _times(end, "--end"),
        "at": None if at is None else numbers(at, "--at"),
        "from_state": from_option(from_state),
        "states": states or None,
        "among": among or None,
        "transitions": transitions or None,
        "discount": discount,
        "stay": numbers(stay, "--stay") if stay and quantity == "rates" else None,
    }
    method = getattr(sojourn.Prediction, quantity.replace("-", "_"))
    arguments = _checked(method, quantity, {name: value for name, value in given.items() if value is not None})
    if (over or minus) and (quantity != "rates" or (over and minus)):
        raise InputError("Use one of --over and --minus, and only with rates.")
    if ratio and not versus:
        raise InputError("--ratio compares two profiles, so it needs --versus.")

    def figures(values: dict[str, str]) -> "sojourn.Estimate":
        prediction = sojourn.predict(
            fit,
            values,
            by=_groups(by or []),
            profiles=profiles,
            cohort=cohort,
            history=history,
            stay=None if quantity == "rates" else stay_option(stay),
            half_cycle=half_cycle,
            draws=draws,
            seed=seed,
            level=level,
        )
        result: sojourn.Estimate = method(prediction, **arguments)
        if other := over or minus:
            rate = prediction.rates(arguments["at"], other, start=arguments.get("start"), stay=arguments.get("stay"))
            return result / rate if over else result - rate
        return result

    result = figures(pairs(profile, "--set"))
    if versus:
        other = figures(pairs(profile, "--set") | pairs(versus, "--versus"))
        result = result / other if ratio else result - other
    say_description(fit)
    if as_json and footnote_of(result):
        say(footnote_of(result))
    emit_table(result.table(), out, as_json, repr(result), result)
    if figure:
        write_figure(lambda: sojourn.plot.curves(result), figure)


def _times(text: str | None, option: str) -> float | list[float] | None:
    times = None if text is None else numbers(text, option)
    return times[0] if times and len(times) == 1 else times


def _groups(items: list[str]) -> dict[str, list[Any] | None]:
    groups = dict[str, list[Any] | None]()
    for item in items:
        names, sign, values = item.partition("=")
        if not sign:
            groups |= dict.fromkeys(items_of(names))
        elif re.fullmatch(r"[-\d.,: ]+", values):
            groups[names.strip()] = numbers(values, "--by")
        else:
            groups[names.strip()] = items_of(values)
    return groups


def _checked(method: Any, quantity: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """An option that the quantity does not use is refused, so that nobody believes it was applied."""
    takes = dict(list(inspect.signature(method).parameters.items())[1:])
    flags = {name: _FLAGS.get(name, f"--{name}") for name in [*takes, *arguments]}
    if extra := [flags[name] for name in arguments if name not in takes]:
        raise InputError(f"{quantity} does not take {extra[0]}. It takes {', '.join(flags[name] for name in takes)}.")
    if missing := [flags[name] for name, p in takes.items() if p.default is p.empty and name not in arguments]:
        raise InputError(f"{quantity} needs {' and '.join(missing)}.")
    return arguments
