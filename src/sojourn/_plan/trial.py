"""Prevention trials: from what each design can expect, to its size, power, duration and cost."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sojourn._errors import InputError, warn
from sojourn._plan.design import Request, named
from sojourn._plan.event_dates import event_dates
from sojourn._plan.observed_endpoint import ObservedEndpoint
from sojourn._plan.outlook import Outlook
from sojourn._plan.recruitment import fewest_months
from sojourn._plan.simulated_trials import SimulatedTrial
from sojourn._plan.trial_cautions import is_contrary, obstacles
from sojourn._plan.uncertain_effect import UncertainEffect
from sojourn._predict.labelling import labelled
from sojourn._progress import Report
from sojourn._types import Floats

_MOST_MONTHS = 360  # Of recruitment.


class Plans(NamedTuple):
    """A row for each design."""

    table: pd.DataFrame
    # Any `obstacle` that voids its figures; the `fewest_events` and the `fewest_spared` to expect in either arm;
    # whether it `is_contrary` to the effect's aim; and its `longest` follow-up.
    remarks: pd.DataFrame

    @staticmethod
    def joined(each: list["Plans"]) -> "Plans":
        return Plans._make(pd.concat(own, ignore_index=True) for own in zip(*each, strict=True))


class _Screening(NamedTuple):
    """For each design: the people screened for each one enrolled, in two senses, and the states that they are in."""

    factor: Floats
    by_age: Floats
    states: Any


@dataclass(frozen=True, eq=False)
class Trials:
    endpoint: ObservedEndpoint
    _outlooks: dict[bytes, Outlook] = field(default_factory=dict)
    _over_effects: dict[bytes, UncertainEffect] = field(default_factory=dict)

    def plans(self, request: Request) -> Plans:
        endpoint, conduct, screening = self.endpoint, self.endpoint.conduct, self._screening
        accrual = self._accrual(request)
        outlook = self._outlook(accrual)
        years = np.broadcast_to(np.array(endpoint.designs.years)[:, None], accrual.shape).ravel()

        result: dict[str, Any] = self._figures("p_control", outlook.chance[0])
        result |= self._figures("p_treated", outlook.chance[1]) | self._sizes(outlook, request)
        sizes = np.array([result["n_per_arm"], result["n_treated"]])
        result |= {"screening_factor": screening.factor, "n_screened": _whole(result["n_total"] * screening.factor)}
        result |= self._powers(outlook, accrual, sizes[0])
        result |= {"screened": screening.states, "screening_factor_by_age": screening.by_age}
        result["n_screened_by_age"] = _whole(result["n_total"] * screening.by_age)
        with np.errstate(invalid="ignore"):
            events, visits = sizes[:, :, None] * outlook.events, (sizes * outlook.visits).sum(axis=0).round()
            spared = sizes * (outlook.analysed - outlook.events[..., 0])
        result |= self._figures("events", events.sum(axis=0))
        if conduct.accrual or conduct.screening_rate:
            result["accrual"] = accrual.ravel()
        result["duration"] = years + accrual.ravel()
        if endpoint.every:
            result["n_visits"] = visits
        if request.costs:
            counts = {"screening": result["n_screened_by_age"], "enrolment": result["n_total"], "visit": visits}
            result["cost"] = sum((price * counts[name] for name, price in request.costs.items() if price), 0 * years)
        remarks = pd.DataFrame(
            {
                "obstacle": self._obstacles(outlook, accrual, request),
                "fewest_events": events[..., 0].min(axis=0),
                "fewest_spared": spared.min(axis=0),
                "is_contrary": is_contrary(endpoint, outlook),
                "longest": years + accrual.ravel() * conduct.is_log_rank,
            }
        )
        return Plans(self._labels.assign(**result), remarks)

    def _obstacles(self, outlook: Outlook, accrual: Floats, request: Request) -> list[str]:
        endpoint, rate = self.endpoint, self.endpoint.conduct.screening_rate
        found = obstacles(endpoint, outlook, accrual)
        for design, (*_, ages) in enumerate(np.ndindex(accrual.shape)):
            if np.isnan(self._screening.by_age[design]) and (rate or request.costs.get("screening")):
                shares = endpoint.designs.ages[ages][1]
                age = next(age for age in shares if shares[age] and not endpoint.enrolment.at(age).qualify > 0)
                found[design] = (
                    f"{named('screening_rate') if rate else 'The cost of screening'} needs the share of the screened "
                    f"who qualify at {age:g}. Give {named('prevalence')}, a table of states that has some at that age."
                )
            elif rate and accrual.flat[design] > _MOST_MONTHS / 12 and not found[design]:
                found[design] = (
                    f"At this {named('screening_rate')}, recruitment would take over {_MOST_MONTHS // 12} years."
                )
        return found

    def event_dates(self, table: pd.DataFrame, events: int) -> dict[str, Floats]:
        sizes = table[["n_per_arm", "n_treated"]].to_numpy(float).T
        return self._figures("events_by", event_dates(self.endpoint, self._accrual_in(table), sizes, events))

    def simulated(self, table: pd.DataFrame, trials: int, seed: int, report: Report) -> pd.DataFrame:
        endpoint, designs, accrual = self.endpoint, self.endpoint.designs, self._accrual_in(table)
        direction, rows = self._outlook(accrual).direction[:, 0], []
        if np.isinf(table["n_per_arm"]).any():
            raise InputError(f"No size has that power, so there is no trial for {named('simulate')} to run.")
        for design, (arm, years, ages) in enumerate(product(designs.arms, endpoint.years, designs.ages)):
            sizes = int(table["n_per_arm"][design]), int(table["n_treated"][design])
            longer = accrual.flat[design] * endpoint.conduct.is_log_rank
            trial = SimulatedTrial(endpoint, arm, years, longer, ages[1], sizes)
            trial.require_resources(trials, len(table) - design)
            rows.append(trial.run(trials, direction[design], seed, report))
        return pd.DataFrame(rows)

    @property
    def _labels(self) -> pd.DataFrame:
        designs = self.endpoint.designs
        effects, ages = ("; ".join(map(str, arm)) for arm in designs.arms), (name for name, _ in designs.ages)
        return pd.DataFrame(product(effects, designs.years, ages), columns=["effect", "years", "ages"])

    @cached_property
    def _screening(self) -> _Screening:
        endpoint, (arms, years, ages) = self.endpoint, self.endpoint.designs.shape
        qualify, to_fill_quotas = np.zeros((2, ages))
        screened = np.zeros((ages, len(endpoint.dated)), bool)
        for age, entrants in endpoint.entrants.items():
            weight = endpoint.shares_at(age)
            qualify += np.where(weight > 0, weight * entrants.qualify, 0.0)
            to_fill_quotas += np.where(weight > 0, weight / (entrants.qualify or np.nan), 0.0)
            screened[weight > 0] |= entrants.screened
        names = [", ".join(endpoint.population.graph.names(own)) for own in screened]
        states = np.where(qualify > 0, np.array(names, dtype=object), None)  # type: ignore[call-overload]
        factor = 1 / np.where(qualify > 0, qualify, np.nan)
        return _Screening._make(np.tile(own, arms * years) for own in (factor, to_fill_quotas, states))

    def _outlook(self, accrual: Floats) -> Outlook:
        key = (accrual * self.endpoint.conduct.is_log_rank).tobytes()
        if key not in self._outlooks:
            self._outlooks[key] = Outlook.of(self.endpoint, accrual)
        return self._outlooks[key]

    def _over_effect(self, accrual: Floats) -> UncertainEffect:
        key = (accrual * self.endpoint.conduct.is_log_rank).tobytes()
        if key not in self._over_effects:
            self._over_effects[key] = UncertainEffect.of(self.endpoint, accrual)
        return self._over_effects[key]

    def _accrual_in(self, table: pd.DataFrame) -> Floats:
        years = table["accrual"].to_numpy(float) if "accrual" in table else np.zeros(len(table))
        return years.reshape(self.endpoint.designs.shape)

    def _accrual(self, request: Request) -> Floats:
        """[arms, years, ages]. With a rate of screening, it is the fewest whole months that find enough people."""
        conduct, shape = self.endpoint.conduct, self.endpoint.designs.shape
        if conduct.screening_rate is None:
            return np.full(shape, float(conduct.accrual))
        monthly, by_median = conduct.screening_rate / 12, self.endpoint.population.values.by_median

        def needed(months: Floats) -> Floats:
            outlook = Outlook.of(self.endpoint, months.reshape(shape) / 12, drawn=by_median)
            total = self._sizes(outlook, request)["n_total"]
            return np.nan_to_num(_whole(_whole(total * self._screening.by_age) / monthly)).clip(1, 1e15)

        at_once = needed(np.zeros(np.prod(shape)))
        if request.size is not None or not conduct.is_log_rank:
            return np.minimum(at_once, _MOST_MONTHS + 1.0).reshape(shape) / 12
        return fewest_months(needed, at_once, _MOST_MONTHS + 1).reshape(shape) / 12

    def _sizes(self, outlook: Outlook, request: Request) -> dict[str, Floats]:
        conduct = self.endpoint.conduct
        if request.size is None:
            needed = outlook.statistic.size(conduct.alpha, request.power, outlook.direction)
        else:
            needed = np.full(outlook.statistic.drift.shape, float(request.size))
        if needed.shape[1] == len(self.endpoint.population.draws.values):
            result = {name: _whole(own) for name, own in self._figures("n_per_arm", needed).items()}
        else:
            result = {"n_per_arm": _whole(needed[:, 0])}
        treated = _whole(result["n_per_arm"] * conduct.ratio)
        return result | {"n_treated": treated, "n_total": result["n_per_arm"] + treated}

    def _powers(self, outlook: Outlook, accrual: Floats, size: Floats) -> dict[str, Floats]:
        conduct = self.endpoint.conduct
        powers = outlook.statistic.power(conduct.alpha, size[:, None], outlook.direction)
        result, drawn = self._figures("power", powers), powers[:, self.endpoint.population.draws.random]
        assurance = drawn.mean(axis=1) if drawn.size else np.nan
        if conduct.effect_sd:
            assurance = self._over_effect(accrual).assurance(conduct.alpha, size, outlook.direction)
        undetermined = np.isnan(result["power_lower"]) & bool(drawn.size)
        return result | {"assurance": np.where(undetermined, np.nan, assurance)}

    def _figures(self, name: str, values: Floats) -> dict[str, Floats]:
        found = labelled(self.endpoint.population, values[None, :, None]).table()
        columns = {name: "estimate", f"{name}_lower": "lower", f"{name}_upper": "upper"}
        return {key: found[own].to_numpy() for key, own in columns.items()}


def _whole(values: Floats) -> Floats:
    return np.ceil(values - 1e-9)


def with_cheapest(plans: Plans, request: Request) -> pd.DataFrame:
    """For each effect, the cheapest of the designs that have the power to show what it aims at."""
    table = plans.table
    able = table[~plans.remarks["is_contrary"] & ((table["power"] >= request.power) | (request.size is None))]
    if able["effect"].nunique() < table["effect"].nunique():
        warn(f"For some effect, no design has a power of {request.power:.0%} to show it, so none is the cheapest.")
    return table.assign(cheapest=table.index.isin(able.groupby("effect")["cost"].idxmin()))


def with_whole_counts(table: pd.DataFrame) -> pd.DataFrame:
    counts = [name for name in table.columns if name.startswith("n_") and not (np.abs(table[name]) > 1e18).any()]
    return table.astype(dict.fromkeys(counts, "Int64"))
