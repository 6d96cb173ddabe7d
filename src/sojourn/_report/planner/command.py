"""The words of the `sojourn trial` command that gives a design."""

import os
import re
import shlex
from collections.abc import Mapping
from typing import Any

from sojourn._errors import InputError
from sojourn._model.labels import label
from sojourn._plan.enrolment import Ages
from sojourn._plan.entry_rules import EntryRule, is_comparison
from sojourn._predict.effects import Arm
from sojourn._predict.initial_distribution import FromState
from sojourn._types import one_or_several


def words(*options: tuple[str, Any]) -> str:
    """Those with a value of None are left out."""
    return " ".join(f"--{name.replace('_', '-')} {quoted(value)}" for name, value in options if value is not None)


def quoted(value: Any) -> str:
    """In double quotes where that is safe, since Windows knows no others."""
    text = value if isinstance(value, str) else label(value)
    if re.fullmatch(r"[\w.,=/:+-]+", text):
        return text
    return shlex.quote(text) if re.search(r'["$`\\!\n]', text) else f'"{text}"'


def file_named(source: Any, otherwise: str) -> str | None:
    """What was passed as an object has no name, so a word stands for its file."""
    return None if source is None else os.fspath(source) if isinstance(source, str | os.PathLike) else otherwise


def of_arm(arm: Arm) -> str:
    timings = {(effect.start, effect.duration, effect.half_life) for effect in arm}
    multipliers = [(name, own.multiplier) for own in arm for name in own.transitions if own.multiplier != 1]
    delays = [(name, own.delay) for own in arm for name in own.transitions if own.delay]
    if len(timings) > 1 or len(dict(multipliers)) < len(multipliers) or len(dict(delays)) < len(delays):
        raise InputError(
            "The planner shows the command for each design, in which a treatment's effects share one start, duration "
            "and half-life, and a transition has one multiplier and one delay."
        )
    return words(
        *(("effect", f"{name}={label(value)}") for name, value in multipliers),
        *(("delay", f"{name}={label(value)}") for name, value in delays),
        *zip(("effect_start", "effect_duration", "half_life"), timings.pop(), strict=True),
    )


def of_profile(profile: Mapping[str, Any] | None) -> str:
    return words(*(("set", f"{name}={_listed(_items(values))}") for name, values in (profile or {}).items()))


def of_ages(ages: Ages) -> str:
    return words(("ages", ",".join(_items(ages))))


def of_rule(rule: EntryRule) -> str:
    """Without its ages."""
    terms = []
    for name, wanted in rule.covariates.items():
        values = [own for own in _items(wanted) if not is_comparison(own)]
        terms += [f"{name}={_listed(values)}"] * bool(values)
        terms += [f"{name}{own}" for own in _items(wanted) if is_comparison(own)]
    return words(*(("from", own) for own in _states(rule.from_state)), ("rule", "; ".join(terms) or None))


def _states(from_state: FromState) -> list[str]:
    if isinstance(from_state, Mapping):
        return _items(from_state)
    return [] if from_state is None else one_or_several(from_state)


def _listed(items: list[str]) -> str:
    return ",".join('"' + own.replace('"', '""') + '"' if re.search("[,;]", own) else own for own in items)


def _items(values: Any) -> list[str]:
    """One value needs no share."""
    if isinstance(values, Mapping) and len(values) > 1:
        return [f"{own if isinstance(own, str) else label(own)}={label(share)}" for own, share in values.items()]
    return [own if isinstance(own, str) else label(own) for own in one_or_several(values)]
