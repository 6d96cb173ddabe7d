"""The predictions in the report of a fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sojourn._api.fit_result import Fit, fitted_of
from sojourn._api.predicting import predict
from sojourn._data.stays import rough_stays
from sojourn._data.visits import Visits
from sojourn._model.death import dead_states, unclear_states, who_is_dead
from sojourn._model.owners import initial_choices
from sojourn._model.rules import rules_of
from sojourn._model.spec import graph_of, time_scale_of, words_of_model
from sojourn._model.stays import stay_transitions
from sojourn._model.time_scale import names_age
from sojourn._model.words import in_a_sentence
from sojourn._predict.estimate import Estimate
from sojourn._predict.prediction import Prediction
from sojourn._predict.process import process_of
from sojourn._predict.stacking import stacked
from sojourn._report import figures
from sojourn._report.page import Page
from sojourn._report.sections import describe_profile
from sojourn._report.tables.cells import Digits
from sojourn._report.tables.results import layout_of
from sojourn._report.typical import typical_follow_up, typical_starts, typical_time

_MOST_STATES = 5  # To start from, and to be at risk of.


@dataclass(frozen=True, eq=False)
class Outlook:
    """For one typical person. A method that adds to the page returns any sentences for its findings."""

    page: Page
    fit: Fit
    visits: Visits
    profile: dict[str, Any]
    seed: int

    def add(self) -> list[str]:
        self.page.text(
            f"For {self._who}. {who_is_dead(self.fit.model)} "
            "Intervals and bands are 95%. Any that the data do not determine are left out."
        )
        parts = {"Life expectancy": self._life_expectancy, "The risks": self._risks}
        parts |= {"The course of the cohort": self._course, "The rates": self._rates, "The records": self._records}
        sentences = []
        for what, part in parts.items():
            with self.page.optional(what):
                sentences += part()
        return [f"For {self._who}: {'; '.join(sentences)}."] * bool(sentences)

    @cached_property
    def _prediction(self) -> Prediction:
        return predict(self.fit, self.profile, seed=self.seed)

    @cached_property
    def _times(self) -> np.ndarray:
        return process_of(fitted_of(self.fit).structure).stops_between(*typical_follow_up(self.visits))

    @cached_property
    def _origin(self) -> dict[str, Any]:
        visits, model = self.visits, self.fit.model
        first = None if model.initial else graph_of(model).names(visits.first @ visits.allowed)[0]
        return {"start": float(self._times[0]), "from_state": first}

    @cached_property
    def _who(self) -> str:
        words, first = words_of_model(self.fit.model), self._origin["from_state"]
        where = "as the model says that people are spread then" if first is None else f'in "{words.state(first)}"'
        return f"{describe_profile(self.profile, words) or 'everyone'}, starting at {self._at(self._times[0])} {where}"

    def _at(self, time: float) -> str:
        model = self.fit.model
        name = words_of_model(model).given(model.data.time) or time_scale_of(model).label(self.visits.extent)
        return f"age {time:.6g}" if name.casefold() == "age (years)" else f"{in_a_sentence(name)} = {time:.6g}"

    def _unit(self, several: bool) -> str:
        return time_scale_of(self.fit.model).in_words(self.visits.extent)[several]

    def _life_expectancy(self) -> list[str]:
        """From the first state at some ages, and from the other states at the first of those."""
        model, graph, prediction = self.fit.model, graph_of(self.fit.model), self._prediction
        if not dead_states(model).any():
            return []
        what, last = "life expectancy", graph.names(dead_states(model))
        if (dead_states(model) & unclear_states(model)).any():  # A last stage may be no death.
            what = f"the mean time before {words_of_model(model).state(' or '.join(last))}"
        origins, first = [self._origin], self._origin["from_state"]
        if rules_of(model).extension() is None:  # The others are slow.
            if names_age(model.data.time) and not time_scale_of(model).age_advances:
                origins += [self._origin | {"start": own} for own in typical_starts(self.visits)[1:]]
            others = [name for name in graph.names(~graph.absorbing) if name != first][:_MOST_STATES]
            origins += [self._origin | {"from_state": name} for name in others if first is not None]
        labels = [{"start": own["start"], "from": own["from_state"] or "any state"} for own in origins]
        columns = {"In all": [prediction.life_expectancy(**own) for own in origins]}
        if 1 < (~dead_states(model)).sum() <= _MOST_STATES:
            years = [prediction.time_in_state(**own) for own in origins]
            for name in graph.names(~graph.absorbing):
                columns[f"In {words_of_model(model).state(name)}"] = [own.where(state=name) for own in years]
        table = {name: stacked(list(zip(labels, own, strict=True)), "") for name, own in columns.items()}
        self.page.layout(layout_of(table), f"{what[0].upper()}{what[1:]}, and how it is spent")
        return [f"{what} is {_in_words(columns['In all'][0])} {self._unit(True)}"]

    def _risks(self) -> list[str]:
        """Of each state that lies ahead, and of all deaths together."""
        model, graph, first = self.fit.model, graph_of(self.fit.model), self._origin["from_state"]
        start = graph.mask([own[0] for own in initial_choices(model) if own] if model.initial else first)
        ahead, dead = graph.reach[start].any(axis=0) & ~start, dead_states(model)
        targets = {name: [name] for name in graph.names(ahead & ~dead)[-_MOST_STATES:]}
        if (ahead & dead).any():
            is_death = dead.sum() > 1 and not (dead & unclear_states(model)).any()
            targets["death" if is_death else " or ".join(graph.names(dead))] = graph.names(dead)
        ends = self._horizons
        risks = {
            words_of_model(model).state(name): self._prediction.risk(states, end=ends, **self._origin)
            for name, states in targets.items()
        }
        if not risks:
            return []
        self.page.layout(layout_of(risks), "Risk of having entered each state: the cumulative incidence")
        among = ", each among those who have neither reached nor passed that state" * (first is None)
        if among:
            self.page.text(f"These are risks of a first entry{among}.")
        end = ends[min(1, len(ends) - 1)]
        each = [f"{_in_words(own.where(time=end) * 100, '%')} for {name}" for name, own in risks.items()]
        return [f"the risk by {self._at(end)} is {', '.join(each)}{among}"]

    @cached_property
    def _horizons(self) -> list[float]:
        """Up to three round spans, in whole cycles if there are any."""
        start, end = self._times[[0, -1]]
        process = process_of(fitted_of(self.fit).structure)
        year = 1.0 if process.scale.suspected_unit(self.visits.extent) else process.scale.per_year
        spans = np.outer(10.0 ** np.arange(-4, 6), [1, 2, 5]).ravel() * year
        within = spans[spans <= (end - start) * 1.001][-3:]
        return sorted({float(f"{start + process.nearest_span(own):.12g}") for own in within})

    def _course(self) -> list[str]:
        page, times, origin = self.page, self._times, self._origin
        with page.figure("Where people are") as ax:
            figures.stacked(predict(self.fit, self.profile, draws=0).occupancy(end=times, **origin), ax=ax)
        years = self._prediction.time_in_state(end=times[-1], **origin)
        page.layout(layout_of(years), f"Expected time in each state, up to {self._at(times[-1])}")
        if dead_states(self.fit.model).any():
            with page.figure("Prevalence among the living") as ax:
                figures.curves(self._prediction.prevalence(end=times, **origin), label="Share", ax=ax)
        return []

    def _rates(self) -> list[str]:
        model, prediction, start = self.fit.model, self._prediction, self._times[0]
        if not rules_of(model).has_rates:
            self.page.layout(layout_of(prediction.matrices(start, start=start)), "Probabilities for one cycle")
            return []
        times = self._times[1:] if start == 0 else self._times  # A Weibull rate has no value at 0.
        names, by_stay = np.array(graph_of(model).transitions), stay_transitions(model)
        at = typical_time(self.visits) or float(f"{times[0]:.1g}")
        if not by_stay.all():
            self.page.layout(layout_of(prediction.rates(at, names[~by_stay], start=start)), "Rates")
            self._add_curves(prediction.rates(times, names[~by_stay], start=start), "")
        if by_stay.any():
            stays = np.linspace(0.025, 1, 40) * np.quantile(rough_stays(model, self.visits), 0.95)
            rates = prediction.rates(at, names[by_stay], start=start, stay=stays)
            self._add_curves(rates, f", by the time in that state, at {self._at(at)}")
        return []

    def _add_curves(self, rates: Estimate, how: str) -> None:
        """A figure for each state that is left at a rate which changes."""
        graph, words = graph_of(self.fit.model), words_of_model(self.fit.model)
        ranges = rates.table().groupby("transition", sort=False)["estimate"].agg(["min", "max"])
        for source, own in ranges.groupby(graph.source[list(map(graph.transition, ranges.index))]):
            if (own["max"] > own["min"] * (1 + 1e-9)).any():
                leaving = f"Rates of leaving {words.state(graph.states[int(str(source))])}"
                with self.page.figure(
                    (leaving if len(own) > 1 else f"The rate of {words.state(own.index[0])}") + how, 3.2
                ) as ax:
                    label = f"Rate per {self._unit(False)}"
                    figures.curves(rates.where(transition=list(own.index)), label=label, log=True, ax=ax)

    def _records(self) -> list[str]:
        """What the model says of hidden states, on their natural scales."""
        model, prediction, start = self.fit.model, self._prediction, self._times[0]
        if model.misclassification:
            self.page.layout(layout_of(prediction.misclassification(start, start=start)))
        if model.markers:
            self.page.layout(layout_of(prediction.marker_means(start, start=start)))
        if model.initial:
            self.page.layout(layout_of(prediction.starting_shares(start=start)))
        return []


def _in_words(estimate: Estimate, sign: str = "") -> str:
    value, lower, upper = estimate.table()[["estimate", "lower", "upper"]].iloc[0]
    figure, _, interval = Digits().cell(value, lower, upper).partition(" ")
    return f"{figure}{sign} {interval or '(undetermined)'}"
