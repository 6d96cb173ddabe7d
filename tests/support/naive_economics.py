"""Costs and QALYs of simulated lives, one event at a time. All values are invented. It never imports Sojourn."""

import itertools
from dataclasses import dataclass

import numpy as np

from support.naive_trials import CARRIERS, DEAD, DEMENTIA, MCI, NORMAL, STATES, World

ON, LASTING, OFF = range(3)
TREATED = [(NORMAL, MCI), (MCI, DEMENTIA)]
START_AGE, START_SHARES = 72, [0.4, 0.6, 0, 0]
# By [at home or in care, state].
COSTS = np.array([[500, 4000, 20000, 0], [500 + 3e4, 4000 + 3e4, 12000 + 3e4, 0]])
UTILITIES = np.array([[0.85, 0.75, 0.5, 0], [0.8, 0.7, 0.4, 0]])
CARER = np.array([0, -0.02, -0.08, 0])
MOVING = np.array([[0.005, 0.03, 0.25, 0], [0.3, 0.1, 0, 0]])  # The rate of going to the other setting.
DYING_IN_CARE = 1.5  # On dementia -> dead.
PRICE, MONITORING, DISUTILITY, TEST, HARM, LAST_ILLNESS = 9000, [1500, 400], 0.01, 2500, 0.004, 7000
COST_DISCOUNT, HEALTH_DISCOUNT = 0.04, 0.015


@dataclass(frozen=True)
class Treatment:
    world: World
    multiplier: float = 0.55
    half_life: float | None = None
    lasts: bool = False  # After stopping.
    washout: float = 0.0
    stopping: tuple = (0.2, 0.06)  # Rates in the first year, and later.
    stops_at_dementia: bool = True
    stops_in_care: bool = True
    after: float | None = None
    years: float = 15

    def keys(self):
        """Of its analysis."""

        def by_state(values):
            return dict(zip(STATES[:DEAD], map(float, values), strict=False))

        effect = {"transitions": [f"{STATES[a]} -> {STATES[b]}" for a, b in TREATED], "multiplier": self.multiplier}
        effect |= {"half_life": self.half_life, "when": "always" if self.lasts else "on"}
        stopping = {"rate": list(self.stopping), "after": self.after, "washout_rate": self.washout or None}
        stopping |= {"states": ["dementia"] * self.stops_at_dementia, "settings": ["care"] * self.stops_in_care}
        treated = {"effects": [effect], "price": PRICE, "other_cost": MONITORING, "disutility": DISUTILITY}
        last_illness = {"dementia -> dead": LAST_ILLNESS}
        care = {
            "rates": {"home": by_state(MOVING[1])},
            "effects": {"dementia -> dead": DYING_IN_CARE},
            "costs": by_state(COSTS[1]) | last_illness,
            "utilities": by_state(UTILITIES[1]),
        }
        return {
            "model": self.world.keys(),
            "years": self.years,
            "start": START_AGE,
            "from_state": by_state(START_SHARES),
            "profile": {"carrier": {0: 1 - CARRIERS, 1: CARRIERS}},
            "threshold": 100_000,
            "discount": {"costs": COST_DISCOUNT, "health": HEALTH_DISCOUNT},
            "costs": by_state(COSTS[0]) | last_illness,
            "utilities": by_state(UTILITIES[0]),
            "carer_utilities": by_state(CARER),
            "settings": {"home": {"rates": {"care": by_state(MOVING[0])}}, "care": care},
            "strategies": {
                "usual": {},
                "treated": treated | {"one_off_cost": TEST, "one_off_harm": HARM, "stopping": stopping},
            },
        }


class Lives:
    """Everyone's present condition, and what they have gathered."""

    def __init__(self, plan, treated, people, rng):
        self.plan, self.stopped = plan, LASTING if plan.lasts else OFF
        self.state, self.carrier = rng.choice(4, people, p=START_SHARES), rng.random(people) < CARRIERS
        self.frailty = np.exp(plan.world.frailty * rng.standard_normal(people))
        self.phase, self.place = np.full(people, ON if treated else OFF), np.zeros(people, int)
        self.entered, self.life_years = np.zeros(people), np.zeros(people)
        self.cost, self.qalys = np.full(people, float(TEST * treated)), np.full(people, -HARM * treated)

    def hazard(self, move, who, time):
        plan = self.plan
        rate = plan.world.rates[move](START_AGE + time, self.carrier[who], time - self.entered[who])
        rate = rate * self.frailty[who] * (self.state[who] == move[0])
        if move in TREATED:
            left = 0.5 ** (time / plan.half_life) if plan.half_life else 1.0
            return rate * np.where(self.phase[who] == OFF, 1, 1 + (plan.multiplier - 1) * left)
        return rate * np.where((move == (DEMENTIA, DEAD)) & (self.place[who] == 1), DYING_IN_CARE, 1)

    def leaving_phase(self, who, year):
        return np.array([self.plan.stopping[min(year, 1)], self.plan.washout, 0])[self.phase[who]]

    def next_phase(self, who):
        self.phase[who] = np.where(self.phase[who] == ON, self.stopped, OFF)

    def stop_where_due(self, time):
        plan = self.plan
        due = (plan.stops_at_dementia & (self.state == DEMENTIA)) | (plan.stops_in_care & (self.place == 1))
        self.phase[(due | (time >= (plan.after or np.inf))) & (self.phase == ON)] = self.stopped

    def gather(self, who, year, for_costs, for_health):
        """Some discounted years in the present condition."""
        state, place = self.state[who], self.place[who]
        on = (self.phase[who] == ON) & (state != DEAD)
        self.cost[who] += for_costs * (COSTS[place, state] + on * (PRICE + MONITORING[min(year, 1)]))
        self.qalys[who] += for_health * (UTILITIES[place, state] + CARER[state] - on * DISUTILITY)
        self.life_years[who] += for_health * (state != DEAD)


