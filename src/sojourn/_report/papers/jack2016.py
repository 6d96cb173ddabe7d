"""Jack and others (2016): transitions between amyloid and neurodegeneration states."""

import numpy as np
import pandas as pd

from sojourn._api.diagnosing import cox, cross_section, describe
from sojourn._api.fitting import fit
from sojourn._api.predicting import predict
from sojourn._api.simulating import simulate
from sojourn._report import figures
from sojourn._report.page import Page
from sojourn._report.sections import add_description, add_diagram, add_estimates

NAME = "jack2016"
WOMEN = {"sex": "female"}
AGES = range(50, 91)
# Per 100 person-years, at 65 and at 85.
PUBLISHED = {
    "A-N- -> A+N-": (4.0, np.nan),
    "A-N- -> A-N+": (1.6, 17.2),
    "A+N- -> A+N+": (6.1, 20.8),
    "A-N+ -> A+N+": (2.6, 13.2),
    "A-N+ -> dementia": (0.6, 1.7),
    "A+N+ -> dementia": (0.8, 7.0),
}


def write(page: Page, seed: int) -> None:
    visits = simulate(NAME, seed=seed)
    with page.section("The cohort: SIMULATED from the published rates and the assumed values"):
        add_description(page, describe(NAME, visits))
    with page.section("Rates, fitted to the simulated cohort"):
        fitted = fit(NAME, visits, seed=seed)
        women = predict(fitted, WOMEN, draws=10_000, seed=seed)
        add_diagram(page, fitted, WOMEN, 75)
        table = (100 * women.rates([65, 85], list(PUBLISHED))).table().rename(columns={"time": "age"})
        published = [PUBLISHED[name][age == 85] for age, name in zip(table["age"], table["transition"], strict=True)]
        page.table(
            "Per 100 person-years. Agreement shows only that the fit recovers its input",
            table.round(1).assign(published=published),
        )
        for caption, chosen in (("Biomarker transitions", slice(4)), ("Progression to dementia", slice(4, 6))):
            with page.figure(caption) as ax:
                figures.curves(100 * women.rates(AGES, list(PUBLISHED)[chosen]), label="Per 100 person-years", ax=ax)
        with page.figure("The rate of neurodegeneration with amyloid, less that without") as ax:
            gap = women.rates(AGES, "A+N- -> A+N+") - women.rates(AGES, "A-N- -> A-N+")
            figures.curves(100 * gap, label="Per 100 person-years", ax=ax)
        add_estimates(page, fitted)
    with page.section("Frequencies and side analyses, in the simulated cohort"):
        section = cross_section(NAME, visits, among="no dementia", knots=[55, 65, 75, 90], at=AGES[::2])
        with page.figure(
            "Women without dementia, by the model (lines); both sexes, from first visits alone (points)"
        ) as ax:
            figures.curves(women.prevalence(end=AGES, among="no dementia"), beside=section, label="Share", ax=ax)
        imaged = visits.assign(imaged=visits["state"].str.startswith("A").astype(int))
        ours = cox(NAME, imaged, endpoint="dementia", indicator="imaged").assign(term="Simulated: imaging is at random")
        theirs = pd.DataFrame(
            [{"term": "Published", "estimate": 1.11, "lower": 0.81, "upper": 1.52, "p": 0.52, "subjects": 3632}]
        )
        page.table("The hazard ratio of dementia for having been imaged", pd.concat([ours, theirs]))
