"""A loss as pieces: each holds the exits by one move in one step, and a last one the survivors.

Within a piece the loss is a polynomial in the share, from 0 to 1, of its exits that have happened.
"""

import numpy as np

from tetens.kernels import work as to
from tetens.kernels.assumptions.quadrature import MOST_NODES, NODES, SO_FAR, WEIGHTS
from tetens.kernels.layout import SAME
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import (
    LANES,
    Lanes,
    Rows,
    every,
    first_lane,
    floats_of,
    local_rows,
    rows_of,
    running_sum,
    where,
)
from tetens.kernels.runtime.machine import int64
from tetens.kernels.runtime.records import Floats
from tetens.kernels.valuation import course
from tetens.kernels.work import Work, by_state, occasion_of

# ALIVE is the chance of reaching the piece, and TERMS how many POWERS its polynomial has.
START, LENGTH, ALIVE, CHANCE, TERMS, POWERS = range(6)
PIECE_WIDTH = POWERS + MOST_NODES
NO_ROOM = -1
# What pieces are for. By time, the polynomials are in the share of the step that has gone. Given
# the time of death, they hold the loss that is then expected, whatever the lapses.
EVERY_EXIT, BY_TIME, GIVEN_DEATH = range(3)
_RATE = MOST_NODES + 1  # after a fitted step's powers and chance: the chance for one then in force
_FITTED = _RATE + 1
# The chance of being alive. Then, given the time of death: the chance of no lapse so far, and the
# expected loss on the others.
_SoFar = tuple[float, float, float]


@inline
def survivor_losses(w: Work, v: float, so_far: float) -> tuple[Lanes, Lanes, float]:
    """For the years in hand: the discount to each, and what a survivor has cost by its end."""
    year = rows_of(w.years, w.course[0].here)
    from_now = v * year[to.FROM_NOW]
    own = from_now * year[by_state(1, to.CENTRE, 0)]
    before, whole = running_sum(own)
    return from_now, so_far + before + own, so_far + first_lane(whole)


@inline
def _fit(losses: Rows, shares: Rows, nodes: int, out: Rows) -> None:
    """The powers of the polynomial through the nodes, by way of Newton's form."""
    is_sound = every(1.0)
    for order in range(1, nodes):
        for g in range(nodes - 1, order - 1, -1):
            gap = shares[g] - shares[g - order]
            # Where a density is infinite, too few leave for the shape of their loss to matter.
            is_sound = where(gap > 1e-3, is_sound, 0.0)
            losses[g] = (losses[g] - losses[g - 1]) / gap
    for g in range(nodes):
        out[g] = losses[g] if g == 0 else where(is_sound > 0, losses[g], 0.0)
    for g in range(nodes - 2, -1, -1):
        for k in range(g, nodes - 1):
            out[k] -= where(is_sound > 0, shares[g], 0.0) * out[k + 1]


@inline
def _fit_move(w: Work, k: int, nodes: int, kind: int, scale: Lanes, base: Lanes, out: Rows) -> None:
    c, space, move = w.course[0], rows_of(w.space, 0), w.moves[k]
    occasion, clock = w.occasions[occasion_of(c, to.AT_ONCE, k)], w.clocks[move.clock]
    reach = rows_of(w.years, c.here)[by_state(1, to.REACH, 0)]
    losses, shares, powers = local_rows(6), local_rows(6), local_rows(6)
    density = clock.leaving if kind == GIVEN_DEATH else occasion.chances
    for j in range(c.count):
        here, chance, whole = (j * c.moves + k) * _FITTED, every(0.0), every(0.0)
        if move.stage != to.SPREAD and j < c.first_instant:
            out[here + _RATE - 1] = out[here + _RATE] = chance
            continue
        for g in range(nodes):
            losses[g] = base + scale * space[occasion.losses + g * c.count + j]
            chance += space[occasion.chances + g * c.count + j]
            whole += space[density + g * c.count + j] if nodes > 1 else every(1.0)
        for g in range(nodes if nodes > 1 else 0):
            shares[g] = every(0.0)
            for other in range(nodes):
                shares[g] += SO_FAR[nodes, g, other] * space[density + other * c.count + j]
            shares[g] = every(NODES[nodes, g]) if kind == BY_TIME else shares[g] * (1 / whole)
        _fit(losses, shares, nodes, powers)
        for g in range(nodes):
            out[here + g] = powers[g]
        out[here + _RATE - 1] = reach * chance
        out[here + _RATE] = space[(clock.gone if move.stage == to.SPREAD else move.rates) + j]


