"""Any result as a table for a paper."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from sojourn._api.fit_result import Fit
from sojourn._api.loading import open_fit
from sojourn._describe.description import Description, baseline_table
from sojourn._diagnose.assessment import Assessment, verdict
from sojourn._economics import wording
from sojourn._economics.evaluation import Evaluation, findings_in_words, findings_of
from sojourn._errors import InputError, whole_number
from sojourn._files import FilePath, check_writable
from sojourn._forecast.result import Forecast, with_ages_in_words
from sojourn._inference.hypotheses import ChiSquared
from sojourn._inference.intervals import tails
from sojourn._model.spec import words_of_model
from sojourn._model.words import Words
from sojourn._plan.projection import Projection
from sojourn._predict.estimate import Estimate, figures_of
from sojourn._printing.caption import caption_of
from sojourn._printing.terms import Terms
from sojourn._report.tables import writers
from sojourn._report.tables.cells import Digits
from sojourn._report.tables.estimates import estimates_layout
from sojourn._report.tables.fits import FitColumn
from sojourn._report.tables.frames import frame_layout
from sojourn._report.tables.layout import Layout
from sojourn._report.tables.side_by_side import fits_layout
from sojourn._saved.fitted import Fitted
from sojourn._simulate.study import Study
from sojourn._validate.validation import SCORES, Validation

_OUTCOMES = {
    "cases": "Risk of entering",
    "onset_age": "Mean age at entering",
    "years": "Years in",
    "survival": "Years",
    "side_years": "Years with",
    "cost": "Cost",
    "qalys": "QALYs",
}


class TextTable:
    """A table for a paper, whose cells are text; from `sojourn.table`. It prints, and shows in a notebook."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    @property
    def notes(self) -> list[str]:
        """What stands under it."""
        return list(self._layout.notes)

    def table(self) -> pd.DataFrame:
        """Its cells."""
        header = [" ".join(cell.splitlines()) for cell in self._layout.header]
        return pd.DataFrame([row.cells for row in self._layout.rows], columns=header)

    def __repr__(self) -> str:
        return writers.as_text(self._layout)

    def _repr_html_(self) -> str:
        return writers.as_html(self._layout)


def table(
    result: Any,
    out: FilePath | None = None,
    *,
    title: str | None = None,
    labels: Mapping[str, Any] | None = None,
    columns: str | None = None,
    digits: int | None = None,
    level: float | None = None,
) -> TextTable:
    """Make a table for a paper, with each estimate and its interval in one cell.

    Args:
        result: A fit or its path, a prediction's estimate, any other result, or a frame. Several fits, or several
            estimates, stand side by side: give a mapping from their names.
        out: A file to write: .docx, .xlsx, .tex, .md, .html or .csv.
        title: In place of the usual one.
        labels: Words for states, covariates, levels and terms, beside those of the model's [labels].
        columns: For an estimate, the label that runs across the columns, such as "sex"; or "" for none.
        digits: The decimals of every figure. By default each has about three significant digits.
        level: For a fit, the coverage of the intervals; by default 0.95. Other results have their own.
    """
    parts = _by_name(result)
    if out is not None:
        writers.check_format(out)
        check_writable(out, inputs=parts.values())
    if digits is not None:
        whole_number("digits", digits, 0, 15)
    layout = _layout(parts, labels, columns, Digits(digits), level)
    layout = layout if title is None else replace(layout, title=str(title))
    if out is not None:
        writers.write(layout, out)
    return TextTable(layout)


def layout_of(result: Any) -> Layout:
    return _layout(_by_name(result), None, None, Digits(), None)


def _by_name(result: Any) -> dict[str, Any]:
    if isinstance(result, list | tuple) and not isinstance(result, ChiSquared):
        stems = [Path(own).stem if isinstance(own, str | os.PathLike) else "" for own in result]
        named = all(stems) and len(set(stems)) == len(stems)
        result = dict(zip(stems if named else (f"Model {own + 1}" for own in range(len(stems))), result, strict=True))
    if not isinstance(result, Mapping):
        return {"": result}
    if not result:
        raise InputError("There is nothing to make a table of.")
    return {str(name) * (len(result) > 1): own for name, own in result.items()}


