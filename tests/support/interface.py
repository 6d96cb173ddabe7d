"""A description of the public interface, as plain data that a later version must still satisfy."""

import contextlib
import enum
import inspect
import io
import json
import shlex
import typing

import typer
from pydantic import BaseModel

import sojourn
from sojourn._cli import app, main
from sojourn._published import published_names

from support.cohorts import cohort

_MODEL = """
states = ["well", "ill", "dead"]
data = { time = "t", exact = ["dead"] }
transitions = { "well -> ill" = "x + group", "well -> dead" = "1", "ill -> well" = "1", "ill -> dead" = "1" }
"""
_PROFILE = "--set x=1 --set group=a"
_DESIGN = f'{_PROFILE} --from well --years 3 --effect "well -> ill=0.5" --draws 20'
_COMMANDS = [
    "check model.toml visits.csv",
    "describe model.toml visits.csv",
    "fit model.toml visits.csv --out fit.json",
    "fit model.toml visits.csv --robust --out robust.json",
    "sample model.toml visits.csv --approximate",
    "loglik model.toml visits.csv --at fit.json",
    "profile fit.json visits.csv",
    "assess fit.json visits.csv --replicates 39",
    "influence fit.json visits.csv",
    "compare fit.json robust.json",
    "cox model.toml visits.csv --endpoint ill --indicator x",
    "decode fit.json visits.csv states",
    "decode fit.json visits.csv path",
    f"predict fit.json rates --at 1 {_PROFILE}",
    f"predict fit.json probabilities --start 1 --end 2,3 {_PROFILE}",
    f"predict fit.json risk --state ill --from well --start 1 --end 3 {_PROFILE}",
    f"predict fit.json life-expectancy --from well --start 1 {_PROFILE}",
    f"project fit.json --start 1 {_DESIGN}",
    f"project fit.json --start 1 {_DESIGN} --trace",
    f"trial fit.json --ages 1 --endpoint ill {_DESIGN}",
    f"study fit.json --replicates 2 --subjects 200 --workers 1 {_PROFILE},b,c",
]


def library():
    """For each public name, its arguments in order; for a class, its public members too."""
    found = {}
    for module, prefix in ((sojourn, ""), (sojourn.plot, "plot.")):
        for name in module.__all__:
            value = getattr(module, name)
            found[prefix + name] = _arguments(value)
            if inspect.isclass(value) and value.__module__.startswith("sojourn"):
                found |= {f"{name}.{member}": _arguments(getattr(value, member, None)) for member in _members(value)}
    return found


def _members(cls):
    operators = {"__add__", "__sub__", "__mul__", "__truediv__"}
    own = [*vars(cls), *getattr(cls, "__annotations__", ())]
    return sorted({name for name in own if not name.startswith(("_", "model_")) or name in operators})


def _arguments(value):
    """[name, kind, default or None]. Of the classes, only Effect is for users to construct with named arguments."""
    if not (inspect.isfunction(value) or value is sojourn.Effect):
        return []
    return [
        [own.name, own.kind.name, None if own.default is own.empty else repr(own.default)]
        for own in inspect.signature(value).parameters.values()
    ]


def commands():
    """For each command, its arguments in order and its options, likewise."""
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        found[name] = []
        for own in command.params:
            default = None if own.required else repr(getattr(own.default, "value", own.default))
            if own.param_type_name == "argument":
                found[name].append([own.name, "POSITIONAL_OR_KEYWORD", default])
            else:
                form = "flag" if own.is_flag else "repeated" if own.multiple else "single"
                found[name] += [[f"{spelling} ({form})", "KEYWORD_ONLY", default] for spelling in own.opts]
        for hint in typing.get_type_hints(inspect.unwrap(command.callback)).values():
            if inspect.isclass(hint) and issubclass(hint, enum.Enum):
                found |= {f"{name} {choice.value}": [] for choice in hint}
    return found


def model_keys(schema=sojourn.Model, path="model"):
    """For each table of the model file, its keys, likewise."""
    found = {path: []}
    for name, field in schema.model_fields.items():
        default = field.get_default(call_default_factory=True)
        shown = None if field.is_required() else "table" if isinstance(default, BaseModel) else repr(default)
        found[path].append([name, "KEYWORD_ONLY", shown])
        for part in _parts(field.annotation):
            if inspect.isclass(part) and issubclass(part, BaseModel):
                found |= model_keys(part, f"{path}.{name}")
            elif isinstance(part, str):
                found[f"{path}.{name} = {part}"] = []
    return found | {f"bundled {name}": [] for name in published_names()}


def _parts(annotation):
    yield annotation
    for inner in typing.get_args(annotation):
        yield from _parts(inner)


def json_keys(folder):
    """For some runs of the command in an empty folder, the path to every value that it prints."""
    found = {}
    with contextlib.chdir(folder):
        (folder / "model.toml").write_text(_MODEL)
        cohort().to_csv("visits.csv", index=False)
        for line in _COMMANDS:
            with (
                contextlib.redirect_stdout(io.StringIO()) as printed,
                contextlib.redirect_stderr(io.StringIO()),
                contextlib.suppress(SystemExit),
            ):
                main([*shlex.split(line), "--json"])
            found[line] = sorted(set(_paths(json.loads(printed.getvalue()))))
    return found


def _paths(value, path=""):
    yield path
    if isinstance(value, dict):
        for key, own in value.items():
            yield from _paths(own, f"{path}/{key}")
    elif isinstance(value, list):
        for own in value:
            yield from _paths(own, f"{path}[]")
