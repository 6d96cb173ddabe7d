"""A first model file, from the columns of a data set and the moves that it shows."""

from sojourn._data.doubts.values import suspected_codes
from sojourn._prepare.draft.columns import Survey, survey
from sojourn._prepare.draft.observation import observation_lines
from sojourn._prepare.draft.stages import code_lines, stages_of, transition_lines
from sojourn._prepare.draft.text import key, listed, quoted
from sojourn._prepare.draft.time import time_lines
from sojourn._tables.read import DataSource


def draft_model(source: DataSource, subject: str | None, time: str | None, state: str | None, sheet: str | None) -> str:
    data = survey(source, subject, time, state, sheet)
    stages = stages_of(data)
    observed, continuous = observation_lines(data, stages)
    lines = [
        "# A first draft, from the columns and the moves in the data. Check every line.",
        *(f"# {note}" for note in data.remarks),
        f"states = {listed(stages.states)}",
        "",
        "[data]",
        *(f"{name} = {quoted(value)}" for name, value in data.keys.items()),
        *data.choices,
        *observed,
        *_value_lines(data),
        *time_lines(data),
        *code_lines(data, stages),
        *transition_lines(stages, continuous),
    ]
    if data.others:
        lines += ["", f"# Other columns, which a formula can use: {', '.join(map(quoted, data.others[:40]))}."]
    return "\n".join(lines) + "\n"


def _value_lines(data: Survey) -> list[str]:
    lines = []
    if any(data.table.declared_order(name) for name in data.others):
        lines.append('level_order = "declared"  # The first level that the file declares is the reference.')
    suspected = {name: suspected_codes(values) for name, values in data.numeric.items()}
    codes = {name: own for name, own in suspected.items() if own}
    if codes:
        entries = ", ".join(f"{key(name)} = [{', '.join(f'{x:.7g}' for x in own)}]" for name, own in codes.items())
        lines += ["# These values stand apart. If they are codes for missing:", f"# missing = {{ {entries} }}"]
    return lines