def _layout(parts: dict[str, Any], labels: Any, columns: str | None, digits: Digits, level: float | None) -> Layout:
    first = next(iter(parts.values()))
    if columns is not None and not (len(parts) == 1 and isinstance(first, Estimate)):
        raise InputError('"columns" is for the estimate of one prediction.')
    if all(isinstance(own, Fit | str | os.PathLike) for own in parts.values()):
        tails(level := 0.95 if level is None else level)
        fits = {name: open_fit(own) for name, own in parts.items()}
        each = {name: Terms.of(own, _labels_for(own, list(fits.values()), labels)) for name, own in fits.items()}
        return fits_layout({name: FitColumn(own, each[name], level, digits) for name, own in fits.items()})
    if level is not None:
        raise InputError('"level" is for a fit. Any other result has the level that it was made with.')
    if all(isinstance(own, Estimate) for own in parts.values()):
        return estimates_layout(parts, labels, digits, columns)
    if len(parts) > 1:
        raise InputError("Only fits, or only the estimates of predictions, can stand side by side.")
    layout = _other(first, caption_of(first).words.with_more(labels), digits)
    footnote = caption_of(first.control if isinstance(first, Projection) else first).footnote
    return replace(layout, notes=[*layout.notes, *filter(None, [footnote])])


def _labels_for(fit: Fitted, fits: list[Fitted], given: Any) -> dict[str, str]:
    """Fits of the same data lend each other words, so that a term has one row. Other data may have other codes."""
    alike = [own for own in fits if own.record.data.fingerprint == fit.record.data.fingerprint]
    lent = {key: words for own in [*reversed(alike), fit] for key, words in words_of_model(own.model).labels.items()}
    return Words(lent).with_more(given).labels


def _other(result: Any, words: Words, digits: Digits) -> Layout:
    def of(frame: pd.DataFrame, title: str, *notes: str, level: float | None = None) -> Layout:
        return replace(frame_layout(frame, words, digits, level), title=title, notes=list(notes))

    match result:
        case pd.DataFrame():
            worded = {
                name: result[name].replace(own) for name, own in result.attrs.get("words", {}).items() if name in result
            }
            return of(result.assign(**worded), "")
        case ChiSquared():
            return of(pd.DataFrame([result._asdict()]), "")
        case Projection():
            frame = result.table()
            frame["outcome"] = frame["outcome"].map(_OUTCOMES)
            frame = frame.filter(regex="^(?!treated|difference)") if result.treated is result.control else frame
            return of(frame, "Outcomes for each person at the start", level=figures_of(result.control).level)
        case Forecast():
            frame = with_ages_in_words(result, result.table())
            return of(frame, "People in each state", level=figures_of(result.control).level)
        case Evaluation():
            findings = findings_of(result)
            frame = wording.strategies(result.table(probabilistic=findings.uncertainty is not None))
            notes = f"{wording.basis(findings.uncertainty)}.", *findings_in_words(result), *findings.conventions
            layout = of(frame, "Costs and QALYs", " ".join(notes), *findings.cautions, *findings.descriptions)
            return replace(layout, label_columns=1)
        case Description():
            frame = baseline_table(result.baseline, "\n", words).reset_index(names="Characteristic")
            layout = of(frame, "At the first visit", "Unweighted. Each p compares a state with the first.")
            return replace(layout, header=list(map(str, frame)), label_columns=1)
        case Assessment():
            return of(result.transitions, "Observed and expected pairs of successive rows", verdict(result.misfit))
        case Validation():
            return of(result.scores.assign(score=result.scores["score"].map(SCORES)), f"Prediction of {result.event}")
        case Study():
            return of(result.table(), "Simulation study")
    raise InputError(f"A {type(result).__name__} has no one table. Give one of its frames, or an estimate from it.")
