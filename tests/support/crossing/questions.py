"""What a case is asked: about whom, from when, and under which treatment. All times here are in years."""

from dataclasses import dataclass

import numpy as np

from support.crossing.case import DEAD, DEMENTIA, ILL, WELL

COSTS = {WELL: 1000, ILL: 5000, DEMENTIA: 30000}
UTILITIES = {WELL: 0.9, ILL: 0.6, DEMENTIA: 0.3}
QUOTAS = {WELL: 0.6, ILL: 0.4}  # A `from_state` of several, where the model has no shares of its own.
YOUNG_SHARES = {WELL: 0.8, ILL: 0.15, DEMENTIA: 0.05}  # The two rows of [prevalence].
OLD_SHARES = {WELL: 0.4, ILL: 0.35, DEMENTIA: 0.25}


@dataclass(frozen=True)
class Treatment:
    moves: tuple
    multiplier: float
    delay: float = 0.0
    start: float | None = None  # An age.
    duration: float | None = None
    half_life: float | None = None

    def begins(self, people, start):
        """Each person's time when it starts, which is not before follow-up does."""
        return start if self.start is None else np.maximum(start, self.start - people["age at 0"])

    def waned(self, since):
        left = 0.5 ** (np.maximum(since, 0) / self.half_life) if self.half_life else 1.0
        return 1 + (self.multiplier - 1) * left

    def factor(self, since):
        acting = (since >= 0) & (since < (self.duration or np.inf))
        return np.where(acting, np.where(since < self.delay, 0.0, self.waned(since)), 1.0)

    def most_from(self, since):
        """A bound on the factor: up to its beginning if that is still to come, and otherwise for ever."""
        return np.where(since < 0, 1.0, np.maximum(self.waned(since), 1.0))


@dataclass(frozen=True)
class Question:
    people: dict  # The covariates at the start of one person, or of the few in a cohort, and their weights.
    start: float
    years: float
    discount: float
    treatment: Treatment
    endpoint: int
    trial_ages: tuple
    trial_states: tuple | None  # The trial's `from_state`.


def observed_trial(case, question):
    """(The states of its endpoint, its other options). Enrolment ends two years before the question does."""
    states = [state for state in case.living if state >= question.endpoint] + [DEAD] * (case.seed % 3 == 0)
    confirm = 1 if question.treatment.start else 1 + case.seed % 2  # A late effect would have no time to show.
    options = {"visits_every": 2, "confirm": confirm, "dropout_rate": 0.05}
    return states, options | {"test": "logrank", "years": question.years - 2, "accrual": 2}


def prevalence_table(case):
    """Age -> shares of the living states, for a model with no [initial]."""
    ages = (0, 12) if case.clock == "no age" else (62, 74)
    table = {}
    for age, shares in zip(ages, (YOUNG_SHARES, OLD_SHARES), strict=True):
        total = sum(shares[state] for state in case.living)
        table[age] = {state: shares[state] / total for state in case.living}
    return table


def draw_question(case):
    rng = np.random.default_rng([case.seed, 1])
    # With cycles, every age and span is a whole number of the longest cycle.
    odd = 0.0 if case.kind == "cycles" else float(rng.choice([0, 0.375]))
    age = float(rng.choice([64, 66, 68])) + odd
    if case.clock == "age":
        start = age
    else:
        start = float(rng.choice([4, 6])) + odd if case.has_origin or rng.random() < 0.4 else 0.0
    if case.clock == "no age":
        age = start
    size = 1 if case.population == "profile" else 3
    people = {
        "x": (np.arange(size) + rng.integers(2)) % 2,
        "z": rng.uniform(-1, 1, size).round(2),
        "male": rng.random(size) < 0.5,
        "age": age + (np.array([0, 6, -2])[:size] if case.age_advances else np.zeros(size)),
        "calendar": rng.uniform(2000, 2012, size).round(1),
        "weight": rng.integers(1, 4, size) if case.weights in ("frequency", "sampling") else np.ones(size, int),
    }
    endpoint = ILL if case.stages == "two" or (case.from_state != "several" and rng.random() < 0.5) else DEMENTIA
    return Question(
        people=people,
        start=start,
        years=float(rng.choice([6, 8, 10])) + 2 * odd,
        discount=float(rng.choice([0.03, 0.06])),
        treatment=draw_treatment(case, age, rng),
        endpoint=endpoint,
        trial_ages=(age,) if rng.random() < 0.5 else (age, age + 4),
        trial_states={"one": (WELL,), "several": (WELL, ILL)[:endpoint], "none": None}[case.from_state],
    )


def draw_treatment(case, age, rng):
    moves = [(WELL, ILL)]
    others = [move for move in ((ILL, DEMENTIA), (ILL, DEAD)) if move in case.rates]
    if case.kind == "cycles":  # Deaths that come from [mortality] are no transition of the table.
        others = [move for move in others if "life table" not in case.rates[move]]
    if others and rng.random() < 0.5:
        moves.append(others[rng.integers(len(others))])
    multiplier = round(rng.uniform(0.2, 0.5), 2)
    if case.kind == "rates" and rng.random() < 0.3:
        multiplier = round(rng.uniform(2, 3), 2)
    span = 2.0 if case.kind == "cycles" else round(rng.uniform(1.5, 2.5), 2)
    if case.effect == "short half-life":
        # So strong that in its minutes or days it does as much as the plain rate does in a few years.
        half_life = 10 ** rng.uniform(-4, -2)
        start = age + span if rng.random() < 0.5 else None
        return Treatment(tuple(moves), 1 + span / half_life, start=start, half_life=half_life)
    timing = {
        "multiplier": {},
        "delay": {"delay": span},
        "duration": {"duration": span},
        "start": {"start": age + span},
        "half-life": {"half_life": span},
        "all": {"start": age + span, "delay": span, "duration": 3 * span, "half_life": 2 * span},
    }
    return Treatment(tuple(moves), multiplier, **timing[case.effect])
