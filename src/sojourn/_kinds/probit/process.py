"""The probability of each move in one cycle, from an ordered probit's regressions."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from sojourn._kinds.cycles.process import CycleProcess
from sojourn._kinds.probit.rules import CURRENT, ELAPSED, ORDERED, PREVIOUS, exit_sources, ordered_of, stage_floors
from sojourn._model.owners import fitted_side_outcomes
from sojourn._types import Floats


class ProbitProcess(CycleProcess):
    def transition_probabilities(self, draws: Floats, frame: pd.DataFrame) -> Floats:
        """Over one cycle, unless the frame has a column of the time that elapses."""
        graph = self.graph
        elapsed = frame.get(ELAPSED, self.cycle)
        at_next_visit = self.scale.moved(frame, frame[self.scale.column] + elapsed).assign(**{ELAPSED: elapsed})
        result = np.zeros((len(frame), len(graph.source), len(draws)))
        for source in graph.names(~graph.absorbing):
            for target, chance in self._row(source, draws, at_next_visit).items():
                if target != source:
                    result[:, graph.transition(f"{source} -> {target}")] = chance
        return result

    def side_outcome_probabilities(self, draws: Floats, frame: pd.DataFrame) -> dict[str, Floats]:
        model = self.structure.model
        result = super().side_outcome_probabilities(draws, frame)
        for name in fitted_side_outcomes(model):
            group = f"side outcome {name}"
            for state in self.structure.by_group[group].group.levels[CURRENT]:
                result[name][:, model.states.index(state)] = self._passing(group, draws, frame, CURRENT, state)[:, 0]
        return result

    def _row(self, source: str, draws: Floats, frame: pd.DataFrame) -> dict[str, Floats]:
        """[rows, draws] for each next state.

        Jointly, each regression is among those who took no earlier exit. Separately, the row is rescaled to sum to 1.
        """
        model, ordered = self.structure.model, ordered_of(self.structure.model)
        joint = ordered.method == "joint"
        row: dict[str, Floats] = {}
        no_exit = np.ones((len(frame), len(draws)))
        for name in model.exits:
            if source in exit_sources(model, name):
                chance = self._passing(f"exit {name}", draws, frame, PREVIOUS, source)[:, 0]
                row[name] = chance * no_exit if joint else chance
                no_exit = no_exit - row[name]
        if source in ordered.states:
            # A draw may put two cuts out of order. The state between them then gets nothing.
            passing = np.minimum.accumulate(self._passing(ORDERED, draws, frame, PREVIOUS, source), axis=1)
            chances = -np.diff(passing, axis=1, prepend=1.0, append=0.0)
            if joint:
                chances = chances * no_exit[:, None]
            floor = stage_floors(model)[ordered.states.index(source)]
            row |= {name: chances[:, rank] for rank, name in enumerate(ordered.states) if rank >= floor}
        else:
            row[source] = no_exit.clip(0)
        total = 1.0 if joint else sum(row.values())
        return {name: chance / total for name, chance in row.items()}

    def _passing(self, group: str, draws: Floats, frame: pd.DataFrame, column: str, state: str) -> Floats:
        """[rows, thresholds, draws]: the chance of passing each, for those in a state."""
        predictor = self.structure.by_group[group]
        design = self.structure.design(predictor, frame.assign(**{column: pd.Categorical([state] * len(frame))}))
        return np.asarray(ndtr(design.linear_predictor(predictor.coefficients(draws))).transpose(1, 2, 0))
