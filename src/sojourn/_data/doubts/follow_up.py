"""Follow-up that probably ends in one way for those with an event, and in another for the rest."""

import numpy as np

from sojourn._data.schedule import FEW, Steps
from sojourn._data.visits import Visits
from sojourn._errors import count
from sojourn._model.death import dead_states
from sojourn._model.spec import Model, graph_of, time_scale_of
from sojourn._types import Bools, Floats


def follow_up_doubts(model: Model, visits: Visits, steps: Steps, timed: Bools) -> list[str]:
    """`timed` marks the rows that are the moment of a change."""
    return _no_closing_rows(model, visits, steps, timed) or _late_deaths(model, visits, steps, timed)


def _no_closing_rows(model: Model, visits: Visits, steps: Steps, timed: Bools) -> list[str]:
    """States that people are seen to leave at exact times, but in which nobody is seen to stay."""
    graph, final_row = graph_of(model), ~visits.blank & (visits.last | np.roll(visits.after_last(~visits.blank), -1))
    exits = (steps.changed & timed[steps.row]) @ steps.before
    moved = steps.before[steps.changed & timed[steps.row]].sum(axis=0)
    stayed = (steps.before & steps.after)[~steps.changed & (steps.gap > 0)].sum(axis=0)
    cut_short = visits.recorded[final_row & (visits.first | timed)].sum(axis=0)
    unclosed = exits & ~graph.absorbing & (moved >= 5) & (cut_short >= 5) & (stayed <= 0.02 * cut_short)
    if not unclosed.any():
        return []
    subjects = int((visits.recorded[final_row & (visits.first | timed)] @ unclosed).sum())
    return [
        f"The rows of {count(subjects, 'subject')} stop as they enter {graph.describe(unclosed)}, and "
        f"{'hardly any' if stayed[unclosed].any() else 'no'} row ends follow-up there without a change. Only the time "
        "before events then counts, so rates are too high. Give each a row with that state at the end of follow-up, "
        'or add last_alive = "COLUMN" under [data].'
    ]


def _late_deaths(model: Model, visits: Visits, steps: Steps, timed: Bools) -> list[str]:
    """Deaths at times when nobody was seen to be alive: longer after a row, or after entry, than the living."""
    dead = dead_states(model)
    died, alive = steps.into(dead) & timed[steps.row], steps.after @ ~dead
    survivors = (alive & ~steps.inner).sum()
    if survivors < max(FEW, 0.2 * (~steps.inner).sum()):
        return []
    since_entry = (visits.time - visits.time[visits.first_where(visits.first)])[steps.row]
    for span, since in ((steps.gap, "the row before"), (since_entry, "entry")):
        limit = float(np.quantile(span[alive], 0.995))
        late, living = _beyond(span[died], limit), _beyond(span[alive], limit)
        if late >= max(8, 0.05 * died.sum()) and late > 3 * (living + 1) and _too_many(span, died, limit, late):
            return [
                f"{late:,} of {count(int(died.sum()), 'death')} come over {limit:.3g} "
                f"{time_scale_of(model).in_words(visits.extent)[1]} after {since}, which only {living:,} of "
                f"{int(alive.sum()):,} later rows of the living do. If deaths are known for longer than survival is, "
                'death rates come out too high. Add last_alive = "COLUMN" under [data], with the time up to which '
                'deaths would be known, or give survivors a row then with a code for "alive".'
            ]
    return []


def _beyond(spans: Floats, limit: float) -> int:
    return int((spans > limit * (1 + 1e-6)).sum())


def _too_many(span: Floats, died: Bools, limit: float, late: int) -> bool:
    """Whether the deaths past the limit are out of all proportion to the intervals that end there."""
    return bool(late / _beyond(span, limit) > 1 - (1 - died.mean()) / 4)
