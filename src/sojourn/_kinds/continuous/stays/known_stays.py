"""What is known of how long people have been in their states when a prediction starts."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._errors import warn
from sojourn._kinds.continuous.stays.following import Mesh, Outset, marked_times
from sojourn._kinds.continuous.stays.layout import TYPICAL_STAY
from sojourn._kinds.continuous.stays.likelihood import StayLikelihood
from sojourn._kinds.continuous.stays.network import Openings
from sojourn._kinds.continuous.stays.openings import endless_inflow, known_openings, steady_openings
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.value import likelihood_at
from sojourn._model.owners import covariates_of
from sojourn._model.spec import graph_of, origin_is_a_row, origin_of, time_scale_of
from sojourn._model.stays import NEW, STEADY, Stay, stay_breaks, stay_states
from sojourn._predict.process import FollowUp, before_last_row
from sojourn._predict.profiles import Profiles
from sojourn._predict.starting import initial_shares
from sojourn._types import Floats


@dataclass(frozen=True, eq=False)
class KnownStays:
    structure: Structure
    stay: Stay | None = None  # At the start, if the user says.
    history: tuple[float, StayLikelihood] | None = None  # The time of one person's last row, and their likelihood.

    @classmethod
    def of_history(cls, structure: Structure, history: Visits, estimates: Floats) -> Self:
        likelihood = likelihood_at(structure, history, estimates)[0]
        assert isinstance(likelihood, StayLikelihood)
        return cls(structure, history=(float(history.time[-1]), likelihood))

    @property
    def _stay_at_start(self) -> Stay:
        declared = self.structure.model.data.stay
        return self.stay if self.stay is not None else STEADY if declared == STEADY else NEW

    def _outset_time(self, follow_up: FollowUp) -> float | None:
        """When the stays are known without being said, if they are."""
        time = self.history[0] if self.history else origin_of(self.structure.model)
        is_given = self.stay is not None and not follow_up.to_enrolment
        return time if not is_given and time is not None and time <= follow_up.start else None

    def footnotes(self) -> list[str]:
        model = self.structure.model
        where = f"The stay so far in {graph_of(model).describe(stay_states(model))}"
        if self.history is not None:
            return [f"{where} follows from this person's rows."]
        if self.stay is None and (origin := origin_of(model)) is not None:
            return [f"{where} at the start follows from the origin, {origin:g}. It is 0 where nobody can be by then."]
        stay = self._stay_at_start
        if stay == STEADY:
            return [f"{where} at the start is spread as under a steady inflow."]
        unit = f" {time_scale_of(model).stated_unit or ''}".rstrip()
        return [f"{where} at the start is {0 if stay == NEW else stay:g}{unit}."]

    def caution(self, estimates: Floats, profiles: pd.DataFrame, follow_up: FollowUp) -> None:
        model = self.structure.model
        if self.history and follow_up.start < self.history[0]:
            raise before_last_row(follow_up.start, self.history[0], "stay")
        states = stay_states(model) & follow_up.initial.any(axis=(0, 2, 3))
        is_known = self.stay is not None or self._outset_time(follow_up) is not None
        if states.any() and not is_known and model.data.stay not in (NEW, STEADY):
            warn(
                f"People are taken to have just entered {graph_of(model).describe(states)}. Give their stay so far as "
                f'stay= or --stay: a time, "{NEW}" or "{STEADY}".'
            )
        if self._outset_time(follow_up) is None and self._stay_at_start == STEADY:
            people = time_scale_of(model).moved(profiles, follow_up.start)
            for caution in endless_inflow(self.structure, estimates, people, np.tile(states, (len(profiles), 1))):
                warn(caution)

    def outset(self, draws: Floats, frame: pd.DataFrame, follow_up: FollowUp, mesh: Mesh) -> Outset:
        """For one profile."""
        model, start = self.structure.model, follow_up.start
        time = self._outset_time(follow_up)
        if time is not None and self.history is not None:
            return self._after_history(draws, follow_up, mesh)
        if time is not None and model.initial is not None:
            openings = known_openings(graph_of(model).mask(model.initial.states)[None], np.zeros(1))
            if time == start or not self.structure.initial.owners:
                return Outset(time, openings)
            Profiles(frame).require(covariates_of(model, self.structure.initial.formulas))
            at_entry = time_scale_of(model).moved(frame, time if origin_is_a_row(model) else start)
            return Outset(time, openings, states=initial_shares(self.structure, draws, at_entry)[:, 0])
        states, stay = np.asarray(follow_up.initial.any(axis=(0, 2, 3)))[None], self._stay_at_start
        if stay != STEADY:
            return Outset(start, known_openings(states, np.array([0.0 if stay == NEW else stay])))
        since = marked_times(follow_up) - start
        breaks, scale = stay_breaks(model, self.structure.encoding), TYPICAL_STAY * time_scale_of(model).per_year
        rows = np.zeros(len(since), int), since
        return Outset(start, steady_openings(states, model, breaks, rows, (mesh.nodes, mesh.parts), scale))

    def _after_history(self, draws: Floats, follow_up: FollowUp, mesh: Mesh) -> Outset:
        """The past is refined with the mesh, and cut wherever an entry would put a break on a time to come."""
        assert self.history is not None
        time, likelihood = self.history
        breaks = np.concatenate(stay_breaks(self.structure.model, self.structure.encoding))
        cuts = (marked_times(follow_up)[:, None] - breaks).ravel()
        timeline = likelihood.timeline.cut_at(cuts[cuts < time])
        parts = timeline.parts * mesh.parts
        likelihood = likelihood.on(replace(timeline, nodes=timeline.nodes + mesh.nodes - 4, parts=parts))
        (block,) = likelihood.stay_blocks
        found = [block.last_stays(block.solve(likelihood.coefficients(own))) for own in draws @ likelihood.to_working.T]
        subject, state, stay, probability = found[0]
        openings = Openings(subject, state, stay, probability, np.zeros(len(state), bool))
        return Outset(time, openings, shares=np.array([own.probability for own in found]))
