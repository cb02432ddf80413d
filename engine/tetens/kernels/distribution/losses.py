"""The loss on one life, over all its policies, where each is settled by one exit.

The life dies at the same quantile of every policy's lifetime, so their pieces simply add up.
"""

import math
from typing import NamedTuple

from tetens.kernels import work as to
from tetens.kernels.assumptions.quadrature import MOST_NODES, NODES, WEIGHTS
from tetens.kernels.distribution import pieces as of
from tetens.kernels.distribution.pieces import NO_ROOM, loss_at
from tetens.kernels.layout import ROWS, Column
from tetens.kernels.rows.load import load
from tetens.kernels.runtime.compile import inline, kernel, routine
from tetens.kernels.runtime.lanes import LANES, any_of, places, rows_of, where, write
from tetens.kernels.runtime.machine import int64
from tetens.kernels.runtime.records import Floats, Indexes, Integers, Table
from tetens.kernels.runtime.references import refer
from tetens.kernels.valuation import course
from tetens.kernels.valuation.course import Span, Wanted
from tetens.kernels.work import Work, by_state, occasion_of

CHANCES, LOSSES = range(2)
_TURN = 4.0  # radians: six Gauss nodes average a wave over this much to within 3e-9


class Lives(NamedTuple):
    """Rows in force with their premiums given. Life k has the rows from starts[k] to the next."""

    columns: Table[Column]
    rows: Indexes  # 0, 1, 2, …
    starts: Integers
    loaded: Integers  # the first of the rows that are in the block
    outcomes: Floats  # working space: the CHANCES and LOSSES of one life
    pieces: Floats
    lots: Integers  # where each lot of pieces that is yet to be added up starts
    claims_only: bool  # leave out all but the benefits on a death within a year
    work: Work


@routine
def open_place(lives: Lives, place: int) -> None:
    if not 0 <= place - lives.loaded[0] < ROWS:
        lives.loaded[0] = place
        load(lives.columns, lives.rows[place : place + ROWS], lives.work.block, 0)
    course.reopen_row(lives.work, place - lives.loaded[0])


@routine
def start_today(w: Work, claims_only: bool, premium: float, wanted: Wanted) -> float:
    """Start the course of the policy in hand. Returns the discount from the valuation to it."""
    p, span = w.policy[0], course.from_today(w)
    if claims_only:
        p.interest = p.guarantee = 0.0
        span = Span(span.now, max(p.duration + 1, span.now), span.origin)
        wanted = Wanted(wanted.options | to.ONLY_DEATHS, wanted.order, 0)
    course.start(w, span, p.state, premium, wanted)
    return 1.0 if p.duration >= 0 else course.discount_to_start(w)


@routine
def _list_outcomes(w: Work, v: float, out: Floats) -> int:
    """Every exit's nodes, which have the loss's moments. Many have no chance."""
    c, used, so_far = w.course[0], 0, v * w.course[0].begun
    while course.next_years(w):
        if used + LANES * (c.count * c.nodes * c.moves + 1) > out.shape[1]:
            return NO_ROOM
        scale, base, so_far = of.survivor_losses(w, v, so_far)
        reach = rows_of(w.years, c.here)[by_state(1, to.REACH, 0)]
        for k in range(c.moves):
            occasion = w.occasions[occasion_of(c, to.AT_ONCE, k)]
            chances, losses = rows_of(w.space, occasion.chances), rows_of(w.space, occasion.losses)
            first = 0 if w.moves[k].stage == to.SPREAD else c.first_instant
            for j in range(first, occasion.points * c.count):
                chance = reach * chances[j]
                write(out[CHANCES], used, chance)
                write(out[LOSSES], used, base + scale * losses[j])
                used += LANES * any_of(chance > 0)
    write(out[CHANCES], used, where(places() == 0, w.reach[0], 0.0))
    write(out[LOSSES], used, so_far)
    return used + LANES


@inline
def _merge_last(lives: Lives, lots: int) -> bool:
    """Add up the last two lots of pieces, in their place."""
    pieces, (first, second, free) = lives.pieces, lives.lots[lots - 2 : lots + 1]
    if 2 * free - first > len(pieces):
        return False
    used = of.add_up(pieces[first:second], pieces[second:free], pieces[free:])
    for k in range(used):
        for item in range(of.PIECE_WIDTH):
            pieces[first + k, item] = pieces[free + k, item]
    lives.lots[lots - 1] = first + used
    return True


