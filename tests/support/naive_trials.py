"""Whole trials of invented diseases, by thinning and a textbook's tests. It never imports Sojourn."""

from dataclasses import dataclass, field

import numpy as np
from scipy.stats import norm

STATES = ["normal", "mci", "dementia", "dead"]
NORMAL, MCI, DEMENTIA, DEAD = range(4)
CARRIERS = 0.3


@dataclass(frozen=True)
class Rate:
    at_75: float
    age: float = 0.0
    carrier: float = 0.0
    stay: float = 0.0  # A Weibull shape, less 1.

    def __call__(self, age, carrier, stay):
        return self.at_75 * np.exp(self.age * (age - 75) + self.carrier * carrier) * stay**self.stay


@dataclass(frozen=True)
class World:
    rates: dict
    errors: dict = field(default_factory=dict)  # (true, recorded): its probability.
    frailty: float = 0.0
    cycle: float | None = None  # Each cycle's probabilities are then its length times the rates at its start.

    def keys(self):
        """Of its model."""
        names = {move: f"{STATES[move[0]]} -> {STATES[move[1]]}" for move in self.rates}
        if self.cycle:
            formula = "{0.at_75} * exp({0.age} * (age - 75) + {0.carrier} * carrier)"
            written = {names[move]: formula.format(rate) for move, rate in self.rates.items()}
            per_cycle = {"time": {"step": self.cycle}, "discrete": {"conversion": "divide"}}
            return {"kind": "discrete-time", "states": STATES, "probabilities": written, **per_cycle}
        keys = {"states": STATES, "transitions": {}, "values": {}, "data": {"exact": ["dead"]}, "misclassification": {}}
        for move, rate in self.rates.items():
            terms = {"I(age - 75)": rate.age, "carrier": rate.carrier} | (
                {"log(stay())": rate.stay} if rate.stay else {}
            )
            keys["transitions"][names[move]] = " + ".join(terms)
            keys["values"] |= {f"{names[move]}: {term}": own for term, own in terms.items()}
            keys["values"][f"{names[move]}: Intercept"] = np.log(rate.at_75)
            keys["data"] |= {"stay": "new"} if rate.stay else {}
        for (true, seen), chance in self.errors.items():
            right = 1 - sum(own for (state, _), own in self.errors.items() if state == true)
            keys["misclassification"][f"{STATES[true]} as {STATES[seen]}"] = "1"
            keys["values"][f"{STATES[true]} as {STATES[seen]}: Intercept"] = np.log(chance / right)
        if self.frailty:
            keys["frailty"], keys["values"]["frailty: log_sd"] = {}, np.log(self.frailty)
        return keys


@dataclass(frozen=True)
class Design:
    world: World
    multiplier: float = 0.6
    move: tuple = (NORMAL, MCI)
    delay: float = 0.0
    duration: float | None = None
    half_life: float | None = None
    first: int = NORMAL
    endpoint: tuple = (MCI, DEMENTIA)
    years: float = 4
    ages: tuple = (70, 80)
    visits_every: float | None = None
    confirm: int = 1
    test: str = "proportions"
    accrual: float = 0.0
    dropout: float = 0.0
    dropout_rate: float = 0.0
    stopping_rate: float = 0.0
    ratio: float = 1.0
    alpha: float = 0.05
    power: float = 0.8

    def effect(self):
        """The arguments of its effect."""
        timing = {"delay": self.delay, "duration": self.duration, "half_life": self.half_life}
        return {"transitions": " -> ".join(STATES[own] for own in self.move), "multiplier": self.multiplier, **timing}

    def options(self):
        names = "years ages visits_every confirm test accrual dropout dropout_rate stopping_rate ratio alpha power"
        who = {"from_state": STATES[self.first], "profile": {"carrier": {0: 1 - CARRIERS, 1: CARRIERS}}}
        return (
            {name: getattr(self, name) for name in names.split()}
            | who
            | {"endpoint": [STATES[own] for own in self.endpoint]}
        )

    def factor(self, time):
        waned = 1 + (self.multiplier - 1) * (0.5 ** (time / self.half_life) if self.half_life else 1.0)
        return np.where(time < self.delay, 0.0, np.where(time < (self.duration or np.inf), waned, 1.0))


