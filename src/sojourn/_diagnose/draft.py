"""A first model file, from the columns of a data set and the moves that it shows."""

import json
import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np

from sojourn._data.dates import holds_dates, read_dates
from sojourn._data.read import DataSource, read_table
from sojourn._data.table import Table, Wanted
from sojourn._errors import InputError, listing
from sojourn._model.cycle_rules import DEATH_NAMES

_USUAL = {
    "subject": r"id|subject|patient|person|participant|ptnum|rid|naccid|.*_?id",
    "time": r"time|years?|months?|days?|age|t|date|.*date|.*time|age_.*",
    "state": r"state|status|stage|dx|diagnosis|.*state",
}
_MOST_STATES = 30


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _guess(table: Table, role: str, given: str | None) -> str:
    if given:
        return str(table.column(given).name)
    for pattern in _USUAL[role].split("|"):
        for name in table.frame.columns:
            if re.fullmatch(pattern, name.strip().casefold()):
                return name
    raise InputError(
        f"Cannot tell which column holds the {role}: name it with --{role}. There are {listing(table.frame.columns)}."
    )


def draft_model(source: DataSource, subject: str | None, time: str | None, state: str | None) -> str:
    named = [name for name in (subject, time, state) if name]
    table = read_table(source, Wanted([*named, "id", "age", "time", "state"], [subject or "id"], all_columns=True))
    subject, time, state = (_guess(table, role, own) for role, own in zip(_USUAL, (subject, time, state), strict=True))
    table = replace(table, subject=subject)
    who, dated = table.identifiers(subject)[0], holds_dates(table, time)
    when = read_dates(table, [time], None)[0] if dated else table.numbers(time)
    codes, states = table.labels(state, merge_case=True)
    if not 2 <= len(states) <= _MOST_STATES:
        raise InputError(
            f'"{state}" has {len(states):,} different values, so it does not look like the state. Name that with '
            "--state."
        )
    order = [row for row in np.lexsort((when, who)) if codes[row] >= 0 and not np.isnan(when[row])]
    moves = Counter((states[codes[a]], states[codes[b]]) for a, b in pairwise(order) if who[a] == who[b])
    vague = [name for name in states if name.casefold() == "alive" and len(states) > 2]
    rank = np.argsort(np.argsort(when, kind="stable"))
    if not all(name.isdigit() for name in states):  # From the early states to the late.
        states = sorted(
            states,
            key=lambda name: (not any(a == name for a, _ in moves), np.median(rank[codes == states.index(name)])),
        )
    final = [name for name in states if name not in vague and not any(a == name != b for a, b in moves)]
    deaths = [name for name in final if name.casefold() in DEATH_NAMES]
    true = [name for name in states if name not in vague]
    lines = [
        "# A first draft, from the columns and the moves in the data. Check every line.",
        f"states = [{', '.join(map(_quoted, true))}]",
        "",
        "[data]",
        f"subject = {_quoted(subject)}",
        f"time = {_quoted(time)}"
        + '  # Dates, taken as years since the first visit. For age, add birth = "COLUMN".' * dated,
        f"state = {_quoted(state)}",
    ]
    if final:
        exact = f"exact = [{', '.join(map(_quoted, deaths or final))}]"
        lines.append(f"{'# ' * (not deaths)}{exact}  # If the moment of entry is known, as for a death.")
    lines += ["", f"# A value that allows several states is a code.\n{'# ' * (not vague)}[codes.{_quoted(state)}]"]
    living = ", ".join(_quoted(name) for name in true if name not in (deaths or final))
    lines += [f"{_quoted(name)} = [{living}]" for name in vague] or [f"# 99 = [{living}]"]
    lines += [
        "",
        '# A formula for the log of each rate: "1" is a constant. List only the moves that happen in one step.',
        "[transitions]",
    ]
    seen = {pair: number for pair, number in moves.items() if pair[0] != pair[1] and not set(pair) & set(vague)}
    if not seen:
        raise InputError(
            f'No subject changes "{state}" between rows, so there are no moves to model. Is "{subject}" the subject?'
        )
    for (first, last), number in sorted(seen.items(), key=lambda item: tuple(map(true.index, item[0]))):
        # A rare move that two commoner ones explain may only be two steps between visits.
        between = [
            s for s in true if min(seen.get((first, s), 0), seen.get((s, last), 0)) > number and last not in final
        ]
        remark = f", but perhaps by way of {_quoted(between[0])}" if between else ""
        lines.append(f'{"# " * bool(between)}{_quoted(f"{first} -> {last}")} = "1"  # Seen {number:,} times{remark}.')
    if others := [name for name in table.frame.columns if name and name not in (subject, time, state)]:
        lines += ["", f"# Other columns, which a formula can use: {', '.join(map(_quoted, others[:40]))}."]
    return "\n".join(lines) + "\n"