@routine
def find_pieces(lives: Lives, life: int, measure: bool) -> tuple[int, float]:
    """Fill lives.pieces. Returns how many, and if asked the sum of the rows' own variances.

    Lots of as many rows are added up as they come, so the work is about in step with the rows.
    """
    w, first, stop, lots, apart = lives.work, lives.starts[life], lives.starts[life + 1], 0, 0.0
    kind, lives.lots[0] = of.GIVEN_DEATH if stop > first + 1 else of.EVERY_EXIT, 0
    for place in range(first, stop):
        open_place(lives, place)
        v = start_today(w, lives.claims_only, w.policy[0].premium, Wanted(to.BY_PIECES, 2, 0))
        own = lives.pieces[lives.lots[lots] :]
        used = of.list_pieces(w, v, kind, own) if len(own) else NO_ROOM
        if used == NO_ROOM:
            return NO_ROOM, 0.0
        apart += of.variance_of(own[:used]) if measure else 0.0
        lives.lots[lots + 1], lots, done = lives.lots[lots] + used, lots + 1, place - first + 1
        while lots > 1 and (done % 2 == 0 or place == stop - 1):
            if not _merge_last(lives, lots):
                return NO_ROOM, 0.0
            lots, done = lots - 1, done // 2
    return lives.lots[1], apart


@routine
def find_outcomes(lives: Lives, life: int, frequency: float) -> int:
    """Fill lives.outcomes, and return how many there are, a multiple of LANES.

    They have the loss's moments, and its characteristic function up to `frequency`.
    """
    w, first, out, count = lives.work, lives.starts[life], lives.outcomes, 0
    if frequency == 0 and lives.starts[life + 1] == first + 1:
        open_place(lives, first)
        v = start_today(w, lives.claims_only, w.policy[0].premium, Wanted(0, 2, 0))
        return _list_outcomes(w, v, out)
    pieces = find_pieces(lives, life, False)[0]
    if pieces == NO_ROOM:
        return NO_ROOM
    for piece in lives.pieces[:pieces]:
        middle = loss_at(piece, 0.5)
        rise = abs(loss_at(piece, 0.0) - middle) + abs(loss_at(piece, 1.0) - middle)
        # So rare an outcome counts in the moments, but not in the distribution.
        turns = rise * frequency / _TURN if piece[of.CHANCE] > 1e-14 else 0.0
        parts = math.ceil(max(min(turns, 1e9), 1.0))
        nodes = MOST_NODES if rise and frequency else int(piece[of.TERMS])
        if count + parts * nodes + LANES > out.shape[1]:
            return NO_ROOM
        for part in range(parts * (piece[of.CHANCE] > 0)):
            for g in range(nodes):
                out[CHANCES, count] = piece[of.CHANCE] * WEIGHTS[nodes, g] / parts
                out[LOSSES, count] = loss_at(piece, (part + NODES[nodes, g]) / parts)
                count += 1
    write(out[CHANCES], count, 0.0)
    write(out[LOSSES], count, 0.0)
    return -(-count // LANES) * LANES


@kernel
def outcomes_of(given: Lives, life: int, frequency: float) -> int:
    return find_outcomes(refer(given), life, frequency)


@kernel
def pieces_by_time(work: Work, premium: float, out: Floats) -> int:
    """For the policy in hand. Returns how many, or NO_ROOM."""
    w = refer(work)
    wanted = Wanted(to.BY_PIECES | to.FINEST | to.FROM_ANY_STATE, 2, 0)
    v = start_today(w, False, premium, wanted)
    return of.list_pieces(w, v, int64(of.BY_TIME), out)


@kernel
def list_losses(
    given: Lives, first: int, stop: int, frequency: float, listed: Floats, sums: Floats
) -> int:
    """List each loss that is not 0, after its expected number. It stops when `listed` is full.

    `sums` are the number listed, and the variance of the lives' total.
    """
    lives = refer(given)
    chances, losses = lives.outcomes[CHANCES], lives.outcomes[LOSSES]
    for life in range(first, stop):
        used, count = find_outcomes(lives, life, frequency), lives.work.policy[0].lives
        if used == NO_ROOM or sums[0] + used > len(listed):
            return life
        mean = 0.0
        for k in range(used):
            mean += chances[k] * losses[k]
        for k in range(used):
            sums[1] += count * chances[k] * (losses[k] - mean) ** 2
            listed[int(sums[0]), 0], listed[int(sums[0]), 1] = count * chances[k], losses[k]
            sums[0] += count * chances[k] > 0 and losses[k] != 0
    return stop


@kernel
def find_covariances(given: Lives, first: int, stop: int, out: Floats) -> int:
    """Twice the sum of the covariances between each life's rows.

    Like the other kernels over lives, it returns the first life that it did not deal with.
    """
    lives = refer(given)
    for life in range(first, stop):
        count, apart = find_pieces(lives, life, True)
        if count == NO_ROOM:
            return life
        out[life] = of.variance_of(lives.pieces[:count]) - apart
    return stop
