"""The loss on one life, over all its policies, as a function of when it dies.

Each policy's loss is a polynomial on each of its pieces, in the share of lives who have died. The
life dies at the same quantile of every policy's lifetime, so those polynomials simply add up.
"""

import math
from typing import NamedTuple

import numpy as np

from tetens.kernels.assumptions.survival import GAUSS
from tetens.kernels.general import prepare, project
from tetens.kernels.layout import COUNT, ON_DEATH, ON_PREMIUM, Array, Model
from tetens.kernels.policy import Policy, read_policy, with_rates
from tetens.kernels.rows.load import load
from tetens.kernels.runtime.compile import inline, kernel, routine
from tetens.kernels.trace import (
    ALIVE,
    CHANCE,
    LOSSES,
    NODES,
    PIECE_WIDTH,
    SHARES,
    SMOOTH,
    Trace,
)
from tetens.kernels.walk import Scratch, Span

NO_ROOM = -1
_TURN = 4.0  # radians: six Gauss nodes average a wave over this much to within 3e-9


class Lives(NamedTuple):
    """Rows in force with their premiums given. Life k has rows[starts[k] : starts[k + 1]]."""

    columns: Array
    block: Array
    rows: Array
    starts: Array
    outcomes: Array  # working space, as in a Trace
    pieces: Array  # and three lots of pieces: the life's, the next policy's, and their sum
    scratch: Scratch
    untraced: Trace
    claims_only: bool  # leave out all but the benefits on a death within a year


@inline
def policy_of(lives: Lives, place: int, model: Model) -> Policy:
    load(lives.columns, lives.rows[place : place + 1], lives.block, 0)
    return read_policy(lives.block, 0, model)


@routine
def _follow(
    lives: Lives, place: int, model: Model, shared: bool, outcomes: Array, pieces: Array
) -> int:
    """Walk a row into whichever of the arrays is not empty, and return the rows that it took."""
    p, none = policy_of(lives, place, model), lives.untraced
    prepare(p, model, lives.scratch, none)
    none.used[1] = none.used[2] = 0
    trace = Trace(none.flows, 1, 0.0, 1.0, shared, outcomes, pieces, none.used)
    span = Span(p.duration, np.inf, p.duration)
    if lives.claims_only:
        p, span = with_rates(p, p.multiple, 0.0), Span(p.duration, p.duration + 1, p.duration)
        for leg in lives.scratch.legs:
            leg.due *= leg.on in (ON_PREMIUM, ON_DEATH)
    project(p, model, span, p.premium, lives.scratch, trace)
    used = none.used[1] + none.used[2]
    return used if used <= len(outcomes) + len(pieces) else NO_ROOM


@inline
def _to_differences(piece: Array) -> None:
    """Turn a smooth piece's losses into the coefficients of Newton's form."""
    for order in range(1, NODES * int(piece[SMOOTH])):
        for k in range(NODES - 1, order - 1, -1):
            rise = piece[LOSSES + k] - piece[LOSSES + k - 1]
            piece[LOSSES + k] = rise / (piece[SHARES + k] - piece[SHARES + k - order])


@inline
def loss_at(piece: Array, share: float) -> float:
    if not piece[SMOOTH]:
        return piece[LOSSES]
    loss = piece[LOSSES + NODES - 1]
    for k in range(NODES - 2, -1, -1):
        loss = loss * (share - piece[SHARES + k]) + piece[LOSSES + k]
    return loss


@inline
def _loss_when(piece: Array, alive: float) -> float:
    return loss_at(piece, min(max((piece[ALIVE] - alive) / max(piece[CHANCE], 1e-300), 0.0), 1.0))


@routine
def _add_up(a: Array, b: Array, out: Array) -> int:
    """The pieces of the sum of two losses. `out` has room for both lots."""
    i = j = count = 0
    top = 1.0
    while i < len(a) and j < len(b):
        end_a = a[i + 1, ALIVE] if i + 1 < len(a) else 0.0
        end_b = b[j + 1, ALIVE] if j + 1 < len(b) else 0.0
        bottom = max(end_a, end_b)
        if bottom < top:
            piece, smooth = out[count], max(a[i, SMOOTH], b[j, SMOOTH])
            piece[ALIVE], piece[CHANCE], piece[SMOOTH] = top, top - bottom, smooth
            for k in range(NODES if smooth else 1):
                alive = top - (top - bottom) * GAUSS[0, k]
                piece[SHARES + k] = GAUSS[0, k]
                piece[LOSSES + k] = _loss_when(a[i], alive) + _loss_when(b[j], alive)
            _to_differences(piece)
            top, count = bottom, count + 1
        # Ends that differ only by rounding are one, or an impossible outcome would lie between.
        i += end_a >= bottom * (1 - 2e-14)
        j += end_b >= bottom * (1 - 2e-14)
    return count