@routine
def _fit_steps(w: Work, kind: int, scale: Lanes, base: Lanes, out: Rows) -> None:
    for k in range(w.course[0].moves):
        nodes = w.course[0].nodes if w.moves[k].stage == to.SPREAD else 1
        if nodes == 3:
            _fit_move(w, k, int64(3), kind, scale, base, out)
        else:
            _fit_move(w, k, nodes, kind, scale, base, out)


@inline
def _list_years(
    w: Work, kind: int, nodes: int, items: Floats, out: Floats, used: int, so_far: _SoFar
) -> tuple[int, _SoFar]:
    """Add the pieces of the years in hand, from their fitted steps."""
    c, cuts, (alive, stayed, lapsed) = w.course[0], w.cuts, so_far
    count, moves, first_instant = c.count, c.moves, c.first_instant
    year, now, stop = c.year, c.now - SAME, c.stop - SAME
    for lane in range(LANES):
        if year + lane > stop + 2 * SAME:
            break
        for j in range(count):
            for k in range(moves):
                is_spread = w.moves[k].stage == to.SPREAD
                if j < first_instant and not is_spread:
                    continue
                here = (j * moves + k) * _FITTED * LANES + lane
                chance, rate = items[here + LANES * (_RATE - 1)], items[here + LANES * _RATE]
                if kind == GIVEN_DEATH and not is_spread:
                    if rate > 0:
                        lapsed, stayed = lapsed + stayed * rate * items[here], stayed * (1 - rate)
                    continue
                chance = alive * rate if kind == GIVEN_DEATH else chance
                time = year + lane + cuts[j + (not is_spread)].time
                is_shown = kind == BY_TIME and is_spread and now < time < stop
                if chance > 0 or (is_shown and alive > 0):
                    piece = out[used]
                    piece[START], piece[TERMS] = time, nodes if is_spread else 1
                    piece[LENGTH] = (cuts[j + 1].time - cuts[j].time) * is_spread
                    piece[ALIVE], piece[CHANCE] = alive, chance
                    piece[POWERS] = lapsed + stayed * items[here]
                    for g in range(1, MOST_NODES):
                        is_used = g < nodes and is_spread
                        piece[POWERS + g] = stayed * items[here + LANES * g] if is_used else 0.0
                    alive, used = max(alive - chance, 0.0), used + 1
    return used, (alive, stayed, lapsed)


@routine
def list_pieces(w: Work, v: float, kind: int, out: Floats) -> int:
    """Run a course that has begun, of one state and the second order. Returns how many pieces.

    Its PVs are multiplied by v.
    """
    c, used, so_far = w.course[0], int64(0), v * w.course[0].begun
    alive, stayed, lapsed, end = 1.0, 1.0, 0.0, c.now
    while course.next_years(w):
        if used + LANES * c.count * c.moves + 1 > len(out):
            return NO_ROOM
        scale, base, so_far = survivor_losses(w, v, so_far)
        fitted, before = rows_of(w.space, c.free), (alive, stayed, lapsed)
        _fit_steps(w, kind, scale, base, fitted)
        items, end = floats_of(fitted), min(c.year + float(LANES), c.stop)
        if kind == GIVEN_DEATH and c.nodes == 3:
            used, after = _list_years(w, int64(GIVEN_DEATH), int64(3), items, out, used, before)
        else:
            used, after = _list_years(w, kind, c.nodes, items, out, used, before)
        alive, stayed, lapsed = after
        alive = alive if kind == GIVEN_DEATH else w.reach[0]
    last = out[used]
    last[START], last[LENGTH], last[ALIVE], last[CHANCE], last[TERMS] = end, np.inf, alive, alive, 1
    for g in range(MOST_NODES):
        last[POWERS + g] = 0.0 if g else lapsed + stayed * so_far
    return used + 1


