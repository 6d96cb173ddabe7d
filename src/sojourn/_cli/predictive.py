"""sojourn predictive"""

from typing import Annotated

import typer

import sojourn
from sojourn._cli.common import CsvOption, DataArgument, FitArgument, SeedOption, emit_csv
from sojourn._files import check_writable


def predictive(
    fit: FitArgument,
    data: DataArgument,
    replicates: Annotated[int, typer.Option(help="Each is at a new draw of the parameters.")] = 100,
    out: CsvOption = None,
    seed: SeedOption = 0,
) -> None:
    """Simulate the data again, for prior or posterior predictive checks."""
    check_writable(out, inputs=[fit, data])
    emit_csv(sojourn.predictive(fit, data, replicates, seed=seed), out)
