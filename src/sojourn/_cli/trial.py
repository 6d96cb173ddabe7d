"""sojourn trial"""

from typing import Annotated, Any

import typer

import sojourn
from sojourn._cli import effects
from sojourn._cli.common import (
    FitArgument,
    FromOption,
    JsonOption,
    LevelOption,
    OutOption,
    SeedOption,
    StayOption,
    emit_csv,
    from_option,
    numbers,
    print_json,
    records,
    say_description,
    shares,
    stay_option,
)
from sojourn._files import check_writable

_LINES = {
    "p_control": ("Chance of the endpoint, control", ".4g"),
    "p_treated": ("Chance of the endpoint, treated", ".4g"),
    "n_per_arm": ("Controls to enrol", ",.0f"),
    "n_treated": ("Treated to enrol", ",.0f"),
    "n_screened": ("People to screen, for both arms", ",.0f"),
    "n_screened_by_age": ("... to enrol just those ages", ",.0f"),
    "power": ("Power at that size", ".1%"),
    "assurance": ("Power, averaged over the draws", ".1%"),
}


def trial(
    fit: FitArgument,
    endpoint: Annotated[list[str], typer.Option(metavar="S", help="The state to prevent. Repeat for a set.")],
    years: Annotated[str, typer.Option(metavar="N", help="The follow-up; 3,5 makes a grid.")],
    ages: Annotated[
        list[str], typer.Option(help="At enrolment: 60,65 or 60=0.7,65=0.3, or young, uniform, old. Repeat for a grid.")
    ],
    from_state: FromOption = None,
    stay: StayOption = None,
    start: Annotated[
        float | None, typer.Option(metavar="T", help="The time of enrolment, if age is an advancing column.")
    ] = None,
    multipliers: effects.Multipliers = None,
    delays: effects.Delays = None,
    effect_start: effects.Start = None,
    effect_duration: effects.Duration = None,
    half_life: effects.HalfLife = None,
    power: Annotated[float | None, typer.Option(help="By default 0.8.")] = None,
    n_per_arm: Annotated[int | None, typer.Option(help="Find the power with this many controls.")] = None,
    alpha: Annotated[float, typer.Option(help="Two-sided.")] = 0.05,
    ratio: Annotated[float, typer.Option(help="Treated for each control.")] = 1.0,
    dropout: Annotated[float, typer.Option(help="The share whose outcome will not be known.")] = 0.0,
    prevalence: Annotated[
        str | None, typer.Option(metavar="FILE", help='States of the screened by age, or "model".')
    ] = None,
    profile: effects.Profile = None,
    cohort: effects.Cohort = None,
    out: OutOption = None,
    draws: effects.Draws = None,
    seed: SeedOption = 0,
    level: LevelOption = 0.95,
    as_json: JsonOption = False,
) -> None:
    """Size a prevention trial, or a grid of them."""
    check_writable(out, inputs=[fit, cohort, prevalence])
    table = sojourn.trial_grid(
        fit,
        effects.treatments(multipliers, delays, effect_start, effect_duration, half_life),
        endpoint=endpoint,
        years=numbers(years, "--years"),
        ages=[_ages(text) for text in ages],
        from_state=from_option(from_state),
        start=start,
        power=power,
        n_per_arm=n_per_arm,
        alpha=alpha,
        ratio=ratio,
        dropout=dropout,
        prevalence=prevalence,
        profile=effects.population(profile),
        cohort=cohort,
        stay=stay_option(stay),
        draws=draws,
        seed=seed,
        level=level,
    )
    say_description(fit)
    if out:
        emit_csv(table, out)
    rows = records(table)
    if as_json:
        print_json(rows if len(rows) > 1 else rows[0])
    elif len(rows) == 1:
        print(_describe(rows[0], level))
    elif not out:
        shown = table[["effect", "years", "ages", "n_per_arm_lower", "n_per_arm_upper", *_LINES, "screened"]]
        print(shown.dropna(axis=1, how="all").to_string(index=False))


def _ages(text: str) -> Any:
    if "=" in text:
        return {numbers(age, "--ages")[0]: share for age, share in shares(text.split(","), "--ages").items()}
    return text if text.isalpha() else numbers(text, "--ages")


def _describe(row: dict[str, Any], level: float) -> str:
    lines = [f"{row['effect']}; {row['years']:g} years; ages {row['ages']}"]
    for name, (title, form) in _LINES.items():
        lower, upper = row.get(f"{name}_lower"), row.get(f"{name}_upper")
        bounds = ""
        if lower != upper:
            top = "infinity" if upper is None else format(upper, form)
            bounds = f"  ({level:.0%}: {lower:{form}} to {top})"
        repeats = name == "n_screened_by_age" and row[name] == row["n_screened"]
        if row[name] is not None and not repeats:
            lines.append(f"{title:<33}{row[name]:{form}}{bounds}")
    if row["screened"]:
        lines.append(f"The screened have those ages, and are in: {row['screened']}")
    return "\n".join(lines)
