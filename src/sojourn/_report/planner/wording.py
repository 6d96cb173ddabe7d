"""The planner's labels and assumptions, for a reader who is no statistician."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sojourn._errors import count
from sojourn._model.death import dead_states
from sojourn._model.labels import label
from sojourn._plan.design import Conduct
from sojourn._plan.enrolment import Ages, age_shares
from sojourn._plan.entry_rules import EntryRule, is_comparison
from sojourn._predict.effects import Arm, Effect
from sojourn._predict.population import Population
from sojourn._tables.table import Table
from sojourn._types import Bools, one_or_several

FEW_EVENTS = "An arm expects fewer than 10 people with the endpoint, or fewer than 10 without, so the size is rough."
NO_REASON = "The model cannot size this design. Its command, below, gives the reason."


def years(number: float) -> str:
    return f"{number:g} year{'s' * (number != 1)}"


def visits(gap: float | None) -> str:
    if gap is None:
        return "No schedule: seen at once"
    months = 12 * gap
    return (
        f"Every {count(round(months), 'month')}"
        if gap < 2 and abs(months - round(months)) < 0.01
        else f"Every {years(gap)}"
    )


def ages(given: Ages) -> str:
    shares = age_shares(given)[1]
    if np.ptp(list(shares.values())):
        return ", ".join(f"{age:g} ({share:.0%})" for age, share in shares.items())
    return ", ".join(f"{age:g}" for age in shares)


def who(rule: EntryRule) -> str:
    if rule.name is not None:
        return rule.name
    if isinstance(rule.from_state, Mapping):
        states = " and ".join(f"{name} ({share:.0%})" for name, share in rule.from_state.items())
    else:
        states = (
            "Anyone before the endpoint" if rule.from_state is None else " or ".join(one_or_several(rule.from_state))
        )
    terms = [
        f"{name} {'' if is_comparison(label(own)) else '= '}{label(own)}"
        for name, wanted in rule.covariates.items()
        for own in one_or_several(wanted)
    ]
    return ", ".join([states, *terms])


def treatment(arm: Arm) -> str:
    return "; ".join(map(_effect, arm))


def _effect(effect: Effect) -> str:
    change = f"{100 * abs(effect.multiplier - 1):.4g}% {'lower' if effect.multiplier < 1 else 'higher'}"
    parts = {
        change: effect.multiplier != 1,
        f"held off for {years(effect.delay)}": effect.delay,
        f"from age {effect.start or 0:g}": effect.start is not None,
        f"for {years(effect.duration or 0)}": effect.duration,
        f"halving in {years(effect.half_life or 0)}": effect.half_life,
    }
    return f"{' and '.join(effect.transitions)}: {', '.join(text for text, holds in parts.items() if holds)}"


def assumptions(population: Population, endpoint: Bools, conduct: Conduct) -> list[str]:
    """Those that no control moves."""
    model, fit, has_rates = population.model, population.values.fit, population.process.cycle is None
    source = "The model's values are taken as known, so the figures have no intervals."
    if fit is not None:
        source = (
            f"The model was fitted to {fit.record.data.subjects:,} people. Intervals are "
            f"{population.level:.0%}, for the uncertainty in that fit. Those in the trial are taken to be like them."
        )
    test = "the shares who reach the endpoint, by the test of two proportions"
    if conduct.is_log_rank:
        test = "the times to the endpoint, by the log-rank test, with everyone followed to a common end"
    lines: dict[str, Any] = {
        source: True,
        model.description or "": model.description,
        f"The endpoint is {population.graph.describe(endpoint)}.": True,
        "Someone who dies first has not reached it.": (dead_states(model) & ~endpoint).any(),
        "A death counts on its date, with no visit.": (dead_states(model) & endpoint).any(),
        "Visits make the grading errors that the model has. The state at entry is known.": model.misclassification,
        f"The treatment multiplies a move's {'rate' if has_rates else 'chance in each cycle'}.": True,
        f"The analysis compares {test}, two-sided at {100 * conduct.alpha:g}%.": True,
        "The arms are of equal size.": conduct.ratio == 1,
        f"{conduct.ratio:g} are treated for each control.": conduct.ratio != 1,
        f"Enrolment takes {years(conduct.accrual)}, at an even pace.": conduct.accrual,
        f"{conduct.screening_rate or 0:,.10g} people are screened in a year.": conduct.screening_rate,
        "Nobody drops out.": not (conduct.dropout or conduct.dropout_rate),
        f"The outcome of {100 * conduct.dropout:g}% is never known, whatever their health.": conduct.dropout,
        f"People drop out at {conduct.dropout_rate:g} a year, whatever their health.": conduct.dropout_rate,
        "Nobody stops treatment.": not conduct.stopping_rate,
        f"People stop treatment at {conduct.stopping_rate:g} a year, and lose its effect.": conduct.stopping_rate,
        f"The assurance is over the effect, with an SD of {conduct.effect_sd:g} in its log.": conduct.effect_sd,
    }
    return [line for line, holds in lines.items() if holds] + population.process.footnotes(from_start=True)


def screened(population: Population, profile: Mapping[str, Any] | None, cohort: Table | None) -> list[str]:
    """Of their covariates. A cohort's own values are left out."""
    parts = []
    for name in population.profiles.frame.columns.difference([population.scale.age], sort=False):
        given = (profile or {}).get(name)
        if isinstance(given, Mapping):
            parts.append(f"{name} is {' or '.join(f'{label(own)} ({share:.0%})' for own, share in given.items())}")
        elif given is None and cohort is not None and cohort.has(name):
            parts.append(f"{name} is as in the cohort that was given")
        else:
            values = one_or_several(population.profiles.frame[name].unique() if given is None else given)
            parts.append(f"{name} is {' or '.join(map(label, values))}{', in equal shares' * (len(values) > 1)}")
    return [f"Among those who are screened, {'; '.join(parts)}."] * bool(parts)
