"""A table for LaTeX."""

import re

from pylatexenc.latexencode import UnicodeToLatexEncoder

from sojourn._report.tables.layout import Layout

_LETTERS_A_LINE = 90  # On a page with narrow margins. A wider table is wrapped to the line, whatever that is.
_ENCODER = UnicodeToLatexEncoder(
    replacement_latex_protection="braces-all", unknown_char_policy="keep", unknown_char_warning=False
)


def _escaped(text: str) -> str:
    """A bracket or a star after the end of a row would be read as that end's option."""
    quoted = re.sub(r'"([^"]*)"', "\u201c\\1\u201d", " ".join(text.split()))
    encoded = str(_ENCODER.unicode_to_latex(quoted)).replace("|", r"{\textbar}").replace("--", "-{}-")
    return f"{{}}{encoded}" if encoded.startswith(("[", "*")) else encoded


def _columns(layout: Layout) -> list[str]:
    widths = layout.widths(_LETTERS_A_LINE)
    line = max(sum(widths), 0.8 * _LETTERS_A_LINE)
    sides = ["raggedright" if place < layout.label_columns else "raggedleft" for place in range(len(widths))]
    return [
        rf">{{\{side}\arraybackslash}}p{{\dimexpr {width / line - 5e-4:.3f}\linewidth - 2\tabcolsep}}"
        for side, width in zip(sides, widths, strict=True)
    ]


def as_latex(layout: Layout) -> bytes:
    header, *rows = (" & ".join(own) + r" \\" for own in layout.lines(_escaped, r"\textbf{{{}}}", r"\quad "))
    lines = [r"% Needs \usepackage{array,booktabs,longtable}", r"{\footnotesize\setlength{\tabcolsep}{3pt}"]
    lines += [r"\begin{longtable}{", *_columns(layout), "}"]
    lines += [rf"\caption{{{_escaped(layout.title)}}} \\"] * bool(layout.title)
    for end in (r"\endfirsthead", r"\endhead"):
        lines += [r"\toprule", header, r"\midrule", end]
    for row, line in zip(layout.rows, rows, strict=True):
        lines += [r"\midrule"] * row.is_ruled + [line]
    lines += [r"\bottomrule", r"\end{longtable}"]
    lines += [rf"\noindent {_escaped(note)}\par" for note in layout.notes]
    return "\n".join([*lines, "}\n"]).encode()
