"""Sizing every design that the planner's controls can reach."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from sojourn._errors import InputError, SojournError, collected_warnings, for_others
from sojourn._plan import trial_cautions
from sojourn._plan.design import Conduct, Designs, Request
from sojourn._plan.enrolment import Enrolment
from sojourn._plan.entry_rules import EntryRule
from sojourn._plan.observed_endpoint import ObservedEndpoint
from sojourn._plan.outlook import Outlook
from sojourn._plan.trial import Plans, Trials
from sojourn._progress import progress_line
from sojourn._report.planner import wording
from sojourn._report.planner.choices import Choices

_MOST_SETTINGS = 500_000
_WHATEVER_THE_POWER = [f"p_{arm}{end}" for arm in ("control", "treated") for end in ("", "_lower", "_upper")]
_AT_EACH_POWER = [
    *("n_per_arm", "n_per_arm_lower", "n_per_arm_upper", "n_total", "n_screened", "n_screened_by_age"),
    *("events", "duration", "n_visits", "assurance"),
]


@dataclass(frozen=True)
class Notes:
    """Every caution on the page, each under one number."""

    texts: list[str] = field(default_factory=list)

    def number(self, text: str) -> int:
        if text not in self.texts:
            self.texts.append(text)
        return self.texts.index(text)

    @contextmanager
    def caught(self) -> Iterator[dict[int, str]]:
        """Afterwards it holds the numbers of the warnings from within, with their own words."""
        found: dict[int, str] = {}
        with collected_warnings() as caught:
            yield found
        for own in caught:
            shown = for_others(own)
            found[self.number(shown)] = str(own.message)


def blocks_of(
    choices: Choices, enrol: Callable[[EntryRule], Enrolment], conduct: Conduct, notes: Notes, progress: bool
) -> dict[str, Any]:
    """By "rule visits confirm", as places in their controls. With no visits, the last is 0."""
    designs = sum(math.prod(choices.designs(rule).shape) for rule in choices.rules) * len(choices.schedules)
    if designs * len(choices.powers) > _MOST_SETTINGS:
        raise InputError(f"The planner can hold {_MOST_SETTINGS:,} settings. Give it shorter lists.")
    blocks: dict[str, Any] = {}
    with progress_line(progress) as report:
        for place, rule in enumerate(choices.rules):
            with notes.caught() as of_rule:
                enrolment = enrol(rule)
            said_at = cache(partial(_said_at_enrolment, enrolment, notes))
            of_ages = [
                [*of_rule, *(own for age in shares if shares[age] for own in said_at(age))]
                for _, shares in choices.designs(rule).ages
            ]
            for schedule in choices.schedules:
                report(f"Populations and schedules: {len(blocks) + 1} of {len(choices.rules) * len(choices.schedules)}")
                confirm = choices.confirms.index(schedule.confirm) if schedule.every else 0
                endpoint = ObservedEndpoint(enrolment, choices.designs(rule), conduct, schedule)
                block = _block(endpoint, choices.powers, of_ages, notes)
                blocks[f"{place} {choices.gaps.index(schedule.every)} {confirm}"] = block
    return blocks


def _said_at_enrolment(enrolment: Enrolment, notes: Notes, age: float) -> list[int]:
    """An enrolment speaks only when it first finds the people of an age."""
    with notes.caught() as said, suppress(SojournError):
        enrolment.at(age)
    return list(said)


def _block(endpoint: ObservedEndpoint, powers: list[float], of_ages: list[list[int]], notes: Notes) -> dict[str, Any]:
    """Each column has the designs in order of effect, years and ages."""
    places = [range(size) for size in endpoint.designs.shape]
    rows = pd.concat(_rows(endpoint, places, powers, notes)).sort_index()
    rows["notes"] = [[*of_ages[place[3]], *own] for place, own in zip(rows.index, rows["notes"], strict=True)]
    each = [own for _, own in rows.groupby(level=0)]

    def at_power(own: pd.DataFrame) -> dict[str, list[Any]]:
        obstacles = [notes.number(text) if text else None for text in own["obstacle"]]
        return _columns(own, [*_AT_EACH_POWER, "contrary"]) | {"notes": own["notes"].tolist(), "obstacle": obstacles}

    return {
        "columns": _columns(each[0], [*_WHATEVER_THE_POWER, "screening_factor_by_age"]),
        "powers": list(map(at_power, each)),
    }


def _rows(whole: ObservedEndpoint, places: list[range], powers: list[float], notes: Notes) -> list[pd.DataFrame]:
    """By power, effect, years and ages. Designs that fail together are halved, until each failure stands alone."""
    lists: Any = whole.designs.arms, whole.designs.years, whole.designs.ages
    chosen = [own[place.start : place.stop] for own, place in zip(lists, places, strict=True)]
    index = pd.MultiIndex.from_product([range(len(powers)), *places])
    try:
        return [_sized(replace(whole, designs=Designs(*chosen)), powers, notes).set_axis(index)]
    except SojournError as error:
        axis = next((axis for axis in (2, 1, 0) if len(places[axis]) > 1), None)
        if axis is None:  # The reason may quote a value of the data.
            reason = str(error) if whole.population.values.fit is None else wording.NO_REASON
            return [pd.DataFrame({"obstacle": reason, "notes": [[] for _ in index]}, index)]
    middle = len(places[axis]) // 2
    halves = [[*places[:axis], half, *places[axis + 1 :]] for half in (places[axis][:middle], places[axis][middle:])]
    return [rows for half in halves for rows in _rows(whole, half, powers, notes)]


def _sized(endpoint: ObservedEndpoint, powers: list[float], notes: Notes) -> pd.DataFrame:
    designs = endpoint.designs
    trial_cautions.check_designs(endpoint)
    with notes.caught() as of_rates:
        trials = Trials(endpoint)
        table, remarks = Plans.joined([trials.plans(Request(power)) for power in powers])
    with notes.caught() as general:
        general |= {notes.number(text): text for text in trial_cautions.cautions(endpoint)}
    of_arms = [list(of_rates) for _ in designs.arms]
    for number, arm in enumerate(designs.arms if of_rates and len(designs.arms) > 1 else ()):
        with notes.caught() as said:  # Each is tried alone, to see whose warnings those were.
            Outlook.of(endpoint, np.zeros((1, *designs.shape[1:])), drawn=False, arms=[arm])
        of_arms[number] = list(said)
    general |= {own: text for own, text in of_rates.items() if not any(own in said for said in of_arms)}
    unused = [trial_cautions.unused_time(endpoint, years) for years in endpoint.years]

    @cache
    def beyond_data(ages: int, longest: float) -> list[int]:
        with notes.caught() as said:
            replace(endpoint, designs=replace(designs, ages=[designs.ages[ages]])).caution_beyond_data(longest)
        return list(said)

    said_of_each: Any = []
    few = remarks[["fewest_events", "fewest_spared"]].min(axis=1) < trial_cautions.FEW_EVENTS
    each = zip(np.ndindex(len(powers), *designs.shape), few, remarks["is_contrary"], remarks["longest"], strict=True)
    for (_, effect, years, ages), is_few, is_contrary, longest in each:
        texts = [unused[years], wording.FEW_EVENTS * is_few, f"Here {trial_cautions.CONTRARY}" * is_contrary]
        numbers = [notes.number(text) for text in texts if text]
        said_of_each.append([*numbers, *beyond_data(ages, longest), *of_arms[effect], *general])
    contrary = remarks["is_contrary"].to_numpy(int)
    return table.assign(obstacle=remarks["obstacle"].to_numpy(), contrary=contrary, notes=said_of_each)


def _columns(table: pd.DataFrame, names: list[str]) -> dict[str, list[Any]]:
    """Those that have any figure. Infinity is a word."""

    def plain(value: float) -> Any:
        if not math.isfinite(value):
            return None if math.isnan(value) else "Infinity"
        return int(value) if value.is_integer() else float(f"{value:.7g}")

    columns = {name: table[name].astype(float) for name in names if name in table}
    return {name: list(map(plain, own)) for name, own in columns.items() if own.notna().any()}
