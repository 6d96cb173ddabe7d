"""Simulated cohorts, each of which can be spoilt by one of the mistakes that `check` doubts."""

import numpy as np
import pandas as pd

import sojourn

MOVES = ["well -> ill", "well -> dead", "ill -> dead"]


def model(formula="1", **data):
    return sojourn.Model(
        states=["well", "ill", "dead"],
        data={"time": "t", "exact": ["dead"]} | data,
        codes={"state": {"alive": ["well", "ill"]}},
        transitions=dict.fromkeys(MOVES, "1") | {"well -> ill": formula},
    )


class Lives:
    """Illness and death at constant rates, with visits about every two years until a time of last news."""

    def __init__(self, size, seed=0):
        self.rng = rng = np.random.default_rng(seed)
        onset, direct = rng.exponential(1 / 0.15, size), rng.exponential(1 / 0.05, size)
        self.onset = np.where(onset < direct, onset, np.inf)
        self.death = np.where(onset < direct, onset + rng.exponential(1 / 0.25, size), direct)
        self.visits = np.arange(0, 9, 2) + np.pad(rng.uniform(-0.2, 0.2, (size, 4)), ((0, 0), (1, 0)))
        self.attends = rng.choice([2, 3, 4, 5, 5, 5], size)
        self.end = self.visits[np.arange(size), self.attends - 1]
        self.people = pd.DataFrame({"educ": rng.integers(8, 21, size), "age": rng.uniform(65, 85, size).round(1)})
        self.people["clinic"] = rng.choice(["North clinic", "South clinic", "Site A", "Site B"], size)

    def _frame(self, who, time):
        state = np.where(time >= self.death[who], "dead", np.where(time >= self.onset[who], "ill", "well"))
        frame = pd.DataFrame({"id": who, "t": time, "state": state}).join(self.people, on="id")
        return frame.sort_values(["id", "t"], ignore_index=True)

    def at_visits(self, deaths_known_until=None):
        who, visit = np.nonzero((np.arange(5) < self.attends[:, None]) & (self.visits < self.death[:, None]))
        dead = np.flatnonzero(self.death < (deaths_known_until or self.end))
        return self._frame(np.append(who, dead), np.append(self.visits[who, visit], self.death[dead]))

    def by_wave(self):
        before = np.pad(self.visits[:, :-1], ((0, 0), (1, 0)))
        who, visit = np.nonzero((np.arange(5) < self.attends[:, None]) & (before < self.death[:, None]))
        return self._frame(who, self.visits[who, visit])

    def exactly(self, closed=True):
        everyone, ill = np.arange(len(self.end)), np.flatnonzero(self.onset < self.end)
        ending = everyone if closed else np.flatnonzero(self.death < self.end)
        times = [np.zeros(len(everyone)), self.onset[ill], np.minimum(self.death, self.end)[ending]]
        return self._frame(np.concatenate([everyone, ill, ending]), np.concatenate(times))

    def dated(self, placeholder):
        def dates(years):
            return (np.datetime64("2005-01-01") + np.ceil(years * 365.25).astype("m8[D]")).astype(str)

        rows = self.at_visits().query("state != 'dead'")
        dod = np.where(self.death < self.end, dates(self.death), placeholder)
        return rows.assign(date=dates(rows.t.to_numpy()), dod=dod[rows.id]).drop(columns="t")


def _masked_ages(lives):
    rows = lives.at_visits()
    return model(time="age"), rows.assign(age=rows.t + rows.age.mask(rows.age > 83, 300))


def _misspelt(lives):
    rows = lives.at_visits()
    rows.loc[(rows.clinic == "North clinic").idxmax(), "clinic"] = "North clinic."
    return model("clinic"), rows


def _coded(lives):
    rows = lives.at_visits()
    return model("educ"), rows.assign(educ=rows.educ.mask(rows.id % 40 == 0, 99))


def _gaps(lives):
    rows = lives.by_wave()
    return model(exact=[]), rows.assign(t=rows.groupby("id").t.diff().fillna(0))


def _flickering(lives):
    rows, plain = lives.at_visits(), model()
    state = rows.state.where(rows.state == "dead", lives.rng.choice(["well", "ill"], len(rows)))
    return plain.replace(transitions=plain.transitions | {"ill -> well": "1"}), rows.assign(state=state)


# Name -> (words of its doubt, from lives to a model and data)
MISTAKES = {
    "99 for unknown education": ("missing = { educ = [99] }", _coded),
    "Survivors die on 9999-12-31": (
        'missing = { dod = ["9999-12-31"] }',
        lambda lives: (model(date="date", death="dod"), lives.dated("9999-12-31")),
    ),
    "The oldest enter at 300": ("missing = { age = [300] }", _masked_ages),
    "Exact times as visits": ("add continuous = true", lambda lives: (model(), lives.exactly())),
    "Exact deaths as visits": ('write exact = ["dead"]', lambda lives: (model(exact=[]), lives.at_visits())),
    "Visits as exact times": ("remove continuous = true", lambda lives: (model(continuous=True), lives.at_visits())),
    "Deaths by wave as exact": ("write exact = []", lambda lives: (model(), lives.by_wave())),
    "No rows for the end of follow-up": (
        "ends follow-up there",
        lambda lives: (model(continuous=True), lives.exactly(closed=False)),
    ),
    "Deaths known for longer than survival": ("known for longer", lambda lives: (model(), lives.at_visits(9.0))),
    "Gaps as times": ("cumsum", _gaps),
    "A level spelt in two ways": ('"North clinic." (1 row)', _misspelt),
    "Rates too fast for the visits": ("too fast for these visits", _flickering),
}
