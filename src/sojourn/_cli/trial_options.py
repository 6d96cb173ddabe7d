"""The options that describe a trial, which trial and planner share."""

import re
from typing import Annotated, Any

import typer

from sojourn._cli.common import from_option, items_of, numbers, shares
from sojourn._errors import InputError

Endpoint = Annotated[list[str], typer.Option(metavar="S", help="The state to prevent. Repeat for a set, death too.")]
Years = Annotated[
    str, typer.Option(metavar="N", help="The follow-up; with accrual, of the last enrolled. 3,5 makes a grid.")
]
Ages = Annotated[
    list[str], typer.Option(help="At enrolment: 60,65 or 60=0.7,65=0.3, or young, uniform, old. Repeat for a grid.")
]
Start = Annotated[float | None, typer.Option(metavar="T", help="The time of enrolment, if age is an advancing column.")]
Alpha = Annotated[float, typer.Option(help="Two-sided.")]
Ratio = Annotated[float, typer.Option(help="Treated for each control.")]
VisitsEvery = Annotated[
    str | None, typer.Option(metavar="G", help="Count the endpoint only at visits, G years apart. 1,2 makes a grid.")
]
Confirm = Annotated[int, typer.Option(metavar="K", help="The successive visits that must record the endpoint.")]
Test = Annotated[str, typer.Option(metavar="NAME", help="proportions or logrank.")]
Accrual = Annotated[float, typer.Option(metavar="YEARS", help="How long enrolment takes.")]
ScreeningRate = Annotated[
    float | None, typer.Option(metavar="N", help="People screened in a year, to find the accrual.")
]
Dropout = Annotated[float, typer.Option(help="The share whose outcome will not be known.")]
DropoutRate = Annotated[float, typer.Option(help="The yearly rate of leaving the trial.")]
StoppingRate = Annotated[float, typer.Option(help="The yearly rate of stopping treatment, and staying in the trial.")]
EffectSd = Annotated[float, typer.Option(help="The SD of the multiplier's logarithm, for the assurance.")]
Rules = Annotated[
    list[str] | None,
    typer.Option("--rule", metavar='"ages=70,75; from=S; x=1; y<12"', help="A rule for entry. Repeat to compare."),
]
Costs = Annotated[
    list[str] | None,
    typer.Option("--cost", metavar="WHAT=PRICE", help="Of a screening, an enrolment or a visit. Repeat for more."),
]
Prevalence = Annotated[str | None, typer.Option(metavar="FILE", help='States of the screened by age, or "model".')]


def ages_from(text: str) -> Any:
    if "=" in text:
        return {numbers(age, "--ages")[0]: share for age, share in shares(text.split(","), "--ages").items()}
    return text if text.isalpha() else numbers(text, "--ages")


def gaps_from(text: str | None) -> list[float] | None:
    return None if text is None else numbers(text, "--visits-every")


def rules_from(texts: list[str] | None) -> dict[str, dict[str, Any]] | None:
    """A rule is named by its own text. One of the word "all" has no terms."""
    return {text: _terms(text) for text in texts} if texts else None


def _terms(text: str) -> dict[str, Any]:
    terms: dict[str, Any] = {}
    for part in filter(str.strip, re.findall(r'(?:"[^"]*"|[^;])+', text)) if text.strip() != "all" else ():
        found = re.fullmatch(r"\s*([^<>=]*[^<>=\s])\s*(<=|>=|<|>|==?)\s*(\S.*?)\s*", part)
        if not found:
            raise InputError(f'--rule takes terms such as "ages=70,75; from=amyloid; apoe4=1; educ<12", not "{part}".')
        name, sign, value = found.groups()
        if name in ("ages", "from"):
            key = "ages" if name == "ages" else "from_state"
            if sign not in ("=", "==") or key in terms:
                raise InputError(f'--rule takes "{name}" once, as a list after "=", and not as in "{text}".')
            terms[key] = ages_from(value) if name == "ages" else from_option(items_of(value))
        else:
            terms.setdefault(name, []).extend(items_of(value) if sign in ("=", "==") else [sign + value])
    return terms
