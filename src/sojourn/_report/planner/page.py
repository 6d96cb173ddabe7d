"""The planner's controls, and the page that holds them."""

import base64
import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import jinja2

from sojourn._api.loading import ModelSource
from sojourn._api.trials import checked_arms, checked_years, enrolment_under, screened_population, within
from sojourn._data.opening import read_people
from sojourn._errors import InputError, warn
from sojourn._files import FilePath, check_writable, write_text
from sojourn._model.spec import states_named
from sojourn._plan import trial_cautions
from sojourn._plan.design import COSTS, USUAL_POWER, Conduct, Request, Schedule
from sojourn._plan.enrolment import Ages, Enrolment
from sojourn._plan.entry_rules import EntryRule
from sojourn._plan.observed_endpoint import ObservedEndpoint
from sojourn._plan.trial import Trials
from sojourn._predict.draws import Draws
from sojourn._predict.effects import Effects
from sojourn._predict.initial_distribution import FromState
from sojourn._predict.population import Population, States
from sojourn._report.planner import command, wording
from sojourn._report.planner.blocks import Notes, blocks_of
from sojourn._report.planner.choices import Choices, strength
from sojourn._tables.read import DataSource
from sojourn._types import one_or_several
from sojourn._version import __version__


def planner(
    fit: ModelSource,
    effects: Iterable[Effects],
    out: FilePath,
    *,
    endpoint: States,
    years: Iterable[float],
    ages: Iterable[Ages],
    from_state: FromState = None,
    start: float | None = None,
    power: float | None = None,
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
    rules: Mapping[str, Mapping[str, Any]] | None = None,
    costs: Mapping[str, float] | None = None,
    prevalence: DataSource | None = None,
    profile: Mapping[str, Any] | None = None,
    cohort: DataSource | None = None,
    stay: float | str | None = None,
    title: str = "Trial planner",
    draws: int | None = None,
    seed: int = 0,
    level: float = 0.95,
    progress: bool = True,
) -> None:
    """Write one offline HTML page, on which to move a trial's population, effect, duration, visits, power and costs.

    The arguments are those of `trial_grid`, with the file to write and its `title`. The page opens at the first value
    of each list. A list of one gets other values around it, and a longer list is all that its control offers.
    """
    if not all(isinstance(own, Iterable) and not isinstance(own, str | Mapping) for own in (effects, years, ages)):
        raise InputError("The planner takes a list of effects, a list of durations and a list of age distributions.")
    check_writable(out, inputs=[fit, cohort, prevalence])
    conduct = Conduct(test, alpha, ratio, dropout, dropout_rate, stopping_rate, accrual, screening_rate, effect_sd)
    gaps, request = one_or_several(visits_every), Request(USUAL_POWER if power is None else power, costs=costs or {})
    request.check(conduct, Schedule.each_of(gaps, confirm)[:1])
    notes = Notes()
    with notes.caught() as general:
        population = screened_population(fit, profile, cohort, stay, draws, seed, level)
        arms, entry_rules = checked_arms(effects, population), EntryRule.each_of(rules, [], from_state)
        given = Choices(entry_rules, list(ages), arms, checked_years(years), gaps, [confirm], [request.power])
        if not all(vars(given).values()):
            raise InputError("The planner needs at least one effect, duration, distribution of ages and schedule.")
        population.cautions.in_years(horizon=min(given.years))
    for text in general.values():
        warn(text)

    enrol = partial(enrolment_under, endpoint=endpoint, prevalence=prevalence, start=start)
    attempt = partial(
        _attempt, enrol, replace(population, draws=Draws.none(population.values.estimates, seed)), conduct
    )
    with notes.caught():
        for rule in given.rules:
            attempt(replace(given.first(), rules=[rule]), request)
    choices = given.widened(population, attempt)
    choices = replace(choices, powers=[own for own in choices.powers if own > alpha])

    fixed = {name: value for name, value in vars(conduct).items() if value != getattr(Conduct(), name)}
    fixed |= {
        "prevalence": command.file_named(prevalence, "PREVALENCE"),
        "cohort": command.file_named(cohort, "COHORT"),
    }
    fixed |= {
        "start": start,
        "stay": stay,
        "draws": draws,
        "seed": seed or None,
        "level": None if level == 0.95 else level,
    }
    content = {
        "controls": _controls(choices),
        "command": [
            f"sojourn trial {command.quoted(command.file_named(fit, 'FIT'))} "
            + command.words(*(("endpoint", own) for own in one_or_several(endpoint))),
            f"{command.of_profile(profile)} {command.words(*fixed.items())}".strip(),
        ],
        "costs": {name: request.costs.get(name) for name in COSTS},
        "level": f"{100 * level:g}%",
        "staggered": conduct.is_log_rank and bool(accrual or screening_rate),
        "general": list(general),
        "blocks": blocks_of(choices, partial(enrol, population=population), conduct, notes, progress),
        "notes": notes.texts,
    }
    assumed = wording.assumptions(population, states_named(population.model, endpoint), conduct)
    with notes.caught():  # They were given when it was first read.
        people = None if cohort is None else read_people(population.model, cohort, "cohort")
    _write(out, title, content, assumed + wording.screened(population, profile, people))


