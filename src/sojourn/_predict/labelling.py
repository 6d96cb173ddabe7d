"""From an array of figures to an `Estimate`, with a labelled row for each."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sojourn._predict.drawn_figures import DrawnFigures
from sojourn._predict.estimate import Estimate
from sojourn._predict.population import Population, Times
from sojourn._types import Floats


def labelled(
    population: Population,
    values: Floats,
    times: Times | None = None,
    footnotes: Iterable[str] = (),
    of_rates: bool | None = False,
    /,
    **labels: list[Any],
) -> Estimate:
    """Values are [times, rows, profiles, draws]. Each list of labels has one entry per row.

    They are `of_rates`, or of people who are followed from a start, or with None of neither.
    """
    moments = {}
    if isinstance(times, Iterable):
        moments["time"] = [float(time) for time in times]
        footnotes = [*footnotes, f"Times are in {population.unit_names[1]}."]
    if of_rates is not None:
        footnotes = [*footnotes, *population.process.footnotes(from_start=not of_rates)]
    profiles = population.profiles.labels
    taken = [*moments, *labels, "estimate", "lower", "upper"]
    profiles = profiles.rename(columns={name: f"{name} (covariate)" for name in profiles if name in taken})
    table = _every_combination(
        profiles, pd.DataFrame(moments, index=range(len(values))), pd.DataFrame(labels, index=range(values.shape[1]))
    )
    by_row = values.transpose(2, 0, 1, 3).reshape(len(table), values.shape[3])
    fit, draws = population.values.fit, population.draws
    figures = DrawnFigures(
        labels=table,
        point=by_row[:, :1],
        perturbed=by_row[:, draws.perturbed].reshape(len(table), 2, draws.flat_directions),
        extremes=by_row[:, draws.at_extremes].reshape(len(table), 2, draws.extremes),
        draws=by_row[:, draws.random],
        level=population.level,
        streams={draws.digests: draws.seed},
        by_median=population.values.by_median,
        caption=population.cautions.caption(footnotes)._replace(
            intervals=("CrI" if fit and fit.record.posterior else "CI",)
        ),
        undrawn=fit is not None and len(draws.values) == 1,
    )
    return Estimate(figures)


def _every_combination(*frames: pd.DataFrame) -> pd.DataFrame:
    """Of a row from each frame, with the last changing fastest."""
    rows = np.indices([len(frame) for frame in frames]).reshape(len(frames), -1)
    return pd.concat([frame.iloc[own].reset_index(drop=True) for frame, own in zip(frames, rows, strict=True)], axis=1)
