"""Levels of a category that are probably one level, spelt in two ways."""

import re
import unicodedata
from itertools import combinations

from sojourn._data.visits import Visits
from sojourn._errors import count, listing
from sojourn._model.spec import Model

_MOST_LEVELS = 300
_RARE = 0.1  # Of the subjects who have the other spelling.


def level_doubts(model: Model, rows: Visits) -> list[str]:
    doubts = []
    for name in rows.columns.select_dtypes("category"):
        counts = rows.columns[name].value_counts()
        if name in model.levels or name == model.data.subject or len(counts) > _MOST_LEVELS:
            continue
        pairs = [
            f'"{rare}" ({count(int(counts[rare]), "row")}) beside "{usual}" ({counts[usual]:,})'
            for usual, rare in combinations(counts.index[counts > 0], 2)
            if nearly_repeats(usual, rare, counts[rare] / counts[usual])
        ]
        if pairs:
            doubts.append(
                f'"{name}" has {"; ".join(pairs[:5])}{"; and more" * (len(pairs) > 5)}. Each spelling gets an effect '
                f"of its own, and one may become the reference. Correct the file, or if they do differ, add {name} = "
                f"[{listing(sorted(counts.index), _MOST_LEVELS)}] under [levels]."
            )
    return doubts


def nearly_repeats(usual: str, other: str, share: float) -> bool:
    """The same but for accents, spaces and punctuation; an initial; or rare, and one slip of a finger away."""
    first, second = _letters(usual), _letters(other)
    if first == second:
        return usual.casefold() != other.casefold()  # Those that differ only in case were kept apart on purpose.
    short, long = sorted((first, second), key=len)
    if len(short) == 1 and long.isalpha() and long[0] == short and (len(long) > 2 or long == "no"):  # M and Male
        return True
    if share > _RARE or re.sub("[a-z]", "", first) != re.sub("[a-z]", "", second):
        return False
    differing = set(usual.casefold().split()) ^ set(other.casefold().split())
    is_code = any(len(word) < 4 or re.fullmatch("[ivx]+[a-c]?", word) for word in differing)  # "Site A", "Stage IIIb"
    negated = any(one in (f"a{two}", f"n{two}") for one, two in ((first, second), (second, first)))  # "Atypical"
    return not is_code and not negated and _one_slip(first, second)


def _letters(text: str) -> str:
    """Signs and marks within numbers mean something, and so does a dash that ends a word, as in A-N+."""
    plain = "".join(own for own in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(own))
    plain = re.sub(r"(?<=[a-z]{2})-(?=[a-z]{2})|(?<!\d)[.,;:](?!\d)|[.,;:]$", "", plain)
    return re.sub(r"[\s_'\u2019\"()!?*]", "", plain.replace("\u2013", "-"))


def _one_slip(first: str, second: str) -> bool:
    """A letter added, dropped or changed, or two swapped."""
    short, long = sorted((first, second), key=len)
    at = next((n for n, (one, other) in enumerate(zip(short, long, strict=False)) if one != other), len(short))
    swapped = long[:at] + long[at : at + 2][::-1] + long[at + 2 :]
    return short in (long[:at] + long[at + 1 :], long[:at] + short[at : at + 1] + long[at + 1 :], swapped)