@inline
def loss_at(piece: Floats, share: float) -> float:
    loss = 0.0
    for g in range(int(piece[TERMS]) - 1, -1, -1):
        loss = loss * share + piece[POWERS + g]
    return loss


@inline
def _add_part(
    piece: Floats, start: float, width: float, terms: int, out: Floats, is_first: bool
) -> None:
    """Add the polynomial for the shares of a piece from `start`, as one from 0 to 1."""
    space = local_rows(1)
    powers, scale = floats_of(space), 1.0
    for g in range(terms):
        powers[g] = piece[POWERS + g]
    for g in range(terms):
        for k in range(terms - 2, g - 1, -1):
            powers[k] += start * powers[k + 1]
        out[POWERS + g] = powers[g] * scale + (0.0 if is_first else out[POWERS + g])
        scale *= width


@routine
def add_up(a: Floats, b: Floats, out: Floats) -> int:
    """The pieces of the sum of two losses on one life. `out` has room for both lots."""
    i = j = count = 0
    top = 1.0
    while i < len(a) and j < len(b):
        end_a = a[i + 1, ALIVE] if i + 1 < len(a) else 0.0
        end_b = b[j + 1, ALIVE] if j + 1 < len(b) else 0.0
        bottom = max(end_a, end_b)
        if bottom < top:
            piece, terms = out[count], max(a[i, TERMS], b[j, TERMS])
            piece[ALIVE], piece[CHANCE], piece[TERMS] = top, top - bottom, terms
            for part, end, is_first in ((a[i], end_a, True), (b[j], end_b, False)):
                each = 1 / max(part[ALIVE] - end, top - bottom)
                start, width = max(part[ALIVE] - top, 0.0) * each, (top - bottom) * each
                if terms <= 3:
                    _add_part(part, start, width, int64(3), piece, is_first)
                else:
                    _add_part(part, start, width, int64(MOST_NODES), piece, is_first)
            for g in range(3, MOST_NODES if terms <= 3 else 0):
                piece[POWERS + g] = 0.0
            top, count = bottom, count + 1
        # Ends that differ only by rounding are one, or an impossible outcome would lie between.
        i += end_a >= bottom * (1 - 2e-14)
        j += end_b >= bottom * (1 - 2e-14)
    return count


@inline
def _square(piece: Floats, nodes: int, about: float) -> float:
    found = 0.0
    for g in range(nodes):
        loss = piece[POWERS + nodes - 1]
        for k in range(nodes - 2, -1, -1):
            loss = loss * NODES[nodes, g] + piece[POWERS + k]
        found += WEIGHTS[nodes, g] * (loss - about) * (loss - about)
    return piece[CHANCE] * found


@inline
def _mean(piece: Floats, terms: int) -> float:
    mean = piece[POWERS]
    for g in range(1, terms):
        mean += piece[POWERS + g] * (1 / (g + 1))
    return mean


@routine
def mean_of(pieces: Floats) -> float:
    mean = 0.0
    for k in range(len(pieces)):
        piece = pieces[k]
        own = _mean(piece, int64(3)) if piece[TERMS] <= 3 else _mean(piece, int64(MOST_NODES))
        mean += piece[CHANCE] * own
    return mean


@routine
def variance_of(pieces: Floats) -> float:
    mean, square = mean_of(pieces), 0.0
    for k in range(len(pieces)):
        piece = pieces[k]
        if piece[TERMS] <= 3:
            gap, b, c = _mean(piece, int64(3)) - mean, piece[POWERS + 1], piece[POWERS + 2]
            square += piece[CHANCE] * (gap * gap + (b + c) * (b + c) * (1 / 12) + c * c * (1 / 180))
        else:
            square += _square(piece, int64(MOST_NODES), mean)
    return square
