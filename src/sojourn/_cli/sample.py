"""sojourn sample"""

import warnings
from typing import Annotated

import typer

import sojourn
from sojourn._cli.common import DataArgument, JsonOption, ModelArgument, SaveOption, SeedOption
from sojourn._cli.fit import show_fit
from sojourn._files import check_writable


def sample(
    model: ModelArgument,
    data: DataArgument,
    out: SaveOption = None,
    approximate: Annotated[bool, typer.Option("--approximate", help="The mode and a normal approximation.")] = False,
    prior_only: Annotated[bool, typer.Option("--prior-only", help="Ignore the outcomes.")] = False,
    draws: Annotated[int, typer.Option(help="Kept draws for each chain.")] = 1000,
    tune: Annotated[int, typer.Option(help="Warm-up draws for each chain.")] = 300,
    chains: Annotated[int, typer.Option(help="They run side by side.")] = 4,
    target_accept: Annotated[float, typer.Option(help="Raise it against divergences.")] = 0.8,
    seed: SeedOption = 0,
    as_json: JsonOption = False,
) -> None:
    """Sample the posterior, under the model's priors and weak defaults."""
    check_writable(out, inputs=[model, data])
    with warnings.catch_warnings(action="ignore", category=sojourn.SojournWarning):  # They are among the notes.
        result = sojourn.sample(
            model,
            data,
            approximate=approximate,
            prior_only=prior_only,
            draws=draws,
            tune=tune,
            chains=chains,
            target_accept=target_accept,
            seed=seed,
        )
    show_fit(result, out, as_json)
