"""Writing tables."""

import pandas as pd

from sojourn._files import FilePath, replacing


def write_csv(frame: pd.DataFrame, path: FilePath) -> None:
    with replacing(path) as draft:
        frame.to_csv(draft, index=False, lineterminator="\n", compression=None)
