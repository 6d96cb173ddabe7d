"""What the gaps between rows show of how changes were timed: when they happened, or at the next visit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np
from scipy.special import bdtr

from sojourn._engine.intern import distinct
from sojourn._types import Bools, Floats, Ints

BY_CHANCE = 1e-4  # The p-value below which a pattern counts.
FEW = 20


@dataclass(frozen=True, eq=False)
class Gaps:
    """Pairs of a subject's successive rows, leaving out those with a blank state."""

    row: Ints  # The later of the two.
    gap: Floats
    before: Bools  # [steps, states]: what each row records.
    after: Bools
    inner: Bools  # Another row follows.
    same_covariates: Bools

    @classmethod
    def of(cls, subject: Ints, time: Floats, recorded: Bools, covariates: Ints) -> Self:
        """From rows in order. `covariates` numbers each row's set of values."""
        rows = np.flatnonzero(~recorded.all(axis=1))
        same = np.diff(subject[rows]) == 0
        earlier = rows[:-1][same]
        later = rows[1:][same]
        inner = np.append(same[1:], False)[: len(same)][same]
        gap = time[later] - time[earlier]
        unchanged = covariates[later] == covariates[earlier]
        return cls(later, gap, recorded[earlier], recorded[later], inner, unchanged)

    @cached_property
    def changed(self) -> Bools:
        return np.asarray(~(self.before & self.after).any(axis=1))

    @cached_property
    def group(self) -> Ints:
        """Numbers what the earlier row records."""
        return distinct(self.before)[0]

    def into(self, states: Bools) -> Bools:
        """The changes that end within some states."""
        return np.asarray(self.changed & ~(self.after @ ~states))


class Timing(NamedTuple):
    verdict: Literal["exact", "visits"] | None
    events: int
    early: int = 0  # Of those, the ones that come sooner after a row than visits do.
    expected: float = 0.0  # That many if the times were exact.


def timing_of(steps: Gaps, events: Bools, only: Literal["exact", "visits"] | None = None) -> Timing:
    """Exact times fall anywhere, and so often soon after a visit. Changes found at visits keep their gaps."""
    stays = ~steps.changed & (steps.gap > 0)
    total = int(events.sum())
    if stays.sum() < FEW / 2 or not total:
        return Timing(None, total)
    visits = stays & steps.inner  # A last row may be the end of follow-up, at any time.
    scheduled = bool(visits.sum() >= FEW)
    usual = visits if scheduled else stays
    if only != "visits" and _come_early(steps, events, usual):
        early, if_exact, _ = _early_events(steps, events, usual, 0.1)
        return Timing("exact", total, early, if_exact)
    if only == "exact" or not (scheduled or _on_few_gaps(steps.gap[stays], steps.gap[events])):
        return Timing(None, total)
    for quantile in (0.1, 0.3):
        early, if_exact, _ = _early_events(steps, events, usual, quantile)
        # Those who have just been seen are healthier than the rest, so exact times may fall short by half.
        if early < 0.25 * if_exact and bdtr(early, total, if_exact / total / 2) < BY_CHANCE:
            return Timing("visits", total, early, if_exact)
    return Timing(None, total)


def _come_early(steps: Gaps, events: Bools, visits: Bools) -> bool:
    """Without a regular schedule this cannot be told from people coming in when they fall ill."""
    shortest, typical = np.quantile(steps.gap[visits], [0.1, 0.5])
    early, if_exact, if_visits = _early_events(steps, events, visits, 0.1)
    if shortest < typical / 3 or early <= if_visits + 0.4 * abs(if_exact - if_visits):
        return False
    at_once, expected, _ = _early_events(steps, events, visits, 0.1, share=0.3)
    chance = 1 - bdtr(early - 1, events.sum(), max(if_visits / events.sum(), 0.02))
    return bool(chance < BY_CHANCE and at_once > expected / 3)


def _early_events(
    steps: Gaps, events: Bools, visits: Bools, quantile: float, share: float = 0.9
) -> tuple[int, float, float]:
    """(Seen, expected at exact times, expected at visits) within a share of a short gap between visits.

    That gap is taken state by state, since the ill may be recalled sooner.
    """
    early, if_exact, if_visits = 0, 0.0, 0.0
    for number in np.unique(steps.group[events]):
        own = steps.group == number
        usual = steps.gap[visits & own if (visits & own).sum() >= FEW / 2 else visits]
        soon = share * np.quantile(usual, quantile)
        gaps = steps.gap[own]
        count = (events & own).sum()
        early += int((steps.gap[events & own] < soon).sum())
        if_exact += count * np.minimum(gaps, soon).sum() / (gaps.sum() or 1.0)  # The share of the time at risk.
        if_visits += count * np.mean(usual < soon)
    return early, if_exact, if_visits


def _on_few_gaps(stays: Floats, events: Floats) -> bool:
    """Whether nearly all rows, events too, come after one of three gaps, as with waves."""
    values, counts = np.unique(np.round(stays, 6), return_counts=True)
    usual = values[np.argsort(counts, kind="stable")[-3:]]
    return all(np.isin(np.round(gaps, 6), usual).mean() > 0.9 for gaps in (stays, events))


def changes_among_inner_rows(steps: Gaps, among: Bools) -> tuple[int, int]:
    """(Changes, rows), between a subject's first and last. Visits often find no change; a record of events has no
    such rows, except to change a covariate."""
    rows = steps.inner & among & steps.same_covariates
    return int((rows & steps.changed).sum()), int(rows.sum())
