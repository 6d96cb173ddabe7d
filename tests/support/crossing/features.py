"""The features that are crossed, which of them go together, and those of each seed."""

import random
from collections import Counter
from functools import cache
from itertools import combinations

IN_CI = 100
# The seeds from these on have rates that depend on the stay, or on a frailty. They are slower, so the tests run few.
MEMORY_SEEDS = {"stay": 100_000, "frailty": 200_000}

# They are chosen in this order, so a rule in `ruled_out` may look only at the features above its own.
FEATURES = {
    "kind": ["rates", "cycles"],
    "unit": ["years", "months", "weeks", "days"],
    # The time is age, or it is time on study, with an advancing age written in one of two ways or with no age.
    "clock": ["age", "baseline age", "attained age", "no age"],
    "stages": ["two", "three", "three, the last final"],
    "recovery": ["no", "yes"],
    "death": ["by name", "listed"],
    "life_table": ["none", "one", "by sex"],
    # Models with rates.
    "trend": ["none", "linear", "log", "break", "spline", "interaction", "calendar", "time", "after"],
    "step": ["none", "number", "visit"],
    "observation": ["visits", "exact death", "exact illness", "continuous", "by row"],
    "entry": ["first state", "shares", "enrolled", "origin"],
    "starting": ["well", "by covariate", "by time"],
    "misclassification": ["no", "yes"],
    "vague_rows": ["none", "alive", "blank"],
    "covariate": ["fixed", "changing", "late"],
    "weights": ["none", "frequency", "sampling"],
    # Models with cycles.
    "table": ["expression", "pieces", "matrices"],
    "cycle": ["quarter", "year", "two years"],
    "conversion": ["rate", "divide"],
    "half_cycle": ["no", "yes"],
    # What is asked.
    "population": ["profile", "cohort"],
    "from_state": ["one", "several", "none"],
    "effect": ["multiplier", "delay", "duration", "start", "half-life", "short half-life", "all"],
}
ONLY_FOR = {
    "rates": [
        *("trend", "step", "observation", "entry", "starting"),
        *("misclassification", "vague_rows", "covariate", "weights"),
    ],
    "cycles": ["table", "cycle", "conversion", "half_cycle"],
}
MIXED_FIRST_ROWS = ("exact death", "exact illness", "by row")  # From an origin, some are events and some visits.


def ruled_out(name, level, chosen):
    """Whether a level is invalid or meaningless beside the features chosen so far."""
    cycles, ageless = chosen.get("kind") == "cycles", chosen.get("clock") == "no age"
    observation, entry = chosen.get("observation"), chosen.get("entry")
    match name, level:
        case "life_table", "one" | "by sex":
            # [mortality] gives every living state a way out, so none is final.
            return ageless or (cycles and chosen["stages"] == "three, the last final")
        case "trend", "linear" | "log" | "break" | "spline" | "interaction":
            return ageless
        case "trend", "time":
            return chosen["clock"] == "age"
        case "entry", "origin":
            # A baseline age may need a row at the origin, which would change where the rates are held.
            return (chosen["clock"], chosen["step"]) == ("baseline age", "visit") and observation in MIXED_FIRST_ROWS
        case "starting", "well":
            return entry == "shares"
        case "starting", "by covariate":
            # Where moves are recorded from the origin, a first row must not be either an entry or a starting state.
            return entry == "first state" or (entry == "origin" and observation not in ("visits", "exact death"))
        case "starting", "by time":
            # The time of an exact first row is an outcome.
            return entry == "first state" or (entry == "origin" and observation != "visits")
        case "misclassification", "yes":
            # It confuses well with ill, and exact states are never wrong.
            return observation == "continuous" or (observation == "exact illness" and chosen["stages"] == "two")
        case "covariate", "late":
            return entry != "first state" or chosen["misclassification"] == "yes"
        case "table", "matrices":
            return chosen["life_table"] != "none"
        case "conversion", "divide":
            return chosen["life_table"] != "none" or chosen["cycle"] == "two years"
        case "effect", "short half-life":
            return cycles
    return False


def draw_features(rng):
    chosen = {"kind": "cycles" if rng.random() < 0.15 else "rates"}
    unused = ONLY_FOR["rates" if chosen["kind"] == "cycles" else "cycles"]
    for name, levels in FEATURES.items():
        if name not in chosen and name not in unused:
            chosen[name] = rng.choice([level for level in levels if not ruled_out(name, level, chosen)])
    return chosen


def pairs_in(features):
    return list(combinations(features.items(), 2))


@cache
def covering_design():
    """The features of the seeds in CI. Each is the one of many draws that has most pairs seldom seen before."""
    rng, seen, design = random.Random(0), Counter(), []
    for _ in range(IN_CI):
        candidates = [draw_features(rng) for _ in range(100)]
        best = max(candidates, key=lambda features: sum(0.1 ** seen[pair] for pair in pairs_in(features)))
        seen.update(pairs_in(best))
        design.append(best)
    return design


def features_of(seed):
    if seed < IN_CI:
        return covering_design()[seed]
    rng = random.Random(seed)
    features, memories = draw_features(rng), [name for name, first in MEMORY_SEEDS.items() if seed >= first]
    # Neither a stay nor a frailty is as declared at the later row where a late covariate starts follow-up.
    while memories and features.get("covariate") in (None, "late"):
        features = draw_features(rng)
    return features | {"memory": memories[-1]} if memories else features
