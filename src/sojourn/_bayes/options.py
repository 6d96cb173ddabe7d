"""How a posterior is to be computed, and for which models it can be."""

from dataclasses import dataclass

from sojourn._bayes.nuts import require_bayes
from sojourn._errors import InputError, whole_number
from sojourn._model.spec import Model, frailty_column


@dataclass(frozen=True)
class SamplingOptions:
    """As `sojourn.sample` describes them."""

    approximate: bool = False
    prior_only: bool = False
    draws: int = 1000
    tune: int = 300
    chains: int = 4
    target_accept: float = 0.8

    def __post_init__(self) -> None:
        whole_number("chains", self.chains, 2, 64)
        whole_number("draws", self.draws, 10, 1_000_000 // self.chains)
        whole_number("tune", self.tune, 20, 1_000_000)
        if not 0 < self.target_accept < 1:
            raise InputError(f'"target_accept" must lie between 0 and 1, but is {self.target_accept}.')
        if self.approximate and self.prior_only:
            raise InputError("The prior alone is always sampled, never approximated.")

    def require_suited(self, model: Model) -> None:
        data = model.data
        if data.weight_kind == "sampling":
            raise InputError(
                "A posterior would take sampling weights for counts of subjects, and be far too narrow. "
                "Fit by maximum likelihood, which gives robust errors under them."
            )
        if data.cluster not in (None, data.subject, frailty_column(model)):
            raise InputError(
                f'A posterior would take the subjects of one "{data.cluster}" to be independent, and be too narrow. '
                "Fit by maximum likelihood, which gives robust errors by cluster."
            )
        if data.strata and data.weight and data.weight_kind is None:
            raise InputError(
                'Weights in a stratified sample are taken as sampling weights, unless "weight_kind" says not.'
            )

    def require_installed(self) -> None:
        if not self.approximate:
            require_bayes("nutpie", "arviz")
