"""Trials."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from sojourn._api.averaging import averaged_population
from sojourn._api.loading import ModelSource, open_source
from sojourn._errors import InputError, warn
from sojourn._model.spec import states_named, time_scale_of
from sojourn._plan import trial_cautions
from sojourn._plan.design import USUAL_POWER, Conduct, Designs, Request, Schedule, between
from sojourn._plan.enrolment import Ages, Enrolment, age_shares
from sojourn._plan.entry_rules import EntryRule
from sojourn._plan.observed_endpoint import ObservedEndpoint
from sojourn._plan.trial import Plans, Trials, with_cheapest, with_whole_counts
from sojourn._predict.effects import Arm, Effects, arm_of
from sojourn._predict.initial_distribution import FromState
from sojourn._predict.population import Population, States
from sojourn._progress import Report, progress_line
from sojourn._saved.fitted import model_of
from sojourn._tables.read import DataSource
from sojourn._types import one_or_several

_MOST_DESIGNS = 1_000_000


def trial(
    fit: ModelSource, effect: Effects, *, endpoint: States, years: float, ages: Ages, **options: Any
) -> pd.DataFrame:
    """The size or the power of a prevention trial, as a frame of one row, or of one for each rule and schedule.

    Args:
        fit: A fit, a model with values, the path of either, or a bundled model's name.
        effect: An `Effect`, a list of them, or a mapping from transitions to multipliers.
        endpoint: The state, or the set, that is counted. It may include death.
        years: The length of follow-up. In a log-rank test with accrual, that of the last to be enrolled.
        ages: At enrolment: one, a list, a mapping to weights, or "young", "uniform" or "old".
        options: Any of those below.

    Options:
        from_state: The state to enrol from, shares of several, or a set. By default, everyone screened
            who is not at or beyond the endpoint.
        start: Where age is an advancing column, the time of enrolment. By default the origin, or 0.
        power: By default 0.8.
        n_per_arm: The size of the control arm, to find the power instead.
        alpha: Two-sided, by default 0.05.
        ratio: The number treated for each control.
        visits_every: The years between visits, or a list to compare. The endpoint then counts only when a visit
            records it, through the model's misclassification; a death counts on its date. By default, every first
            entry counts at once.
        confirm: The successive visits that must record it.
        test: "proportions", or "logrank" for the time to the endpoint.
        accrual: The years over which people are enrolled, at an even pace.
        screening_rate: The people screened in a year, to find the accrual instead.
        dropout: The share whose outcome will not be known.
        dropout_rate: The yearly rate of leaving the trial, in place of that share.
        stopping_rate: The yearly rate of stopping treatment, and so losing its effect, while staying in the trial.
        effect_sd: The standard deviation of the multiplier's logarithm, which the assurance then averages over.
        events: With "logrank", a number of events whose date to find.
        rules: Rules for entry to compare. Each name maps to any of "ages", "from_state" and covariates, as in
            {"carriers": {"apoe4": 1, "educ": "<12"}}. What a rule leaves out is as given for all.
        costs: The prices of a "screening", an "enrolment" and a "visit". The cheapest design is then marked.
        simulate: The number of whole trials to simulate, for their power and type I error.
        prevalence: The states of those who are screened, by age: a table, or "model" for the model's own.
            By default the model's [prevalence], or else its own.
        profile, cohort, stay, draws, seed, level: As in `project`.
        progress: Show how far a long simulation has come.
    """
    return trial_grid(fit, [effect], endpoint=endpoint, years=[years], ages=[ages], **options)


def trial_grid(
    fit: ModelSource,
    effects: Iterable[Effects],
    *,
    endpoint: States,
    years: Iterable[float],
    ages: Iterable[Ages],
    from_state: FromState = None,
    start: float | None = None,
    power: float | None = None,
    n_per_arm: int | None = None,
    alpha: float = 0.05,
    ratio: float = 1.0,
    visits_every: float | Iterable[float | None] | None = None,
    confirm: int = 1,
    test: str = "proportions",
    accrual: float = 0.0,
    screening_rate: float | None = None,
    dropout: float = 0.0,
    dropout_rate: float = 0.0,
    stopping_rate: float = 0.0,
    effect_sd: float = 0.0,
    events: int | None = None,
    rules: Mapping[str, Mapping[str, Any]] | None = None,
    costs: Mapping[str, float] | None = None,
    simulate: int = 0,
    prevalence: DataSource | None = None,
    profile: Mapping[str, Any] | None = None,
    cohort: DataSource | None = None,
    stay: float | str | None = None,
    draws: int | None = None,
    seed: int = 0,
    level: float = 0.95,
    progress: bool = True,
) -> pd.DataFrame:
    """`trial` for every combination of a list of effects, a list of durations and a list of age distributions."""
    if not all(isinstance(own, Iterable) and not isinstance(own, str | Mapping) for own in (effects, years, ages)):
        raise InputError("A grid takes a list of effects, a list of durations and a list of age distributions.")
    if power is not None and n_per_arm is not None and not costs:
        raise InputError("Give a power to find the size, or a size to find the power, not both.")
    conduct = Conduct(test, alpha, ratio, dropout, dropout_rate, stopping_rate, accrual, screening_rate, effect_sd)
    schedules = Schedule.each_of(one_or_several(visits_every), confirm)
    request = Request(USUAL_POWER if power is None else power, n_per_arm, events, costs or {}, simulate)
    request.check(conduct, schedules)
    years, entry_rules = checked_years(years), EntryRule.each_of(rules, list(ages), from_state)
    population = screened_population(fit, profile, cohort, stay, draws, seed, level)
    arms = checked_arms(effects, population)
    if not 0 < len(arms) * len(years) * len(schedules) * sum(len(own.ages) for own in entry_rules) <= _MOST_DESIGNS:
        raise InputError(f"A grid must have from 1 to {_MOST_DESIGNS:,} designs.")
    population.cautions.in_years(horizon=min(years))

    each = []
    with progress_line(progress) as report:
        for rule in entry_rules:
            with within(rule):
                enrolment = enrolment_under(rule, population, endpoint, prevalence, start)
                designs = Designs(arms, years, list(map(age_shares, rule.ages)))
                for schedule in schedules:
                    own = _planned(ObservedEndpoint(enrolment, designs, conduct, schedule), request, seed, report)
                    each.append(own._replace(table=_with_labels(own.table, rule, schedule, schedules)))
    plans = Plans.joined(each)
    return with_whole_counts(with_cheapest(plans, request) if costs else plans.table)


def checked_years(years: Iterable[float]) -> list[float]:
    years = list(years)
    for span in years:
        between("years", span, 0, np.inf)
    return list(map(float, years))


def checked_arms(effects: Iterable[Effects], population: Population) -> list[Arm]:
    arms = [arm_of(effect, population.graph) for effect in effects]
    if not all(arms):
        raise InputError("A trial needs an effect.")
    return arms


def screened_population(
    fit: ModelSource,
    profile: Mapping[str, Any] | None,
    cohort: DataSource | None,
    stay: float | str | None,
    draws: int | None,
    seed: int,
    level: float,
) -> Population:
    opened = open_source(fit)
    scale = time_scale_of(model_of(opened))
    if scale.age_advances and scale.age in (profile or {}):
        raise InputError(f'"ages" gives "{scale.age}" at enrolment, so it cannot also be set in the profile.')
    return averaged_population(opened, profile, cohort, stay, draws, seed, level)


def enrolment_under(
    rule: EntryRule, population: Population, endpoint: States, prevalence: DataSource | None, start: float | None
) -> Enrolment:
    everyone = Enrolment.of(population, rule.from_state, states_named(population.model, endpoint), prevalence, start)
    return everyone.only(rule.admitted(population)) if rule.covariates else everyone


@contextmanager
def within(rule: EntryRule) -> Iterator[None]:
    """Errors name the rule."""
    try:
        yield
    except InputError as error:
        if rule.name is None:
            raise
        raise InputError(f'In the rule "{rule.name}": {error}') from None


def _planned(endpoint: ObservedEndpoint, request: Request, seed: int, report: Report) -> Plans:
    trial_cautions.check_designs(endpoint)
    trials = Trials(endpoint)
    table, remarks = trials.plans(request)
    for obstacle in filter(None, remarks["obstacle"]):
        raise InputError(obstacle)
    endpoint.caution_beyond_data(remarks["longest"].max())
    unused = [trial_cautions.unused_time(endpoint, years) for years in endpoint.years]
    for caution in filter(None, [*trial_cautions.cautions(endpoint), *unused]):
        warn(caution)
    for name, what in (("fewest_events", "endpoints"), ("fewest_spared", "people with no endpoint")):
        if remarks[name].min() < trial_cautions.FEW_EVENTS:
            warn(trial_cautions.too_few(remarks[name].min(), what))
    for effect, rows in table[remarks["is_contrary"]].groupby("effect", sort=False):
        spans = " or ".join(f"{own:g}" for own in rows["years"].unique())
        warn(f'With "{effect}" and {spans} years, {trial_cautions.CONTRARY}')
    if request.events:
        table = table.assign(**trials.event_dates(table, request.events))
    if request.simulate:
        table = table.join(trials.simulated(table, request.simulate, seed, report))
    return Plans(table, remarks)


def _with_labels(table: pd.DataFrame, rule: EntryRule, schedule: Schedule, schedules: list[Schedule]) -> pd.DataFrame:
    """Only for what was asked, so that a plain trial keeps its plain row."""
    labels: dict[str, Any] = {} if rule.name is None else {"rule": rule.name}
    if any(own.every for own in schedules):
        labels |= {"visits_every": float(schedule.every or math.nan), "confirm": schedule.confirm}
    return pd.DataFrame(labels, table.index).join(table)
