"""The kinds of model. This table is the one place where a model's `kind` chooses code."""

from functools import cache
from pkgutil import resolve_name
from typing import Any, Literal, NamedTuple, TypeAlias

from sojourn._errors import InputError

KindName: TypeAlias = Literal["continuous-time", "discrete-time", "ordered-probit"]
Extension: TypeAlias = Literal["frailty", "stays"]
Part: TypeAlias = Literal["rules", "histories", "likelihood", "process", "simulation"]


class Kind(NamedTuple):
    needs: tuple[str, ...]  # Tables of the model file, of which there must be one.
    takes: tuple[str, ...]  # The other tables that it may have, among those that not every kind may.
    data_keys: tuple[str, ...]  # Likewise, keys of [data].
    # Its classes, under `sojourn._kinds`. They are named and not imported, since each extends a class of a layer
    # that is above this one. A kind that is not fitted to visits has no histories and no likelihood.
    rules: str
    histories: str | None
    likelihood: str | None
    process: str
    simulation: str


KINDS: dict[KindName, Kind] = {
    "continuous-time": Kind(
        needs=("transitions",),
        takes=("initial", "types", "misclassification", "markers", "priors", "life_table", "frailty"),
        data_keys=("continuous", "observation", "stay"),
        rules="continuous.rules:ContinuousRules",
        histories="continuous.histories:ContinuousHistories",
        likelihood="continuous.likelihood:ContinuousLikelihood",
        process="continuous.process:ContinuousProcess",
        simulation="continuous.simulation:ContinuousSimulator",
    ),
    "discrete-time": Kind(
        needs=("matrices", "probabilities", "mortality"),
        takes=("discrete", "initial", "life_table", "side_outcomes"),
        data_keys=(),
        rules="discrete.rules:DiscreteRules",
        histories=None,
        likelihood=None,
        process="discrete.process:DiscreteProcess",
        simulation="cycles.simulation:CycleSimulator",
    ),
    "ordered-probit": Kind(
        needs=("ordered",),
        takes=("exits", "side_outcomes", "discrete", "priors"),
        data_keys=(),
        rules="probit.rules:ProbitRules",
        histories="probit.histories:ProbitHistories",
        likelihood="probit.likelihood:ProbitLikelihood",
        process="probit.process:ProbitProcess",
        simulation="probit.simulation:ProbitSimulator",
    ),
}


# What a model that is not Markov has in place of its kind's classes.
EXTENSIONS: dict[Extension, dict[Part, str]] = {
    "frailty": {
        "likelihood": "continuous.frailty.likelihood:FrailtyLikelihood",
        "process": "continuous.frailty.process:FrailtyProcess",
        "simulation": "continuous.frailty.simulation:FrailtySimulator",
    },
    #
    "stays": {
        "likelihood": "continuous.stays.likelihood:StayLikelihood",
        "process": "continuous.stays.process:StayProcess",
        "simulation": "continuous.stays.simulation:StaySimulator",
    },
}


@cache
def class_of(kind: KindName, part: Part, extension: Extension | None = None) -> Any:
    name = (extension and EXTENSIONS[extension].get(part)) or getattr(KINDS[kind], part)
    if name is None:
        raise InputError(f"A {kind} model gives its own probabilities, and takes no visits.")
    return resolve_name(f"sojourn._kinds.{name}")
