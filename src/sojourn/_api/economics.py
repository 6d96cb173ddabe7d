"""Economic evaluation."""

import os
from pathlib import Path
from typing import Any

from sojourn._api.averaging import averaged_population
from sojourn._api.loading import open_source
from sojourn._api.predicting import check_drawing
from sojourn._data.life_tables import with_other_life_table
from sojourn._economics.evaluation import Evaluation, Findings
from sojourn._economics.merging import EXTENDS, merged
from sojourn._economics.runs import Run
from sojourn._economics.spec import Analysis
from sojourn._economics.uncertainty import Sampling, Uncertainty
from sojourn._errors import InputError, for_others, suggestion, warning_once
from sojourn._files import FilePath
from sojourn._model.model_file import beside, read_keys
from sojourn._model.spec import Model
from sojourn._predict.population import Population
from sojourn._progress import progress_line
from sojourn._published import published_analyses, published_names
from sojourn._saved.fitted import Fitted


def economics(
    file: FilePath | None = None,
    /,
    *,
    scenario: str | None = None,
    draws: int | None = None,
    seed: int = 0,
    level: float = 0.95,
    progress: bool = True,
    **keys: Any,
) -> Evaluation:
    """Compare the costs and QALYs of some strategies, with all that is uncertain carried through.

    Args:
        file: An analysis in TOML, or the name of a bundled one.
        scenario: One of its [scenarios], to take in place of the base case.
        draws: Of the inputs and the fit's parameters together; 0 for none. By default 1,000, or all that a bootstrap
            or a posterior holds.
        seed: For the draws.
        level: The coverage of the intervals.
        progress: Whether a long run says how far it is, on standard error.
        keys: The keys and tables of the file, which are laid over any that it has. `model` may be a `Fit` or a `Model`.
    """
    check_drawing(draws, seed, level)
    with warning_once() as caught, progress_line(progress) as report:
        run = Run.of(merged({} if file is None else _read(file), keys), _population)
        base = run
        if scenario is not None:  # What is given here is laid over the file's scenario too.
            run = base.under(scenario, {} if "scenarios" in keys else keys)
        conventions = run.checked()
        if scenario is not None:
            run.caution_if_same(base)
        uncertainty = Uncertainty.of(run, Sampling(draws, seed, level), report)
        if uncertainty is not None:
            uncertainty.caution(run.analysis.threshold)
    return Evaluation(Findings(run, uncertainty, conventions, list(dict.fromkeys(map(for_others, caught)))))


def _read(file: FilePath) -> dict[str, Any]:
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"Expected the path of an analysis, not {type(file).__name__}. Give a fit as model=.")
    name, bundled = os.fspath(file), published_analyses()
    if not os.path.isfile(name) and not Path(name).suffix:  # noqa: PTH113  (it never raises)
        if name not in bundled:
            raise InputError(f'"{name}" is neither a file nor a bundled analysis. {suggestion(name, bundled)}')
        file = bundled[name]
    keys = read_keys(file, "analysis")
    if "states" in keys:
        raise InputError(f'{file} is a model file. An analysis names one, as model = "{Path(file).name}".')
    scenarios = keys.get("scenarios")
    for own in [keys, *(scenarios.values() if isinstance(scenarios, dict) else ())]:
        if isinstance(own, dict):
            _find_files(own, Path(file))
    return keys


def _find_files(keys: dict[str, Any], file: Path) -> None:
    """Paths in a file are from its folder."""
    places = [["model"], ["model", EXTENDS], ["model", "life_table", "file"], ["life_table"], ["life_table", "file"]]
    for *tables, key in [*places, ["cohort"]]:
        table: Any = keys
        for name in tables:
            table = table.get(name) if isinstance(table, dict) else None
        value = table.get(key) if isinstance(table, dict) else None
        is_bundled = value in published_names() and not (file.parent / str(value)).is_file()
        if (isinstance(value, str) and not is_bundled) or (key == "file" and value):
            table[key] = beside(file, value)


def _population(analysis: Analysis) -> Population:
    opened = _model(analysis.model)
    if analysis.life_table is not None:
        source = analysis.life_table if isinstance(analysis.life_table, dict) else {"file": str(analysis.life_table)}
        model = with_other_life_table(opened.model if isinstance(opened, Fitted) else opened, source)
        opened = opened.with_model(model) if isinstance(opened, Fitted) else model
    return averaged_population(opened, analysis.profile, analysis.cohort, analysis.stay, 0, 0, 0.95)


def _model(written: Any) -> Model | Fitted:
    if not isinstance(written, dict):
        return open_source(written)
    keys = {key: own for key, own in written.items() if key != EXTENDS}
    if EXTENDS not in written:
        return Model(**keys)
    opened = open_source(written[EXTENDS])
    if isinstance(opened, Fitted):
        raise InputError('The model of a fit cannot be changed. Give "effects" in a setting, or another "life_table".')
    return Model(**merged(opened.model_dump(mode="json", exclude_defaults=True), keys))
