"""Sizes of trials, by the ages and the states of those who enrol."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from sojourn._api.loading import ModelSource, load_model
from sojourn._api.trials import trial_grid
from sojourn._plan.enrolment import NAMED_AGES, Ages
from sojourn._report.page import Page
from sojourn._report.papers.brookmeyer2019.printed import NAME, SCREENING_FACTOR, STATES
from sojourn._report.papers.common import NOT_GIVEN, arrow, draw, finish_panels, fixed
from sojourn._report.style import log_ticks

NEXT_STEP = {
    "normal": "normal -> amyloid",
    "amyloid": "amyloid -> both",
    "neurodegeneration": "neurodegeneration -> both",
    "both": "both -> mci-ad",
}
# Who is enrolled, and which transition is halved.
MAIN = [*((state, NEXT_STEP[state]) for state in ("normal", "amyloid", "both")), ("preclinical", "amyloid -> both")]
ENDPOINTS = {"mci-ad": "MCI", "dementia": "dementia"}
CHANCES = ["MCI, %:\ncontrol", "MCI, %:\ntreated", "People\nper arm"]


def _trials(
    design: tuple[str, str],
    years: Iterable[float] = (5,),
    ages: Iterable[Ages] = ("uniform",),
    *,
    endpoint: str = "mci-ad",
    multiplier: float = 0.5,
    model: ModelSource = NAME,
    **options: Any,
) -> pd.DataFrame:
    state, target = design
    effects = [{target: multiplier}]
    return trial_grid(model, effects, from_state=state, endpoint=endpoint, years=years, ages=list(ages), **options)


def _figures(row: Any) -> list[str]:
    return [fixed(100 * row.p_control, 2), fixed(100 * row.p_treated, 2), fixed(row.n_per_arm, 0)]


def _heading(design: tuple[str, str]) -> str:
    return f"{STATES[design[0]]}, halving {arrow(design[1])}"


def add_results(page: Page) -> None:
    tables = {design: _trials(design, [5, 10]) for design in MAIN}
    amyloid = tables[MAIN[1]].iloc[0]
    weaker = {design: _trials(design, [5, 10], multiplier=0.75)["n_per_arm"] for design in MAIN}
    page.text(
        "The paper's abstract finds that prevention trials need many thousands of people, for at least five years. "
        "Here, five years to prevent mild cognitive impairment (MCI) due to Alzheimer's disease, in people who have "
        f"amyloid only, takes {amyloid.n_per_arm:,} in each arm if the treatment halves their next step, and "
        f"{weaker[MAIN[1]][0]:,} if it takes a quarter off. Finding them means screening "
        f"{amyloid.screening_factor:.2f} people for each; the supplement has {SCREENING_FACTOR}. To enrol equal "
        f"numbers at each age, as the size assumes, it is {amyloid.screening_factor_by_age:.2f}."
    )
    rows = []
    for design, table in tables.items():
        rows.append([_heading(design)])
        for (_, row), size in zip(table.iterrows(), weaker[design], strict=True):
            screened = [f"{row.n_screened:,}", f"{row.n_screened_by_age:,}"]
            if design[0] == "preclinical":
                screened = [NOT_GIVEN] * 2
            rows.append([f"{row.years:g} years", *_figures(row), *screened, f"{size:,}"])
    to_screen = [f"To screen for both\narms, if the {who}\nhave those ages" for who in ("screened", "enrolled")]
    header = ["Follow-up", *CHANCES, *to_screen, "Per arm,\nwith only a\nquarter off"]
    page.rows("Ages 60 to 85, as many women as men, 80% power, two-sided at 5%", header, rows)
    page.cautions(
        [
            "Only the abstract and the supplement were available, so no published size stands beside these. The "
            "effects and the test, of two proportions with pooled variance, are ASSUMED, and may not be the paper's.",
            "The supplement does not say how a year is cut into quarters. It is ASSUMED that each has a fourth of the "
            "yearly probability, and that death comes first. The last section shows what other ways give.",
        ]
    )


def add_ages(page: Page) -> None:
    ages = NAMED_AGES["uniform"]
    spreads = "; ".join(
        f"{name}, {own[0]} to {own[-1]} (mean {sum(own) / len(own):g})" for name, own in NAMED_AGES.items()
    )
    page.text(
        "The chance of the endpoint is found for each age and sex, and then averaged. Section S.3 has three spreads "
        f"of age, each even and in steps of five years: {spreads}."
    )
    by_sex = [_trials(MAIN[1], ages=ages, profile={"sex": sex}) for sex in ("female", "male")]
    columns = [own[arm] for arm in ("p_control", "p_treated") for own in by_sex]
    rows = [[str(age), *(fixed(100 * own[number], 2) for own in columns)] for number, age in enumerate(ages)]
    header = ["Age", "Control:\nwomen", "Control:\nmen", "Treated:\nwomen", "Treated:\nmen"]
    page.rows("Percent with MCI within five years, from amyloid only", header, rows)

    grids = {design: _trials(design, range(3, 11), NAMED_AGES) for design in MAIN}
    rows = []
    for design, grid in grids.items():
        rows.append([_heading(design)])
        for name, own in grid[grid["years"].isin([5, 10])].groupby("ages", sort=False):
            rows.append([str(name).capitalize(), *(cell for row in own.itertuples() for cell in _figures(row))])
    arms = ["control, %", "treated, %", "per arm"]
    header = ["Ages", *(f"{years} years:\n{words}" for years in (5, 10) for words in arms)]
    page.rows("The chance of MCI and the size, for each spread of age", header, rows)

    with page.panels("People per arm, by the length of follow-up", 2, 2, 5.6) as panels:
        for ax, grid in zip(panels, grids.values(), strict=True):
            for number, (name, own) in enumerate(grid.groupby("ages", sort=False)):
                curve = pd.DataFrame({"time": own["years"], "estimate": own["n_per_arm"].astype(float)})
                draw(ax, curve, number, f"{str(name).capitalize()} ages")
            ax.set_yscale("log")
            log_ticks(ax.yaxis, *ax.get_ylim())
        titles = [_heading(design).replace(", ", ",\n") for design in MAIN]
        finish_panels(panels, titles, "People per arm", x="Years of follow-up", from_zero=False)


def add_criteria(page: Page) -> None:
    page.text(
        "Section S.4 enrols people in one state, found by screening, or a cross-section of everyone who is "
        "preclinical, in the shares of Table S1. Its endpoints are MCI due to Alzheimer's disease, and dementia. "
        "A cross-section needs no screening, but most of it is not at the step that an early treatment slows."
    )
    designs = [*NEXT_STEP.items(), *(("preclinical", target) for target in NEXT_STEP.values())]
    rows = []
    for state in dict(designs):
        rows.append([f"Enrolling {STATES[state].lower()}"])
        for design in (own for own in designs if own[0] == state):
            found = [_trials(design, endpoint=endpoint).iloc[0] for endpoint in ENDPOINTS]
            rows.append([arrow(design[1]), *(cell for row in found for cell in _figures(row))])
    arms = ["control, %", "treated, %", "per arm"]
    header = ["Halving", *(f"To {endpoint}:\n{words}" for endpoint in ENDPOINTS.values() for words in arms)]
    page.rows("Five years, at uniform ages", header, rows)

    rows = []
    for design in NEXT_STEP.items():
        factors = _trials(design, [10], NAMED_AGES)[["screening_factor", "screening_factor_by_age"]]
        rows.append([STATES[design[0]], *(fixed(own, 2) for own in factors.to_numpy().T.ravel())])
    header = ["Enrolling", *(f"{who}:\n{name}" for who in ("Screened", "Enrolled") for name in NAMED_AGES)]
    page.rows("People to screen for each one enrolled, by whose ages are set", header, rows)
    page.text(
        "With a share w of each age, of whom a share f qualify, the supplement's factor is 1 / Σ w f. That holds if "
        "the screened have the ages w, and the enrolled then lean to the ages where most qualify. For the enrolled to "
        "have them, the factor is Σ w / f."
    )


def add_steps(page: Page) -> None:
    model = load_model(NAME)
    versions = {
        "Quarters, each with a fourth of the yearly probability (this page)": model,
        "Quarters, at the constant rate that gives the yearly probability": model.replace(
            discrete=model.discrete.model_dump() | {"conversion": "rate"}
        ),
        "Whole years": model.replace(time={"step": 1}),
    }
    rows = [
        [words, *(f"{_trials(design, model=own)['n_per_arm'][0]:,}" for design in MAIN)]
        for words, own in versions.items()
    ]
    header = ["Steps", *(STATES[state] for state, _ in MAIN)]
    page.rows("People per arm for five years, by how a year is cut and who is enrolled", header, rows)
