"""The pieces of time through which a prediction is carried."""

from dataclasses import replace

import numpy as np

from sojourn._engine.cubic import POINTS
from sojourn._engine.flows import Course, Flows
from sojourn._engine.intern import distinct
from sojourn._indexing import run_ends
from sojourn._likelihood.timeline import Timeline
from sojourn._predict.process import EMPTY, FollowUp
from sojourn._predict.profiles import Profiles
from sojourn._types import Floats

_TAIL = 1e5  # At the end of a life, for slower draws, rates are frozen for this many times as long again.


def with_effects(untreated: Timeline, follow_up: FollowUp) -> Timeline:
    """Cut where an effect starts or stops, and smooth if one wanes."""
    start, end = follow_up.start, follow_up.ends[-1]
    timeline = untreated
    if breaks := [time for time in follow_up.breaks if start < time < end]:
        edges = np.union1d(untreated.edges, breaks)
        bounds = np.concatenate([[start], edges.clip(start, end), [end]])
        timeline = replace(untreated, edges=edges, held=(bounds[:-1] + bounds[1:]) / 2)
    elif untreated.mode == "steps" and any(follow_up.arms):  # A held time may lie before the effect starts.
        timeline = replace(untreated, held=np.maximum(untreated.held, start))
    if follow_up.wanes and untreated.mode != "smooth":
        inner = timeline.edges[(timeline.edges > start) & (timeline.edges < end)]
        timeline = replace(timeline, mode="smooth", edges=inner, grid=np.linspace(start, end, 9))
    return timeline


def course_of(timeline: Timeline, follow_up: FollowUp) -> tuple[Course, Floats, Floats]:
    """(The course, the times at which it needs the rates, the time from the start to each end)"""
    start, ends = follow_up.start, follow_up.ends
    pieces = timeline.pieces(np.append(start, ends[:-1]), ends)
    span, times, varies = pieces.span, pieces.gauss_times().T, pieces.varies
    record = np.where(run_ends(pieces.interval), pieces.interval, -1)
    elapsed = ends - start
    if follow_up.until_empty is not None:  # One more piece, and the only record after it.
        span = np.append(span, _TAIL * elapsed)
        times = np.vstack([times, np.full(POINTS, times.max())])
        varies = np.append(varies, False)
        record = np.append(np.full(len(record), -1), 0)
        elapsed = elapsed * (1 + _TAIL)
    needed = (span > 0)[:, None] & (varies[:, None] | (np.arange(POINTS) == 0))
    number, first = distinct(times[needed])
    points = np.full(times.shape, -1)
    points[needed] = number
    negligible = 0.0 if follow_up.until_empty is None else EMPTY / 10
    return Course(span, points, record, negligible), times[needed][first], elapsed


def with_factor(log_rates: Floats, log_factor: Floats) -> Floats:
    """[times, transitions, items], under a factor [times, transitions] that all the items share."""
    return log_rates + log_factor[:, :, None] if log_factor.any() else log_rates


def standing_still(follow_up: FollowUp, profiles: Profiles, draws: int, transitions: int) -> Flows:
    """The flows where no time passes, or where there is nobody to follow."""
    if follow_up.protocol is not None:
        nobody = np.zeros((len(follow_up.ends), 2, len(follow_up.arms), len(profiles.labels), draws))
        return Flows(nobody, nobody, nobody[:, :1])
    initial = profiles.averaged(follow_up.each_initial(len(profiles.frame), draws))
    in_each_arm = np.tile(initial, (len(follow_up.arms), 1, 1, 1))
    occupancy = np.repeat(in_each_arm.transpose(1, 0, 2, 3)[None], len(follow_up.ends), axis=0)
    moves = np.zeros((len(occupancy), transitions, *occupancy.shape[2:]))
    return Flows(occupancy, np.zeros_like(occupancy), moves)
