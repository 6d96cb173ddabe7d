"""A case as a user would write it for Sojourn: a model and a file, in the case's unit and on its clock."""

import numpy as np
import pandas as pd

import sojourn

from support.crossing import cycles
from support.crossing.case import DEAD, ILL, WELL
from support.crossing.cohorts import BLANK
from support.crossing.questions import prevalence_table
from support.crossing.terms import MALE_RATIO, TABLE_AGES, TABLE_HAZARDS, TERMS


def state_names(case):
    return ["well", "ill", "dementia", "dead" if case.death == "by name" else "gone"]


def named(case, states):
    return [state_names(case)[state] for state in states]


def by_name(case, mapping):
    return {state_names(case)[state]: value for state, value in mapping.items() if state in (*case.living, DEAD)}


def transition_name(case, move):
    return " -> ".join(named(case, move))


def time_column(case):
    if case.clock == "age":
        return "age" if case.unit == "years" else f"age_{case.unit}"
    return case.unit


def advancing_columns(case):
    return ["age"] * case.age_advances + ["calendar"] * (case.trend == "calendar")


def covariate_columns(case, values):
    """Those that the model uses."""
    columns = {name: values[name] for name in advancing_columns(case)}
    if case.kind == "rates" or case.table == "expression":
        columns["x"] = values["x"]
    if case.covariate in ("changing", "late"):
        columns["z"] = values["z"]
    if case.life_table == "by sex":
        columns["sex"] = np.where(values["male"], "male", "female")
    return columns


def spelt(case, text):
    time = time_column(case) if case.unit == "years" else f"{time_column(case)} / {case.per_year}"
    stay = "stay()" if case.unit == "years" else f"stay() / {case.per_year}"
    return text.format(
        stay=stay, time=time, age="age" if case.age_advances else time, switch=case.switch * case.per_year
    )


def formula(case, coefficients):
    texts = [spelt(case, TERMS[name].text) for name in coefficients if name != "Intercept"]
    return " + ".join(dict.fromkeys(texts)) or "1"


def has_observation_column(case):
    """Also needed to tell a visit from a new entry, where an exact state can be left unseen."""
    return case.observation == "by row" or (ILL in case.exact and case.recovery == "yes")


def values_of(case):
    """The parameters by Sojourn's names: uncentred, and with rates in the unit of time."""
    owners = {transition_name(case, move): own for move, own in case.rates.items()}
    for key, own in case.odds.items():
        owners["initial ill" if key == "initial" else " as ".join(named(case, key))] = own
    values = {}
    for owner, coefficients in owners.items():
        for name, value in coefficients.items():
            if TERMS[name].size:
                values[f"{owner}: {spelt(case, TERMS[name].text)}{TERMS[name].suffix}"] = float(value)
        values[f"{owner}: Intercept"] -= sum(value * TERMS[name].centre for name, value in coefficients.items())
        if "->" in owner and "life table" not in coefficients:
            values[f"{owner}: Intercept"] -= np.log(case.per_year)
    return values | ({"frailty: log_sd": np.log(case.frailty_sd)} if case.frailty_sd else {})


def model_of(case):
    tables = {"states": named(case, (*case.living, DEAD)), "data": {"time": time_column(case)}, "time": {}}
    if case.unit != "years":
        tables["time"]["unit"] = case.unit
    if advancing_columns(case):
        tables["time"]["advancing"] = advancing_columns(case)
    if case.death == "listed":
        tables["dead"] = named(case, [DEAD])
    if case.life_table != "none":
        ratios = {"all": 1} if case.life_table == "one" else {"female": 1, "male": MALE_RATIO}
        hazards = {sex: {"age": list(TABLE_AGES), "hazard": list(TABLE_HAZARDS * r)} for sex, r in ratios.items()}
        tables["life_table"] = {"hazards": hazards} | ({"sex": "sex"} if case.life_table == "by sex" else {})
    if not case.has_initial:
        tables["prevalence"] = {str(age): by_name(case, row) for age, row in prevalence_table(case).items()}
    if case.kind == "cycles":
        add_cycles(case, tables)
    else:
        add_rates(case, tables)
        add_observation(case, tables)
    return sojourn.Model(**tables)


def add_rates(case, tables):
    tables["transitions"] = {transition_name(case, move): formula(case, own) for move, own in case.rates.items()}
    tables["values"] = values_of(case)
    if case.frailty_sd:
        tables["frailty"] = {}
    if case.first_stay:
        tables["data"]["stay"] = "so_far" if case.first_stay == "column" else case.first_stay
    if case.step != "none":
        tables["time"]["step"] = "visit" if case.step == "visit" else case.step_length * case.per_year
    if case.has_initial:
        initial = tables["initial"] = {"states": ["well"]}
        if "initial" in case.odds:
            initial |= {"states": ["well", "ill"], "formula": formula(case, case.odds["initial"])}
        if case.has_origin:
            initial["at"] = case.origin * case.per_year
        if case.entry == "enrolled":
            initial["enrolled"] = named(case, case.enrolled)


