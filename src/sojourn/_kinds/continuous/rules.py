"""What a continuous-time model declares."""

from sojourn._errors import InputError, listing
from sojourn._model.formula import LIFE_TABLE, parse_formula
from sojourn._model.frailty import check_frailty, frailty_group, frailty_sentence
from sojourn._model.graph import Graph
from sojourn._model.groups import Group
from sojourn._model.kinds import Extension
from sojourn._model.rules import Rules
from sojourn._model.spec import time_scale_of
from sojourn._model.stays import stay_breaks, stay_sentence, stay_transitions
from sojourn._model.timing import time_dependence


class ContinuousRules(Rules):
    has_rates = True

    def transitions(self) -> tuple[str, ...]:
        return tuple(self.model.transitions)

    def extension(self) -> Extension | None:
        if self.model.frailty:
            return "frailty"
        return "stays" if stay_transitions(self.model).any() else None

    def groups(self) -> list[Group]:
        return [frailty_group(self.model)] if self.model.frailty else []

    def check_own_tables(self, graph: Graph) -> None:
        model = self.model
        check_frailty(model)
        stay_breaks(model, knots=True)  # Refuses jumps that cannot be located.
        formulas = [parse_formula(text) for text in model.transitions.values()]
        uses_life_table = any(LIFE_TABLE in formula.variables for formula in formulas)
        if uses_life_table and model.life_table is None:
            raise InputError(f"A formula uses {LIFE_TABLE}, but the model has no [life_table].")
        if model.life_table is not None and not uses_life_table:
            raise InputError(f'No rate uses the [life_table]. Add "offset(log({LIFE_TABLE}))" to a formula.')
        if model.time.step is None:
            time_dependence(formulas, time_scale_of(model))  # Refuses jumps that cannot be located.

    def methods(self, time_label: str) -> list[str]:
        model = self.model
        data, initial, step = model.data, model.initial, model.time.step
        seen = "Every change was seen when it happened." if data.continuous else "States were seen only at visits."
        if data.observation:
            seen = f'"{data.observation}" says how each row was observed.'
        process = "semi-Markov process" if self.extension() == "stays" else "Markov chain"
        held = "the last visit" if step == "visit" else f"the last multiple of {step}"
        return [
            f"The model is a continuous-time {process} in {time_label}, with log-linear rates. {seen}",
            stay_sentence(model),
            f"Every entry into {listing(data.exact)} was timed exactly, from an unknown state." * bool(data.exact),
            f"Terms in time were held at their value at {held}." if step else "Any terms in time vary continuously.",
            frailty_sentence(model),
            "Covariates come from the row that starts each interval.",
            "Recorded states may be misclassified." * bool(model.misclassification),
            f"The markers {listing(model.markers)} depend on the true state." * bool(model.markers),
            f"Each subject is of one hidden type among {listing(model.types)}." * bool(model.types),
            "The likelihood is conditional on each subject's first state." * (initial is None),
            "The likelihood allows for who could be enrolled." * bool(initial and initial.enrolled),
        ]
