"""What the later rows say of the endpoint, and so which event can be scored.

If every entry to the endpoint has its time, the event is the entry. Otherwise it is a visit that records the endpoint.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse.csgraph import connected_components

from sojourn._data.visits import ObservationKind
from sojourn._errors import InputError, count, warn
from sojourn._indexing import run_ends
from sojourn._model.death import dead_states
from sojourn._model.owners import misclassified_pairs
from sojourn._model.spec import Model, graph_of
from sojourn._types import Bools, Floats, Ints
from sojourn._validate.people import People, stated

NEARLY = 0.999  # Follow-up to this share of the horizon reaches it, as 1,826 days do five years.
_MOST_UNCLEAR = 0.02  # People with a record that may be the endpoint, for each who has one that is.


@dataclass(frozen=True, eq=False)
class Records:
    """The rows that say anything, from each person's first to the one that settles their outcome, or their last."""

    timed: bool
    person: Ints
    since: Floats  # The time from the first row, in horizons.
    reached: Bools  # The row records the endpoint.
    competing: Bools  # It shows that the endpoint can never come.
    visit: Bools  # It is the first row, or a visit that says whether the endpoint was found.
    graded: Bools
    label: Ints  # Of what it records, or else of the latest visit or change.
    entered: Ints  # The label at the latest change that had an exact time, or else at the first row.
    labels: Bools  # [labels, states]: the sets that records tell apart. The first is the endpoint.

    @property
    def last(self) -> Bools:
        return run_ends(self.person)

    @classmethod
    def of(cls, model: Model, people: People, endpoint: Bools, horizon: float) -> Self:
        """The horizon is in the unit of the data."""
        graph, visits = graph_of(model), people.visits
        person, says = visits.subject_number, stated(visits)
        since = np.round((visits.time - visits.time[visits.first][person]) / horizon, 9)
        later = ~people.opening & ~says.all(axis=1)
        reached = later & ~(says @ ~endpoint)
        mistaken = endpoint.copy()
        for true, seen in misclassified_pairs(model):
            mistaken[true] |= endpoint[seen]
        competing = later & ~reached & ~(visits.allowed @ graph.leading_to(mistaken))
        settles = reached | competing
        before: Ints = np.cumsum(settles) - settles
        later &= before == before[visits.first][person]

        watched = later & (visits.kind == ObservationKind.CONTINUOUS)
        timed = _is_timed(model, endpoint, people.jump[later & reached], watched[later])
        either = (says @ endpoint) & (says @ ~endpoint)
        # "Alive" is only news of a missed visit, but "mci or dementia" is written because of the state.
        telling = later & either & (~says @ graph.leading_to(endpoint)) & (people.jump | watched | (not timed))
        _check_unclear(model, people, telling & (since <= 1), later & reached & (since <= 1))
        _note_later_stages(model, endpoint, says[later & competing & (since <= 1)])

        # A row that says only "alive" is a visit if death is the endpoint and is found at visits, but else mere news.
        definite = later & ~either & (~says @ ~dead_states(model) | (not timed))
        repeated = (np.diff(since, prepend=-1) == 0) & ~settles
        visit = visits.first | (definite & ~people.jump & ~repeated)
        labelled = definite if timed else visit & later
        labels = _labels(endpoint, says[labelled & ~reached])
        label = labels.argmax(axis=0)[np.where(reached[:, None], says, says & ~endpoint).argmax(axis=1)]
        label = label[_latest(labelled | visits.first)]
        rows = visits.first | later
        return cls(
            timed=timed,
            person=person[rows],
            since=since[rows],
            reached=reached[rows],
            competing=competing[rows],
            visit=visit[rows],
            graded=visits.graded[rows],
            label=label[rows],
            entered=label[_latest(people.jump | visits.first)][rows],
            labels=labels,
        )


def _latest(marked: Bools) -> Ints:
    """For each row, the last that is marked up to it."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))


def _is_timed(model: Model, endpoint: Bools, at_entry: Bools, watched: Bools) -> bool:
    """From whether each record of the endpoint is at its entry, and whether each later row is continuous."""
    graph = graph_of(model)
    exact = graph.mask(model.data.exact)
    never_unseen = (endpoint <= (exact | (graph.absorbing & at_entry.any()))).all() or (watched.any() and watched.all())
    if never_unseen and at_entry.all():
        return True
    if not (at_entry.any() or watched.any() or (endpoint & exact).any()):
        return False
    if (endpoint & exact).any() and (endpoint & ~exact).any():
        raise InputError(
            f"The endpoint joins {graph.describe(endpoint & exact)}, which has exact times, with "
            f"{graph.describe(endpoint & ~exact)}, which is found at visits. Validate each alone."
        )
    raise InputError(
        f"Some entries to {graph.describe(endpoint)} would have their exact time, and others would be found only at a "
        "visit, so there is no one event to score. Validate people who were observed in one way."
    )


def _check_unclear(model: Model, people: People, unclear: Bools, reached: Bools) -> None:
    if not unclear.any():
        return
    visits = people.visits
    subjects = len(np.unique(visits.subject[unclear]))
    record = graph_of(model).describe(stated(visits)[unclear.argmax()])
    text = f"{count(subjects, 'subject')} had a record that may or may not be the endpoint, such as {record}."
    if subjects > _MOST_UNCLEAR * reached.sum():
        raise InputError(f"{text} Choose an endpoint that the records tell apart, such as all of those states.")
    warn(f"{text} It is not counted as one.")


def _note_later_stages(model: Model, endpoint: Bools, competing: Bools) -> None:
    graph = graph_of(model)
    stages = graph.beyond(endpoint) & ~dead_states(model)
    skipped = ~(competing @ ~stages)
    if skipped.any():
        warn(
            f"{count(int(skipped.sum()), 'subject')} reached {graph.describe(skipped @ competing)} with no "
            f"record of {graph.describe(endpoint)}, which counts as a competing event. To count it as the endpoint, "
            "name both."
        )


def _labels(endpoint: Bools, records: Bools) -> Bools:
    """The endpoint, and then the other states, joined wherever one of the records covers several."""
    records = np.unique(records, axis=0)
    component = connected_components(records.T @ records)[1]
    return np.vstack([endpoint, (np.unique(component[~endpoint])[:, None] == component) & ~endpoint])
