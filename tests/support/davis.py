"""A cohort like that of Davis's Phase I, simulated from assumed values without Sojourn."""

import numpy as np
import pandas as pd
from scipy.stats import norm

ORDERED = ["normal", "mci", "mild", "moderate", "severe"]
LIVING = [*ORDERED, "non-ad"]
SHIFT = dict(zip(ORDERED, [0, 2.2, 4.0, 5.6, 7.6], strict=True))
CUTS = np.array([2.6, 4.0, 5.8, 7.3])
FRAILTY = dict(zip(LIVING, [0, 0.2, 0.65, 1.05, 1.4, 0.9], strict=True))
NEED = dict(zip(LIVING, [0, 0.2, 0.6, 1.3, 2.2, 0.5], strict=True))
PHASE_ONE = (
    {f"ordered: previous[T.{state}]": SHIFT[state] for state in ORDERED[1:]}
    | {"ordered: age": 0.012, "ordered: elapsed": 0.15}
    | {f"cut {state}: Intercept": float(cut) for state, cut in zip(ORDERED, CUTS, strict=False)}
    | {"exit dead: Intercept": -3.7, "exit dead: age": 0.02}
    | {f"exit dead: previous[T.{state}]": FRAILTY[state] for state in LIVING[1:]}
    | {"exit non-ad: Intercept": -4.3, "exit non-ad: age": 0.055, "exit non-ad: I(age ** 2)": -0.0003}
    | {"institution: Intercept": -3.8, "institution: age": 0.02}
    | {f"institution: current[T.{state}]": NEED[state] for state in LIVING[1:]}
)


class Truth:
    def ordered(self, state, age, elapsed):
        return np.diff(norm.cdf(CUTS - SHIFT[state] - 0.012 * age - 0.15 * elapsed), prepend=0, append=1)

    def death(self, state, age):
        return norm.cdf(-3.7 + FRAILTY[state] + 0.02 * age)

    def other(self, age):
        return norm.cdf(-4.3 + 0.055 * age - 0.0003 * age**2)

    def institution(self, states, ages):
        return -3.8 + pd.Series(states).map(NEED).to_numpy() + 0.02 * np.asarray(ages)

    def row(self, state, age, elapsed):
        """The chance of each next state at `age`, with recoveries from MCI or out of dementia as staying."""
        if state == "dead":
            return {"dead": 1}
        dies = self.death(state, age)
        if state == "non-ad":
            return {"dead": dies, "non-ad": 1 - dies}
        other = (1 - dies) * self.other(age) * (state == "normal")
        row, floor = {"dead": dies, "non-ad": other}, min(ORDERED.index(state), 2)
        for index, chance in enumerate(self.ordered(state, age, elapsed) * (1 - dies - other)):
            name = state if index < floor else ORDERED[index]
            row[name] = row.get(name, 0) + chance
        return row


def simulate_phase_one(subjects, seed):
    """(Visits, whose `state` has the recorded recoveries that `true` lacks; the truth)"""
    rng, truth, frames = np.random.default_rng(seed), Truth(), []
    names = np.array([*LIVING, "dead"])
    who, age = np.arange(subjects), rng.uniform(65, 90, subjects)
    state = seen = rng.choice(6, subjects, p=[0.42, 0.19, 0.21, 0.04, 0.02, 0.12])
    for _ in range(7):
        inside = rng.normal(size=len(who)) < truth.institution(names[state], age)
        frames.append(
            pd.DataFrame({"id": who, "age": age, "state": names[seen], "true": names[state]}).assign(
                institution=np.where(state == 6, np.nan, inside)
            )
        )
        stays = (state != 6) & (rng.random(len(who)) < 0.85)
        who, state, gap = who[stays], state[stays], rng.uniform(0.8, 1.4, stays.sum())
        age = age[stays] + gap
        latent = np.array([*SHIFT.values(), 0])[state] + 0.012 * age + 0.15 * gap + rng.normal(size=len(who))
        seen = np.where(state == 5, 5, np.searchsorted(CUTS, latent))
        seen = np.where((state == 0) & (rng.random(len(who)) < truth.other(age)), 5, seen)
        seen = np.where(rng.normal(size=len(who)) < -3.7 + np.array([*FRAILTY.values()])[state] + 0.02 * age, 6, seen)
        state = np.where(seen < np.minimum(state, 2), state, seen)
    return pd.concat(frames).sort_values(["id", "age"], ignore_index=True), truth
