"""Simulated losses. Each life has its own stream of random numbers, whatever thread it is on."""

import math

import numpy as np
from numpy.typing import NDArray

from tetens.kernels.distribution.losses import Lives, find_pieces
from tetens.kernels.distribution.pieces import ALIVE, CHANCE, NO_ROOM, loss_at, mean_of
from tetens.kernels.runtime.compile import inline, kernel
from tetens.kernels.runtime.records import Floats, Integers
from tetens.kernels.runtime.references import refer

GUIDES = 256
MOST_DRAWN = 200  # a row that counts more policies is left to the caller


@inline
def uniform(state: np.uint64) -> tuple[np.uint64, float]:
    """The next state and a number between 0 and 1, by Steele, Lea and Flood's SplitMix64."""
    state += np.uint64(0x9E3779B97F4A7C15)
    z = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state, (np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52


@inline
def _on_exit(pieces: Floats, guides: Integers, u: float) -> float:
    """The loss at this quantile of the exits. The last piece is the survivors'."""
    alive, k = 1 - u * (1 - pieces[len(pieces) - 1, ALIVE]), guides[int(u * GUIDES)]
    while k + 2 < len(pieces) and pieces[k + 1, ALIVE] >= alive:
        k += 1
    return loss_at(pieces[k], min((pieces[k, ALIVE] - alive) / max(pieces[k, CHANCE], 1e-300), 1.0))


@kernel
def draw_lives(
    given: Lives, first: int, stop: int, seeds: NDArray[np.uint64], guides: Integers, totals: Floats
) -> int:
    """Add to each of `totals` but the last a draw of each life's loss less its mean.

    Only exits are drawn, by the gaps between them. What all draws share goes to the last.
    """
    lives, draws = refer(given), len(totals) - 1
    for life in range(first, stop):
        used, count = find_pieces(lives, life, False)[0], lives.work.policy[0].lives
        if used == NO_ROOM:
            return life
        pieces, state, k = lives.pieces[:used], seeds[life], 0
        last = pieces[len(pieces) - 1]
        survives, if_alive = last[ALIVE], loss_at(last, 0.5)
        if count > MOST_DRAWN or survives == 1:
            continue
        for guide in range(GUIDES):
            while k + 2 < used and pieces[k + 1, ALIVE] >= 1 - guide / GUIDES * (1 - survives):
                k += 1
            guides[guide] = k
        mean, whole = mean_of(pieces), math.floor(count)
        # Where hardly a life survives, that loss may be vast, and so is not what the others add to.
        skips = survives > 0.5
        usual, scale = (if_alive, 1 / math.log(survives)) if skips else (mean, 0.0)
        totals[draws] += whole * (usual - mean)
        for copy in range(math.ceil(count)):
            draw, is_part = -1.0, copy == whole
            while True:
                draw += 1
                if skips and not is_part:
                    state, u = uniform(state)
                    draw += math.floor(math.log(u) * scale)
                if draw >= draws:
                    break
                state, u = uniform(state)
                if is_part:
                    if u > count - whole:
                        continue
                    state, u = uniform(state)
                u = u if skips and not is_part else u / (1 - survives)
                loss = _on_exit(pieces, guides, u) if u < 1 else if_alive
                totals[int(draw)] += loss - (mean if is_part else usual)
    return stop
