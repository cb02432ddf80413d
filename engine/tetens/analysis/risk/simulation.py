"""A seeded simulation of the total loss, as a check on its distribution."""

import math
import threading
from collections.abc import Iterable
from functools import partial

import numpy as np

from tetens.kernels.distribution.draws import GUIDES, MOST_DRAWN, draw_lives
from tetens.portfolio.held import ROW, Held
from tetens.portfolio.lives import Lives

CONFIDENCE = 0.95
_AT_ONCE = 4_000_000  # draws times outcomes


def simulate(rows: Iterable[Held], sd: float, draws: int, seed: int, threads: int) -> np.ndarray:
    """Sorted draws of the total loss less its mean."""
    totals, key = np.zeros(draws), np.random.SeedSequence(seed).generate_state(1, np.uint64)
    for held in rows:
        lives = Lives(held)
        numbers = held.frame[ROW].to_numpy()[lives.firsts].astype(np.uint64)
        seeds = _scrambled(_scrambled(numbers) ^ key)
        totals += np.sum(lives.shared_out(threads, partial(_few, lives, seeds, draws)), axis=0)
        counts = lives.number("count")
        for life in np.flatnonzero(counts > MOST_DRAWN):
            random = np.random.default_rng(seeds[life])
            totals += _many(*lives.outcomes(int(life), 1000 / sd), counts[life], draws, random)
    return np.sort(totals)


def _scrambled(x: np.ndarray) -> np.ndarray:
    for factor in (0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53):
        x = (x ^ (x >> np.uint64(33))) * np.uint64(factor)
    return x ^ (x >> np.uint64(33))


def _few(
    lives: Lives, seeds: np.ndarray, draws: int, some: range, stop: threading.Event
) -> np.ndarray:
    totals = np.zeros(draws + 1)
    lives.run(some, stop, draw_lives, seeds, np.zeros(GUIDES, np.int64), totals)
    return totals[:-1] + totals[-1]


def _many(
    chances: np.ndarray, losses: np.ndarray, count: float, draws: int, random: np.random.Generator
) -> np.ndarray:
    """For a row of many policies, it is quicker to draw how many have each outcome."""
    chances = chances / chances.sum()
    losses = losses - chances @ losses
    counts = int(count) + (random.random(draws) < count % 1)
    lots = np.array_split(counts, 1 + draws * len(chances) // _AT_ONCE)
    return np.concatenate([random.multinomial(lot, chances) @ losses for lot in lots])


def estimates(draws: np.ndarray, p: float) -> dict[str, tuple[float, float, float]]:
    """The fund and the tail expectation, each with the ends of its confidence interval.

    The fund's is from the binomial law of order statistics, and is infinite where there are too
    few draws. The other's is by the normal approximation.
    """
    from scipy.stats import binom, norm

    n, outside = len(draws), (1 - CONFIDENCE) / 2
    ranked = np.concatenate([[-np.inf], draws, [np.inf]])
    fund = ranked[max(math.ceil(n * p - 1e-9), 1)]
    low, high = binom.ppf([outside, 1 - outside], n, p).astype(int)
    excess = np.maximum(draws - fund, 0) / (1 - p)
    tail, error = fund + excess.mean(), norm.isf(outside) * excess.std() / math.sqrt(n)
    error = error if high < n else np.inf
    return {
        "fund": (fund, ranked[low], ranked[high + 1]),
        "cte": (tail, tail - error, tail + error),
    }
