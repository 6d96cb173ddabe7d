"""Simulated cohorts: who enters when and in which state, when they are seen, and what is written down."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._errors import InputError
from sojourn._likelihood.structure import Structure
from sojourn._model.rules import class_for
from sojourn._model.sections import Cohort
from sojourn._model.spec import Model, frailty_column, graph_of, origin_of, time_scale_of
from sojourn._predict.starting import start_shares
from sojourn._simulate.covariate_draws import columns_needed, draw_units
from sojourn._simulate.recording import Recorder
from sojourn._simulate.replicator import Replicator
from sojourn._simulate.true_states import TrueStates, after
from sojourn._types import Bools, Floats, Ints

TRUE_STATE = "true_state"
_MOST_ROWS = 100_000_000


@dataclass(frozen=True, eq=False)
class Simulator(ABC):
    structure: Structure
    parameters: Floats
    rng: np.random.Generator
    attended: tuple[str, ...] = ()  # Final states in which visits go on.

    @abstractmethod
    def true_states(self, subject: Ints, frame: pd.DataFrame, shares: Floats | None) -> TrueStates:
        """At planned visits (a frame of covariates and times), and at any recorded events between them.

        Subjects start from `shares` [subjects, states] at their first visit, or else as [initial] says.
        """

    def adapted(self, cohort: Cohort) -> Cohort:
        """With the visits that this kind of model needs, or has by default."""
        return cohort

    @staticmethod
    def replicator(structure: Structure, visits: Visits) -> Replicator:
        raise InputError(f'Data cannot be simulated again from a model of kind = "{structure.model.kind}".')

    def cohort(self, cohort: Cohort, covariates: pd.DataFrame, earliest: float) -> pd.DataFrame:
        """A frame of visits, with the true state in a last column. `earliest` is the default time of entry."""
        model = self.structure.model
        subjects = len(covariates)
        if model.misclassification and not (model.initial or model.data.known):
            raise InputError(
                'With [misclassification], a fit needs [initial] or a "known" column. Add one to simulate.'
            )
        first_entry, last_entry = _entry_window(model, cohort, earliest)
        if subjects * cohort.follow_up / cohort.every > _MOST_ROWS:
            raise InputError(f"That cohort would have more than {_MOST_ROWS:,} rows, which is the limit.")
        cohort = self.adapted(cohort)
        if cohort.every > cohort.follow_up:
            raise InputError(f'A cycle is {cohort.every:g}, so none fits in a "follow_up" of {cohort.follow_up:g}.')

        entry = self.rng.uniform(first_entry, last_entry, subjects)
        subject, time = self._schedule(cohort, entry)
        at_entry = covariates.assign(**{model.data.time: entry}, **draw_units(model, cohort, subjects, self.rng))
        frame = time_scale_of(model).moved(at_entry.iloc[subject].reset_index(drop=True), time)
        rows = self.true_states(subject, frame, _given_shares(model, cohort, subjects))

        # A blank says nothing, so follow-up ends at the last visit that is not blank: for deaths too.
        blanks, informative = Recorder(self.structure, self.parameters, self.rng).blanks(cohort, len(time))
        before_informative = after(informative[::-1], subject.max() - subject[::-1])[::-1]
        followed = (informative | before_informative)[rows.visit]
        numbers = np.char.zfill(np.arange(1, subjects + 1).astype(str), len(str(subjects)))
        recorded = self.written(rows.take(followed | ~rows.event), np.char.add("sim", numbers), cohort, blanks)
        return recorded.reset_index(drop=True)

    def written(
        self,
        rows: TrueStates,
        names: Any,
        cohort: Cohort,
        blanks: dict[str, Bools],
        coarse: Any = None,
        sure: Bools | None = None,
    ) -> pd.DataFrame:
        """The rows as a study would record them. `coarse` may give a code, or "", that each row is limited to, and
        `sure` the rows that are free of error. The index is that of the rows."""
        model = self.structure.model
        recorder = Recorder(self.structure, self.parameters, self.rng)
        outcomes, certain = recorder.columns(cohort, rows, blanks, coarse, sure)
        closed = certain & self.ends_visits[rows.state]
        lead = {model.data.subject: names[rows.subject], model.data.time: rows.frame[model.data.time].array}
        covariates = {name: rows.frame[name].array for name in [*model.side_outcomes, *columns_needed(model)]}
        columns = {**lead, **covariates, **outcomes, TRUE_STATE: pd.Index(model.states).array.take(rows.state)}
        shared = frailty_column(model)
        independent = rows.frame[shared].array if shared else lead[model.data.subject]
        design = {model.data.cluster: independent, model.data.strata: 1, shared: independent}
        columns = {name: values for name, values in design.items() if name} | columns
        order = dict.fromkeys([*lead, *outcomes, *covariates, *filter(None, design), TRUE_STATE])
        frame = pd.DataFrame({name: columns[name] for name in order}, index=rows.frame.index, copy=False)
        unseen = after(closed, rows.subject)
        return frame[~unseen] if unseen.any() else frame

    def _schedule(self, cohort: Cohort, entry: Floats) -> tuple[Ints, Floats]:
        """(subject, time) of the visits that each subject would attend if alive.

        Follow-up ends at the last of them. Counting later deaths, but not later survival, would bias a fit.
        """
        planned = np.arange(int(cohort.follow_up / cohort.every + 1e-9) + 1)
        late = self.rng.uniform(-cohort.jitter, cohort.jitter, (len(entry), len(planned))) / 2 * (planned > 0)
        since = (planned + late) * cohort.every
        # Each subject drops out when their cumulative hazard of that reaches a standard exponential draw.
        attends = since * cohort.dropout_rate <= self.rng.standard_exponential(len(entry))[:, None]
        subject, number = np.nonzero(attends)
        return subject, entry[subject] + since[subject, number]

    @property
    def ends_visits(self) -> Bools:
        graph = graph_of(self.structure.model)
        return graph.absorbing & ~graph.mask(self.attended)


def simulator_class(model: Model) -> type[Simulator]:
    kind: type[Simulator] = class_for(model, "simulation")
    return kind


def _entry_window(model: Model, cohort: Cohort, earliest: float) -> tuple[float, float]:
    origin = origin_of(model)
    default = earliest if origin is None else origin
    low, high = cohort.entry or (default, default)
    if origin is not None and low < origin:
        raise InputError(f"Nobody can enter at {low:g}, before the origin: [initial] has at = {origin:g}.")
    return low, high


def _given_shares(model: Model, cohort: Cohort, subjects: int) -> Floats | None:
    """[subjects, states] at the first visit, unless that is left to [initial]."""
    if cohort.from_state is None and model.initial is not None:
        return None
    from_state = model.states[0] if cohort.from_state is None else cohort.from_state
    shares = {from_state: 1.0} if isinstance(from_state, str) else from_state
    return np.tile(start_shares(model, shares), (subjects, 1))
