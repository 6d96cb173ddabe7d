"""The `sojourn` command. Each command is a thin call to the library, which loads only when it runs."""

import atexit
import gc
import sys
import warnings
from functools import cache
from typing import Annotated

import typer

from sojourn._cli import (
    check,
    decode,
    diagnose,
    economics,
    example,
    fit,
    forecast,
    importing,
    init,
    loglik,
    planner,
    pool,
    predict,
    predictive,
    profile,
    project,
    report,
    sample,
    simulate,
    study,
    table,
    trial,
    validate,
)
from sojourn._cli.common import BAD_INPUT, NO_OPTIMUM, say
from sojourn._errors import ConvergenceError, InputError, SojournWarning
from sojourn._version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
app.command("import")(importing.importing)
for command in (
    init.init,
    check.check,
    diagnose.describe,
    fit.fit,
    loglik.loglik,
    profile.profile,
    pool.pool,
    sample.sample,
    diagnose.assess,
    validate.validate,
    diagnose.influence,
    diagnose.compare,
    diagnose.cross_section,
    diagnose.cox,
    report.report,
    table.table,
    predict.predict,
    decode.decode,
    project.project,
    trial.trial,
    planner.planner,
    economics.economics,
    forecast.forecast,
    simulate.simulate,
    predictive.predictive,
    study.study,
    report.reproduce,
    example.example,
):
    app.command()(command)


def _version(asked: bool) -> None:
    if asked:
        print(f"sojourn {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Multi-state models of disease progression.

    Exit status: 0 done, 2 bad input, 3 no optimum reached.
    """


def main(arguments: list[str] | None = None) -> None:
    if (
        arguments is None
    ):  # The process is ours. Collecting during the imports and at exit takes a fifth of a short run.
        gc.set_threshold(1_000_000)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):  # A state's name may not fit a legacy console. A file can hold any.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    with warnings.catch_warnings(action="always", category=SojournWarning):
        say_once = cache(say)
        warnings.showwarning = lambda message, *_, **__: say_once(f"Warning: {message}")
        try:
            app(arguments, prog_name="sojourn")
        except (InputError, ConvergenceError) as error:
            say(f"Error: {error}")
            sys.exit(BAD_INPUT if isinstance(error, InputError) else NO_OPTIMUM)
