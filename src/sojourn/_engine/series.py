"""Carrying a batch of vectors through a piece of time each, by a power series; and the reverse pass.

The forward equations p' = p Q(s), for s from 0 to 1, are uniformised: p = exp(-shift s) y, where y' = y M(s) and
M = Q + shift I. With M(s) = sum M_m s^m, the terms of y(s) = sum y_k s^k follow from k y_k = sum y_(k-1-m) M_m.
Constant rates have only M_0, which has no negative entry, so nothing cancels. No matrix is formed: the sums run
over the transitions, only over those between states that some lane follows, and only over the powers that each has.

`points` is `POINTS` if any rate varies, 1 if all are constant, and 0 where no time passes.
"""

from typing import NamedTuple

import numpy as np

from sojourn._engine.chain import Chain
from sojourn._engine.compile import helper
from sojourn._engine.cubic import POINTS, TO_BERNSTEIN, TO_POWERS
from sojourn._engine.lanes import any_positive, larger, load, magnitude, new_rows, splat, store, where_positive
from sojourn._types import Bools, Floats, Ints

# A lane is tame, and so fit for the series, within these limits on rate x time.
_STIFF = 40.0  # On the exit from a state. Past it, squaring is cheaper.
_MOST_CHANGE = 12.0  # On the other coefficients of that exit together, which can cancel.
_MOST_DIP = 1e-3  # On how far a cubic may go below 0, as it does beside a rate that starts at 0 or at infinity.

MOST_TERMS = 160  # What those limits can take, with room to spare. A long path takes one more for each move.
_ROUNDING, _CUBIC_ROUNDING = 1e-15, 1e-12  # A series ends at terms that are this share of each state's sum.
_FADE = 1 / 32  # A term of a cubic's series may be small by chance, so earlier terms count too.
_START, _ROW, _ENTRY = range(3)  # The rows of a table of links.


class Series(NamedTuple):
    """Working space. Arrays of numbers are [rows, LANES]."""

    vector: Floats  # In, [states].
    live: Floats  # In, [states]: 1 for a state to follow, else 0.
    passable: Floats  # In, [transitions]: 0 where what takes it is lost, else 1.
    varies: Bools  # In, [transitions]: whether the rate may differ between the points.
    moves: Floats  # In, [transitions x POINTS]: rate x time at each point. Needed only from live states.
    carried: Floats  # Out, [states]: y(1), which is 0 unless the lane is tame.
    shift: Floats  # Out, one row.
    tame: Floats  # Out, one row: positive if the lane is.
    terms: Floats  # Out, [(POINTS + k) x states]: y_k, after some rows of zeros.
    matrix: Floats  # [(transitions + states) x POINTS]: each power of each entry of M, with the diagonal last.
    size: Floats  # [states]: of the latest terms.
    powers: Ints  # Out, [transitions + states]: how many each entry of M has; none unless its state is followed.
    # The products that make a term: where those for each state start; each one's row of terms, and of the matrix.
    links: Ints
    back_links: Ints  # Likewise, for the reverse pass.
    linked: Ints  # The `powers` that the links were made for.


class Adjoint(NamedTuple):
    by_carried: Floats  # In, [states].
    by_vector: Floats  # Out, [states].
    by_moves: Floats  # Out, [transitions x POINTS]: by their logarithms.
    by_matrix: Floats
    terms: Floats  # The derivative by y_k, over k, from the last term to the first.


def new_series(chain: Chain) -> tuple[Series, Adjoint]:
    states, moves = len(chain.group), len(chain.source)
    entries, terms = (moves + states) * POINTS, (POINTS + MOST_TERMS + chain.depth + 2) * states
    vector, live, passable, *others = new_rows(
        states, states, moves, moves * POINTS, states, 1, 1, terms, entries, states
    )
    powers, linked = np.full((2, moves + states), -1)
    links, back_links = np.zeros((2, 3, entries + 1), np.uint32)
    series = Series._make([vector, live, passable, np.ones(moves, bool), *others, powers, links, back_links, linked])
    series.live[:] = series.passable[:] = 1.0
    return series, Adjoint._make(new_rows(states, states, moves * POINTS, entries, terms))


@helper
def _set_powers(source: Ints, series: Series, points: int) -> bool:
    """Returns whether the links must be made again, which neighbouring batches seldom need."""
    powers, moves = series.powers, len(source)
    for state in range(len(series.live)):
        powers[moves + state] = 1 if points and any_positive(load(series.live, state)) else 0
    for move in range(moves):
        diagonal, own = moves + source[move], points if series.varies[move] else 1
        powers[move] = own if powers[diagonal] else 0
        powers[diagonal] = max(powers[diagonal], powers[move])
    changed = False
    for entry in range(len(powers)):
        changed |= powers[entry] != series.linked[entry]
        series.linked[entry] = powers[entry]
    return changed


