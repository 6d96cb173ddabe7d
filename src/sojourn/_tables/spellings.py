"""How files spell a value that is missing, unknown or in error."""

import re

MISSING = frozenset(
    {
        "",
        ".",
        "-",
        "--",
        "?",
        "\u2013",
        "\u2014",
        "na",
        "n/a",
        "n.a.",
        "#n/a",
        "<na>",
        "nan",
        "nat",
        "null",
        "#null!",
        "\\n",
        "missing",
    }
)
_UNKNOWN = re.compile(
    r"\b(unknown|unk|missing|refused?|refusal|declined|(do not|don.?t) know|dk|no (answer|response)|n/a"
    r"|not (known|available|applicable|assessed|asked|answered|collected|done|recorded|reported|stated))\b"
)
UNCOMPUTED = "#FORMULA!"  # Stands for a spreadsheet's formula that has no stored value.
CELL_ERROR = re.compile(r"#(VALUE!|REF!|DIV/0!|NAME\?|NUM!|SPILL!|CALC!|FIELD!|GETTING_DATA|FORMULA!)|#{4,}|Err:5\d\d")


def means_unknown(text: str) -> bool:
    """Whether a value's label says that there is no value. "Dementia of unknown cause" does not."""
    text = text.strip().casefold()
    rest = re.sub(r"\b(or|and|data|value|system|to answer|other)\b|[\W\d]", "", _UNKNOWN.sub("", text))
    return text in MISSING or (bool(_UNKNOWN.search(text)) and not rest)
