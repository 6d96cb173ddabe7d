"""A fit as text."""

import sojourn

from support.cohorts import cohort, model

DATA = cohort()


def test_the_summary_reads_in_a_terminal_and_in_a_notebook():
    fit = sojourn.fit(model("group"), DATA.assign(group=DATA.group.replace("c", "z<b>")))
    ratio = fit.hazard_ratios().iloc[0]
    assert f"{ratio.lower:#.4g} to {ratio.upper:#.4g}" in repr(fit)
    assert max(map(len, repr(fit).splitlines())) <= 100
    assert "group[T.z&lt;b&gt;]" in fit._repr_html_()
