"""The curves of s() terms in the report of a fit."""

from sojourn._inference.curve_table import curve_table
from sojourn._likelihood.curves import curves_of
from sojourn._printing.terms import Terms
from sojourn._report.page import Page
from sojourn._report.style import band, finish, line
from sojourn._saved.fitted import Fitted


def add_smooth_terms(page: Page, fit: Fitted) -> None:
    table = curve_table(fit, 0.95, None).dropna()
    terms = Terms.of(fit)
    for curve in curves_of(fit.structure):
        rows = table[(table["owner"] == curve.owner) & (table["term"] == curve.term)]
        if rows.empty:
            continue
        against = f"against {curve.argument} = {curve.spline.middle:.4g}"
        caption = f"{terms.heading(curve.owner)}: {curve.term}, {against}, with a pointwise 95% band"
        with page.figure(caption, 3.0) as ax:
            ax.axhline(0, color="#777777", linewidth=0.8)
            ax.fill_between(rows["at"], rows["lower"], rows["upper"], **band(0))
            ax.plot(rows["at"], rows["estimate"], **line(0))
            is_rate = curve.predictor is fit.structure.rates
            finish(
                ax,
                terms.words.covariate(curve.argument),
                "Log hazard ratio" if is_rate else "Change in the linear predictor",
            )
