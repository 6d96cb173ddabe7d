"""The tables behind a strategy's totals, at the point values."""

import numpy as np
import pandas as pd

from sojourn._economics.accounts import Accounts
from sojourn._economics.pathway import ON


def _treatment(accounts: Accounts, years: np.ndarray, layers: np.ndarray) -> np.ndarray:
    """The phase of those in some layers, just after some times."""
    pathway = accounts.pathway
    phases = np.array(pathway.phases, object)
    past = pathway.in_phase(ON)[layers] & accounts.is_past_treatment(years)
    return np.asarray(phases[pathway.phase[layers] + past])


def trace(accounts: Accounts) -> pd.DataFrame:
    """The share in each state, setting and phase of treatment that anyone is ever in."""
    pathway, occupancy = accounts.pathway, accounts.occupancy
    edge, state, layer = np.indices(occupancy.shape).reshape(3, -1)
    living = accounts.items.living[state]
    labels = {
        "year": accounts.edges[edge],
        "state": np.array(accounts.items.names)[state],
        "setting": np.where(living, np.array(pathway.settings)[pathway.setting[layer]], ""),
        "treatment": np.where(living, _treatment(accounts, accounts.edges[edge], layer), ""),
    }
    shares = pd.DataFrame(labels).assign(share=occupancy.ravel()).groupby(list(labels), sort=False)["share"].sum()
    wide = shares.unstack("year", fill_value=0, sort=False)
    return wide[wide.any(axis=1)].melt(value_name="share", ignore_index=False).reset_index()[[*labels, "share"]]


def ledger(accounts: Accounts) -> pd.DataFrame:
    """A row for each period, item and layer that has an amount: years, or a number of moves."""
    pathway, items, plain = accounts.pathway, accounts.items, accounts.amounts()[..., 0]
    counted = np.arange(len(items.names)) >= items.states.stop
    valued = [own.any(axis=(1, 2)) for own in (*accounts.rewards.costs.values(), *accounts.rewards.utilities.values())]
    period, item, layer = np.nonzero((plain != 0) & (items.living | (counted & np.any(valued, axis=0)))[:, None])
    is_state, treated = item < items.states.stop, accounts.treated[period, item, layer]
    state = np.where(is_state, item, 0)
    return pd.DataFrame(
        {
            "from_year": accounts.edges[period],
            "to_year": accounts.edges[period + 1],
            "item": np.array(items.names)[item],
            "setting": np.array(pathway.settings)[pathway.setting[layer]],
            "treatment": _treatment(accounts, accounts.edges[period], layer),
            "share_before": np.where(is_state, accounts.occupancy[period, state, layer], np.nan),
            "share_after": np.where(is_state, accounts.occupancy[period + 1, state, layer], np.nan),
            "amount": plain[period, item, layer],
            "for_costs": accounts.for_costs[period, item, layer, 0],
            "for_health": accounts.for_health[period, item, layer, 0],
            "is_state": is_state,
            "is_treated": treated,
            "other_cost": accounts.treatment_costs["other_cost"][period, 0] * treated,
            "disutility": -accounts.treatment_utility[period, 0] * treated,
        }
    )


def breakdown(accounts: Accounts) -> dict[tuple[str, str], float]:
    """By outcome and part."""
    pathway, items, years = accounts.pathway, accounts.items, accounts.for_health[..., 0].sum(axis=0)
    parts = {("years", items.names[own]): years[own].sum() for own in np.flatnonzero(items.living)}
    parts |= {("side_years", items.names[own]): years[own].sum() for own in range(len(years))[items.sides]}
    for index, setting in enumerate(pathway.analysis.settings):
        parts["years_in_setting", setting] = years[items.living][:, pathway.setting == index].sum()
    parts["years_treated", "all"] = accounts.years_treated(accounts.for_health).sum()
    parts["undiscounted_life_years", "all"] = accounts.amounts()[:, items.living].sum()
    parts |= {("qalys", name): own[0] for name, own in accounts.qalys()}
    parts |= {("cost", name): own[0] for name, own in accounts.costs()}
    return {key: float(own) + 0.0 for key, own in parts.items()}
