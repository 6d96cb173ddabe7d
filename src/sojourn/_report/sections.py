"""Parts of a page about a fit, which reports and reproductions share."""

import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from sojourn._api.fit_result import Fit, fitted_of
from sojourn._api.loading import open_source
from sojourn._describe.description import Description, baseline_table
from sojourn._describe.state_table import wide_transitions
from sojourn._model.death import dead_states
from sojourn._model.labels import label
from sojourn._model.spec import Model, graph_of, words_of_model
from sojourn._model.words import Words, in_a_sentence
from sojourn._printing import summary
from sojourn._printing.caption import caption_of
from sojourn._printing.terms import Terms
from sojourn._report.diagram import diagram, meaning_of_figures
from sojourn._report.diagram_layout import boxes_of, inches
from sojourn._report.page import Page
from sojourn._saved.fitted import model_of
from sojourn._version import __version__


def add_description(page: Page, description: Description) -> None:
    caption = "At the first visit. Each p compares a state with the first"
    words = caption_of(description).words
    page.table(caption, baseline_table(description.baseline, "\n", words).reset_index(names=""))
    if len(description.transitions) or len(description.single_visits):
        pairs = wide_transitions(description.transitions, description.single_visits)
        pairs = pairs.rename(index=words.state, columns=words.state)
        page.table("Pairs of successive rows", pairs.reset_index(names="From \\ to"))


def add_estimates(page: Page, fit: Fit) -> None:
    fitted = fitted_of(fit)
    page.text(" ".join(summary.headline(fitted.record)))
    for section in summary.sections(fitted, Terms.of(fitted)):
        page.rows(*section)


def add_diagram(
    page: Page,
    source: Fit | Model,
    profile: Mapping[str, Any] | None = None,
    at: float | None = None,
    caption: str = "",
) -> None:
    opened = open_source(source)
    model = model_of(opened)
    figures = meaning_of_figures(opened)
    where = describe_profile({model.data.time: at, **(profile or {})}, words_of_model(model))
    caption = caption or ("States and transitions" if at is None else f"States, and {figures} at {where}")
    _, height = inches(boxes_of(graph_of(model), dead_states(model)))
    with page.figure(caption, min(height, 9.5)) as ax:
        diagram(source, profile, at=at, ax=ax)


def describe_profile(profile: Mapping[str, Any], words: Words) -> str:
    parts = []
    for name, value in profile.items():
        shown = words.given(f"{name}={label(value)}") or (f"{value:g}" if isinstance(value, float) else value)
        parts.append(f"{in_a_sentence(words.given(name) or name)} = {shown}")
    return ", ".join(parts)


def provenance(seed: int) -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "SciPy", "pandas", "Numba"))
    made = f"Sojourn {__version__} (Python {platform.python_version()}, {libraries})"
    return f"This page was made by {made} with seed {seed}."
