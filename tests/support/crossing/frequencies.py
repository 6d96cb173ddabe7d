"""The naive answers to a question, by (check, what): for each, a sample whose mean Sojourn should give."""

import numpy as np

from support.crossing.case import DEAD, ILL, WELL, some
from support.crossing.cohorts import cross_section, people_at
from support.crossing.cycles import follow_cycles
from support.crossing.questions import COSTS, QUOTAS, UTILITIES, observed_trial, prevalence_table
from support.crossing.rates import follow_rates

LABELS = ["well", "ill", "dementia", "dead"]


def sample_size(case):
    """Long cycles are quick to simulate."""
    return round(10_000 * case.cycle_length) if case.kind == "cycles" else 5000


def everything(case, question, rng):
    size = sample_size(case)
    start = np.full(size, question.start)
    people = people_at(case, start, draw_people(question, size, rng))
    if case.from_state == "one":
        first = cross_section(case, people, start, rng, np.full(size, WELL))
    elif case.from_state == "none" and case.has_initial:
        first = cross_section(case, people, start, rng)
    else:
        first = cross_section(case, people, start, rng, rng.choice(list(QUOTAS), size, p=list(QUOTAS.values())))
    arms = both_arms(case, question, people, first, start, rng)
    samples = predictions(case, question, arms["control"]) | trial(case, question, rng)
    for arm, paths in arms.items():
        samples |= projections(case, question, people, paths, arm)
    return samples


def draw_people(question, size, rng):
    weight = question.people["weight"]
    return some(question.people, rng.choice(len(weight), size, p=weight / weight.sum()))


def both_arms(case, question, people, first, start, rng):
    follow = follow_cycles if case.kind == "cycles" else follow_rates
    return {
        arm: follow(case, people, first, start, start + question.years, rng, treatment)
        for arm, treatment in (("control", None), ("treated", question.treatment))
    }


def years_in_states(case, question, paths, discount):
    if case.kind == "cycles":
        return paths.years_in_states_by_cycle(question.years, discount, case.cycle_length, case.half_cycle == "yes")
    return paths.years_in_states(question.years, discount)


def predictions(case, question, paths):
    last, years = paths.last, years_in_states(case, question, paths, question.discount)
    samples = {}
    for state in (*case.living, DEAD):
        samples["occupancy", LABELS[state]] = last == state
        samples["time in state", LABELS[state]] = years[:, state]
    for state in case.living:
        samples["prevalence", LABELS[state]] = last[last != DEAD] == state
    worst = case.living[-1]
    samples["risk", LABELS[worst]] = np.isfinite(paths.years_to(worst))[paths.first != worst]
    return samples


def projections(case, question, people, paths, arm):
    years = years_in_states(case, question, paths, 0.0)
    discounted = years_in_states(case, question, paths, question.discount)
    samples = {
        ("projected survival", f"all, {arm}"): years[:, case.living].sum(axis=1),
        ("projected cost", f"all, {arm}"): sum(COSTS[state] * discounted[:, state] for state in case.living),
        ("projected qalys", f"all, {arm}"): sum(UTILITIES[state] * discounted[:, state] for state in case.living),
    }
    for state in (*case.living, DEAD):
        what = f"{LABELS[state]}, {arm}"
        samples["projected years", what] = years[:, state]
        if state not in paths.first:
            onset = case.moment(people, paths.start)["age"] + paths.years_to(state)
            if case.kind == "cycles":  # At the start of its cycle, or in the middle.
                onset -= case.cycle_length * (0.5 if case.half_cycle == "yes" else 1.0)
            samples["projected cases", what] = np.isfinite(onset)
            samples["projected onset_age", what] = onset[np.isfinite(onset)]
    return samples


def screen(case, question, age, size, rng):
    """(People, their time, their states) in a cross-section at one age."""
    start = np.full(size, question.start if case.age_advances else age)
    people = people_at(case, start, draw_people(question, size, rng) | {"age": np.full(size, age)})
    if case.has_initial:
        return people, start, cross_section(case, people, start, rng)
    table = prevalence_table(case)
    shares = [np.interp(age, list(table), [row[state] for row in table.values()]) for state in case.living]
    return people, start, cross_section(case, people, start, rng, rng.choice(case.living, size, p=shares))


def seen_at_visits(case, question, people, paths, rng):
    """Whether each person's endpoint is counted before they are censored."""
    states, options = observed_trial(case, question)
    size, gap = len(paths.first), options["visits_every"]
    reached, run = paths.years_to(DEAD) if DEAD in states else np.full(size, np.inf), np.zeros(size)
    for visit in np.arange(gap, question.years + 1e-9, gap):
        state = paths.state_after(visit)
        recorded = state.copy()
        for true, wrong in ((WELL, ILL), (ILL, WELL)) if case.misclassification == "yes" else ():
            recorded[(state == true) & (rng.random(size) < case.chance((true, wrong), people, paths.start + visit))] = (
                wrong
            )
        run = (run + 1) * (np.isin(recorded, states) & (state != DEAD))
        reached = np.where(run == options["confirm"], np.minimum(reached, visit), reached)
    ends = options["years"] + options["accrual"] * rng.random(size)
    return reached <= np.minimum(ends, rng.exponential(1 / options["dropout_rate"], size))


def trial(case, question, rng):
    """As many are screened at each age, and as many enrolled: the convention of Brookmeyer and Abdalla."""
    qualifying = question.trial_states or range(question.endpoint)
    screened = sample_size(case) // len(question.trial_ages)
    screenings = [screen(case, question, age, screened, rng) for age in question.trial_ages]
    qualifies = [np.isin(state, qualifying) for _, _, state in screenings]
    enrolled = min(own.sum() for own in qualifies)
    reached, seen = {"control": [], "treated": []}, {"control": [], "treated": []}
    for (people, start, state), own in zip(screenings, qualifies, strict=True):
        who = np.flatnonzero(own)[:enrolled]
        for arm, paths in both_arms(case, question, some(people, who), state[who], start[who], rng).items():
            reached[arm].append(np.isfinite(paths.years_to(question.endpoint)))
            seen[arm].append(seen_at_visits(case, question, some(people, who), paths, rng))
    samples = {("trial", arm): np.concatenate(own) for arm, own in reached.items()}
    samples["trial at visits", "events in a pair"] = sum(np.concatenate(own) for own in seen.values())
    return samples | {("screening factor", "its inverse"): np.concatenate(qualifies)}
