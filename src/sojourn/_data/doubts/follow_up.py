"""Follow-up that probably ends in one way for those with an event, and in another for the rest."""

import numpy as np

from sojourn._data.schedule import BY_CHANCE, FEW, Gaps
from sojourn._data.visits import Visits
from sojourn._errors import count
from sojourn._indexing import run_starts
from sojourn._model.death import dead_states
from sojourn._model.spec import Model, graph_of, time_scale_of
from sojourn._types import Bools, Floats, Ints


def follow_up_doubts(model: Model, visits: Visits, steps: Gaps, timed: Bools) -> list[str]:
    """`timed` marks the rows that are the moment of a change."""
    return _no_closing_rows(model, visits, steps, timed) or _late_deaths(model, visits, steps, timed)


def _no_closing_rows(model: Model, visits: Visits, steps: Gaps, timed: Bools) -> list[str]:
    """States that people are seen to leave at exact times, but in which nobody is seen to stay."""
    graph = graph_of(model)
    final_row = ~visits.blank & (visits.last | np.roll(visits.after_last(~visits.blank), -1))
    moved = steps.before[steps.changed & timed[steps.row]].sum(axis=0)
    stayed = (steps.before & steps.after)[~steps.changed & (steps.gap > 0)].sum(axis=0)
    cut_short = visits.recorded[final_row & (visits.first | timed)].sum(axis=0)
    unclosed = ~graph.absorbing & (moved >= 5) & (cut_short >= 5) & (stayed <= 0.25 * cut_short)
    if not unclosed.any():
        return []
    subjects = int((visits.recorded[final_row & (visits.first | timed)] @ unclosed).sum())
    return [
        f"The rows of {count(subjects, 'subject')} stop as they enter {graph.describe(unclosed)}, and "
        f"{'hardly any' if stayed[unclosed].any() else 'no'} row ends follow-up there without a change. Only the time "
        "before events then counts, so rates are too high. Give each a row with that state at the end of follow-up, "
        'or add last_alive = "COLUMN" under [data].'
    ]


def _late_deaths(model: Model, visits: Visits, steps: Gaps, timed: Bools) -> list[str]:
    """Deaths at times when nobody was seen to be alive."""
    dead = dead_states(model)
    died = steps.into(dead) & timed[steps.row]
    alive = steps.after @ ~dead
    has_visits = (alive & steps.inner & ~steps.changed).sum() >= FEW
    if not has_visits and (alive & ~steps.inner).sum() < max(FEW, 0.2 * (~steps.inner).sum()):
        return []  # Where nearly all are followed to their deaths, the last ones are bound to outlast the living.
    since_entry = (visits.time - visits.time[visits.first_where(visits.first)])[steps.row]
    units = time_scale_of(model).in_words(visits.extent)[1]
    evidence = (
        _beyond_the_living(steps.gap, died, alive, f"{units} after the row before")
        or _beyond_the_living(since_entry, died, alive, f"{units} after entry")
        or _after_the_last_visit(visits.subject[steps.row], steps, died, alive & ~timed[steps.row])
    )
    if not evidence:
        return []
    return [
        f"Of {count(int(died.sum()), 'death')}, {evidence}. If deaths are known for longer than survival is, death "
        'rates come out too high. Add last_alive = "COLUMN" under [data], with the time up to which deaths would be '
        'known, or give survivors a row then with a code for "alive".'
    ]


def _beyond_the_living(span: Floats, died: Bools, alive: Bools, since: str) -> str | None:
    limit = float(np.quantile(span[alive], 0.995))
    beyond = span > limit * (1 + 1e-6)
    late, living = int((beyond & died).sum()), int((beyond & alive).sum())
    out_of_proportion = living < beyond.sum() * (1 - died.mean()) / 4 and late > 3 * (living + 1)
    if late < max(8, 0.05 * died.sum()) or not out_of_proportion:
        return None
    return f"{late:,} come over {limit:.3g} {since}, as only {living:,} of {int(alive.sum()):,} rows of the living do"


def _after_the_last_visit(subject: Ints, steps: Gaps, died: Bools, visit: Bools) -> str | None:
    """Where a schedule ends after so many visits, deaths that follow its last have no survivors beside them."""
    so_far: Ints = np.cumsum(visit)
    visits = so_far - np.maximum.accumulate((so_far - visit) * run_starts(subject))
    most = visits.max()
    late = int((died & (visits == most)).sum())
    unfollowed = int((visit & ~steps.inner & (visits == most)).sum())
    earlier = (died & (visits == most - 1)).sum()
    chance = (earlier + 1) / (earlier + (visit & (visits == most)).sum() + 2)  # Of death in the interval before.
    if unfollowed < FEW / 2 or min(2 * chance, 1) ** late > BY_CHANCE:
        return None
    return f"{late:,} follow visit number {most + 1}, after which none of {unfollowed:,} survivors has a row"
