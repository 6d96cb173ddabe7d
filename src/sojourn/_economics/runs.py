"""Working out an analysis under its point values, its draws, or the ends of its tornado's bars."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any, Self

import numpy as np

from sojourn._economics.accounts import Accounts, Totals, accounts_of
from sojourn._economics.cohort import Cohort, Opener, check_names, resolved
from sojourn._economics.conventions import caution, conventions
from sojourn._economics.inputs import Bar, Inputs, check_used
from sojourn._economics.merging import merged
from sojourn._economics.samples import NotOneValueError, Samples
from sojourn._economics.spec import Analysis
from sojourn._errors import InputError, collected_warnings, suggestion, warn
from sojourn._model.validation import plain_errors
from sojourn._predict.population import Population
from sojourn._progress import Report, silent
from sojourn._types import Floats, Ints

_NUMBERS_AT_ONCE = 4_000_000


@dataclass(frozen=True, eq=False)
class Run:
    keys: dict[str, Any]  # As written, without the scenarios.
    scenarios: dict[str, dict[str, Any]]
    analysis: Analysis
    inputs: Inputs
    opener: Opener
    scenario: str | None = None

    @classmethod
    def of(cls, written: dict[str, Any], opener: Opener) -> Self:
        keys = {key: own for key, own in written.items() if key != "scenarios"}
        inputs, plain = Inputs.taken_from(keys)
        with plain_errors(Analysis, "The analysis"):
            analysis = Analysis(**plain, scenarios=written.get("scenarios", {}))
        check_used(keys, analysis.scenarios)
        return cls(keys, analysis.scenarios, analysis, inputs, opener)

    def under(self, scenario: str, over: dict[str, Any] | None = None) -> Self:
        """With a scenario's changes, and any `over` those. An input that only others use may then be idle."""
        if scenario not in self.scenarios:
            raise InputError(f'There is no scenario "{scenario}". {suggestion(scenario, self.scenarios)}')
        keys = merged(merged(self.keys, self.scenarios[scenario]), over or {})
        with context(f'In the scenario "{scenario}"'):
            inputs, plain = Inputs.taken_from(keys)
            with plain_errors(Analysis, "The analysis"):
                analysis = Analysis(**plain)
            changed = {"inputs": self.scenarios[scenario].get("inputs", {})}
            check_used(keys | changed, {"inputs": keys.get("inputs")})
        for name in analysis.strategies.keys() - self.analysis.strategies.keys():
            for near in get_close_matches(name, self.analysis.strategies, 1, 0.8):
                warn(f'The scenario "{scenario}" adds the strategy "{name}". Did you mean "{near}"?')
        return replace(self, keys=keys, scenarios={}, analysis=analysis, inputs=inputs, scenario=scenario)

    @cached_property
    def population(self) -> Population:
        """At the point values."""
        return self.opener(resolved(self.analysis, self.at_points(np.empty((1, 0)))))

    @cached_property
    def base(self) -> Samples:
        return self.at_points(self.population.values.estimates[None])

    def at_points(self, parameters: Floats) -> Samples:
        """The inputs at their point values, beside each row of parameters."""
        uncertain = {name: np.full(len(parameters), own) for name, own in self.inputs.points.items()}
        source = self.population.values if parameters.size else None
        return Samples(
            uncertain, self.analysis.inputs, parameters, tuple(source.structure.names) if source and source.fit else ()
        )

    def drawn(self, parameters: Floats, random: slice, seed: int) -> Samples:
        """The inputs are drawn beside the `random` rows of the parameters."""
        samples = self.at_points(parameters)
        for name, own in self.inputs.draws(len(parameters[random]), seed).items():
            samples.uncertain[name][random] = own
        return samples

    def at_ends(self, bars: list[Bar]) -> Samples:
        """The low end of each bar, and then its high end."""
        samples = self.at_points(np.repeat(self.base.parameters, 2 * len(bars), axis=0))
        for number, bar in enumerate(bars):
            for name, own in bar.values.items():
                samples.uncertain[name][2 * number : 2 * number + 2] = own
        return samples

    @cached_property
    def accounts(self) -> list[Accounts]:
        """At the point values."""
        return list(self._accounts(self.base))

    @cached_property
    def point(self) -> Totals:
        """[strategies, 1]"""
        return Totals._make(map(np.array, zip(*(own.totals() for own in self.accounts), strict=True)))

    def checked(self) -> list[str]:
        """Refuse what cannot be, warn of what is probably a mistake, and give the conventions."""
        check_names(self.analysis, self.base, self.population)
        _ = self.point  # Every input is checked as it is first read.
        caution(self.accounts)
        return conventions(self.accounts)

    def caution_if_same(self, base: Self) -> None:
        """Of a scenario."""
        same = False
        with suppress(InputError), collected_warnings():  # The base case may not be what was asked for.
            same = all(np.array_equal(*pair) for pair in zip(self.point, base.point, strict=True))
        if same and (self.analysis.threshold, self.inputs.uncertain) == (
            base.analysis.threshold,
            base.inputs.uncertain,
        ):
            warn(f'The scenario "{self.scenario}" changes no result: what it sets is unused, or is set elsewhere.')

    def _accounts(self, samples: Samples) -> Iterator[Accounts]:
        cohort = Cohort.of(self.analysis, self.opener, samples, self.base, self.population)
        return accounts_of(self.analysis, cohort, samples)

    def totals(self, samples: Samples, report: Report = silent) -> Totals:
        """[strategies, samples]. Many are worked out at once, unless they differ in what shapes the calculation."""
        result = np.empty((len(Totals._fields), len(self.analysis.strategies), len(samples)))
        profiles = len(self.population.profiles.frame) if self.population.process.cycle else 1
        widest = max(max(own.for_costs.size, own.for_costs[0].size * profiles) for own in self.accounts)
        at_once = max(16, _NUMBERS_AT_ONCE // widest)
        waiting: list[Ints] = np.array_split(np.arange(len(samples)), -(-len(samples) // at_once))
        done = 0
        while waiting:
            rows = waiting.pop()
            batch = samples.take(np.append(rows[0], rows))
            batch.parameters[0] = self.base.parameters[0]  # A solver fits its grid to the first.
            try:
                found = [own.totals() for own in self._accounts(batch)]
            except NotOneValueError as error:
                waiting += [rows[error.values[1:] == value] for value in np.unique(error.values)]
                continue
            result[..., rows] = np.swapaxes(found, 0, 1)[..., 1:]
            done += len(rows)
            report(f"Draws: {done:,} of {len(samples):,}")
        return Totals._make(result)


@contextmanager
def context(where: str, advice: str = "") -> Iterator[None]:
    """Say under which values of the inputs an error arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error} {advice}".rstrip()) from None
