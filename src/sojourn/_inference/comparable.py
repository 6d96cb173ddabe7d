"""Whether two fits' likelihoods are of the same observations, given the same things."""

from sojourn._errors import InputError, listing
from sojourn._model.rules import rules_of
from sojourn._model.spec import Model, enrollable_states, graph_of, states_named
from sojourn._saved.record import Record


def require_same_evidence(first: Record, second: Record) -> None:
    one, other = first.data, second.data
    if one.fingerprint != other.fingerprint:
        raise InputError(
            f"The fits are not to the same data: one has {one.subjects:,} subjects and {one.rows:,} rows, the other "
            f"{other.subjects:,} and {other.rows:,}. A model leaves out subjects who lack one of its covariates."
        )
    if _scheme(first.model) != _scheme(second.model) or not _same_enrolment(first.model, second.model):
        raise InputError(
            'The fits differ in how subjects were sampled or observed ([initial] and its "at" and "enrolled", '
            '"continuous", or the "method" of an ordered probit), so their likelihoods are of different things.'
        )
    sides = [set(record.model.codes) - {record.model.data.state} for record in (first, second)]
    if sides[0] != sides[1] and None in (one.evidence, other.evidence):
        raise InputError(
            f"Only one of the fits explains {listing(sorted(sides[0] ^ sides[1]))}, so they cannot be compared."
        )
    if None not in (one.evidence, other.evidence) and one.evidence != other.evidence:
        columns = sorted({*sides[0], *sides[1], *filter(None, (own.model.data.observation for own in (first, second)))})
        raise InputError(
            f"The fits differ in the evidence that they take from {listing(columns)}, "
            "so their likelihoods are of different things."
        )
    if (one.weights == "sampling") != (other.weights == "sampling"):
        raise InputError('Only one of the fits takes the weights as sampling weights. Set "weight_kind" in both.')
    if len({(own.model.data.cluster, own.model.data.strata) for own in (first, second)}) > 1:
        raise InputError('The fits differ in "cluster" or "strata" under [data]. Give both the same.')


def _scheme(model: Model) -> tuple[object, ...]:
    initial = model.initial
    conditional = initial is None or (initial.at is None and len(initial.states) == 1)
    return (
        model.kind,
        rules_of(model).likelihood_variant(),
        model.data.continuous,
        conditional or (initial and (initial.at is None, initial.enrolled is None)),
    )


def _same_enrolment(first: Model, second: Model) -> bool:
    """Two models may divide the states differently, so they are compared in the words that both know."""
    if not (first.initial and first.initial.enrolled and second.initial and second.initial.enrolled):
        return True
    words = [{*model.states, *model.codes.get(model.data.state, {})} for model in (first, second)]
    return all(_enrols(first, word) == _enrols(second, word) for word in words[0] & words[1])


def _enrols(model: Model, word: str) -> bool:
    assert model.initial is not None
    graph = graph_of(model)
    reachable = graph.reach[graph.mask(model.initial.states)].any(axis=0)
    return bool((states_named(model, word) & enrollable_states(model) & reachable).any())
