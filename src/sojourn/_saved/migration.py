"""Opening fits of an earlier format, and saying where a later correction has changed what their model means."""

import ast
from collections.abc import Iterator
from typing import Any

from formulaic.formula import Formula as FormulaicFormula

from sojourn._errors import listing, warn
from sojourn._files import FilePath
from sojourn._model.death import dead_states, unclear_states
from sojourn._model.formula import Formula, parse_formula
from sojourn._model.owners import formulas_of, rate_owners
from sojourn._model.spec import Model, follows_from_origin, graph_of, origin_is_a_row, origin_of, time_scale_of
from sojourn._model.time_scale import names_age
from sojourn._model.timing import depends_on_time
from sojourn._saved.record import FORMAT, Record, parse_record


def opened_record(content: Any, path: FilePath) -> Record:
    """A saved fit of any format, as one of today's."""
    record = _migrated(parse_record(content, path))
    for reason in record.outdated:
        warn(reason)
    return record


def _migrated(record: Record) -> Record:
    """Format 2 adds what the weights count, and digests and notes that a fit of format 1 goes without."""
    if record.format == FORMAT:
        return record
    data = record.data
    if record.model.data.weight:
        sampling = record.uncertainty == "robust" or (record.uncertainty == "bootstrap" and data.weighted)
        data = data.model_copy(update={"weights": "sampling" if sampling else "assumed"})
    record = record.model_copy(update={"format": FORMAT, "data": data})
    reasons = [*_changed_likelihoods(record.model), *_changed_data(record)]
    outdated = [f"This fit was saved by an earlier Sojourn, and should be refitted: {reason}." for reason in reasons]
    return record.model_copy(update={"outdated": outdated})


def _changed_likelihoods(model: Model) -> Iterator[str]:
    graph, scale = graph_of(model), time_scale_of(model)
    living = graph.mask(model.data.exact) & ~dead_states(model)
    if living.any() and not model.data.continuous and not model.ordered:
        yield f"it let people enter the exact state {graph.describe(living)} unrecorded"
    if any(_joins_bare_comparisons(text) for formula in formulas_of(model) for text in _factor_texts(formula)):
        yield 'it took "&" or "|" before the comparisons around it'
    if model.ordered:
        formulas = [parse_formula(own.formula) for own in model.exits.values()]
        if any("elapsed" in formula.variables for formula in formulas):
            yield 'if deaths have their own times, it let those predict themselves through "elapsed"'
        elif (model.data.death or model.data.exact) and any(depends_on_time(own, scale) for own in formulas):
            yield "it took the time of each death as a predictor of that death"


def _changed_data(record: Record) -> Iterator[str]:
    model = record.model
    data = record.data
    scale = time_scale_of(record.model)
    low, high = data.ranges.get(scale.column, (0.0, 0.0))
    origin = origin_of(model)
    if origin_is_a_row(model):
        yield "it took any time from the origin to a later first row as a gap between visits"
    elif origin is not None:
        if model.time.step == "visit" and any(depends_on_time(own.formula, scale) for own in rate_owners(model)):
            yield "it held the rates of the origin up to each first row"
        if follows_from_origin(model) and low > origin and dead_states(model).any():
            yield 'nothing checked that deaths before the first rows were recorded, as they must be without "enrolled"'
    untimed = dead_states(model) & unclear_states(model) & ~graph_of(model).mask(model.data.exact)
    if untimed.any() and not model.data.continuous:
        yield f"it counts {graph_of(model).describe(untimed)} as death, without knowing if people attend visits in it"
    from_dates = any("since the first visit" in note for note in data.notes)
    if model.life_table and (from_dates or (low < 1 and not names_age(scale.column) and _reaches_old_age(model))):
        yield f'it read the life table at "{scale.column}" from {low:g} to {high:g}, which looks like time on study'
    if carried := [note.split('"')[1] for note in data.notes if note.startswith("Carried") and " back into " in note]:
        yield f"it carried {listing(carried)} back, which can make time immortal"
    if data.weights == "sampling":
        yield "its AIC, profiles and likelihood-ratio tests take sampling weights for counts"
    elif data.weights == "assumed" and record.uncertainty == "bootstrap":
        yield "its bootstrap resampled whole rows, which is wrong if the weights are counts"


def _reaches_old_age(model: Model) -> bool:
    return any(own.age[-1] > 60 for own in ((model.life_table and model.life_table.hazards) or {}).values())


def _factor_texts(formula: Formula) -> list[str]:
    return [str(factor.expr) for term in FormulaicFormula(formula.text) for factor in term.factors]


def _joins_bare_comparisons(text: str) -> bool:
    """Whether Python's precedence puts an "&" or a "|" inside a comparison."""
    plain = "".join(part if number % 2 == 0 else "x" for number, part in enumerate(text.split("`")))
    try:
        comparisons = [node for node in ast.walk(ast.parse(plain.strip())) if isinstance(node, ast.Compare)]
    except SyntaxError:
        return False
    sides = [side for node in comparisons for side in (node.left, *node.comparators)]
    return any(isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr) for side in sides)
