"""A case: its features and its true parameters. All times and rates here are in years."""

from dataclasses import dataclass, replace

import numpy as np

from support.crossing.features import FEATURES, features_of
from support.crossing.terms import STAY_TERMS, TERMS, design_matrix, terms_of_trend

WELL, ILL, DEMENTIA, DEAD = range(4)  # DEMENTIA is unused with two stages.
STATES = 4
PER_YEAR = {"years": 1, "months": 12, "weeks": 365.25 / 7, "days": 365.25}

# The range of each yearly rate or chance, for a typical person of 70.
TYPICAL = {
    (WELL, ILL): (0.07, 0.12),
    (ILL, WELL): (0.08, 0.16),
    (ILL, DEMENTIA): (0.10, 0.18),
    (WELL, DEAD): (0.03, 0.05),
    (ILL, DEAD): (0.09, 0.14),
    (DEMENTIA, DEAD): (0.15, 0.22),
}


@dataclass(frozen=True)
class Case:
    """Each feature is also an attribute, which is None where the kind of model does not have it."""

    seed: int
    features: dict
    rates: dict  # (from, to) -> term -> coefficient of the log of the rate. With cycles, only an intercept.
    odds: dict  # "initial", or (true, recorded) -> term -> coefficient of the log-odds.
    exact: tuple  # The states in [data] exact.
    enrolled: tuple  # Those in which people can enter the study.
    step_length: float
    first_stay: str | None = None  # "new", "steady" or "column", where there are stays and no origin.
    frailty_sd: float = 0.0

    def __getattr__(self, name):
        if name not in (*FEATURES, "memory"):
            raise AttributeError(name)
        return self.features.get(name)

    def written_with(self, **features):
        return replace(self, features=self.features | features)

    @property
    def living(self):
        return (WELL, ILL) if self.stages == "two" else (WELL, ILL, DEMENTIA)

    @property
    def per_year(self):
        return PER_YEAR[self.unit]

    @property
    def age_advances(self):
        return self.clock in ("baseline age", "attained age")

    @property
    def has_initial(self):
        return self.entry in ("shares", "enrolled", "origin")

    @property
    def has_origin(self):
        return self.entry in ("enrolled", "origin")

    @property
    def has_known_column(self):
        return self.misclassification == "yes" and (self.entry == "first state" or self.observation == "by row")

    @property
    def origin(self):
        return 60.0 if self.clock == "age" else 0.0

    @property
    def switch(self):
        """The time in the term `after`."""
        return 69.25 if self.clock == "age" else 5.25

    @property
    def cycle_length(self):
        return {"quarter": 0.25, "year": 1.0, "two years": 2.0}[self.cycle]

    def moment(self, people, time):
        """What a formula can see of people at a time. With no age, the age is the time."""
        advancing = {"age": time + people["age at 0"], "calendar": time + people["calendar at 0"]}
        return people | advancing | {"time": time, "switch": self.switch}

    def chance(self, owner, people, time):
        """Of starting ill, or of a grading error."""
        coefficients = self.odds[owner]
        log_odds = design_matrix(coefficients, self.moment(people, time)) @ list(coefficients.values())
        return 1 / (1 + np.exp(-log_odds))


def some(people, chosen):
    """People are a dict of arrays."""
    return {name: column[chosen] for name, column in people.items()}


def draw_case(seed):
    features, rng = features_of(seed), np.random.default_rng([seed, 0])
    case = Case(seed, features, {}, {}, (), (), step_length=float(rng.choice([0.5, 1, 2, 4])))
    rates = {move: draw_rate(case, move, rng) for move in moves_of(case)}
    if case.memory == "stay":
        term, moves = STAY_TERMS[rng.integers(3)], [(ILL, DEAD), (ILL, WELL), (WELL, ILL)][: rng.integers(2, 4)]
        rates |= {move: rates[move] | draw_slopes([term], rng) for move in moves if move in rates}
        case = replace(case, first_stay=None if case.has_origin else str(rng.choice(["new", "steady", "column"])))
    return replace(
        case,
        rates=rates,
        frailty_sd=rng.uniform(0.6, 1) if case.memory == "frailty" else 0.0,
        odds=draw_odds(case, rng),
        exact=draw_exact(case, rng),
        enrolled=(WELL, ILL) if case.entry == "enrolled" and rng.random() < 0.3 else case.living,
    )


def moves_of(case):
    moves = [(WELL, ILL), (WELL, DEAD), (ILL, DEAD)]
    if case.recovery == "yes":
        moves.append((ILL, WELL))
    if case.stages != "two":
        moves.append((ILL, DEMENTIA))
    if case.stages == "three":
        moves.append((DEMENTIA, DEAD))
    return moves


def draw_slopes(names, rng):
    return {name: TERMS[name].size * rng.uniform(0.6, 1) for name in names}


def draw_rate(case, move, rng):
    typical = rng.uniform(*TYPICAL[move])
    if move[1] == DEAD and case.life_table != "none":
        return {"Intercept": np.log(typical / 0.05), "life table": 1.0}
    names = []
    if case.kind == "rates":
        trend = terms_of_trend(case.trend)
        names = {(WELL, ILL): ["x", *trend], (ILL, DEMENTIA): trend, (WELL, DEAD): trend}.get(move, [])
        if case.covariate != "fixed" and move in ((WELL, ILL), (ILL, DEAD)):
            names = [*names, "z"]
    return {"Intercept": np.log(typical)} | draw_slopes(names, rng)


def draw_odds(case, rng):
    odds = {}
    if case.starting in ("by covariate", "by time"):
        # A strong covariate makes it matter who qualifies for a trial.
        odds["initial"] = {"Intercept": rng.uniform(-2, -1.5), "x": rng.uniform(2, 3)}
    if case.starting == "by time":
        odds["initial"]["time" if case.clock == "no age" else "linear"] = rng.uniform(0.3, 0.4)
    if case.misclassification == "yes":
        odds[WELL, ILL] = {"Intercept": rng.uniform(-2.5, -1.5)} | draw_slopes(["x"], rng)
        odds[ILL, WELL] = {"Intercept": rng.uniform(-2, -1)}
    return odds


def draw_exact(case, rng):
    if case.observation in ("exact death", "by row"):
        return (DEAD,)
    if case.observation != "exact illness":
        return ()
    if case.stages == "two":
        return (ILL, DEAD)
    if case.misclassification == "yes":
        return (DEMENTIA, DEAD)
    return [(ILL, DEAD), (DEMENTIA, DEAD), (ILL, DEMENTIA, DEAD)][rng.integers(3)]