@routine
def _variance(pieces: Array) -> float:
    mean = square = 0.0
    for power in (1, 2):
        for piece in pieces:
            for k in range(NODES if piece[SMOOTH] else 1):
                chance = piece[CHANCE] * (GAUSS[1, k] if piece[SMOOTH] else 1.0)
                loss = loss_at(piece, GAUSS[0, k])
                if power == 1:
                    mean += chance * loss
                else:
                    square += chance * (loss - mean) ** 2
    return square


@routine
def find_pieces(lives: Lives, life: int, model: Model, measure: bool) -> tuple[int, float]:
    """Fill lives.pieces[0]. Returns how many, and if asked the sum of the rows' own variances."""
    whole, more, both = lives.pieces[0], lives.pieces[1], lives.pieces[2]
    count, apart, shared = 0, 0.0, lives.starts[life + 1] > lives.starts[life] + 1
    for place in range(lives.starts[life], lives.starts[life + 1]):
        own = more if count else whole
        used = _follow(lives, place, model, shared, lives.untraced.outcomes, own)
        if used == NO_ROOM or count + used > len(whole):
            return NO_ROOM, 0.0
        for k in range(used):
            _to_differences(own[k])
        apart += _variance(own[:used]) if measure else 0.0
        if count:
            used = _add_up(whole[:count], more[:used], both)
            for k in range(used):
                for item in range(PIECE_WIDTH):
                    whole[k, item] = both[k, item]
        count = used
    return count, apart


@routine
def find_outcomes(lives: Lives, life: int, model: Model, frequency: float) -> int:
    """Fill lives.outcomes, and return how many there are.

    They have the loss's moments, and its characteristic function up to `frequency`.
    """
    first, out, count = lives.starts[life], lives.outcomes, 0
    if frequency == 0 and lives.starts[life + 1] == first + 1:
        return _follow(lives, first, model, False, out, lives.untraced.pieces)
    pieces = find_pieces(lives, life, model, False)[0]
    if pieces == NO_ROOM:
        return NO_ROOM
    for piece in lives.pieces[0, :pieces]:
        middle = loss_at(piece, 0.5)
        rise = abs(loss_at(piece, 0.0) - middle) + abs(loss_at(piece, 1.0) - middle)
        # So rare an outcome counts in the moments, but not in the distribution.
        turns = rise * frequency / _TURN if piece[CHANCE] > 1e-14 else 0.0
        parts, nodes = math.ceil(max(min(turns, 1e9), 1.0)), NODES if rise else 1
        if count + parts * nodes > len(out):
            return NO_ROOM
        for part in range(parts * (piece[CHANCE] > 0)):
            for k in range(nodes):
                out[count, 1] = piece[CHANCE] * (GAUSS[1, k] / parts if rise else 1.0)
                out[count, 2] = loss_at(piece, (part + GAUSS[0, k]) / parts)
                count += 1
    return count


@kernel
def outcomes_of(lives: Lives, life: int, model: Model, frequency: float) -> int:
    return find_outcomes(lives, life, model, frequency)


@kernel
def list_losses(
    lives: Lives, first: int, stop: int, model: Model, frequency: float, listed: Array, sums: Array
) -> int:
    """List each loss that is not 0, after its expected number. It stops when `listed` is full.

    `sums` are the number listed, and the variance of the lives' total.
    """
    for life in range(first, stop):
        used, count = find_outcomes(lives, life, model, frequency), lives.block[COUNT]
        if used == NO_ROOM or sums[0] + used > len(listed):
            return life
        mean = 0.0
        for outcome in lives.outcomes[:used]:
            mean += outcome[1] * outcome[2]
        for outcome in lives.outcomes[:used]:
            sums[1] += count * outcome[1] * (outcome[2] - mean) ** 2
            listed[int(sums[0]), 0], listed[int(sums[0]), 1] = count * outcome[1], outcome[2]
            sums[0] += count * outcome[1] > 0 and outcome[2] != 0
    return stop


@kernel
def find_covariances(lives: Lives, first: int, stop: int, model: Model, out: Array) -> int:
    """Twice the sum of the covariances between each life's rows.

    Like the other kernels over lives, it returns the first life that it did not deal with.
    """
    for life in range(first, stop):
        count, apart = find_pieces(lives, life, model, True)
        if count == NO_ROOM:
            return life
        out[life] = _variance(lives.pieces[0, :count]) - apart
    return stop
