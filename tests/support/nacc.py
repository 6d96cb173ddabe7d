"""A made file in the layout of NACC's investigator file. It holds no real person."""

import numpy as np
import pandas as pd

from support.davis import simulate_phase_one


def made_nacc(subjects, seed=0):
    """(The file's frame, the visits that it was made from)"""
    visits, _ = simulate_phase_one(subjects, seed)
    born = pd.to_datetime({"year": 1925 + visits.id % 10, "month": 1 + visits.id % 12, "day": 15})
    when = born + pd.to_timedelta((visits.age * 365.25).round(), unit="D")
    death = when.where(visits.state == "dead").groupby(visits.id).transform("max")
    other = (visits.state == "non-ad").groupby(visits.id).transform("max")
    frame = pd.DataFrame(
        {
            "NACCID": "NACC" + visits.id.astype(str).str.zfill(6),
            "VISITYR": when.dt.year,
            "VISITMO": when.dt.month,
            "VISITDAY": when.dt.day,
            "BIRTHYR": born.dt.year,
            "BIRTHMO": born.dt.month,
            "SEX": 1 + visits.id % 2,
            "EDUC": np.where(visits.id % 50, 8 + visits.id % 12, 99),
            "NACCNE4S": np.where(visits.id % 7, visits.id % 3, 9),
            "NACCUDSD": visits.state.map({"normal": 1, "mci": 3}).fillna(4).astype(int),
            "NACCETPR": np.where(visits.state == "normal", 88, np.where(other, 8, 1)),
            "CDRGLOB": visits.state.map({"normal": 0, "mci": 0.5, "moderate": 2, "severe": 3}).fillna(1),
            "RESIDENC": np.where(visits.institution == 1, 4, 1),
            "NACCDIED": death.notna().astype(int),
            "NACCYOD": death.dt.year.fillna(8888).astype(int),
            "NACCMOD": death.dt.month.fillna(88).astype(int),
            "NPADNC": np.where(death.notna(), visits.id % 4, -4),
        }
    )
    return frame[visits.state != "dead"], visits