def add_observation(case, tables):
    data = tables["data"]
    data |= {"exact": named(case, case.exact), "continuous": case.observation == "continuous"}
    if has_observation_column(case):
        data["observation"] = "seen"
    if case.weights != "none":
        data |= {"weight": "weight", "weight_kind": case.weights}
    if case.vague_rows == "alive":
        tables["codes"] = {"state": {"alive": named(case, case.living)}}
    if case.misclassification == "yes":
        errors = {" as ".join(named(case, pair)): formula(case, case.odds[pair]) for pair in ((WELL, ILL), (ILL, WELL))}
        tables["misclassification"] = errors
    if case.has_known_column:
        data["known"] = "known"


def add_cycles(case, tables):
    tables["kind"] = "discrete-time"
    tables["time"]["step"] = case.cycle_length * case.per_year
    tables["discrete"] = {"period": case.per_year, "conversion": case.conversion}
    if case.life_table != "none":
        tables["mortality"] = {
            "state": state_names(case)[DEAD],
            "factors": by_name(case, cycles.mortality_factors(case)),
        }
    middle, chances = cycles.middle_age(case), cycles.listed_chances(case)
    scale = 1 if case.age_advances else case.per_year
    if case.table == "matrices":
        ages = {middle - cycles.MATRIX_GAP: 1.0, middle + cycles.MATRIX_GAP: cycles.RATIO}
        tables["matrices"] = {str(age * scale): matrix(case, chances, ratio) for age, ratio in ages.items()}
        return
    tables["probabilities"] = {}
    for move, chance in chances.items():
        if case.table == "pieces":
            written = [{"until": middle * scale, "formula": str(chance)}, {"formula": str(chance * cycles.RATIO)}]
        else:
            written = spelt(case, f"{chance} * exp({cycles.SLOPE} * ({{age}} - {middle}))")
            written += f" * {cycles.X_RATIO} ** x" if move == (WELL, ILL) else ""
        tables["probabilities"][transition_name(case, move)] = written


def matrix(case, chances, ratio):
    rows = {}
    for state in sorted({source for source, _ in chances}):
        leaving = {target: chance * ratio for (source, target), chance in chances.items() if source == state}
        rows[state] = by_name(case, leaving | {state: 1 - sum(leaving.values())})
    return by_name(case, rows)


def file_of(case, rows):
    """The naive simulator's rows as a frame for Sojourn."""
    baseline_at_origin = case.clock == "baseline age" and case.entry == "origin" and case.observation != "visits"
    if baseline_at_origin and case.observation != "continuous":  # Some first rows are events, which are no baseline.
        rows = with_origin_rows(case, rows)
    states = np.array([*state_names(case), "alive", None])[rows["state"]]
    frame = pd.DataFrame({"id": rows["id"], time_column(case): rows["time"] * case.per_year, "state": states})
    frame = frame.assign(**covariate_columns(case, rows))
    if case.clock == "baseline age":
        frame[advancing_columns(case)] = frame.groupby("id")[advancing_columns(case)].transform("first")
        if baseline_at_origin:
            since_origin = rows.groupby("id")["time"].transform("first") - case.origin
            frame[advancing_columns(case)] = frame[advancing_columns(case)].sub(since_origin, axis=0)
    if case.covariate == "late":
        frame["z"] = frame["z"].where(rows["measured"])
    if case.first_stay == "column":
        frame["so_far"] = rows["so_far"] * case.per_year
    if case.has_known_column:
        frame["known"] = rows["known"].astype(int)
    if case.weights in ("frequency", "sampling") and "weight" in rows:
        frame["weight"] = rows["weight"]
    if has_observation_column(case):
        frame["seen"] = kinds_of(case, rows)
    return frame


def kinds_of(case, rows):
    """In words or in msm's numbers, and in some cases blank wherever the default rule will do."""
    visit, continuous, exact = ("visit", "continuous", "exact") if case.seed % 2 else (1, 2, 3)
    kinds = pd.Series(np.where(rows["watched"], continuous, np.where(rows["event"], exact, visit)), rows.index)
    if case.seed % 3 == 0 and case.exact:
        return kinds.where(rows["watched"] | ~rows["state"].isin([WELL, DEAD, BLANK]))
    return kinds


def with_origin_rows(case, rows):
    """For each subject who has none. It has a state only where the model leaves no doubt of it."""
    known = case.starting == "well" and (case.misclassification == "no" or case.has_known_column)
    first = rows.groupby("id").head(1).assign(state=WELL if known else BLANK, event=False, watched=False, known=known)
    first = first[first["time"] > case.origin]
    for name in ("age", "calendar"):
        first[name] -= first["time"] - case.origin
    first["time"] = case.origin
    return pd.concat([first, rows]).sort_values(["id", "time"], ignore_index=True)


def as_intervals(case, frame):
    """Continuous rows as start and stop rows."""
    time, following = time_column(case), frame.groupby("id").shift(-1)
    event = following["state"].mask(following["state"] == frame["state"], "censor")
    intervals = frame.assign(tstop=following[time], event=event).dropna(subset="tstop")
    return intervals.rename(columns={time: "tstart", "state": "istate"})
