"""Opening models, fits and data, given as objects, paths or published names."""

import os
from pathlib import Path
from typing import TypeAlias

from sojourn._api.fit_result import Fit, fitted_of
from sojourn._data.life_tables import with_own_life_table
from sojourn._errors import InputError, suggestion
from sojourn._files import FilePath, read_json, read_text
from sojourn._model.model_file import read_model_file
from sojourn._model.spec import Model
from sojourn._published import published_model, published_names
from sojourn._saved.fitted import Fitted, model_of
from sojourn._saved.migration import opened_record

ModelSource: TypeAlias = Model | Fit | FilePath


def load(source: FilePath) -> Fit:
    """Open a fit that `Fit.save` or `sojourn fit --out` wrote."""
    return Fit(_read_fit(source))


def _read_fit(path: FilePath) -> Fitted:
    return Fitted.of(opened_record(read_json(path, "saved fit"), path))


def load_model(source: FilePath) -> Model:
    """Open a model file, or a bundled model by its name."""
    return model_of(open_source(source))


def open_source(source: ModelSource | Fitted) -> Model | Fitted:
    if isinstance(source, Fit):
        return fitted_of(source)
    if isinstance(source, Model | Fitted):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Expected a model, a fit, or the path of one, not {type(source).__name__}.")
    if not os.path.exists(source) or os.path.isdir(source):  # noqa: PTH110, PTH112  (these never raise)
        name = os.fspath(source)
        if name in published_names():
            return published_model(name)
        if not Path(name).suffix and not os.path.isdir(name):  # noqa: PTH112
            raise InputError(f'"{name}" is neither a file nor a bundled model. {suggestion(name, published_names())}')
    text = read_text(source, "model or fit")
    if Path(source).suffix.lower() == ".json" or text.lstrip().startswith("{"):
        return _read_fit(source)
    return read_model_file(source)


def open_model(source: ModelSource | Fitted) -> Model:
    """The model, with its life table written out."""
    return with_own_life_table(model_of(open_source(source)))


def open_fit(source: ModelSource) -> Fitted:
    opened = open_source(source)
    if not isinstance(opened, Fitted):
        raise InputError("This needs a fit, and was given a model. Fit the model first.")
    return opened
