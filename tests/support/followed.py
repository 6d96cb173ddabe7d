"""A simulated cohort for validating predictions, with what full follow-up would have recorded.

The simulator uses nothing of Sojourn. Each person has Gompertz rates, drawn by inversion.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

STATES = ["normal", "mci", "dementia", "dead"]
NORMAL, MCI, DEMENTIA, DEAD = range(4)
# (from, to): the rate at 75, and the log-ratios for a year of age and for the gene.
RATES = {
    (NORMAL, MCI): (0.06, 0.06, 0.6),
    (MCI, NORMAL): (0.10, 0.0, 0.0),
    (MCI, DEMENTIA): (0.18, 0.04, 0.5),
    (NORMAL, DEAD): (0.025, 0.09, 0.0),
    (MCI, DEAD): (0.04, 0.09, 0.0),
    (DEMENTIA, DEAD): (0.12, 0.05, 0.0),
}
ERRORS = {(NORMAL, MCI): 0.08, (MCI, NORMAL): 0.12, (MCI, DEMENTIA): 0.10, (DEMENTIA, MCI): 0.15}
MCI_AT_ENTRY = 0.3


@dataclass(frozen=True)
class Shape:
    every: float = 1.0
    jitter: float = 0.15  # Each visit moves by up to this share of the gap.
    irregular: bool = False  # Gaps have a gamma distribution.
    sooner: float = 1.0  # The gap after a record of mci is multiplied by this.
    lethal: float = 1.0  # And the death rate in dementia by this.
    dropout: float = 0.0  # A yearly rate at 75 for a normal first record. It rises with age, and doubles with mci.
    registry: bool = False  # Deaths are known until the study ends, dropout or not.
    ends: tuple[float, float] = (9.5, 9.5)  # The study ends evenly between these times since entry.
    misclassified: bool = False
    exact_onset: bool = False
    dated_deaths: bool = True

    @property
    def rates(self):
        rate, *effects = RATES[DEMENTIA, DEAD]
        return RATES | {(DEMENTIA, DEAD): (rate * self.lethal, *effects)}


def model_keys(shape, onset=1.0):
    """The true model, or with the rate of dementia multiplied by `onset`."""
    transitions, values = {}, {}
    for (source, target), (rate, age, gene) in shape.rates.items():
        name = f"{STATES[source]} -> {STATES[target]}"
        terms = {term: value for term, value in {"I(age - 75)": age, "gene": gene}.items() if value}
        transitions[name] = " + ".join(terms) or "1"
        terms["Intercept"] = np.log(rate * (onset if target == DEMENTIA else 1))
        values |= {f"{name}: {term}": value for term, value in terms.items()}
    exact = ["dementia"] * shape.exact_onset + ["dead"] * shape.dated_deaths
    keys = {"states": STATES, "data": {"exact": exact}, "codes": {"state": {"alive": STATES[:DEAD]}}}
    if shape.misclassified:
        keys["misclassification"] = {f"{STATES[true]} as {STATES[seen]}": "1" for true, seen in ERRORS}
        for name, ((true, _), chance) in zip(keys["misclassification"], ERRORS.items(), strict=True):
            right = 1 - sum(own for pair, own in ERRORS.items() if pair[0] == true)
            values[f"{name}: Intercept"] = np.log(chance / right)
        keys["initial"] = {"states": ["normal", "mci"]}
        values["initial mci: Intercept"] = np.log(MCI_AT_ENTRY / (1 - MCI_AT_ENTRY))
    return keys | {"transitions": transitions, "values": values}


def _paths(shape, age, gene, rng):
    """(Times since entry, states), each [moves, people]. After death the times are infinite."""
    times, states = [np.zeros(len(age))], [(rng.random(len(age)) < MCI_AT_ENTRY).astype(int)]
    while (states[-1] != DEAD).any():
        wait, following = np.full(len(age), np.inf), states[-1].copy()
        now = age + np.where(states[-1] == DEAD, 0, times[-1])
        for (source, target), (rate, slope, effect) in shape.rates.items():
            own = rng.exponential(size=len(age)) / (rate * np.exp(slope * (now - 75) + effect * gene))
            own = np.log1p(slope * own) / slope if slope else own
            sooner = (states[-1] == source) & (own < wait)
            wait[sooner], following[sooner] = own[sooner], target
        times.append(times[-1] + wait)
        states.append(following)
    return np.array(times), np.array(states)


def cohort(shape, people, seed):
    """(The rows; by id, the `dementia` and `dead` times since entry that full follow-up would have recorded)"""
    rng = np.random.default_rng(seed)
    who = np.arange(people)
    age, gene = rng.uniform(65, 88, people), (rng.random(people) < 0.3).astype(int)
    times, states = _paths(shape, age, gene, rng)
    onset, death = (np.where(states == state, times, np.inf).min(axis=0) for state in (DEMENTIA, DEAD))

    planned, visits, records = np.zeros(people), [], []
    while planned.min() < max(shape.ends) + shape.every:
        visits.append(planned + bool(visits) * shape.every * shape.jitter * rng.uniform(-1, 1, people))
        true = states[(times <= visits[-1]).sum(axis=0) - 1, who]
        record, luck = true.copy(), rng.random(people)
        for (state, seen), chance in ERRORS.items() if shape.misclassified else ():
            record[(true == state) & (luck >= 0) & (luck < chance)] = seen
            luck -= chance * (true == state)
        records.append(record)
        gap = rng.gamma(3, 1 / 3, people) if shape.irregular else 1
        planned = planned + shape.every * gap * np.where(record == MCI, shape.sooner, 1)
    visits, records = np.array(visits), np.array(records)
    diagnosis = onset if shape.exact_onset else np.where(records == DEMENTIA, visits, np.inf).min(axis=0)

    leaving = shape.dropout * np.exp(0.06 * (age - 75)) * (1 + (records[0] == MCI))
    end = rng.uniform(*shape.ends, people)
    attended = visits <= np.minimum(rng.exponential(size=people) / np.maximum(leaving, 1e-12), end)
    news = end if shape.registry else np.where(attended, visits, 0).max(axis=0)
    seen = attended & (records != DEAD)
    parts = [(np.nonzero(seen)[1], visits[seen], np.array(STATES)[records[seen]])]
    found_dead = np.where(records == DEAD, visits, np.inf).min(axis=0)
    events = {"dead": death if shape.dated_deaths else found_dead} | ({"dementia": onset} if shape.exact_onset else {})
    parts += [(who[time <= news], time[time <= news], state) for state, time in events.items()]
    if shape.registry:
        parts.append((who[death > end], end[death > end], "alive"))
    rows = pd.concat(
        pd.DataFrame({"id": own, "age": age[own] + time, "state": state, "gene": gene[own]})
        for own, time, state in parts
    )
    truth = pd.DataFrame({"dementia": diagnosis, "dead": events["dead"]})
    return rows.sort_values(["id", "age"], ignore_index=True), truth
