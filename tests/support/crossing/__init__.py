"""Random models across combinations of features, checked against a naive simulator.

| File | Job |
| --- | --- |
| features | The features, which of them go together, and those of each seed |
| terms, case, questions | The truth: formulas, parameters, and what is asked about them |
| rates, cycles, paths, cohorts | The naive simulator. It works in years, and never imports Sojourn |
| writing | The truth as a user would write it for Sojourn: a model and a file, in the case's unit and clock |
| rewriting | The same model in another unit, or on another clock |
| frequencies, answers | The naive answers to the question, and Sojourn's |
| comparisons | z values, differences, and their limits |
| check_*, run | The checks |

To add a feature, list it in `features`, give it a meaning in the simulator, and spell it in `writing`.
To see one case: `python3 run.py benchmark crossing --seed N`.
"""
