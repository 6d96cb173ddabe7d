"""Sizing every design that the planner's controls can reach."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import pandas as pd

from sojourn._errors import InputError, OutsideDataWarning, SojournError, SojournWarning
from sojourn._plan import trial_cautions
from sojourn._plan.design import Conduct, Designs, Request
from sojourn._plan.enrolment import Enrolment
from sojourn._plan.entry_rules import EntryRule
from sojourn._plan.observed_endpoint import ObservedEndpoint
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
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SojournWarning)
            yield found
        for own in caught:
            if issubclass(own.category, SojournWarning):
                shown = wording.OUTSIDE_DATA if own.category is OutsideDataWarning else str(own.message)
                found[self.number(shown)] = str(own.message)
            else:
                warnings.warn_explicit(own.message, own.category, own.filename, own.lineno)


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
            for schedule in choices.schedules:
                report(f"Populations and schedules: {len(blocks) + 1} of {len(choices.rules) * len(choices.schedules)}")
                confirm = choices.confirms.index(schedule.confirm) if schedule.every else 0
                endpoint = ObservedEndpoint(enrolment, choices.designs(rule), conduct, schedule)
                try:
                    with notes.caught() as of_rates:
                        block = _block(endpoint, choices.powers, notes)
                except SojournError as error:
                    block = {"error": notes.number(str(error)), "notes": []}
                # The enrolled are found once, with the first schedule, so what was said then holds for the others.
                # Which designs lie outside the data is said of each.
                of_rule |= {own: text for own, text in of_rates.items() if notes.texts[own] != wording.OUTSIDE_DATA}
                block["notes"] += of_rule
                blocks[f"{place} {choices.gaps.index(schedule.every)} {confirm}"] = block
    return blocks


def _block(endpoint: ObservedEndpoint, powers: list[float], notes: Notes) -> dict[str, Any]:
    """Each column has the designs in order of effect, years and ages."""
    trial_cautions.check_designs(endpoint)
    trials, beyond_data = Trials(endpoint), dict[tuple[int, float], bool]()
    unused = [trial_cautions.unused_time(endpoint, years) for years in endpoint.years]

    def is_beyond_data(ages: int, longest: float) -> bool:
        if (ages, longest) not in beyond_data:
            own = Designs(endpoint.designs.arms, [min(endpoint.designs.years)], [endpoint.designs.ages[ages]])
            with notes.caught() as said:
                replace(endpoint, designs=own).caution_beyond_data(longest)
            beyond_data[ages, longest] = bool(said)
        return beyond_data[ages, longest]

    def at_power(plans: Plans) -> dict[str, Any]:
        said = []
        for design, (_, years, ages) in enumerate(product(*map(range, endpoint.designs.shape))):
            texts = [unused[years], wording.OUTSIDE_DATA * is_beyond_data(ages, plans.longest[design])]
            texts.append(wording.FEW_EVENTS * bool(plans.fewest_events[design] < trial_cautions.FEW_EVENTS))
            said.append([notes.number(text) for text in texts if text])
        obstacles = [own and notes.number(own) for own in plans.obstacles]
        return _columns(plans.table, _AT_EACH_POWER) | {"notes": said, "obstacle": obstacles}

    every = [trials.plans(Request(power)) for power in powers]
    return {
        "columns": _columns(every[0].table, _WHATEVER_THE_POWER),
        "powers": list(map(at_power, every)),
        "notes": list(map(notes.number, trial_cautions.cautions(endpoint))),
    }


def _columns(table: pd.DataFrame, names: list[str]) -> dict[str, list[Any]]:
    """Those that have any figure. Infinity is a word."""

    def plain(value: float) -> Any:
        if not math.isfinite(value):
            return None if math.isnan(value) else "Infinity"
        return int(value) if value.is_integer() else float(f"{value:.7g}")

    columns = {name: table[name].astype(float) for name in names if name in table}
    return {name: list(map(plain, own)) for name, own in columns.items() if own.notna().any()}
