"""Parameter values from outside: a fit, a JSON file or a mapping."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sojourn._api.fit_result import Fit, fitted_of
from sojourn._errors import InputError
from sojourn._files import FilePath, read_json
from sojourn._model.evaluate import Encoding
from sojourn._saved.migration import opened_record
from sojourn._saved.record import Record

ValuesSource: TypeAlias = Fit | Mapping[str, Any] | FilePath


_UNNAMED = "The set of values"


class Values(NamedTuple):
    values: dict[str, float]
    where: str  # What to call them in errors.
    encoding: Encoding | None = None  # A fit's values mean something only with its levels and knots.


def values_of(record: Record, where: str = _UNNAMED) -> Values:
    return Values({name: value.estimate for name, value in record.parameters.items()}, where, record.encoding)


def read_values(source: ValuesSource) -> Values:
    content: Any = source
    where = _UNNAMED
    if isinstance(source, str | os.PathLike):
        content = read_json(source, "file of values")
        where = str(source)
        if isinstance(content, dict) and "format" in content and "model" in content:
            return values_of(opened_record(content, source), where)
    if isinstance(content, Fit):
        return values_of(fitted_of(content).record)
    if isinstance(content, Mapping):
        content = content.get("parameters", content)
    if not isinstance(content, Mapping):
        raise InputError(f'{where} should hold "parameters": a table from each name to its "estimate".')
    values = {}
    for name, entry in content.items():
        value = entry.get("estimate") if isinstance(entry, Mapping) else entry
        if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not -1e300 < value < 1e300:
            raise InputError(f'{where} needs a finite number for "{name}", but has {repr(value)[:50]}.')
        values[str(name)] = float(value)
    return Values(values, where)
