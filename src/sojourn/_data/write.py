"""Writing tables."""

import pandas as pd

from sojourn._files import FilePath, write_text


def csv_text(frame: pd.DataFrame) -> str:
    return frame.to_csv(index=False, lineterminator="\n")


def write_csv(frame: pd.DataFrame, path: FilePath) -> None:
    write_text(path, csv_text(frame))
