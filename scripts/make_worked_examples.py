"""Simulate the files of the manual's worked analyses, from assumed rates. Run from the project's root."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path("src/sojourn/_published/example")
DAY = 1 / 365.25


def life(rng, state, rates, years):
    """[(years since entry, state)], in steps of a week. `rates(state, years)` gives those of each way out."""
    path, week = [(0.0, state)], 7 * DAY
    for start in np.arange(0, years, week):
        ways = rates(state, start + week / 2)
        if not ways:
            break
        waits = {target: rng.exponential(1 / rate) for target, rate in ways.items()}
        if min(waits.values()) < week:
            state = min(waits, key=waits.get)
            path.append((start + waits[state], state))
    return [own for own in path if own[0] < years]


def state_at(path, time):
    return [state for since, state in path if since <= time][-1]


def clinic(rng):
    """Visits about a year apart, in days since the first; deaths from a register."""
    for patient in range(1, 901):
        age, sex, school = rng.uniform(60, 88), rng.choice(["F", "M"]), int(rng.integers(8, 21))

        def rates(state, years, age=age, sex=sex, school=school):
            older, dying = age + years - 75, 1.5 ** (sex == "M") * np.exp(0.09 * (age + years - 75))
            return {
                "SCD": {"MCI": 0.09 * np.exp(0.06 * older - 0.05 * (school - 12)), "Deceased": 0.02 * dying},
                "MCI": {"Dementia": 0.18 * np.exp(0.03 * older - 0.05 * (school - 12)), "Deceased": 0.035 * dying},
                "Dementia": {"Deceased": 0.11 * dying},
            }.get(state)

        closing, leaves = rng.uniform(3, 10), rng.exponential(12)
        path = life(rng, rng.choice(["SCD", "MCI", "Dementia"], p=[0.4, 0.45, 0.15]), rates, closing)
        end = path[-1][0] if path[-1][1] == "Deceased" else closing
        visits = [own for own in np.cumsum([0, *rng.gamma(16, 1.1 / 16, 15)]) if own < min(end - DAY, leaves)]
        rows = [(own, state_at(path, own)) for own in visits or [0.0]]
        rows.append((max(end, DAY), "Deceased" if end < closing else "Alive"))
        recorded = 99 if rng.random() < 0.03 else school
        for time, diagnosis in rows:
            yield {"patient": f"sim{patient:04}", "day": round(time / DAY), "diagnosis": diagnosis} | {
                "age": round(age, 1),
                "sex": sex,
                "education": recorded,
            }


def survey(rng):
    """Five waves two years apart, with the old oversampled; deaths by linkage."""
    person = 0
    for stratum, psu in np.ndindex(12, 4):
        area = np.exp(rng.normal(0, 0.15))
        for _ in range(35):
            person, old, sex = person + 1, rng.random() < 0.45, rng.choice(["female", "male"], p=[0.56, 0.44])
            age = rng.uniform(78, 92) if old else rng.uniform(64, 78)

            def rates(state, years, age=age, male=sex == "male", area=area):
                older = age + years - 75
                return {
                    1: {
                        2: 0.06 * area * np.exp(0.085 * older - 0.3 * male),
                        3: 0.015 * np.exp(0.09 * older + 0.5 * male),
                    },
                    2: {1: 0.25 * np.exp(-0.05 * older), 3: 0.09 * np.exp(0.06 * older + 0.5 * male)},
                }.get(state)

            disabled = rng.random() < 1 / (1 + np.exp(1.9 - 0.11 * (age - 75) + 0.4 * (sex == "male")))
            path, born = life(rng, 1 + disabled, rates, 8.5), date(2010, 6, 1) - timedelta(age / DAY)
            died = path[-1][0] if path[-1][1] == 3 else np.inf
            weight = round((900 if old else 2400) * rng.lognormal(0, 0.25))
            for wave in range(5):
                time = max(2 * wave + rng.uniform(-0.2, 0.2), 0) * bool(wave)
                if not wave or (time < died - DAY and rng.random() > 0.08):
                    yield {"person": f"sim{person:04}", "stratum": stratum + 1, "psu": psu + 1, "weight": weight} | {
                        "sex": sex,
                        "born": born,
                        "interview": date(2010, 6, 1) + timedelta(time / DAY),
                        "adl": state_at(path, time),
                        "died": date(2010, 6, 2) + timedelta(died / DAY) if died < np.inf else None,
                        "linked_until": None if died < np.inf else date(2010, 6, 2) + timedelta(8.5 / DAY),
                    }


def registry(rng):
    """One row for each person, with the age at each event."""
    for person in range(1, 4001):
        age, male, diabetes = rng.uniform(55, 85), rng.random() < 0.48, int(rng.random() < 0.18)

        def rates(state, years, age=age, male=male, diabetes=diabetes):
            older = age + years - 70
            return {
                "free": {
                    "stroke": 0.009 * np.exp(0.065 * older + 0.25 * male + 0.55 * diabetes),
                    "dead": 0.013 * np.exp(0.1 * older + 0.4 * male + 0.4 * diabetes),
                },
                "stroke": {"dead": 0.07 * np.exp(0.06 * older + 0.2 * male + 0.3 * diabetes)},
            }.get(state)

        years = rng.uniform(5, 15)
        when = {state: round(age + time + DAY, 3) for time, state in life(rng, "free", rates, years)}
        yield {"id": f"sim{person:04}", "sex": "male" if male else "female", "diabetes": diabetes} | {
            "entry": round(age, 3),
            "stroke_age": when.get("stroke"),
            "exit_age": when.get("dead", round(age + years + DAY, 3)),
            "died": int("dead" in when),
        }


def trial(rng):
    """Two arms, seen every six months for three years."""
    for subject in range(1, 1601):
        arm, age = ["placebo", "drug"][subject % 2], int(rng.integers(60, 86))

        def rates(state, years, age=age, treated=arm == "drug"):
            dying = np.exp(0.09 * (age + years - 75))
            return {
                "MCI": {"mild": 0.24 * 0.7**treated, "dead": 0.03 * dying},
                "mild": {"moderate": 0.3, "dead": 0.06 * dying},
                "moderate": {"dead": 0.14 * dying},
            }.get(state)

        months = min(6 * (1 + int(rng.exponential(25))), 36)
        path = life(rng, rng.choice(["MCI", "mild"], p=[0.7, 0.3]), rates, months / 12)
        died = max(round(12 * path[-1][0], 2), 0.01) if path[-1][1] == "dead" else np.inf
        rows = [(own, state_at(path, own / 12)) for own in range(0, months + 1, 6) if own < died]
        for month, stage in rows + [(died, "dead")] * bool(died < np.inf):
            yield {"subject": f"sim{subject:04}", "arm": arm, "age": age, "month": f"{month:g}", "stage": stage}


if __name__ == "__main__":
    for seed, make in enumerate([clinic, survey, registry, trial]):
        (FOLDER / make.__name__).mkdir(exist_ok=True)
        pd.DataFrame(make(np.random.default_rng(seed))).to_csv(FOLDER / make.__name__ / "visits.csv", index=False)
