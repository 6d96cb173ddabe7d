"""The states of a draft, their order, and the moves between them."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sojourn._errors import InputError, count
from sojourn._model.death import names_death
from sojourn._model.labels import NUMBER
from sojourn._prepare.draft.columns import Survey
from sojourn._prepare.draft.text import key, listed, quoted, unsettled
from sojourn._tables.spellings import means_unknown
from sojourn._types import Ints

_STILL_ALIVE = re.compile(r"(known |last seen |still )?alive|censor(ed)?|living")
_NUMERIC_CODES = {"99", "999", "-9", "-99", "98", "88"}


class Stages(NamedTuple):
    states: list[str]  # From the early to the late.
    vague: list[str]  # Values that stand for any living state.
    final: list[str]
    deaths: list[str]  # By their names.
    moves: Counter[tuple[str, str]]  # Between different states.


def stages_of(data: Survey) -> Stages:
    labels = data.labels
    at_entry = np.bincount(np.delete(data.state, data.later), minlength=len(labels)) / len(np.unique(data.subject))
    rare_at_entry = [name for name, share in zip(labels, at_entry, strict=True) if share < 0.1]  # Unlike a first stage.
    codes = [name for name in rare_at_entry if _STILL_ALIVE.fullmatch(name.casefold()) or name in _NUMERIC_CODES]
    codes += [name for name in labels if means_unknown(name)]
    living = [name for name in labels if name not in codes and not names_death(name)]
    vague = codes if living and len(labels) - len(codes) > 1 else []
    certain = ~np.isin(data.state, [labels.index(name) for name in vague])
    who = data.subject[certain]
    state = np.array(labels, dtype=object)[data.state[certain]]
    changes = np.flatnonzero((np.diff(who) == 0) & (state[1:] != state[:-1]))
    moves = Counter(zip(state[changes].tolist(), state[changes + 1].tolist(), strict=True))
    states = [name for name in labels if name not in vague]
    if "death" in data.keys:
        if not any(map(names_death, states)):
            states.append("dead")
        moves += _deaths_from_column(data, who, state, next(filter(names_death, states)))
    if not moves:
        raise InputError(
            f'No subject changes "{data.keys["state"]}" between rows, so there are no moves to model. '
            f'Is "{data.keys["subject"]}" the subject?'
        )
    deaths = [name for name in states if names_death(name)]
    moves = Counter({pair: number for pair, number in moves.items() if pair[0] not in deaths})  # `check` shows those.
    final = [name for name in states if not any(source == name for source, _ in moves)]
    return Stages(_in_order(data, states, moves, deaths), vague, final, deaths, moves)


def _deaths_from_column(data: Survey, who: Ints, state: Any, dead: str) -> Counter[tuple[str, str]]:
    died = np.unique(data.subject[data.table.labels(data.keys["death"])[0][data.rows] >= 0])
    last = pd.Series(state).groupby(who).last()
    return Counter((name, dead) for name in last[last.index.isin(died)] if name != dead)


def _in_order(data: Survey, states: list[str], moves: Counter[tuple[str, str]], deaths: list[str]) -> list[str]:
    """Numbers in their order, or its reverse if that is how people move; words by the moves; and deaths last."""
    living = [name for name in states if name not in deaths]

    def backward(order: list[str]) -> int:
        return sum(moves[later, earlier] for n, earlier in enumerate(order) for later in order[n + 1 :])

    if all(NUMBER.fullmatch(name) for name in living):
        rising = sorted(living, key=float)
        falls = backward(rising) > 2 * backward(rising[::-1]) + 10
        return [*(rising[::-1] if falls else rising), *deaths]
    first = Counter(data.labels[code] for code in np.delete(data.state, data.later))
    declared = [name for name in data.table.declared_order(data.keys["state"]) if name in living]
    order = sorted(living, key=lambda name: -first[name] / (1 + sum(moves[other, name] for other in living)))
    for _ in living:  # Move each state to where fewest people go back, and neighbours exchange most.
        for name in living:
            rest = [other for other in order if other != name]
            places = [order, *([*rest[:n], name, *rest[n:]] for n in range(len(order)))]
            order = min(places, key=lambda own: _disorder(own, moves))
    is_meant = len(declared) == len(living) and declared != sorted(declared)
    return [*(declared if is_meant and backward(declared) <= backward(declared[::-1]) else order), *deaths]


def _disorder(order: list[str], moves: Counter[tuple[str, str]]) -> int:
    """The places that all moves cross, counting those backwards twice."""
    place = {name: number for number, name in enumerate(order)}
    steps = ((place[b] - place[a], number) for (a, b), number in moves.items() if a in place and b in place)
    return sum(number * (step if step > 0 else -2 * step) for step, number in steps)


def code_lines(data: Survey, stages: Stages) -> list[str]:
    living = listed(name for name in stages.states if name not in (stages.deaths or stages.final))
    heading = f"{'# ' * (not stages.vague)}[codes.{key(data.keys['state'])}]"
    codes = [f"{quoted(name)} = {living}" for name in stages.vague] or [f"# 99 = {living}"]
    for name in sorted(_NUMERIC_CODES.intersection(stages.vague)):
        codes += unsettled(f'Does {name} mean "alive, state unknown"? If it is a state, list it as one.', None, [])
    return ["", "# A value that allows several states is a code.", heading, *codes]


def transition_lines(stages: Stages, continuous: bool) -> list[str]:
    lines = [
        "",
        '# A formula for the log of each rate: "1" is a constant. List only the moves that happen in one step.',
        "[transitions]",
    ]
    ways = {} if continuous else _indirect_moves(stages)
    for move, number in sorted(stages.moves.items(), key=lambda item: tuple(map(stages.states.index, item[0]))):
        remark = f", but perhaps by way of {' and '.join(map(quoted, ways[move]))}" if move in ways else ""
        name = quoted(" -> ".join(move))
        lines.append(f'{"# " * (move in ways)}{name} = "1"  # Seen {count(number, "time")}{remark}.')
    return lines


def _indirect_moves(stages: Stages) -> dict[tuple[str, str], list[str]]:
    """A rare move that commoner ones explain may only be several steps between visits. Gives the states on its way."""
    found = dict[tuple[str, str], list[str]]()
    for (first, last), number in stages.moves.most_common():
        steps = [move for move, own in stages.moves.items() if own > number and move not in found]
        paths = {first: [first]}
        for _ in stages.states:
            paths = {to: [*paths[source], to] for source, to in steps if source in paths} | paths
        if last in paths and last not in stages.final:
            found[first, last] = paths[last][1:-1]
    return found
