"""Turning pydantic's complaints into Sojourn's messages."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from sojourn._errors import InputError, suggestion


@contextmanager
def plain_errors(schema: type[BaseModel], what: str) -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        problems = error.errors()
        # A misspelt key is also a missing one, and the spelling is the thing to report.
        first = next((problem for problem in problems if problem["type"] == "extra_forbidden"), problems[0])
        raise InputError(_describe(schema, what, first, problems)) from None


def _describe(schema: type[BaseModel], what: str, problem: Any, problems: Sequence[Any]) -> str:
    path = problem["loc"]
    if problem["type"] == "extra_forbidden":
        keys = _keys(schema, path[:-1])
        return f'{what} has an unknown key "{path[-1]}"{_place(path[:-1])}. {suggestion(path[-1], keys)}'
    if problem["type"] == "missing":
        return f'{what} lacks the key "{path[-1]}"{_place(path[:-1])}.'
    if problem["type"] == "value_error":
        reason = str(problem["ctx"]["error"])
        return f"{what} has a fault{_place(path)}: {reason.rstrip('.')}." if path else reason
    # Each member of a union complains, under a path that ends in its own name.
    options = [p for p in problems if p["loc"][:-1] == path[:-1] and p["input"] is problem["input"]]
    if len(options) > 1 and all("[" in str(p["loc"][-1]) or p["loc"][-1] in ("str", "int") for p in options[1:]):
        path = path[:-1]
    else:
        options = [problem]
    needs = ", or ".join(option["msg"].removeprefix("Input should ") for option in options)
    needs = needs.replace("a valid tuple", "a list").replace("a valid dictionary", "a table").replace("Tuple", "It")
    needs = f"It should {needs}" if problem["msg"].startswith("Input should") else needs
    return f"{what} has {repr(problem['input'])[:80]}{_place(path)}. {needs.replace(' after validation', '')}."


def _place(path: Sequence[Any]) -> str:
    keys = [f'"{key}"' if isinstance(key, str) else f"item {key + 1}" for key in path[1:]]
    return f" in {' '.join([f'[{path[0]}]', *keys])}" if path else ""


def _keys(schema: Any, path: Sequence[Any]) -> list[str]:
    for key in path:
        if key in schema.model_fields:
            schema = _inner_schema(schema.model_fields[key].annotation) or schema
    return [field.alias or name for name, field in schema.model_fields.items()]


def _inner_schema(annotation: Any) -> Any:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_inner_schema, get_args(annotation))), None)
