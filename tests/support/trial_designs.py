"""Twenty varied trials of invented diseases."""

from dataclasses import replace

from support.naive_trials import DEAD, DEMENTIA, MCI, NORMAL, Design, Rate, World

FORWARD = World(
    {
        (NORMAL, MCI): Rate(0.07, 0.06, 0.5),
        (NORMAL, DEAD): Rate(0.025, 0.09),
        (MCI, DEMENTIA): Rate(0.15, 0.03, 0.4),
        (MCI, DEAD): Rate(0.05, 0.08),
        (DEMENTIA, DEAD): Rate(0.15, 0.05),
    }
)
REVERSIBLE = replace(FORWARD, rates=FORWARD.rates | {(MCI, NORMAL): Rate(0.25, -0.02)})
MISGRADED = replace(REVERSIBLE, errors={(NORMAL, MCI): 0.03, (MCI, NORMAL): 0.15, (MCI, DEMENTIA): 0.05})
FRAIL = replace(MISGRADED, frailty=0.7)
WITH_STAYS = replace(MISGRADED, rates=MISGRADED.rates | {(MCI, DEMENTIA): Rate(0.15, 0.03, 0.4, stay=0.6)})
IN_CYCLES = replace(REVERSIBLE, cycle=0.5)

_OR_DEATH = (MCI, DEMENTIA, DEAD)
_FROM_MCI = {"first": MCI, "move": (MCI, DEMENTIA), "endpoint": (DEMENTIA,)}
_TIMED = {"test": "logrank"}
DESIGNS = {
    "First entry": Design(FORWARD),
    "Yearly visits, recoveries": Design(REVERSIBLE, visits_every=1),
    "Two visits, 2 to 1, a fifth lost": Design(REVERSIBLE, years=5, visits_every=2.5, ratio=2, dropout=0.2),
    "Misgraded, 90% power": Design(MISGRADED, 0.5, visits_every=1, power=0.9),
    "Confirmed twice, dropout": Design(MISGRADED, visits_every=0.5, confirm=2, dropout_rate=0.05),
    "Or death, stopping": Design(MISGRADED, 0.4, endpoint=_OR_DEATH, visits_every=1, stopping_rate=0.15),
    "Log-rank": Design(FORWARD, 0.7, **_TIMED),
    "Log-rank, strong effect, 3 to 1": Design(FORWARD, 0.35, ratio=3, **_TIMED),
    "Log-rank, effect upstream, accrual": Design(FORWARD, 0.4, endpoint=(DEMENTIA,), years=5, accrual=3, **_TIMED),
    "Log-rank, waning, 1 to 2": Design(FORWARD, 0.3, half_life=1.5, ratio=0.5, dropout_rate=0.1, **_TIMED),
    "Log-rank, a delay, 50% power": Design(FORWARD, 1, delay=0.7, years=3, accrual=1.5, power=0.5, **_TIMED),
    "Log-rank, harm, level 1%": Design(FORWARD, 1.6, duration=2.3, alpha=0.01, **_TIMED),
    "Log-rank, misgraded, accrual": Design(MISGRADED, 0.5, visits_every=1, years=2.5, accrual=2, **_TIMED),
    "Log-rank, confirmed thrice or death": Design(
        MISGRADED, 0.4, endpoint=_OR_DEATH, visits_every=0.5, confirm=3, accrual=1, dropout_rate=0.08, **_TIMED
    ),
    "Log-rank, most have the event": Design(
        REVERSIBLE, 0.5, years=9, visits_every=3, ages=(85,), **_FROM_MCI, **_TIMED
    ),
    "Frailty, confirmed twice": Design(FRAIL, 0.5, visits_every=1, confirm=2),
    "Frailty, log-rank, stopping": Design(FRAIL, 0.5, visits_every=1, accrual=2, stopping_rate=0.2, **_TIMED),
    "Stays, log-rank, confirmed, stopping": Design(
        WITH_STAYS, 0.5, years=3, visits_every=1, confirm=2, accrual=1.5, stopping_rate=0.1, **_FROM_MCI, **_TIMED
    ),
    "Cycles, confirmed, stopping": Design(IN_CYCLES, 0.5, visits_every=1, confirm=2, stopping_rate=0.2),
    "Cycles, log-rank or death": Design(
        IN_CYCLES, 0.5, endpoint=_OR_DEATH, visits_every=1, accrual=1.75, dropout_rate=0.05, **_TIMED
    ),
}
