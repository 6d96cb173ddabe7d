"""Carrying a Markov chain through a trial's protocol."""

from functools import cache, partial

import numpy as np

from sojourn._engine.chain import Chain
from sojourn._engine.flows import Carrier, Course, Flows, in_whole_batches
from sojourn._kinds.continuous.course import with_factor
from sojourn._predict.process import FollowUp
from sojourn._predict.protocol import Carried
from sojourn._types import Floats


def observed(
    chain: Chain,
    course: Course,
    follow_up: FollowUp,
    log_rates: Floats,
    log_factors: list[Floats],
    start: Floats,
    chance_of_record: Floats,
) -> list[Flows]:
    """What the trial sees in each arm. The factors are those of no treatment, and then those of each arm."""
    assert follow_up.protocol is not None
    carrier, part_of, states = Carrier(chain), cache(partial(_part_of, course)), np.arange(len(start))
    log_rates = in_whole_batches(log_rates)
    plain = with_factor(log_rates, log_factors[0])

    def carry(treated: Floats, ends: range, held: Floats, on_treatment: bool) -> Carried:
        occupancy = carrier.advance(part_of(ends), treated if on_treatment else plain, held).occupancy
        return Carried(occupancy, occupancy[-1], states)

    return [
        follow_up.protocol.observe(partial(carry, with_factor(log_rates, factor)), start, chance_of_record, bool(arm))
        for arm, factor in zip(follow_up.arms, log_factors[1:], strict=True)
    ]


def _part_of(course: Course, ends: range) -> Course:
    """From the end before some ends, or from the start, to the last of them."""
    after = np.append(0, np.flatnonzero(course.record >= 0) + 1)
    pieces = slice(after[ends.start], after[ends.stop])
    return Course(course.span[pieces], course.point[pieces], np.maximum(course.record[pieces] - ends.start, -1))