@helper
def _set_matrix(source: Ints, target: Ints, series: Series) -> None:
    live, moves, matrix = series.live, series.moves, series.matrix
    states, diagonal, zero = len(live), len(source) * POINTS, splat(0.0)
    for row in range(diagonal, len(matrix)):
        store(matrix, row, zero)
    dip = shift = change = zero
    for move in range(len(source)):
        followed, first, points = load(live, source[move]), move * POINTS, series.powers[move]
        for power in range(points):
            total = load(moves, first)
            if points > 1:
                total = zero
                for point in range(POINTS):
                    total = total + load(moves, first + point) * splat(TO_POWERS[power, point])
            store(matrix, first + power, where_positive(followed, total))
        for k in range(POINTS if points > 1 else 0):
            total = zero
            for power in range(POINTS):
                total = total - load(matrix, first + power) * splat(TO_BERNSTEIN[k, power])
            dip = larger(dip, total)
        kept, own = load(live, target[move]) * load(series.passable, move), diagonal + source[move] * POINTS
        for power in range(points):
            store(matrix, own + power, load(matrix, own + power) - load(matrix, first + power))
            store(matrix, first + power, load(matrix, first + power) * kept)
    failed = zero  # NaN if any rate is that or infinite.
    for state in range(states):
        own, total = diagonal + state * POINTS, zero
        for power in range(1, series.powers[len(source) + state]):
            total = total + magnitude(load(matrix, own + power))
        change = larger(change, total)
        shift = larger(shift, zero - load(matrix, own))
        failed = failed + load(matrix, own) * zero
    for state in range(states):
        store(matrix, diagonal + state * POINTS, load(matrix, diagonal + state * POINTS) + shift)
    excess = larger(larger(shift - splat(_STIFF), change - splat(_MOST_CHANGE)), dip - splat(_MOST_DIP))
    tame = where_positive(failed - excess, splat(1.0))
    store(series.tame, 0, tame)
    store(series.shift, 0, where_positive(tame, shift))
    if any_positive(splat(1.0) - tame):
        for row in range(len(matrix)):
            store(matrix, row, where_positive(tame, load(matrix, row)))


@helper
def _set_links(here: Ints, there: Ints, powers: Ints, links: Ints) -> None:
    """Each state takes from itself, and from `there` along every transition that has it as `here`."""
    moves, count = len(here), 0
    states = len(powers) - moves
    for state in range(states):
        for move in range(moves + 1 if powers[moves + state] else 0):
            other, entry = state, moves + state
            if move < moves:
                other, entry = there[move], move
                if here[move] != state or not powers[moves + other]:
                    continue
            for power in range(powers[entry]):
                links[_ROW, count] = (POINTS - 1 - power) * states + other
                links[_ENTRY, count] = entry * POINTS + power
                count += 1
        links[_START, state + 1] = count


@helper
def expand(chain: Chain, series: Series, points: int) -> int:
    """Carry the vectors forward. Returns the number of the last term."""
    if _set_powers(chain.source, series, points):
        _set_links(chain.target, chain.source, series.powers, series.links)
        _set_links(chain.source, chain.target, series.powers, series.back_links)
    _set_matrix(chain.source, chain.target, series)
    terms, matrix, links, carried, size = series.terms, series.matrix, series.links, series.carried, series.size
    states, zero = len(carried), splat(0.0)
    for state in range(states):
        start = load(series.vector, state) * load(series.live, state) * load(series.tame, 0)
        store(terms, POINTS * states + state, start)
        store(carried, state, start)
        store(size, state, start)
    fade, rounding = splat(_FADE if points > 1 else 0.0), splat(_CUBIC_ROUNDING if points > 1 else _ROUNDING)
    k = 0
    while k < MOST_TERMS + chain.depth:
        for _ in range(2):
            k += 1
            factor = splat(1 / k)
            for state in range(states):
                total = zero
                for link in range(links[_START, state], links[_START, state + 1]):
                    total = total + load(terms, k * states + links[_ROW, link]) * load(matrix, links[_ENTRY, link])
                store(terms, (POINTS + k) * states + state, total * factor)
        # Each state is judged by its own sum, which keeps the relative accuracy of tiny probabilities.
        unfinished = False
        for state in range(states):
            if links[_START, state] < links[_START, state + 1]:
                before = load(terms, (POINTS + k - 1) * states + state)
                latest = load(terms, (POINTS + k) * states + state)
                store(carried, state, load(carried, state) + before + latest)
                store(size, state, (load(size, state) * fade + magnitude(before)) * fade + magnitude(latest))
                unfinished |= any_positive(load(size, state) - magnitude(load(carried, state)) * rounding)
        if not unfinished:
            break
    return k


@helper
def expand_back(chain: Chain, series: Series, adjoint: Adjoint, last: int) -> None:
    """The reverse pass of the `expand` that was last run, and returned `last`."""
    source, target, live, matrix, links = chain.source, chain.target, series.live, series.matrix, series.back_links
    terms, by_matrix, states, zero = adjoint.terms, adjoint.by_matrix, len(live), splat(0.0)
    for step in range(last + 1):
        factor = splat(1 / max(last - step, 1))
        for state in range(states):
            total = load(adjoint.by_carried, state)
            for link in range(links[_START, state], links[_START, state + 1]):
                total = total + load(terms, step * states + links[_ROW, link]) * load(matrix, links[_ENTRY, link])
            store(terms, (POINTS + step) * states + state, total * factor)
    for state in range(states):
        store(adjoint.by_vector, state, load(terms, (POINTS + last) * states + state) * load(live, state))
        for link in range(links[_START, state], links[_START, state + 1]):
            total, row = zero, last * states + links[_ROW, link]
            for k in range(last):
                total = total + load(series.terms, (POINTS + k) * states + state) * load(terms, row - k * states)
            store(by_matrix, links[_ENTRY, link], total)
    for move in range(len(source)):
        followed, first, own = load(live, source[move]), move * POINTS, (len(source) + source[move]) * POINTS
        kept, points = load(live, target[move]) * load(series.passable, move), series.powers[move]
        for point in range(points, POINTS):
            store(adjoint.by_moves, first + point, zero)
        for power in range(points):
            arriving = where_positive(kept, load(by_matrix, first + power))
            store(by_matrix, first + power, arriving - load(by_matrix, own + power))
        for point in range(points):
            total = load(by_matrix, first)
            if points > 1:
                total = zero
                for power in range(POINTS):
                    total = total + load(by_matrix, first + power) * splat(TO_POWERS[power, point])
            store(adjoint.by_moves, first + point, where_positive(followed, total * load(series.moves, first + point)))
