"""Writing the lines of a draft."""

import json
import re
from collections.abc import Iterable


def quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def key(text: str) -> str:
    return text if re.fullmatch(r"[A-Za-z0-9_-]+", text) else quoted(text)


def listed(texts: Iterable[str]) -> str:
    return f"[{', '.join(map(quoted, texts))}]"


def unsettled(question: str, chosen: str | None, others: Iterable[str]) -> list[str]:
    """A choice that the file cannot make: the likelier line, if it needs one, and the others as comments."""
    return [f"# NOT SETTLED: {question}", *filter(None, [chosen]), *(f"# {line}" for line in others)]
