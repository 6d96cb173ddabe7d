"""Readers' words for states, covariates and their levels: from [labels], or else made from the names."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any, Self

from sojourn._errors import InputError, warn
from sojourn._model.labels import label

ARROW = " \u2192 "
STATE_COLUMNS = ("state", "from", "to", "transition", "true", "recorded")
_SEXES = {"female", "females", "male", "males", "man", "men", "woman", "women"}
_SHORT_WORDS = {"age", "arm", "day", "men", "man", "no", "sex", "yes"}  # Others of so few letters may be initials.


def flat_labels(labels: Any) -> Any:
    """A table of a covariate's levels becomes keys such as "sex=1"."""
    if not isinstance(labels, Mapping):
        return labels
    flat = dict[str, Any]()
    for name, words in labels.items():
        if isinstance(words, Mapping):
            flat |= {f"{name}={level}": own for level, own in words.items()}
        else:
            flat[str(name)] = words
    return flat


def _key(name: object) -> str:
    """The same for "sex = 1.0" and "sex=1", and for "I(age-75)" and "I(age - 75)"."""
    column, sign, level = str(name).partition("=")
    return re.sub(r"\s", "", f"{label(column)}{sign}{label(level)}")


def _has_letters(text: str) -> bool:
    return any(map(str.isalpha, text))


def capitalised(name: str) -> str:
    text = name.replace("_", " ").strip() or name
    first = text.split(" ", maxsplit=1)[0]
    is_word = first.isalpha() and first.islower() and (len(first) > 3 or first in _SHORT_WORDS)
    return text[:1].upper() + text[1:] if is_word else text


def in_a_sentence(words: str) -> str:
    """Without a capital that only begins it. Initials and names in capitals keep theirs."""
    first = re.split(r"[\s,:-]", words, maxsplit=1)[0]
    return words[:1].lower() + words[1:] if first.isalpha() and first.istitle() and len(first) > 1 else words


@dataclass(frozen=True)
class Words:
    labels: dict[str, str] = field(default_factory=dict)
    states: tuple[str, ...] = ()

    @classmethod
    def of(cls, labels: Mapping[str, str], states: Iterable[str] = ()) -> Self:
        return cls(states=tuple(states)).with_more(labels)

    def with_more(self, labels: Mapping[str, Any] | None) -> Self:
        flat = flat_labels({} if labels is None else labels)
        if not isinstance(flat, dict) or not all(isinstance(own, str) and own.strip() for own in flat.values()):
            raise InputError('Labels are words for names, as in mci = "Mild cognitive impairment".')
        words = type(self)(self.labels | {_key(name): own for name, own in flat.items()}, self.states)
        words.require_distinct(self.states)
        return words

    def require_distinct(self, names: Iterable[str]) -> None:
        """Of states, or of transitions."""
        named = dict[str, str]()
        for name in names:
            if (other := named.setdefault(self.state(name), name)) != name:
                raise InputError(f'[labels] would call both "{other}" and "{name}" "{self.state(name)}".')

    def given(self, name: object) -> str | None:
        return self.labels.get(_key(name))

    def state(self, name: str) -> str:
        """Also of a transition, and of a set such as "mci or dementia"."""
        if found := self.given(name):
            return found
        for joint, shown in ((" -> ", ARROW), (" or ", " or ")):
            if name not in self.states and joint in name:
                return shown.join(map(self.state, name.split(joint)))
        return name

    def covariate(self, name: str) -> str:
        return self.given(name) or capitalised(name)

    def stand_alone(self, name: str, levels: Iterable[str]) -> bool:
        """Whether the words for some levels say what covariate they are of, as "Smoker" does and "Yes" does not."""
        covariate, levels = self.covariate(name).casefold(), [own.casefold() for own in levels]
        if covariate in ("sex", "gender"):
            return all(own in _SEXES for own in levels)
        return any(re.search(rf"(?<!\w){re.escape(covariate)}(?!\w)", own) for own in levels) and all(
            map(_has_letters, levels)
        )

    def level(self, name: str, value: object) -> str:
        """With its covariate, unless it stands alone."""
        words = self.given(f"{name}={label(value)}") or label(value)
        return capitalised(words) if self.stand_alone(name, [words]) else f"{self.covariate(name)}: {words}"

    def cell(self, column: str, value: Any) -> Any:
        """A value in a column of labels, which holds states or the levels of a covariate."""
        if column in STATE_COLUMNS and isinstance(value, str):
            return self.state(value)
        return self.given(f"{column}={label(value)}") or value

    def caution(self, names: Iterable[str]) -> None:
        """A label may be for a term that this model lacks, as a smaller one does. One that nearly fits is a slip."""
        known = {_key(name): name for name in names}
        for key in self.labels.keys() - known.keys():
            for near in get_close_matches(key, known.keys() - self.labels.keys(), 1, 0.8):
                warn(f'[labels] has "{key}", which names nothing here. Did you mean "{known[near]}"?')