def _attempt(
    enrol: Callable[..., Enrolment],
    population: Population,
    conduct: Conduct,
    choices: Choices,
    request: Request | None = None,
) -> None:
    """Raise whatever keeps the first of the choices from being sized."""
    rule = choices.rules[0]
    with within(rule):
        endpoint = ObservedEndpoint(enrol(rule, population), choices.designs(rule), conduct, choices.schedules[0])
        trial_cautions.check_designs(endpoint)
        if obstacle := Trials(endpoint).plans(request or Request(choices.powers[0])).remarks["obstacle"][0]:
            raise InputError(obstacle)


def _controls(choices: Choices) -> dict[str, Any]:
    """Each position has its label, its words in the command, and any place on an axis."""

    def ages(given: list[Ages]) -> list[dict[str, Any]]:
        return [{"label": wording.ages(own), "words": command.of_ages(own)} for own in given]

    def numbers(name: str, values: list[Any], label: Callable[[Any], str]) -> list[dict[str, Any]]:
        return [{"label": label(own), "words": command.words((name, own)), "x": own} for own in values]

    kinds, strengths = zip(*map(strength, choices.arms), strict=True)
    is_one_scale = len(set(kinds)) == 1 and len(set(strengths)) == len(strengths)
    axis = "Treatment, in the order given"
    places: list[float] = list(range(1, len(strengths) + 1))
    if is_one_scale and kinds[0] == "delay":
        axis, places = "Years of delay", list(strengths)
    elif is_one_scale and (max(strengths) < 1 or min(strengths) > 1):
        axis = f"Effect, % {'lower' if strengths[0] < 1 else 'higher'}"
        places = [round(100 * abs(own - 1), 6) for own in strengths]
    return {
        "who": [
            {"label": wording.who(rule), "words": command.of_rule(rule), "ages": ages(rule.ages) or None}
            for rule in choices.rules
        ],
        "ages": ages(choices.ages),
        "effect": [
            {"label": wording.treatment(arm), "words": command.of_arm(arm), "x": place}
            for arm, place in zip(choices.arms, places, strict=True)
        ],
        "effectAxis": axis,
        "years": numbers("years", choices.years, wording.years),
        "visits": numbers("visits_every", choices.gaps, wording.visits),
        "confirm": numbers(
            "confirm", choices.confirms, lambda own: "One visit" if own == 1 else f"{own} visits in a row"
        ),
        "power": numbers("power", choices.powers, lambda own: f"{100 * own:g}%"),
    }


def _write(out: FilePath, title: str, content: dict[str, Any], assumptions: list[str]) -> None:
    """The policy lets nothing run but this script, and nothing be fetched."""
    folder = Path(__file__).parent
    script = "".join((folder / name).read_text(encoding="utf-8") for name in ("charts.js", "planner.js"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    template = environment.from_string((folder / "planner.html").read_text(encoding="utf-8"))
    parts = {"title": title, "content": content, "assumptions": assumptions, "script": script, "digest": digest}
    write_text(out, template.render(**parts, version=__version__))
