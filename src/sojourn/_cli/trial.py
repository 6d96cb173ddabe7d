"""sojourn trial"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

import sojourn
from sojourn._cli import effects
from sojourn._cli import trial_options as options
from sojourn._cli.common import (
    FitArgument,
    FromOption,
    JsonOption,
    LevelOption,
    OutOption,
    SeedOption,
    StayOption,
    from_option,
    numbers,
    print_json,
    records,
    say_description,
    shares,
    stay_option,
    write_result,
)
from sojourn._files import check_writable

if TYPE_CHECKING:
    import pandas as pd

_LINES = {
    "p_control": ("Chance of the endpoint, control", ".4g"),
    "p_treated": ("Chance of the endpoint, treated", ".4g"),
    "n_per_arm": ("Controls to enrol", ",.0f"),
    "n_treated": ("Treated to enrol", ",.0f"),
    "n_screened": ("People to screen, for both arms", ",.0f"),
    "n_screened_by_age": ("... to enrol just those ages", ",.0f"),
    "power": ("Power at that size", ".1%"),
    "assurance": ("Power, averaged over the draws", ".1%"),
    "events": ("Endpoints expected by the end", ",.0f"),
    "accrual": ("Years to enrol", ".3g"),
    "duration": ("Years from the first enrolment", ".3g"),
    "events_by": ("Years until the events asked for", ".3g"),
    "n_visits": ("Visits expected", ",.0f"),
    "cost": ("Cost", ",.0f"),
    "simulated_power": ("Simulated power", ".1%"),
    "simulated_alpha": ("Simulated type I error", ".1%"),
}
_LABELS = ["rule", "visits_every", "confirm", "effect", "years", "ages"]
_ERRORS = ["simulated_power_se", "simulated_alpha_se"]
_REPEATS = {"n_screened_by_age": "n_screened", "duration": "years"}  # Left out where they are the same.


def trial(
    fit: FitArgument,
    endpoint: options.Endpoint,
    years: options.Years,
    ages: options.Ages,
    from_state: FromOption = None,
    stay: StayOption = None,
    start: options.Start = None,
    multipliers: effects.Multipliers = None,
    delays: effects.Delays = None,
    effect_start: effects.Start = None,
    effect_duration: effects.Duration = None,
    half_life: effects.HalfLife = None,
    effect_sd: options.EffectSd = 0.0,
    stopping_rate: options.StoppingRate = 0.0,
    power: Annotated[float | None, typer.Option(help="By default 0.8.")] = None,
    n_per_arm: Annotated[int | None, typer.Option(help="Find the power with this many controls.")] = None,
    alpha: options.Alpha = 0.05,
    ratio: options.Ratio = 1.0,
    visits_every: options.VisitsEvery = None,
    confirm: options.Confirm = 1,
    test: options.Test = "proportions",
    accrual: options.Accrual = 0.0,
    screening_rate: options.ScreeningRate = None,
    dropout: options.Dropout = 0.0,
    dropout_rate: options.DropoutRate = 0.0,
    events: Annotated[int | None, typer.Option(metavar="N", help="With logrank: find the date of so many.")] = None,
    rules: options.Rules = None,
    costs: options.Costs = None,
    simulate: Annotated[int, typer.Option(metavar="N", help="Simulate so many whole trials.")] = 0,
    prevalence: options.Prevalence = None,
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
        ages=[options.ages_from(text) for text in ages],
        from_state=from_option(from_state),
        start=start,
        power=power,
        n_per_arm=n_per_arm,
        alpha=alpha,
        ratio=ratio,
        visits_every=options.gaps_from(visits_every),
        confirm=confirm,
        test=test,
        accrual=accrual,
        screening_rate=screening_rate,
        dropout=dropout,
        dropout_rate=dropout_rate,
        stopping_rate=stopping_rate,
        effect_sd=effect_sd,
        events=events,
        rules=options.rules_from(rules),
        costs=shares(costs, "--cost"),
        simulate=simulate,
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
        write_result(table, out)
    rows = records(table)
    if as_json:
        print_json(rows if len(rows) > 1 else rows[0])
    elif len(rows) == 1:
        print(_describe(rows[0], level, test, effect_sd))
    else:
        if not out:
            print(_grid(table))
        for row in rows:
            if row.get("cheapest"):
                print(f"Cheapest with the power, at {row['cost']:,.0f}: {_title(row)}")


def _grid(table: "pd.DataFrame") -> str:
    """What is the same in every row is said once, above them."""
    forms = {name: form for name, (_, form) in _LINES.items()} | dict.fromkeys(_ERRORS, ".2%")
    forms |= {"n_per_arm_lower": ",.0f", "n_per_arm_upper": ",.0f"}
    names = [*_LABELS, "n_per_arm_lower", "n_per_arm_upper", *_LINES, *_ERRORS, "screened"]
    shown = table[[name for name in names if name in table]].dropna(axis=1, how="all")
    repeats = [name for name, other in _REPEATS.items() if name in shown and shown[name].equals(table[other])]
    same = [name for name in (*_LABELS, "screened") if name in shown and shown[name].nunique(dropna=False) == 1]
    formats: Any = {name: f"{{:{form}}}".format for name, form in forms.items()}
    rows = shown.drop(columns=same + repeats).astype({name: float for name in shown if name in forms.keys() - repeats})
    lead = "; ".join(f"{name}: {shown[name].iloc[0]}" for name in same)
    return f"{lead}\n{rows.to_string(index=False, formatters=formats, na_rep='')}".lstrip("\n")


def _title(row: dict[str, Any]) -> str:
    parts = [row["effect"], f"{row['years']:g} years", f"ages {row['ages']}"]
    if row.get("visits_every"):
        parts.append("yearly visits" if row["visits_every"] == 1 else f"visits {row['visits_every']:g} years apart")
        parts += [f"recorded at {row['confirm']} in a row"] * (row["confirm"] > 1)
    return "; ".join(parts) + (f"; rule: {row['rule']}" if "rule" in row else "")


def _describe(row: dict[str, Any], level: float, test: str, effect_sd: float) -> str:
    lines = [_title(row) + "; log-rank test" * (test == "logrank")]
    for name, (title, form) in _LINES.items():
        if row.get(name) is None or (name in _REPEATS and row[name] == row[_REPEATS[name]]):
            continue
        lower, upper, bounds = row.get(f"{name}_lower"), row.get(f"{name}_upper"), ""
        if lower != upper:
            top = "infinity" if upper is None else format(upper, form)
            bounds = f"  ({level:.0%}: {lower:{form}} to {top})"
        if f"{name}_se" in row:
            bounds = f"  (Monte Carlo error {row[f'{name}_se']:.2%})"
        if name == "assurance" and effect_sd:
            title = "... over the rates and effect" if row["power_lower"] is not None else "... over the effect"
        lines.append(f"{title:<33}{row[name]:{form}}{bounds}")
    if row["screened"]:
        lines.append(f"The screened have those ages, and are in: {row['screened']}")
    return "\n".join(lines)
