"""How the sample was drawn: in clusters, within strata. Clusters are taken to be drawn with replacement."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from sojourn._data.frailty_units import FrailtyUnits
from sojourn._data.spells import people_in
from sojourn._data.subject_columns import one_for_each_person
from sojourn._data.visits import Visits
from sojourn._engine.intern import distinct
from sojourn._errors import InputError, listing
from sojourn._model.spec import Model, frailty_column
from sojourn._types import Floats, Ints

_FEW_CLUSTERS = 20  # Beyond one for each stratum.


@dataclass(frozen=True, eq=False)
class SurveyDesign:
    """Without `cluster` in [data], each person is one, with all of their spells, or those who share a frailty are."""

    cluster: Ints  # [subjects]
    stratum: Ints  # [clusters]. A cluster whose subjects were all left out still counts as drawn.
    copies: Floats  # [clusters]: how many identical and independent ones each stands for.
    declared: bool  # The model names clusters or strata.
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, model: Model, visits: Visits, counts: bool | None = None) -> Self:
        """`counts` says whether the weights count people. By default they do if the model says so."""
        data, table = model.data, visits.table
        person = people_in(table, data.subject)[0]
        row = visits.position[visits.first]
        stratum, strata = one_for_each_person(table, data.strata, person) if data.strata else (0 * person, [""])
        column = data.cluster or frailty_column(model)
        label = one_for_each_person(table, column, person)[0] if column else person
        unit = distinct(stratum, label)[0]
        _require_whole_frailty_units(model, visits, unit[row])
        # Where counts were written out as subjects, several have one row in the table.
        copy = 0 * row if column else pd.Series(row).groupby(row).cumcount().to_numpy()
        empty = np.setdiff1d(unit, unit[row]) if data.cluster or data.strata else row[:0]
        cluster, first = distinct(np.append(unit[row], empty), np.append(copy, 0 * empty))
        stratum_of_unit = np.zeros(unit.max() + 1, int)
        stratum_of_unit[unit] = stratum
        cluster, of_cluster = cluster[: len(row)], stratum_of_unit[np.append(unit[row], empty)[first]]
        copies = np.ones(len(first))
        if not column and (data.weight_kind == "frequency" if counts is None else counts):
            copies[cluster] = visits.weight[visits.first]
        notes = []
        if data.cluster and unit.max() > label.max():
            notes.append(f'A value of "{data.cluster}" that recurs in another stratum is taken as another cluster.')
        design = cls(cluster, of_cluster, copies, bool(column or data.strata), tuple(notes))
        design.require_two_in_each_stratum(model, strata)
        return design

    def require_two_in_each_stratum(self, model: Model, strata: list[str]) -> None:
        lonely = np.flatnonzero((self._sizes > 0) & (self._sizes <= 1) & (np.bincount(self.stratum, self._used) > 0))
        if not (self.declared and len(lonely)):
            return
        column = model.data.cluster or frailty_column(model)
        if not model.data.strata:
            raise InputError(f'"{column}" has one value, and one cluster shows no variation between them.')
        raise InputError(
            f"A stratum needs two or more {'clusters' if column else 'subjects'} to show their variation, "
            f'but there is one where "{model.data.strata}" is {listing(strata[own] for own in lonely)}. '
            "Merge it with a like stratum."
        )

    @property
    def _sizes(self) -> Floats:
        """[strata]: the clusters that were drawn in each."""
        return np.bincount(self.stratum, self.copies).astype(float)

    @property
    def _used(self) -> Floats:
        """[clusters]: the copies of those that have subjects."""
        return self.copies * (np.bincount(self.cluster, minlength=len(self.copies)) > 0)

    @property
    def clusters(self) -> int:
        return round(float(self._used.sum()))

    @property
    def strata(self) -> int:
        return len(np.unique(self.stratum[self.cluster]))

    @property
    def degrees_of_freedom(self) -> int | None:
        """Of Student's t: the clusters less the strata, among those with subjects."""
        return max(self.clusters - self.strata, 1) if self.declared else None

    def findings(self) -> list[str]:
        degrees = self.degrees_of_freedom
        if degrees is None or degrees >= _FEW_CLUSTERS:
            return list(self.notes)
        return [
            *self.notes,
            f"The clusters leave only {degrees} degrees of freedom. Intervals use Student's t, and may still be too "
            "narrow, above all if a few clusters hold most subjects or share a covariate's value.",
        ]

    def deviations(self, values: Floats) -> Floats:
        """D [clusters, k], where D'D is the variance of the totals of some weighted values [subjects, k]."""
        totals = np.zeros((len(self.stratum), values.shape[1]))
        np.add.at(totals, self.cluster, values)
        sums = np.zeros((len(self._sizes), values.shape[1]))
        np.add.at(sums, self.stratum, totals)
        size = self._sizes[self.stratum, None]
        centred = totals / self.copies[:, None] - sums[self.stratum] / size
        correction = size / (size - 1).clip(1e-9) if self.declared else 1.0
        return np.asarray(centred * np.sqrt(self.copies[:, None] * correction))

    def resampled(self, rng: np.random.Generator) -> Floats:
        """[subjects]: what one bootstrap sample multiplies each weight by.

        In a declared design it draws one cluster fewer than each stratum has, and scales up (Rao and Wu, 1988).
        """
        factors = np.ones(len(self.stratum))
        for members in pd.Series(self.stratum).groupby(self.stratum).indices.values():
            copies = self.copies[members]
            draws = max(round(copies.sum()) - self.declared, 1)
            if (copies == 1).all():
                times = np.bincount(rng.integers(len(copies), size=draws), minlength=len(copies))
            else:
                times = rng.multinomial(draws, copies / copies.sum())
            factors[members] = times / copies * (copies.sum() / draws if self.declared else 1.0)
        return np.asarray(factors[self.cluster])


def _require_whole_frailty_units(model: Model, visits: Visits, cluster: Ints) -> None:
    if column := frailty_column(model):
        unit, names = FrailtyUnits.of(model, visits)
        split = np.bincount(unit[distinct(unit, cluster)[1]]) > 1
        if split.any():
            raise InputError(
                f'The subjects of one "{column}" share a [frailty], so they must lie in one cluster and stratum of '
                f"[data], unlike those of {listing(names[own] for own in np.flatnonzero(split))}."
            )
