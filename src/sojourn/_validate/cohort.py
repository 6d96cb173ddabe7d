"""A cohort made ready for scoring. Nothing here depends on the values of the model's parameters."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from sojourn._data.survey import SurveyDesign
from sojourn._errors import InputError, listing
from sojourn._model.owners import covariates_of
from sojourn._model.spec import Model, graph_of, time_scale_of
from sojourn._printing.caption import Caption
from sojourn._printing.digits import number
from sojourn._types import Bools, Floats, Ints
from sojourn._validate.censoring import timed_outcomes
from sojourn._validate.dropout import visit_outcomes
from sojourn._validate.gaps import Gaps
from sojourn._validate.outcomes import Outcomes, require_follow_up, settled
from sojourn._validate.people import People
from sojourn._validate.records import Records
from sojourn._validate.risks import Question
from sojourn._validate.schedule import Schedule
from sojourn._validate.schedule_checks import check_visits_before_diagnosis, check_visits_by_risk, require_every_visit
from sojourn._validate.scores import Scorer, risk_groups, whole
from sojourn._validate.validation import Validation


@dataclass(frozen=True, eq=False)
class FollowedCohort:
    model: Model
    people: People
    years: float
    question: Question
    outcomes: Outcomes
    gaps: Gaps | None  # Where the endpoint is found at visits.

    @classmethod
    def of(cls, model: Model, people: People, endpoint: Bools, years: float) -> Self:
        graph, horizon = graph_of(model), years * time_scale_of(model).per_year
        records = Records.of(model, people, endpoint, horizon)
        gaps = None if records.timed else Gaps.of(people, records)
        require_follow_up(graph, people, records, gaps, years)
        if not settled(records)[0].any():
            raise InputError(
                f"Nobody at risk has a record of {graph.describe(endpoint)} within {_years(years)}, so there is "
                "nothing to score."
            )
        if gaps is None:
            return cls(model, people, years, Question(endpoint, horizon, None), timed_outcomes(people, records), None)
        require_every_visit(people, records)
        check_visits_before_diagnosis(people, records, gaps)
        outcomes, schedule = visit_outcomes(people, records, gaps), Schedule.of(people, records, gaps)
        return cls(model, people, years, Question(endpoint, horizon, schedule), outcomes, gaps)

    def scored(self, risks: Floats, fold: Ints | None, design: SurveyDesign, groups: int, level: float) -> Validation:
        """`risks` are as from `predicted`, and `fold` has an entry for every subject."""
        people, outcomes, (risk, expected) = self.people, self.outcomes, risks
        if self.gaps is not None:
            check_visits_by_risk(people, self.gaps, risk)
        scorer = Scorer(people, outcomes, expected, design, level)
        group = risk_groups(expected, people.weight, groups)
        kinds = [outcomes.reached, outcomes.competing, outcomes.censored]
        totals = [people.counts.sum(), *(float(people.counts @ kind) for kind in kinds)]
        columns = {
            "subject": people.visits.names,
            "time": people.visits.time[people.visits.first],
            **({} if fold is None else {"fold": fold[people.subject] + 1}),
            "group": group + 1,
            "risk": risk,
            "expected": expected,
            "outcome": np.select(kinds, ["event", "competing", "censored"], "none"),
        }
        states = graph_of(self.model).describe(self.question.endpoint)
        event = f"entry to {states}" if self.gaps is None else f"a visit that records {states}"
        return Validation(
            event=f"{event} within {_years(self.years)} of the first row",
            counts=dict(zip(["at_risk", "events", "competing", "censored"], map(whole, totals), strict=True)),
            scores=scorer.scores(),
            calibration=scorer.calibration(group),
            _predictions=pd.DataFrame(columns),
            _caption=Caption(footnotes=tuple(self._footnotes(risk, fold, level))),
        )

    def _footnotes(self, risk: Floats, fold: Ints | None, level: float) -> list[str]:
        people, notes = self.people, []
        if self.gaps is not None:
            notes.append(
                f"Visits are typically {_years(float(f'{self.gaps.usual * self.years:.2g}'))} apart, and the expected "
                "risk is for that schedule. The model's risk of entering the endpoint, seen or not, averages "
                f"{number(np.average(risk, weights=people.weight))}."
            )
        notes.append("Those who stayed are weighted to stand for those who were lost.")
        visits, advancing = people.visits, time_scale_of(self.model).advancing
        names = [name for name in covariates_of(self.model) if name not in advancing]
        keys = zip(names, visits.keys(names), strict=True)
        if changing := [name for name, own in keys if (own != own[visits.interval_row]).any()]:
            notes.append(f"{listing(changing)} changes in the data, but predictions hold it at its first value.")
        if fold is not None:
            notes.append(f"Each person's risk is from a fit without their fold, of {fold.max() + 1}.")
        return [*notes, f"Intervals are {level * 100:g}%, and take the predictions as given."]


def _years(years: float) -> str:
    return f"{years:g} year{'' if years == 1 else 's'}"
