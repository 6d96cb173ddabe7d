"""What a reader of a fit must be told."""

from sojourn._errors import count, listing
from sojourn._inference.estimates import too_few_refits
from sojourn._saved.record import Record


def alarms(record: Record) -> list[str]:
    """Signs that the calculation itself did not succeed."""
    posterior, notes = record.posterior, []
    if posterior is None or not posterior.mixing:
        if not record.converged:
            notes.append(
                "No optimum was reached, so these estimates must not be used. The likelihood may rise without end, "
                "as when a rate has too few events for its covariates. Simplify the model, or add constraints."
            )
        if posterior and (posterior.pareto_k or 0) > 0.7:
            notes.append(
                f"The normal approximation is poor (Pareto k is {posterior.pareto_k:.2f}, above 0.7), "
                "so its intervals may be wrong. Sample the posterior instead."
            )
        return notes
    mixing = {name: own for name, own in posterior.mixing.items() if own.r_hat is not None}
    if high := [name for name, own in mixing.items() if (own.r_hat or 1) >= 1.01]:
        verdict = "are not yet reliable" if record.converged else "must not be used"
        worst = max(own.r_hat or 1 for own in mixing.values())
        notes.append(
            f"The chains disagree on {listing(high, 4)} (R-hat up to {worst:.3f}), so the draws {verdict}. Draw more."
        )
    if few := [name for name, own in mixing.items() if min(own.ess or 0, own.ess_tail or 0) < 400]:
        notes.append(f"The effective size is below 400 for {listing(few, 4)}, so intervals are rough. Draw more.")
    if posterior.divergent:
        notes.append(
            f"{count(len(posterior.divergent), 'draw')} diverged, so part of the posterior may have been missed. "
            "Raise target_accept towards 1, or give tighter priors."
        )
    return notes


def cautions(record: Record) -> list[str]:
    """What a reader must know before using the estimates."""
    notes = [*alarms(record), *record.findings, *too_few_refits(record, 0.95)]
    if len(record.optima) > 1:
        own, *others = sorted(record.optima, key=lambda optimum: not optimum.chosen)
        gap = min(optimum.minus2loglik for optimum in others) - own.minus2loglik
        rival = f"the next is {gap:.2f} worse" if gap > 0 else f"one that reached no optimum is {-gap:.2f} better"
        measure = "-2 log density" if record.posterior else "-2 log-likelihood"
        if record.smoothing and not record.posterior:
            measure = f"penalised {measure}"
        notes.append(
            f"{sum(optimum.starts for optimum in record.optima)} starts ended in {len(record.optima)} places. "
            f"{own.starts} reached this optimum, and {rival} in {measure}. More starts could find a better one."
        )
    return notes


def notes(record: Record) -> list[str]:
    changes = [note for note in record.data.notes if note not in record.data.doubts]
    return [*record.outdated, *changes, *cautions(record), *record.data.doubts]


def notes_to_show(record: Record) -> list[str]:
    """A reader gets the doubts first."""
    return sorted(notes(record), key=lambda note: note not in record.data.doubts)
