"""Dementia prevalence by type under the flat and the ADAMS priors of Shi and others (2024), with diagnostics.

python examples/dementia_priors.py FIGURE.png [VISITS.csv]

Without a file of visits, it simulates a cohort from the paper's estimates. Needs the bayes extra.
"""

import sys
import warnings

import matplotlib.pyplot as plt

import sojourn

PRIORS = {"shi2024-flat": "Flat priors", "shi2024-adams": "ADAMS priors"}
CURVES = {
    "dementia": ("All causes", "#000000", "-"),
    "dementia II": ("Alzheimer's", "#0072B2", "--"),
    "dementia I": ("Other", "#D55E00", ":"),
}


def draw(axes, fit, title):
    table, divergences = fit.parameters(), fit.to_dict()["divergences"]
    checks = f"R-hat up to {table.r_hat.max():.2f}, least size {table.ess.min():.0f}, {divergences} divergent"
    axes.set(title=f"{title}\n{checks}", xlabel="Age")
    if not fit.converged:
        axes.text(0.5, 0.5, "The chains did not mix", ha="center", transform=axes.transAxes)
        return
    for states, (label, colour, line) in CURVES.items():
        curve = sojourn.predict(fit).prevalence(end=range(75, 101), states=states).table()
        axes.plot(curve.time, curve.estimate, line, color=colour, label=label)
        axes.fill_between(curve.time, curve.lower, curve.upper, color=colour, alpha=0.15, linewidth=0)
    axes.legend(frameon=False)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    visits = sys.argv[2] if sys.argv[2:] else sojourn.simulate("shi2024")
    figure, panels = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
    for panel, (name, title) in zip(panels, PRIORS.items(), strict=True):
        with warnings.catch_warnings(action="ignore", category=sojourn.SojournWarning):  # The summary has them.
            fit = sojourn.sample(name, visits, chains=2, draws=500)
        print(fit, end="\n\n")
        draw(panel, fit, title)
    panels[0].set_ylabel("Prevalence, with 95% band")
    figure.savefig(sys.argv[1], dpi=110)
