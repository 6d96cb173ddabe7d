"""The places where the test of fit looks: terms that could be added to each formula.

Each is a function of the covariates, the time and the earlier rows, and never of the outcome that it would explain.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from sojourn._data.histories import histories_of
from sojourn._data.observation import interval_starts
from sojourn._data.records import telling_rows
from sojourn._data.visits import Visits
from sojourn._describe.state_table import record_names
from sojourn._likelihood.design_matrix import LinearPredictor
from sojourn._likelihood.row_slopes import RowSlopes
from sojourn._model.owners import covariates_of
from sojourn._model.spec import Model, follows_from_origin, time_scale_of
from sojourn._types import Bools, Floats, Ints

OVERALL = "overall"
_PERIODS = 12  # Within an interval, a term in time moves on at so many quantiles.
_MOST_LEVELS = 12  # Of one covariate: the commonest.


class Look(NamedTuple):
    where: str  # Where its values are high.
    values: Floats  # [places], with a range of 1.


@dataclass(frozen=True, eq=False)
class Looks:
    model: Model
    visits: Visits
    cuts: Floats  # Of time.
    records: list[str]
    # The others say what was known before each row.
    record: Ints  # The last that tells the living apart, or -1.
    just_changed: Bools
    ever_changed: Bools
    since: Floats  # When that record was first made, or else when follow-up began.

    @classmethod
    def of(cls, model: Model, visits: Visits) -> Self:
        begin, first, index = interval_starts(model, visits), visits.first, np.arange(len(visits.time))
        ends = visits.time[visits.time > begin]
        cuts = np.unique(np.quantile(ends, np.arange(1, _PERIODS) / _PERIODS)) if len(ends) else ends
        names, telling = record_names(model, visits), telling_rows(model, visits.recorded)

        def latest(marked: Bools) -> Ints:
            """Among the subject's earlier rows; or else the first row."""
            return np.asarray(np.maximum.accumulate(np.where(marked | first, index, 0))[visits.interval_row])

        last = latest(telling)
        known = telling[last] & ~first
        change = telling & known & ~(visits.recorded & visits.recorded[last]).any(axis=1)
        last_change = latest(change)
        return cls(
            model=model,
            visits=visits,
            cuts=cuts,
            records=list(names.categories),
            record=np.where(known, names.codes[last], -1),
            just_changed=change[visits.interval_row],
            ever_changed=change[last_change],
            since=np.where(first, begin if follows_from_origin(model) else np.nan, visits.time[last_change]),
        )

    def at(self, slopes: RowSlopes) -> Iterator[Look]:
        yield Look(OVERALL, np.ones(len(slopes.row)))
        if slopes.predictor is not None:
            covariates = self._in_covariates(slopes, slopes.predictor)
            looks = chain(self._in_time(slopes), covariates, self._in_history(slopes))
            yield from (look for look in looks if np.ptp(look.values))

    def _in_time(self, slopes: RowSlopes) -> Iterator[Look]:
        model, visits = self.model, self.visits
        yield from _trend_and_curve(model.data.time, slopes.time)
        if not (model.data.exact or histories_of(model).events(visits).any()):  # An event would set the gap itself.
            gap = np.where(visits.first, np.nan, np.diff(visits.time, prepend=0))
            yield Look("after a long gap", _ranks(gap[slopes.row]))

    def _in_covariates(self, slopes: RowSlopes, predictor: LinearPredictor) -> Iterator[Look]:
        visits, scale = self.visits, time_scale_of(self.model)
        for name in covariates_of(self.model):
            row, column, values = slopes.covariate_row, visits.columns[name].array, visits.keys([name])[0]
            known = np.ones(len(row), bool)
            changes = (values != values[visits.interval_row]).any() and name not in scale.advancing
            if changes and name not in covariates_of(self.model, predictor.formulas):
                # What is written at a visit, such as a treatment, may follow from the outcome there.
                row, known = visits.interval_row[slopes.row], ~visits.first[slopes.row]
            if isinstance(column, pd.Categorical):
                counts = np.bincount(column.codes[column.codes >= 0])
                levels = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), _MOST_LEVELS)]
                for level in levels[1:] if len(levels) == 2 else levels:
                    yield Look(f"where {name} is {column.categories[level]}", 1.0 * (known & (values[row] == level)))
            elif name in scale.advancing:
                yield from _trend_and_curve(name, scale.advanced(values[row], slopes.time - visits.time[row]))
            else:
                yield from _trend_and_curve(name, np.where(known, values[row], np.nan))

    def _in_history(self, slopes: RowSlopes) -> Iterator[Look]:
        visits, row = self.visits, slopes.row
        for number, name in enumerate(self.records):
            yield Look(f"after a record of {name}", 1.0 * (self.record[row] == number))
        yield Look("just after a change", self.just_changed[row].astype(float))
        yield Look("after any change", self.ever_changed[row].astype(float))
        yield Look("long after entry or the last change", _ranks(slopes.time - self.since[row]))
        for name in self.model.markers:
            before = np.where(visits.first, np.nan, np.roll(visits.columns[name].to_numpy(float), 1))
            yield Look(f"after a high {name}", _ranks(before[row]))


def _trend_and_curve(name: str, values: Floats) -> Iterator[Look]:
    ranks = _ranks(values)
    yield Look(f"at high {name}", ranks)
    if ((ranks > ranks.min()) & (ranks < ranks.max())).any():
        yield Look(f"at both ends of {name}", 4 * (ranks - 0.5) ** 2)


def _ranks(values: Floats) -> Floats:
    """From 0 to 1, so that no outlier decides a look. Ties share a rank, and a missing value takes the middle."""
    known = ~np.isnan(values)
    rounded = np.round(values[known] / max(np.abs(values[known]).max(initial=0), 1e-300), 10)
    _, which, counts = np.unique(rounded, return_inverse=True, return_counts=True)
    middles = np.cumsum(counts) - counts / 2
    ranks = np.full(len(values), 0.5)
    if len(counts) > 1:
        ranks[known] = ((middles - middles[0]) / np.ptp(middles))[which]
    return ranks
