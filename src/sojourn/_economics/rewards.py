"""What a year in each state, and each move, costs and is worth in each setting."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sojourn._economics.by_state import Items, template
from sojourn._economics.samples import Samples
from sojourn._economics.spec import Analysis, Costs, Setting
from sojourn._errors import InputError, listing, suggestion, warn
from sojourn._types import Floats

BY_STATE = "states"  # The one category of costs that are given by state alone.
PATIENT, CARER = "patient", "carer"
_WORST = -2.0  # Value sets reach a little below -1.


@dataclass(frozen=True, eq=False)
class Rewards:
    """Each array is [items, settings, samples]."""

    costs: dict[str, Floats]  # By category.
    utilities: dict[str, Floats]  # The patient's, and any carer's.

    @classmethod
    def of(cls, analysis: Analysis, items: Items, samples: Samples) -> Self:
        """A setting's table takes the place of the general one."""
        settings, general = settings_of(analysis), _by_category(analysis.costs, "[costs]")
        for name in general.keys() & {"price", "other_cost", "one_off_cost"}:
            raise InputError(f'A category of [costs] cannot be called "{name}", which is a cost of a strategy.')
        own_costs = {name: _by_category(own.costs, f'The costs of "{name}"') for name, own in settings.items()}
        for name, categories in own_costs.items():
            for category in categories.keys() - general.keys():
                raise InputError(
                    f'The setting "{name}" has costs of "{category}", which is not a category under [costs]. '
                    f"{suggestion(category, general)}"
                )

        def read(table: Costs | None, own: list[Costs | None], lead: str, low: float, high: float) -> Floats:
            everywhere = items.read(table or {}, samples, template(lead), low, high)
            by_setting = [
                everywhere if mine is None else items.read(mine, samples, template(lead, f' in "{name}"'), low, high)
                for name, mine in zip(settings, own, strict=True)
            ]
            return np.stack(by_setting, axis=1)

        costs = {}
        for category, table in general.items():
            lead = "The cost of " if category == BY_STATE else f'The "{category}" cost of '
            costs[category] = read(table, [own.get(category) for own in own_costs.values()], lead, -np.inf, np.inf)
        patients = [own.utilities for own in settings.values()]
        utilities = {PATIENT: read(analysis.utilities, patients, "The utility of ", _WORST, 1)}
        carers = [own.carer_utilities for own in settings.values()]
        if analysis.carer_utilities is not None or any(own is not None for own in carers):
            utilities[CARER] = read(analysis.carer_utilities, carers, "The carer's utility of ", _WORST, 1)
        return cls(costs, utilities)

    def caution(self, items: Items) -> None:
        """Of utilities that look like levels, where a change is meant. For the point values."""
        sides = self.utilities[PATIENT][items.sides].max(axis=(1, 2), initial=0) > 0
        if sides.any():
            names = np.array(items.names[items.sides])[sides]
            warn(f"The utility of {listing(names)} is added to that of the state. If it is a loss, make it negative.")
        if CARER in self.utilities and self.utilities[CARER].max() > 0.3:
            warn(
                "A carer's utility counts only while the patient lives, so a level such as 0.8 takes the carer to die "
                "too. Give the change that caring makes, as -0.05."
            )


def settings_of(analysis: Analysis) -> dict[str, Setting]:
    return analysis.settings or {"": Setting()}


def _by_category(costs: Costs, where: str) -> dict[str, Costs]:
    tables = [name for name, own in costs.items() if isinstance(own, dict)]
    if tables and len(tables) < len(costs):
        single = next(name for name in costs if name not in tables)
        raise InputError(
            f'{where} must be all by state, or all by category, but "{tables[0]}" is a table and "{single}" is not. '
            'A category with one cost for every state is { all = 100 }, and an uncertain cost needs a "distribution".'
        )
    return costs if tables or not costs else {BY_STATE: costs}
