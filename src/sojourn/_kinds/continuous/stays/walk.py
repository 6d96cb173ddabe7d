"""The paths of a trial's people, where rates depend on the stay."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sojourn._indexing import ragged_range
from sojourn._kinds.continuous.paths import Intervals
from sojourn._kinds.continuous.stays.paths import draw_with_stays
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Timeline
from sojourn._model.spec import graph_of
from sojourn._predict.effects import effect_breaks, multipliers
from sojourn._predict.process import FollowUp
from sojourn._predict.walks import Moves, People, Walk, drawn_from
from sojourn._types import Floats, Ints

_PEOPLE_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class StayWalk(Walk):
    structure: Structure
    estimates: Floats
    profiles: pd.DataFrame
    follow_up: FollowUp
    stays: Floats  # [states x profiles, nodes]: some stays so far at the start.
    chances: Floats  # Of each.

    seconds_each = 5e-5

    def moves(self, people: People, rng: np.random.Generator) -> list[Moves]:
        rounds = []
        for first in range(0, len(people.state), _PEOPLE_AT_ONCE):
            some = People._make(own[first : first + _PEOPLE_AT_ONCE] for own in people)
            rounds += [own._replace(person=own.person + first) for own in self._moves(some, rng)]
        return rounds

    def _moves(self, people: People, rng: np.random.Generator) -> list[Moves]:
        graph, start = graph_of(self.structure.model), self.follow_up.start
        intervals = self._intervals(people, rng)
        treated = intervals.end <= start + people.treated_for[intervals.subject]

        def factors(interval: Ints, times: Floats) -> Floats:
            factor = multipliers(self.follow_up.arms[-1], graph, start, times.ravel()).reshape(*times.shape, -1)
            return np.where(treated[interval, None], factor, 1.0)

        timeline = Timeline.of(self.structure, start, self.follow_up.ends[-1], cells=2)
        paths = draw_with_stays(self.structure, self.estimates, timeline, intervals, people.state, rng, factors)
        person = intervals.subject[paths.move_interval]
        number = ragged_range(np.bincount(person))[1]
        every = Moves(person, paths.move_time - start, paths.move_state)
        return [Moves._make(own[number == turn] for own in every) for turn in range(number.max(initial=-1) + 1)]

    def _intervals(self, people: People, rng: np.random.Generator) -> Intervals:
        """Each person's follow-up, cut wherever their treatment changes."""
        start, size = self.follow_up.start, len(people.state)
        breaks = np.array(effect_breaks(self.follow_up.arms, start))
        stops, ends = start + people.treated_for, start + people.followed_for
        cuts = np.column_stack([np.full(size, start), np.minimum(breaks, stops[:, None]), stops, ends])
        cuts = np.sort(np.minimum(cuts, ends[:, None]), axis=1)
        subject, cut = np.nonzero((np.diff(cuts) > 0) | (np.arange(cuts.shape[1] - 1) == 0))
        row = people.state * len(self.profiles) + people.profile
        stay = self.stays[row, drawn_from(self.chances, row, rng)]
        covariates = self.profiles.take(people.profile[subject]).reset_index(drop=True)
        never = np.zeros((len(subject), len(self.structure.model.states)), bool)
        return Intervals(
            subject, cuts[subject, cut], cuts[subject, cut + 1], covariates, never[:, 0], never, stay[subject]
        )
