"""Importers: from the layouts that cohorts come in to a frame of visits."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sojourn._errors import InputError, count
from sojourn._types import Bools


class Imported(NamedTuple):
    """A frame of visits, and what was dropped or changed to make it."""

    visits: pd.DataFrame
    notes: list[str]


def dropping(frame: pd.DataFrame, rows: "Bools | pd.Series[bool]", why: str, notes: list[str]) -> pd.DataFrame:
    if rows.any():
        notes.append(f"Dropped {count(int(rows.sum()), 'row')} {why}.")
    if rows.all():
        raise InputError(f"No row is left. {' '.join(notes)}")
    return frame[~rows]


def in_order(*parts: pd.DataFrame, time: str = "age") -> pd.DataFrame:
    """The rows together, with subjects as they first appear and then by time."""
    frame = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    return frame.iloc[np.lexsort((frame[time], pd.factorize(frame["id"])[0]))].reset_index(drop=True)
