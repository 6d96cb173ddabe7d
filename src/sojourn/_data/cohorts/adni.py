"""The ADNIMERGE table of the Alzheimer's Disease Neuroimaging Initiative, from public descriptions."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn._data.cohorts import Imported, dropping, in_order
from sojourn._errors import count
from sojourn._tables.read import DataSource, read_table
from sojourn._tables.table import Wanted

_STATES = {"cn": "normal", "nl": "normal", "mci": "mci", "dementia": "dementia", "ad": "dementia"}
_NUMBERS = {"PTEDUCAT": "education", "APOE4": "apoe4", "MMSE": "mmse"}
_ASSAYS = ("ABETA", "TAU", "PTAU")


def import_adnimerge(source: DataSource, *, sheet: str | None = None) -> Imported:
    columns = ["RID", "AGE", "Years_bl", "Years.bl", "DX", "PTGENDER", *_NUMBERS, *_ASSAYS]
    table = read_table(source, Wanted(columns, ["RID", "DX", *_ASSAYS], "RID", sheet=sheet))
    notes = table.notes
    (subject, names) = table.identifiers("RID")
    (codes, found) = table.labels("DX")
    states = [_STATES.get(text.casefold().rpartition(" to ")[2]) for text in found]  # In "X to Y", Y is current.
    table.refuse(
        np.array([state is None for state in states] + [False])[codes],
        lambda row: f'DX is "{found[codes[row]]}", which is not CN, NL, MCI or Dementia.',
    )
    baseline = pd.Series(table.numbers("AGE")).groupby(subject).transform("first").to_numpy()
    age = baseline + table.numbers("Years.bl" if table.has("Years.bl") else "Years_bl")
    frame = pd.DataFrame({"id": np.array(names)[subject], "age": age, "state": np.array([*states, None])[codes]})
    if table.has("PTGENDER"):
        frame["sex"] = pd.Series(table.covariate("PTGENDER", categorical=True)).astype(object).str.lower()
    for column, name in _NUMBERS.items():
        if table.has(column):
            frame[name] = table.numbers(column)
    for column in filter(table.has, _ASSAYS):
        text = table.column(column).astype("string").str.strip()
        limit = text.str[0].map({">": "above", "<": "below"})
        frame[column.lower()] = replace(
            table, frame=table.frame.assign(**{str(text.name): text.str.lstrip("<>")})
        ).numbers(column)
        frame[f"{column.lower()}_limit"] = limit.to_numpy()
        if limit.notna().any():
            notes.append(
                f"Put {count(int(limit.count()), 'value')} of {column} at the assay's limit, and marked that in "
                f"{column.lower()}_limit."
            )
    frame = dropping(frame, frame["age"].isna(), "with no AGE or Years_bl", notes)
    frame = dropping(frame, frame["state"].isna(), "with no diagnosis", notes)
    notes.append("Age is AGE, which is at baseline, plus Years_bl. The file has no deaths, so risks ignore death.")
    return Imported(in_order(frame), notes)
