"""What each design can expect for each person that it enrols, whatever its size."""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from sojourn._parallel.threads import in_threads
from sojourn._plan.design import Conduct
from sojourn._plan.observed_endpoint import ObservedEndpoint
from sojourn._plan.sizes import Statistic, log_rank, two_proportions
from sojourn._plan.time_grid import SAME_TIME, Counts, TimeGrid
from sojourn._predict.effects import Arm
from sojourn._types import Floats


@dataclass(frozen=True, eq=False)
class Outlook:
    """Designs are in order of arm, years and ages. A first axis of two is for the controls and the treated."""

    chance: Floats  # [2, designs, draws]: of the endpoint within the years, if nobody were censored.
    events: Floats  # Those that the analysis counts.
    analysed: Floats  # [designs]: the share of people whom it counts.
    visits: Floats  # [2, designs], at the estimates.
    statistic: Statistic  # [designs, draws]

    @classmethod
    def of(cls, endpoint: ObservedEndpoint, accrual: Floats, drawn: bool = True, arms: list[Arm] | None = None) -> Self:
        """`accrual` is [arms, years, ages]. Other `arms` may stand in for the designs' own."""
        conduct, arms, years = endpoint.conduct, arms or endpoint.designs.arms, endpoint.years
        longer = accrual * conduct.is_log_rank  # Than the last to be enrolled, the first is followed by so much.
        grid = endpoint.grid(arms, years[:, None] + longer)
        counts = endpoint.counts(grid, arms, drawn)
        reached = counts.reached[grid.place(years)]
        chance = np.array(np.broadcast_arrays(reached[:, :1], reached[:, 1:])).swapaxes(1, 2)

        # [arms, years, ages, ends]
        watched = still_watched(conduct, grid.ends, years[:, None, None], longer[..., None])
        attending = counts.followed[..., 0] * grid.visits[:, None, None]
        both = np.broadcast_arrays(attending[:, :1], attending[:, 1:])
        visits = np.einsum("ayge,beag->bayg", watched, np.array(both))
        if conduct.is_log_rank:
            known = np.array(1 - conduct.dropout)
            events, statistic = _over_time(grid, counts, watched, conduct.ratio)
        else:
            known = still_watched(conduct, years, years, np.zeros(1))[:, None, None]
            events, statistic = chance * known, two_proportions(chance[0], chance[1], conduct.ratio, known)
        draws = chance.shape[-1]
        by_design = Statistic._make(own.reshape(-1, draws) for own in statistic)
        analysed = np.broadcast_to(known, (*accrual.shape, 1)).ravel()
        return cls(
            chance.reshape(2, -1, draws), events.reshape(2, -1, draws), analysed, visits.reshape(2, -1), by_design
        )

    @property
    def direction(self) -> Floats:
        """[designs, 1]: that of the effect at the estimates, which is the one that is hoped for."""
        return np.sign(self.statistic.drift[:, :1])


def still_watched(conduct: Conduct, times: Floats, years: Floats, accrual: Floats) -> Floats:
    """The chance that, at some times since enrolment, someone has not dropped out and the trial has not ended."""
    left = years + accrual - times
    running = np.where(times <= years + SAME_TIME, 1.0, left.clip(0) / accrual.clip(SAME_TIME))
    return np.asarray((1 - conduct.dropout) * np.exp(-conduct.dropout_rate * times) * running)


def _over_time(grid: TimeGrid, counts: Counts, watched: Floats, ratio: float) -> tuple[Floats, Statistic]:
    arms, years, ages, _ = watched.shape
    steps, draws = grid.steps, counts.dated.shape[-1]
    events, statistic = np.empty((2, 2, arms, years, ages, draws))

    def fill(pair: tuple[int, int]) -> None:
        arm, age = pair
        each = [steps.at_risk_and_events(Counts._make(own[:, side, age] for own in counts)) for side in (0, 1 + arm)]
        (at_risk, happening), own = np.array(each).swapaxes(0, 1), watched[arm, :, age][:, steps.end]
        events[:, arm, :, age] = own @ happening
        statistic[:, arm, :, age] = log_rank(steps, at_risk, happening, ratio, own)

    in_threads(fill, list(product(range(arms), range(ages))))
    return events, Statistic(*statistic)
