"""An analysis's inputs, as a table for a reader."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sojourn._economics.distributions import Dirichlet, is_distribution
from sojourn._economics.runs import Run

_FILES = ("model", "extends", "file", "life_table", "cohort")


def input_table(run: Run) -> pd.DataFrame:
    """`input` by its place in the file, `value`, and for an uncertain one `distribution`, `low` and `high`."""
    rows: list[tuple[Any, ...]] = []
    for name, written in _entries({key: own for key, own in run.keys.items() if key != "description"}):
        found = run.inputs.uncertain.get(name)
        if found is None:
            rows.append((name, _value(run, name, written), f"= {written}" * _is_input(run, name, written)))
        elif isinstance(found, Dirichlet):
            words = f"dirichlet, size {found.concentrations.sum():g}"
            for index, share in enumerate(found.point):
                limits = found.limits(index)[:, index] if share else ()
                rows.append((f"{name}.{found.names[index]}", share, words, *limits))
        else:
            rows.append((name, found.point, _in_words(written), *found.limits))
    whole = [(*row, np.nan, np.nan)[:5] for row in rows]
    return pd.DataFrame(whole, columns=["input", "value", "distribution", "low", "high"])


def changes(scenario: dict[str, Any]) -> list[str]:
    return [
        f"{name} = {_in_words(own) if is_distribution(own) else _plain(name, own)}" for name, own in _entries(scenario)
    ]


def _entries(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """A distribution, a list of names and a cohort are each one entry."""
    names = isinstance(value, list | tuple) and all(isinstance(own, str) for own in value)
    if path == "cohort" or names or is_distribution(value) or not isinstance(value, dict | list | tuple):
        yield path, value
        return
    for key, own in value.items() if isinstance(value, dict) else enumerate(value, start=1):
        yield from _entries(own, f"{path}.{key}".lstrip("."))


def _is_input(run: Run, name: str, written: Any) -> bool:
    is_name = name.rpartition(".")[2] in ("state", "states", "settings", "from_state", "currency", "when", *_FILES)
    return not is_name and run.base.is_input(written)


def _value(run: Run, name: str, written: Any) -> Any:
    return run.base.value(written, name) if _is_input(run, name, written) else _plain(name, written)


def _plain(name: str, written: Any) -> Any:
    """Without the folders of a file, or the rows of a cohort."""
    if isinstance(written, str | os.PathLike):
        return (
            Path(written).name if set(name.split(".")[-2:]) & set(_FILES) and os.sep in str(written) else str(written)
        )
    if name in ("model", "model.extends", "cohort"):
        return f"a {type(written).__name__}, given in Python"
    if isinstance(written, list | tuple):
        return ", ".join(written)
    return written if isinstance(written, int | float | np.number) else str(written)


def _in_words(distribution: dict[str, Any]) -> str:
    numbers = [f"{key} {own}" for key, own in distribution.items() if key != "distribution"]
    return ", ".join([distribution.get("distribution", "not drawn"), *numbers])
