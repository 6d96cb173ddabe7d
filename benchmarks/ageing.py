"""The time to fit the biomarker model, and to predict its state frequencies with 10,000 draws."""

import sojourn

from common import case, print_header, print_machine, print_row, timed

if __name__ == "__main__":
    print_machine()
    model, data = case("biomarker-cohort")
    fit = sojourn.fit(model, data, progress=False)

    def frequencies():
        prediction = sojourn.predict(fit, {"sex": "female"}, draws=10_000)
        return prediction.prevalence(end=range(50, 101), among="no dementia").table()

    frequencies()
    print_header("Task", "Seconds, warm")
    print_row("Fit biomarker-cohort", f"{timed(lambda: sojourn.fit(model, data, progress=False), 3)[0]:.2f}")
    print_row("Its state frequencies at ages 50 to 100, 10,000 draws", f"{timed(frequencies, 3)[0]:.2f}")
