"""Naive cohorts: who enters, in which state, and what is recorded of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from support.crossing.case import DEAD, ILL, STATES, WELL, some
from support.crossing.cycles import follow_cycles
from support.crossing.rates import Rates, follow_rates

ALIVE, BLANK = STATES, STATES + 1  # What a row may say, besides a state.
FIRST_SHARES = {WELL: 0.7, ILL: 0.3}  # Where the model does not say.
AGES, CALENDAR = (62, 74), (2000, 2012)  # The ranges of the advancing columns at entry.
VISITS, DROPOUT_RATE = 4, 0.05
SAMPLING_WEIGHT = 2
GIVEN_STAY = 1.5  # In a prediction, where the data have the stay so far in a column.


@dataclass(frozen=True)
class Plan:
    """When people are seen."""

    visits: np.ndarray  # [people, visits], of times.
    attended: np.ndarray  # The number of visits up to dropout.
    watched: np.ndarray  # [people, visits + 1]: whether every move is recorded in the interval that ends there.
    measured: np.ndarray  # The first visit at which z is known.


def visit_gap(case):
    return case.cycle_length if case.kind == "cycles" else 2.0


def entry_range(case):
    return (case.origin + 3, case.origin + 10) if case.has_origin or case.clock == "age" else (0.0, 0.0)


def people_at(case, time, values):
    """People from the values of their covariates at a time, in the form that `Case.moment` takes."""
    return {
        "x": values["x"],
        "z": values["z"],
        "male": values["male"] & (case.life_table == "by sex"),
        "age at 0": values["age"] - time if case.age_advances else np.zeros(len(time)),
        "calendar at 0": values["calendar"] - time,
        "entered": time.astype(float),  # Their present state.
        "frailty": np.zeros(len(time)),
        "so_far": values.get("so_far", np.full(len(time), GIVEN_STAY)),
    }


def starting_states(case, people, entry, rng):
    ill = case.chance("initial", people, entry) if "initial" in case.odds else 0.0
    return np.where(rng.random(len(entry)) < ill, ILL, WELL)


def cross_section(case, people, entry, rng, wanted=None):
    """The states that [initial] gives people who are enrolled, or just alive, at entry, unless some are `wanted`.

    The people get the frailty and the time of entry that go with them. From an origin, the others try again.
    """
    if not case.has_origin or (wanted is not None and not case.memory):
        state = starting_states(case, people, entry, rng) if wanted is None else wanted
        set_out(case, people, state, entry, rng)
        return state
    state = np.full(len(entry), DEAD)
    while len(who := np.flatnonzero(~np.isin(state, case.enrolled) if wanted is None else state != wanted)):
        trying, origin = some(people, who), np.full(len(who), case.origin)
        first = starting_states(case, trying, entry[who], rng)
        set_out(case, trying, first, origin, rng)
        paths = follow_rates(case, trying, first, origin, entry[who], rng)
        state[who], people["entered"][who], people["frailty"][who] = (
            paths.last,
            paths.latest_entry(origin),
            trying["frailty"],
        )
    return state


def set_out(case, people, state, time, rng):
    """Give people a frailty and a stay, where nothing is known of their past."""
    people["entered"][:] = time
    if case.frailty_sd:
        people["frailty"][:] = rng.normal(0, case.frailty_sd, len(time))
    if case.first_stay == "column":
        people["entered"] -= people["so_far"]
    if case.first_stay == "steady":
        people["entered"] -= Rates(case).steady_stays(people, state, time, rng)


def draw_plan(case, size, rng, plain):
    visits = rng.uniform(*entry_range(case), (size, 1)) + visit_gap(case) * np.arange(VISITS)
    if not plain:
        visits[:, 1:] += rng.uniform(-0.5, 0.5, (size, VISITS - 1))
    attended = np.minimum(1 + rng.exponential(1 / DROPOUT_RATE, size) // visit_gap(case), VISITS)
    watched = np.full((size, VISITS + 1), case.observation == "continuous")
    if case.observation == "by row" and not plain:
        watched = rng.random(watched.shape) < 0.4
    measured = rng.integers(0, 3, size) if case.covariate == "late" and not plain else np.zeros(size, int)
    return Plan(visits, attended, watched, measured)


def draw_cohort(case, size, rng, plain=False):
    """Rows of visits and of recorded moves. A `plain` cohort has only what `sojourn.simulate` can be asked for."""
    plan = draw_plan(case, size, rng, plain)
    entry = plan.visits[:, 0]
    values = {
        "x": rng.integers(0, 2, size),
        "z": rng.uniform(-1, 1, size),
        "male": rng.random(size) < 0.5,
        "age": rng.uniform(*AGES, size),
        "calendar": rng.uniform(*CALENDAR, size),
        "so_far": rng.uniform(0, 4, size) if case.first_stay == "column" else np.zeros(size),
    }
    people = people_at(case, entry, values)
    time, last_row = entry.copy(), np.full(size, np.nan)
    if case.entry == "origin":
        state, time[:] = starting_states(case, people, entry, rng), case.origin
        set_out(case, people, state, time, rng)
        last_row[plan.watched[:, 0]] = case.origin  # Those watched from the origin were seen there.
    elif case.entry in ("shares", "enrolled"):
        state = cross_section(case, people, entry, rng)
    else:
        state = rng.choice(list(FIRST_SHARES), size, p=list(FIRST_SHARES.values()))
        set_out(case, people, state, entry, rng)

    parts, finished = [], np.zeros(size, bool)
    for visit in range(VISITS):
        who = np.flatnonzero(~finished & (visit < plan.attended))
        end, watched = plan.visits[who, visit], plan.watched[who, visit]
        if visit > 0 or case.entry == "origin":
            makes_row = watched[:, None] | np.isin(np.arange(STATES), case.exact)
            course = (case, some(people, who), state[who], time[who], end, rng)
            if case.kind == "cycles":
                paths = follow_cycles(*course)
            else:
                paths = follow_rates(*course, last_row=last_row[who], makes_row=makes_row)
            state[who], people["entered"][who] = paths.last, paths.latest_entry(people["entered"][who])
            for moves in paths.rounds:
                seen = makes_row[moves.person, moves.target]
                person, target = who[moves.person[seen]], moves.target[seen]
                rows = rows_of(case, people, person, moves.time[seen], target)
                rows["event"][:] = True
                rows["watched"] = plan.watched[person, visit]
                rows["measured"] = plan.measured[person] < max(visit, 1)
                parts.append(rows)
                finished[person[target == DEAD]] = True
        who = who[~finished[who]]
        time[who] = last_row[who] = plan.visits[who, visit]
        if case.covariate == "changing" and visit > 0 and not plain:
            people["z"][who] = rng.uniform(-1, 1, len(who))
        parts.append(visit_rows(case, people, who, state[who], plan, visit, rng, plain))
        finished[who[parts[-1]["state"] == DEAD]] = True

    rows = pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    if case.vague_rows == "blank" and not plain:
        rows = with_blank_ends(rows)
    return rows.sort_values(["id", "time"], ignore_index=True)


def rows_of(case, people, who, time, state):
    now = case.moment(some(people, who), time)
    flags = {name: np.zeros(len(who), bool) for name in ("event", "watched", "known", "measured")}
    covariates = {name: now[name] for name in ("x", "z", "male", "age", "calendar", "so_far")}
    return {"id": who, "time": time, "state": state, "true state": state} | covariates | flags


def visit_rows(case, people, who, state, plan, visit, rng, plain):
    time = plan.visits[who, visit]
    watched = plan.watched[who, visit] & (visit > 0 or case.entry == "origin")
    # A state must be certain where the likelihood conditions on it, and where a watched interval begins or ends.
    conditioned = (visit == plan.measured[who]) & (case.entry == "first state" or case.observation == "continuous")
    known = conditioned | ((watched | plan.watched[who, visit + 1]) & (case.observation == "by row"))
    known |= plain and visit == 0 and case.has_known_column  # As `sojourn.simulate` fills that column.
    recorded = state.copy()
    if case.misclassification == "yes":
        for true, wrong in ((WELL, ILL), (ILL, WELL)):
            mistaken = rng.random(len(who)) < case.chance((true, wrong), some(people, who), time)
            recorded[mistaken & (state == true) & ~known] = wrong
    vague = (rng.random(len(who)) < 0.3) & ~known & (visit > 0) & (not plain)
    if case.vague_rows == "alive":
        recorded[vague & (state != DEAD)] = ALIVE
    if case.vague_rows == "blank":  # Not the last visit, which tells how long deaths were looked for.
        recorded[vague & (visit < plan.attended[who] - 1)] = BLANK
    measured = (plan.measured[who] <= visit) & ((state != DEAD) | (plan.measured[who] < visit) | (visit == 0))
    found = {"state": recorded, "watched": watched, "known": known, "measured": measured}
    return rows_of(case, people, who, time, state) | found


def with_blank_ends(rows):
    """A visit that was due after the end of follow-up, and says nothing."""
    last = rows.sort_values("time").groupby("id").tail(1)
    due = last[last["state"] != DEAD].assign(state=BLANK, event=False, watched=False, known=False)
    due[["time", "age", "calendar"]] += 2.0
    return pd.concat([rows, due])


def weighted(case, rows, rng):
    """With a column `weight`. Sampling keeps everyone whose death is recorded, and only some of the others."""
    size = rows["id"].max() + 1
    weight, kept = np.ones(size, int), np.ones(size, bool)
    if case.weights == "frequency":
        weight = rng.integers(1, 4, size)
    if case.weights == "sampling":
        died = np.isin(np.arange(size), rows["id"][rows["state"] == DEAD])
        weight = np.where(died, 1, SAMPLING_WEIGHT)
        kept = rng.random(size) < 1 / weight
    return rows.assign(weight=weight[rows["id"]])[kept[rows["id"]]].reset_index(drop=True)
