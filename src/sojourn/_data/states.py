"""Reading a column of states, or of codes for sets of states."""

import numpy as np

from sojourn._errors import suggestion
from sojourn._model.labels import find_label, label
from sojourn._model.spec import Model, graph_of
from sojourn._tables.table import Table
from sojourn._types import Bools


def coded_states(model: Model, table: Table, column: str) -> Bools:
    """[rows, states]: the states that a column's value allows. A blank allows all."""
    graph = graph_of(model)
    meaning = {state: (state,) for state in model.states} | model.codes.get(column, {})
    codes, found = table.labels(column, [label(key) for key in meaning])
    values = table.codes(column)  # A labelled file has both a label and a value.

    def key_of(text: str) -> str | None:
        return find_label(text, model.codes.get(column, {})) or find_label(text, model.states)

    keys = [key_of(text) or key_of(values.get(text, text)) for text in found]
    codes = np.where(np.isin(codes, [n for n, text in enumerate(found) if text == "None" and not keys[n]]), -1, codes)

    def rule(row: int) -> str:
        value = found[codes[row]]
        return (
            f'"{column}" is "{value}", which is neither a state nor a code in [codes.{column}]. '
            f"{suggestion(value, meaning)}"
        )

    table.refuse(np.array([key is None for key in keys] + [False])[codes], rule)
    return np.array([*(graph.mask(meaning[key] if key else ()) for key in keys), graph.mask(model.states)])[codes]
