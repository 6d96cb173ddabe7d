"""Draw docs/example.png from the bundled, simulated cohort."""

from pathlib import Path

from matplotlib.figure import Figure

import sojourn
from sojourn import plot

if __name__ == "__main__":
    fit, woman = sojourn.fit(*sojourn.example()), {"sex": "female", "apoe4": 1}
    figure = Figure((11, 3.3), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[1.1, 1])
    plot.diagram(fit, woman, at=75, ax=left).set_title("Yearly rates at 75, for a woman with APOE-e4")
    course = sojourn.predict(fit, woman).prevalence(start=70, end=range(70, 96), from_state="normal")
    plot.curves(course, label="Share of the living", ax=right).set_title("If normal at 70 (simulated data)")
    figure.savefig(Path(__file__).resolve().parent.parent / "docs" / "example.png", dpi=100)
