"""The positions of the planner's controls. A control that is given one value gets others around it."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from sojourn._errors import SojournError, SojournWarning
from sojourn._model.labels import label, sorted_labels
from sojourn._plan.design import Designs, Schedule
from sojourn._plan.enrolment import NAMED_AGES, Ages, age_shares
from sojourn._plan.entry_rules import EntryRule
from sojourn._predict.effects import Arm
from sojourn._predict.population import Population

Choice = TypeVar("Choice")

_LOWER, _HIGHER, _DELAYS = (0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3), (1.25, 1.5, 2.0, 2.5, 3.0), (1.0, 2.0, 3.0, 4.0, 5.0)
_GAPS, _POWERS = (0.5, 1.0, 2.0), (0.7, 0.8, 0.85, 0.9, 0.95)
_MOST_VALUES, _MOST_RULES, _ADULT = 3, 8, 20


@dataclass(frozen=True)
class Choices:
    """The page opens at the first of each."""

    rules: list[EntryRule]
    ages: list[Ages]
    arms: list[Arm]
    years: list[float]
    gaps: list[float | None]
    confirms: list[int]
    powers: list[float]

    def ages_under(self, rule: EntryRule) -> list[Ages]:
        return rule.ages or self.ages

    def designs(self, rule: EntryRule) -> Designs:
        return Designs(self.arms, self.years, list(map(age_shares, self.ages_under(rule))))

    @property
    def schedules(self) -> list[Schedule]:
        return [Schedule(gap, confirm) for gap in self.gaps for confirm in (self.confirms if gap else [1])]

    def first(self) -> Self:
        return replace(self, **{name: own[:1] for name, own in vars(self).items()})

    def widened(self, population: Population, attempt: Callable[["Choices"], object]) -> Self:
        """Of the values around the given ones, those that an `attempt` can size with all else as it starts."""
        first = self.first()
        # One visit fits into any trial that is long enough, so each gap is tried in one.
        roomy = replace(first, years=[max(self.years[0], 2.0)], confirms=[1])
        seen = replace(first, gaps=[self.gaps[0] or self.years[0] / 2])

        def kept(name: str, others: Iterable[Any], base: Choices = first) -> list[Any]:
            given: list[Any] = getattr(self, name)
            others = [own for own in others if own not in given] if len(given) == 1 else []
            return given + [own for own in others if _works(attempt, replace(base, **{name: [own]}))]

        if cycle := population.process.cycle:
            seen = replace(first, gaps=[self.gaps[0] or cycle / population.scale.per_year])
        rules = _other_rules(self.rules[0], population) if self.rules[0].name is None else []
        return replace(
            self,
            rules=kept("rules", rules)[: max(_MOST_RULES, len(self.rules))],
            ages=kept(
                "ages", _other_ages(self.ages[0], population), replace(first, rules=[replace(self.rules[0], ages=[])])
            ),
            arms=kept("arms", _other_arms(self.arms[0])),
            years=kept("years", _other_years(self.years[0]), replace(first, gaps=[None], confirms=[1])),
            gaps=kept("gaps", [None, *_GAPS], roomy),
            confirms=kept("confirms", [1, 2], replace(seen, years=[max(self.years[0], 2 * (seen.gaps[0] or 0))])),
            powers=self.powers + [own for own in _POWERS if own not in self.powers],
        )


def _works(attempt: Callable[[Choice], object], choices: Choice) -> bool:
    try:
        with warnings.catch_warnings(action="ignore", category=SojournWarning):
            attempt(choices)
    except SojournError:
        return False
    return True


def _other_rules(rule: EntryRule, population: Population) -> list[EntryRule]:
    """Each value of a covariate that has few among the screened, and each other state."""
    frame, scale, rules = population.profiles.frame, population.scale, []
    for name in frame.columns.difference([scale.age], sort=False):
        values = sorted_labels(map(label, frame[name].unique()))
        is_code = frame[name].dtype == "category" or set(values) <= {"0", "1", "2"}  # A measure is someone's own.
        if is_code and 1 < len(values) <= _MOST_VALUES:
            rules += [replace(rule, covariates={name: value}) for value in values]
    return rules + [replace(rule, from_state=state) for state in population.model.states]


def _other_ages(ages: Ages, population: Population) -> list[Ages]:
    """Those that the data bear on."""
    shares, scale, cautions = age_shares(ages)[1], population.scale, population.cautions
    if min(shares) < _ADULT or (not scale.age_advances and cautions.is_no_age(min(shares))):
        return []
    others: list[Ages] = list(NAMED_AGES)
    if not isinstance(ages, str):
        shifted = [{age + shift: share for age, share in shares.items()} for shift in (-5, 5, -10, 10)]
        others = [list(own) if np.ptp(list(shares.values())) == 0 else own for own in shifted]
    low, high = np.array(cautions.extent(scale.age)) / (1 if scale.age_advances else scale.per_year)
    return [own for own in others if all(low - 1 <= age <= high for age in age_shares(own)[1])]


def strength(arm: Arm) -> tuple[str, float]:
    """What the control for the effect moves: the first multiplier, or else the first delay."""
    multipliers = [effect.multiplier for effect in arm if effect.multiplier != 1]
    return ("multiplier", multipliers[0]) if multipliers else ("delay", arm[0].delay)


def _other_arms(arm: Arm) -> list[Arm]:
    name, given = strength(arm)
    values = _DELAYS if name == "delay" else _LOWER if given < 1 else _HIGHER
    change: Any = replace
    return [
        tuple(change(own, **{name: value}) if getattr(own, name) == given else own for own in arm) for value in values
    ]


def _other_years(years: float) -> list[float]:
    step = next((own for own in (0.25, 0.5, 1.0, 2.0, 5.0) if 10 * own >= 1.5 * years), years / 5)
    return [step * number for number in range(1, max(8, int(1.5 * years / step)) + 1)]
