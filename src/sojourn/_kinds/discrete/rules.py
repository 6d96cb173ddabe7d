"""What a discrete-time model declares: matrices by age, probabilities as expressions, and a life table."""

from sojourn._errors import InputError, warn
from sojourn._kinds.cycles.rules import CycleRules, cycle_of
from sojourn._model.cycle_sections import Piece, check_sum
from sojourn._model.formula import LIFE_TABLE, Formula, parse_arithmetic
from sojourn._model.graph import Graph, find_state
from sojourn._model.spec import time_scale_of


class DiscreteRules(CycleRules):
    @property
    def default_cycle(self) -> float:
        return 1.0

    def moves(self) -> list[str]:
        model = self.model
        in_matrices = []
        for age, matrix in model.matrices.items():
            for source, row in matrix.items():
                for state in (source, *row):
                    find_state(state, model.states, f"[matrices] at {age:g}")
                in_matrices += [f"{source} -> {target}" for target, cell in row.items() if cell and target != source]
        moves = [*dict.fromkeys(in_matrices), *model.probabilities]
        if model.mortality:
            death, factors = model.mortality.state, model.mortality.factors
            living = [state for state in model.states if state not in (death, *self.stated_dead())]
            moves += [f"{state} -> {death}" for state in living if factors.get(state, 1)]
        return moves

    def check_own_tables(self, graph: Graph) -> None:
        model = self.model
        if (model.mortality is None) != (model.life_table is None):
            raise InputError("In a discrete-time model, [mortality] and [life_table] go together.")
        if model.mortality:
            graph.mask([model.mortality.state, *model.mortality.factors], "[mortality]")
        if any(side.formula for side in model.side_outcomes.values()):
            raise InputError('A discrete-time model is not fitted, so its side outcomes need "probabilities".')
        if len({frozenset(matrix) for matrix in model.matrices.values()}) > 1:
            raise InputError("The [matrices] must all have the same rows.")
        for age, matrix in model.matrices.items():
            for state, row in matrix.items():
                check_sum(row, list(matrix.values()), len(model.states), f'The row "{state}" of [matrices] at {age:g}')
        super().check_own_tables(graph)

    def check_values(self) -> None:
        """It needs none, but its probabilities may be for another period than its unit of time."""
        model, scale = self.model, time_scale_of(self.model)
        tabulated = bool(model.probabilities or model.matrices)
        one_cycle = cycle_of(model) == 1 and scale.unit != "days"
        if tabulated and scale.per_year != 1 and "period" not in model.discrete.model_fields_set and not one_cycle:
            warn(
                f"The probabilities are taken to be for one {scale.in_words()[0]}. If they are yearly, add "
                f"period = {scale.per_year:g} under [discrete]."
            )

    def written_probabilities(self) -> list[tuple[Piece, ...]]:
        return [*self.model.probabilities.values(), *super().written_probabilities()]

    def given_formulas(self) -> list[Formula]:
        life_table = [parse_arithmetic(LIFE_TABLE)] if self.model.mortality else []
        return [*super().given_formulas(), *life_table]

    def has_tables_by_age(self) -> bool:
        return len(self.model.matrices) > 1 or super().has_tables_by_age()

    def stated_dead(self) -> tuple[str, ...]:
        if self.model.dead is None and self.model.mortality:
            return (self.model.mortality.state,)
        return super().stated_dead()
