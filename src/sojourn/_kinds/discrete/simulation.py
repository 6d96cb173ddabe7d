"""Simulating a discrete-time model, which is seen once in each cycle."""

from sojourn._errors import InputError
from sojourn._kinds.cycles.simulation import CycleSimulator
from sojourn._model.sections import Cohort


class DiscreteSimulator(CycleSimulator):
    def adapted(self, cohort: Cohort) -> Cohort:
        cycle = self.process.cycle
        if "every" in cohort.model_fields_set and cohort.every != cycle:
            raise InputError(f"The model moves in cycles of {cycle:g}, and is seen once in each.")
        return cohort.model_copy(update={"every": cycle, "jitter": 0.0})