def _worth(discount, start, end):
    return ((1 + discount) ** -start - (1 + discount) ** -end) / np.log1p(discount)


def _in_continuous_time(lives, start, end, rng):
    """By thinning, over a stretch in which the rates of stopping and the prices hold."""
    plan, year = lives.plan, int(start)
    bound = np.zeros(4)
    for (source, _), rate in plan.world.rates.items():
        bound[source] += max(rate(START_AGE + at, x, end) for at in (start, end) for x in (0, 1))
    bound *= max(plan.multiplier, DYING_IN_CARE)
    who, time = np.flatnonzero(lives.state != DEAD), np.full(len(lives.state), float(start))
    while len(who):
        changing, leaving = MOVING[lives.place[who], lives.state[who]], lives.leaving_phase(who, year)
        most = bound[lives.state[who]] * lives.frailty[who] + changing + leaving
        then = np.minimum(time[who] + rng.standard_exponential(len(who)) / most, end)
        lives.gather(who, year, _worth(COST_DISCOUNT, time[who], then), _worth(HEALTH_DISCOUNT, time[who], then))
        time[who] = then
        moves = list(plan.world.rates)
        limits = np.cumsum([changing, leaving, *(lives.hazard(move, who, then) for move in moves)], axis=0)
        event = np.where(then < end, (rng.random(len(who)) * most >= limits).sum(axis=0), -1)
        lives.place[who[event == 0]] ^= 1
        lives.next_phase(who[event == 1])
        for number, move in enumerate(moves, start=2):
            own = who[event == number]
            lives.state[own], lives.entered[own] = move[1], time[own]
            lives.cost[own] += (move == (DEMENTIA, DEAD)) * LAST_ILLNESS * (1 + COST_DISCOUNT) ** -time[own]
        lives.stop_where_due(start)
        who = who[(then < end) & (lives.state[who] != DEAD)]


def _in_one_cycle(lives, start, end, rng):
    """Half of it counts as things are at its start, and half as they are at its end."""
    who, year, span = np.flatnonzero(lives.state != DEAD), int(start), end - start
    lives.gather(who, year, span / 2 * (1 + COST_DISCOUNT) ** -start, span / 2 * (1 + HEALTH_DISCOUNT) ** -start)
    moves = list(lives.plan.world.rates)
    limits = np.cumsum([span * lives.hazard(move, who, start) for move in moves], axis=0)
    event = (rng.random(len(who)) >= limits).sum(axis=0)
    lives.place[who] ^= rng.standard_exponential(len(who)) < span * MOVING[lives.place[who], lives.state[who]]
    lives.next_phase(who[rng.standard_exponential(len(who)) < span * lives.leaving_phase(who, year)])
    for number, move in enumerate(moves):
        lives.state[who[event == number]] = move[1]
        if move == (DEMENTIA, DEAD):
            lives.cost[who[event == number]] += LAST_ILLNESS * np.mean((1 + COST_DISCOUNT) ** -np.array([start, end]))
    lives.stop_where_due(start)
    lives.gather(who, year, span / 2 * (1 + COST_DISCOUNT) ** -end, span / 2 * (1 + HEALTH_DISCOUNT) ** -end)


def microsimulation(plan, treated, people, rng):
    """(The means of life years, QALYs and cost, their standard errors)"""
    lives, cycle = Lives(plan, treated, people, rng), plan.world.cycle
    edges = np.unique([*np.arange(0, plan.years, cycle or 1), plan.after or 0, plan.years])
    for start, end in itertools.pairwise(edges):
        lives.stop_where_due(start)
        (_in_one_cycle if cycle else _in_continuous_time)(lives, start, end, rng)
    each = np.array([lives.life_years, lives.qalys, lives.cost])
    return each.mean(axis=1), each.std(axis=1) / np.sqrt(people)
