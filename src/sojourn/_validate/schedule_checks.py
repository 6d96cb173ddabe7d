"""Signs that people with like records were not seen alike, as the schedule takes them to be."""

import numpy as np

from sojourn._errors import InputError, warn
from sojourn._indexing import run_starts
from sojourn._types import Floats
from sojourn._validate.gaps import Gaps
from sojourn._validate.outcomes import exceeds
from sojourn._validate.people import People
from sojourn._validate.records import Records

_SOMEWHAT = 0.15  # In the logarithm of a gap.


def require_every_visit(people: People, records: Records) -> None:
    """A file that keeps only the visits on either side of a change fits as well as the whole, but hides the schedule.

    It never has one record three times running.
    """
    person, label = records.person[records.visit], records.label[records.visit]
    weight, pair = people.counts[person], ~run_starts(person)
    same = pair & (label == np.roll(label, 1))
    expected = weight @ (pair & np.roll(pair, -1)) * (weight @ same / (weight @ pair)) ** 2
    if expected >= 10 and weight @ (same & np.roll(same, -1)) < expected / 10:
        raise InputError(
            "Hardly anyone has the same record at three visits running, so the file seems to keep only the visits "
            "beside a change. Validation needs a row for every visit, to know when the endpoint could be found."
        )


def check_visits_before_diagnosis(people: People, records: Records, gaps: Gaps) -> None:
    """A long gap gives the endpoint more time to come, so under any fair schedule those that find it are no shorter."""
    own = gaps.returned
    found, weight = records.reached[gaps.end_row[own]], people.counts[gaps.person[own]]
    if exceeds(_centred(people, gaps, np.log(gaps.length[own].clip(1e-9))), weight, ~found, found, _SOMEWHAT):
        warn(
            "Visits that find the endpoint come sooner after the last than others do, as if symptoms prompted them. "
            "The predictions are for visits that do not foresee the outcome, and may be too low for these."
        )


def check_visits_by_risk(people: People, gaps: Gaps, risk: Floats) -> None:
    """The schedule takes no account of covariates, which matters if they go with the risk."""
    person = gaps.person[gaps.returned]
    log = _centred(people, gaps, np.log(gaps.length[gaps.returned].clip(1e-9)))
    excess = _centred(people, gaps, risk[person]).round(12)
    low, high = np.quantile(excess, [1 / 3, 2 / 3])
    thirds = (excess >= high) & (excess > 0), (excess <= low) & (excess < 0)
    if any(exceeds(sign * log, people.counts[person], *thirds, _SOMEWHAT) for sign in (1, -1)):
        warn(
            "People at high and at low risk are seen at different intervals, although their records are alike. The "
            "predictions give them one schedule, so the comparison may be wrong. Validate each schedule's people apart."
        )


def _centred(people: People, gaps: Gaps, values: Floats) -> Floats:
    """Values for the gaps that end in a visit, less their mean for the same first record, last record and wave."""
    own = gaps.returned
    keys = [people.start[gaps.person[own]], gaps.label[own], gaps.wave[own]]
    group, weight = np.unique(keys, axis=1, return_inverse=True)[1].ravel(), gaps.weight[own]
    return np.asarray(values - (np.bincount(group, weight * values) / np.bincount(group, weight))[group])