def histories(design, people, treated, rng):
    """(The state at each visit [visits, people], the time of the first entry to each state [states, people])"""
    world, end = design.world, design.years + design.accrual
    visits = (
        np.arange(1, int(end / design.visits_every + 1e-9) + 1) * design.visits_every if design.visits_every else []
    )
    age, carrier = rng.choice(design.ages, people), rng.random(people) < CARRIERS
    frailty = np.exp(world.frailty * rng.standard_normal(people))
    stops = rng.exponential(1 / design.stopping_rate, people) if design.stopping_rate else np.full(people, np.inf)
    state, entered, time = np.full(people, design.first), np.zeros(people), np.zeros(people)
    at_visits, first_entry = np.full((len(visits), people), design.first, np.int8), np.full((4, people), np.inf)
    bound = np.zeros(4)
    for (source, _), rate in world.rates.items():
        bound[source] += max(rate(old, x, end) for old in (min(design.ages), max(design.ages) + end) for x in (0, 1))
    bound *= max(design.multiplier, 1)
    who = np.arange(people)
    while len(who):
        if world.cycle:
            now, most = time[who], np.full(len(who), 1 / world.cycle)
            time[who] += world.cycle
        else:
            most = bound[state[who]] * frailty[who]
            time[who] += rng.standard_exponential(len(who)) / most
            now = np.minimum(time[who], end)
        pick, before = rng.random(len(who)) * most, state[who]
        for move, rate in world.rates.items():
            rows = np.flatnonzero((before == move[0]) & (pick >= 0) & (time[who] <= end + 1e-9))
            own, at = who[rows], now[rows]
            hazard = rate(age[own] + at, carrier[own], at - entered[own]) * frailty[own]
            if treated and move == design.move:
                hazard *= np.where(at < stops[own], design.factor(at), 1.0)
            pick[rows] -= hazard
            own = own[pick[rows] < 0]
            state[own], entered[own] = move[1], time[own]
            first_entry[move[1], own] = np.minimum(first_entry[move[1], own], time[own])
            for number, visit in enumerate(visits):
                at_visits[number, own[time[own] <= visit + 1e-9]] = move[1]
        who = who[(time[who] < end - 1e-9) & (bound[state[who]] > 0)]
    return dict(zip(visits, at_visits, strict=True)), first_entry


def outcomes(design, people, treated, rng):
    """(The time of the endpoint or of censoring, whether it is the endpoint, whether they stayed, their visits)"""
    at_visits, first_entry = histories(design, people, treated, rng)
    dated = [own for own in design.endpoint if own == DEAD or not design.visits_every]
    reached = first_entry[dated].min(axis=0, initial=np.inf)
    run = np.zeros(people)
    for visit, state in at_visits.items():
        recorded, pick = state.copy(), rng.random(people)
        for (true, seen), chance in design.world.errors.items():
            recorded[(state == true) & (pick >= 0) & (pick < chance)] = seen
            pick -= chance * (state == true)
        run = np.where(np.isin(recorded, design.endpoint) & (state != DEAD), run + 1, 0)
        reached = np.where(run >= design.confirm, np.minimum(reached, visit), reached)
    lost = rng.exponential(1 / design.dropout_rate, people) if design.dropout_rate else np.full(people, np.inf)
    lost[rng.random(people) < design.dropout] = 0
    censored = np.minimum(lost, design.years + design.accrual * rng.random(people) + 1e-9)
    if DEAD not in design.endpoint:
        censored = np.minimum(censored, first_entry[DEAD] - 1e-6)
    time = np.minimum(reached, censored)
    attended = sum((visit <= time + 1e-9) & (state != DEAD) for visit, state in at_visits.items())
    return time.round(8), reached <= censored, lost > design.years, attended + np.zeros(people)


def log_rank(control, treated):
    """z, from each arm's (times, events)."""
    moments, total = np.unique(np.concatenate([time[event] for time, event in (control, treated)]), return_counts=True)
    n0, n1 = (len(time) - np.searchsorted(np.sort(time), moments) for time, _ in (control, treated))
    n = n0 + n1
    variance = total * n0 * n1 * (n - total) / (n**2 * np.maximum(n - 1, 1))
    return (control[1].sum() - (total * n0 / n).sum()) / np.sqrt(variance.sum())


def two_proportions(control, treated):
    """z, from each arm's events."""
    pooled = np.concatenate([control, treated]).mean()
    return (control.mean() - treated.mean()) / np.sqrt(pooled * (1 - pooled) * (1 / len(control) + 1 / len(treated)))


def power(design, sizes, trials, rng):
    """The share of trials that are significant in the direction of the effect."""
    found, at_once = [], max(1, 200_000 // max(sizes))
    while len(found) < trials:
        arms = [np.array(outcomes(design, size * at_once, arm, rng)[:3]) for arm, size in enumerate(sizes)]
        for both in zip(*(own.reshape(3, at_once, -1).swapaxes(0, 1) for own in arms), strict=True):
            if design.test == "logrank":
                found.append(log_rank(*((time, event > 0) for time, event, _ in both)))
            else:
                found.append(two_proportions(*(event[stayed > 0] for _, event, stayed in both)))
    z = np.array(found[:trials])
    return (np.sign(np.nanmean(z)) * z > norm.isf(design.alpha / 2)).mean()
