"""A cohort at its first visits."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._describe.state_table import observed_transitions, record_names, single_visits, wide_transitions
from sojourn._errors import InputError
from sojourn._model.labels import label
from sojourn._model.owners import categorical_columns
from sojourn._model.spec import Model, words_of_model
from sojourn._model.words import Words
from sojourn._printing.caption import Caption, Captioned
from sojourn._printing.digits import number, p_in_words
from sojourn._types import Bools, Floats

EVERYONE, MISSING = "(all)", "(missing)"
_COLUMNS = ["characteristic", "level", "state", "subjects", "count", "share", "mean", "sd", "median", "p"]
_MOST_LEVELS = 50


@dataclass(frozen=True, repr=False)
class Description(Captioned):
    """The result of `sojourn.describe`. Its figures are unweighted."""

    transitions: pd.DataFrame  #: `from`, `to`, `count`
    baseline: pd.DataFrame  #: By starting `state`; `p` compares it with the first state.
    #: `state`, `count`: the subjects with one row.
    single_visits: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["state", "count"]))
    _caption: Caption = field(default_factory=Caption)

    def __repr__(self) -> str:
        parts = ["At the first visit; p compares each state with the first", baseline_table(self.baseline).to_string()]
        if len(self.transitions) or len(self.single_visits):
            parts += [
                "",
                "Pairs of successive rows",
                wide_transitions(self.transitions, self.single_visits).to_string(),
            ]
        return "\n".join(parts)


def baseline_table(baseline: pd.DataFrame, joint: str = ", ", words: Words | None = None) -> pd.DataFrame:
    """A row for each characteristic, and a column for each starting state."""

    def cell(row: Any) -> str:
        if row["level"]:
            text = f"{row['count']:,.0f} ({row['share']:.1%})"
        else:
            text = f"{number(row['mean'])} ({number(row['sd'])})" if row["count"] else ""
        return text if np.isnan(row["p"]) else f"{text}{joint}{p_in_words(row['p'])}"

    if words is not None:  # For a reader, who needs no row for what everyone shares.
        baseline = baseline[~baseline["share"].eq(1).groupby(baseline["characteristic"]).transform("all")]
        pairs = baseline[["characteristic", "level"]].to_numpy()
        baseline = baseline.assign(
            state=baseline["state"].map(lambda own: "All" if own == EVERYONE else words.state(own)),
            characteristic=baseline["characteristic"].map(words.covariate),
            level=[level and words.cell(name, level) for name, level in pairs],
        )
    table = baseline.assign(
        cell=baseline.apply(cell, axis=1),
        heading=baseline["state"] + baseline["subjects"].map(f"{joint}n = {{:,}}".format),
        name=baseline["characteristic"] + baseline["level"].map(lambda own: f": {own or 'mean (sd)'}"),
    )
    wide = table.pivot_table(index="name", columns="heading", values="cell", aggfunc="first", sort=False)
    return wide.rename_axis(index=None, columns=None)


def describe(model: Model, visits: Visits, more: Mapping[str, Any]) -> Description:
    """`more` has further columns, with a value for each row of the visits' table."""
    first = np.flatnonzero(visits.first)
    start = record_names(model, visits)[first].remove_unused_categories()
    groups = {EVERYONE: np.ones(len(first), bool)} | {name: np.asarray(start == name) for name in start.categories}
    columns: dict[str, Any] = {model.data.time: visits.time[first]} | {
        str(k): own.array[first] for k, own in visits.columns.items()
    }
    columns |= {name: own[visits.position[first]] for name, own in more.items() if name not in columns}
    for name in categorical_columns(model) & columns.keys():
        columns[name] = pd.Categorical(columns[name])
    rows = [
        {"characteristic": name, "state": state, "subjects": int(groups[state].sum()), **figures}
        for name, values in columns.items()
        for state, figures in _summaries(name, pd.Series(values), groups)
    ]
    baseline = pd.DataFrame(rows, columns=_COLUMNS)
    caption = Caption(words=words_of_model(model))
    return Description(observed_transitions(model, visits), baseline, single_visits(model, visits), caption)


def _summaries(name: str, values: "pd.Series[Any]", groups: dict[str, Bools]) -> Iterator[tuple[str, dict[str, Any]]]:
    known = values.notna().to_numpy()
    (_, reference, *compared) = groups
    if values.dtype.kind == "f" and not values[known].isin([0, 1]).all():
        for state, within in groups.items():
            own = values[within & known]
            base = values[groups[reference] & known].to_numpy()
            mean = own.mean() if not abs(own.mean()) < 1e-12 * own.std() else 0.0  # Of a centred column.
            figures = {"level": "", "count": len(own), "mean": mean, "sd": own.std(), "median": own.median()}
            yield state, figures | {"p": _welch(own.to_numpy(), base) if state in compared else np.nan}
        levels = {}
    else:
        levels = {label(level): (values == level).to_numpy() for level in values[known].sort_values().unique()}
        if len(levels) > _MOST_LEVELS:
            raise InputError(f'"{name}" has {len(levels):,} different values, too many to tabulate.')
    for level, has in (levels | ({} if known.all() else {MISSING: ~known})).items():
        for state, within in groups.items():
            p = _two_shares(has[within], has[groups[reference]]) if state in compared else np.nan
            yield state, {"level": level, "count": has[within].sum(), "share": has[within].mean(), "p": p}


def _welch(first: Floats, second: Floats) -> float:
    from scipy import stats

    if min(len(first), len(second)) < 2 or not (np.ptp(first) or np.ptp(second)):
        return np.nan
    return float(
        stats.ttest_ind_from_stats(
            first.mean(), first.std(ddof=1), len(first), second.mean(), second.std(ddof=1), len(second), equal_var=False
        ).pvalue
    )


def _two_shares(first: Bools, second: Bools) -> float:
    """Pearson's test, or Fisher's where a cell expects fewer than five."""
    from scipy import stats

    table = np.array([[own.sum(), (~own).sum()] for own in (first, second)])
    if stats.contingency.expected_freq(table).min() < 5:
        return float(stats.fisher_exact(table).pvalue)
    return float(stats.chi2_contingency(table, correction=False).pvalue)
