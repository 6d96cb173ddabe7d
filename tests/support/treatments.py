"""Varied treatments of invented diseases."""

from support.naive_economics import Treatment
from support.trial_designs import FORWARD, FRAIL, IN_CYCLES, REVERSIBLE, WITH_STAYS

_LINGERING = {"lasts": True, "washout": 0.4, "after": 3.5, "half_life": 6}
TREATMENTS = {
    "Rates by age": Treatment(FORWARD),
    "Recoveries, never stopped by stage": Treatment(REVERSIBLE, stops_at_dementia=False, stops_in_care=False),
    "Waning, lasting, washed out": Treatment(REVERSIBLE, 0.3, **_LINGERING),
    "Frailty": Treatment(FRAIL, 0.3, **_LINGERING),
    "Stays": Treatment(WITH_STAYS, after=2.25),
    "Stays, waning, lasting": Treatment(WITH_STAYS, 0.3, **_LINGERING),
    "Cycles": Treatment(IN_CYCLES, 0.3, **_LINGERING, years=12),
}
