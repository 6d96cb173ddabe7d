"""Which states are death. Every figure that tells the living from the dead asks here."""

import re
from functools import lru_cache

import numpy as np

from sojourn._errors import listing, warn
from sojourn._model.rules import rules_of
from sojourn._model.spec import Model, graph_of
from sojourn._model.time_scale import words_of
from sojourn._types import Bools

_DEATH_WORDS = {"dead", "death", "deaths", "deceased", "died", "fatal", "mortality"}
_STAGE_WORDS = {"dementia", "demented", "disabled", "ill", "impaired", "mci", "sick"}


def dead_states(model: Model) -> Bools:
    """Those listed as `dead`, or else a default among the final states.

    One is death if it is named so, and alive if it is named as a stage of disease or people start in it. Any other is
    death if it is timed exactly, or if no final state is either named as death or timed exactly.
    """
    graph = graph_of(model)
    if model.dead is not None:
        return graph.mask(model.dead)
    named = named_dead(model)
    if stated := rules_of(model).stated_dead():
        return named | graph.mask(stated)
    if (named == graph.absorbing).all():
        return named
    unclear = unclear_states(model)
    exact = unclear & (graph.mask(model.data.exact) | model.data.continuous | bool(model.data.observation))
    return named | (exact if named.any() or exact.any() else unclear)


def named_dead(model: Model) -> Bools:
    """The final states that their own name, or a code for them, calls death."""
    graph = graph_of(model)
    sets = {state: (state,) for state in model.states} | model.codes.get(model.data.state, {})
    deaths = [states for name, states in sets.items() if names_death(name)]
    # A code such as "alive or dead" says nothing of its states.
    final = [states for states in deaths if (graph.mask(states) <= graph.absorbing).all()]
    stages = graph.mask(state for state in model.states if _names_stage(state))
    return graph.mask(state for states in final for state in states) & ~stages


def unclear_states(model: Model) -> Bools:
    """The final states of which the model does not say whether they are death."""
    graph = graph_of(model)
    if model.dead is not None:
        return graph.mask(())
    stages = [*filter(_names_stage, model.states), *rules_of(model).stated_living()]
    never_entered = ~np.isin(np.arange(len(model.states)), graph.target)
    starting = graph.mask(model.initial.states if model.initial else ())
    return np.asarray(graph.absorbing & ~named_dead(model) & ~graph.mask(stages) & ~never_entered & ~starting)


@lru_cache(maxsize=4096)
def names_death(name: str) -> bool:
    return bool(words_of(re.sub(r"(?i)non[\W_]?fatal", "", name)) & _DEATH_WORDS)


def _names_stage(state: str) -> bool:
    return bool(words_of(state) & _STAGE_WORDS) and not names_death(state)


def guessed_dead(model: Model) -> Bools:
    """Exact final states that count as death only for want of a word, beside others that are named as death."""
    return dead_states(model) & unclear_states(model) & bool(named_dead(model).any())


def dead_advice(model: Model) -> str:
    named = named_dead(model)
    line = f"dead = [{listing(graph_of(model).names(named if named.any() else dead_states(model)))}]"
    return f"Say which states are death, as in {line} beside the list of states."


def who_is_dead(model: Model) -> str:
    """A sentence for any figure that depends on it. Warns where the model leaves real doubt."""
    graph, dead = graph_of(model), dead_states(model)
    guessed = graph.names(guessed_dead(model))
    guessed_alive = graph.names(unclear_states(model) & ~dead)
    if guessed:
        warn(f"{listing(guessed)} is counted as death, since it is final and timed exactly. {dead_advice(model)}")
    elif guessed_alive and rules_of(model).doubts_final_states:
        warn(f"{listing(guessed_alive)} is counted as alive, although nobody leaves it. {dead_advice(model)}")
    return f"Counted as dead: {', '.join(graph.names(dead))}." if dead.any() else "No state is counted as dead."
