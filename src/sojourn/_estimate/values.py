"""Parameter values from outside: a fit, a JSON file or a mapping."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sojourn._errors import InputError
from sojourn._estimate.fit import Fit
from sojourn._estimate.migration import opened_record
from sojourn._files import FilePath, read_json
from sojourn._model.evaluate import Encoding

ValuesSource: TypeAlias = Fit | Mapping[str, Any] | FilePath


class Values(NamedTuple):
    values: dict[str, float]
    where: str  # What to call them in errors.
    encoding: Encoding | None = None  # A fit's values mean something only with its levels and knots.


def read_values(source: ValuesSource) -> Values:
    content: Any = source
    where = "The set of values"
    if isinstance(source, str | os.PathLike):
        content, where = read_json(source, "file of values"), str(source)
        if isinstance(content, dict) and "format" in content and "model" in content:
            content = Fit(opened_record(content, source))
    if isinstance(content, Fit):
        record = content._record
        return Values({name: value.estimate for name, value in record.parameters.items()}, where, record.encoding)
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
