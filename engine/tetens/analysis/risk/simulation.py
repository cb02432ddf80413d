"""A seeded simulation of the total loss, as a check on its distribution."""

import math
import threading
from collections.abc import Iterable
from functools import partial

import numpy as np

from tetens.arrays import Hashes
from tetens.kernels.distribution.draws import GUIDES, MOST_DRAWN, draw_lives
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.passes.lives import Lives
from tetens.portfolio.passes.valued_rows import ROW, ValuedRows

CONFIDENCE = 0.95
_AT_ONCE = 4_000_000  # draws times outcomes
_PATHS_A_ROUND = 10_000_000


def simulate(rows: Iterable[ValuedRows], sd: float, draws: int, seed: int, threads: int) -> Floats:
    """Draws of the total loss less its mean, on lives whose loss is settled by one exit."""
    totals = np.zeros(draws)
    for lives in map(Lives, rows):
        seeds = _seeds(lives, seed)
        totals += sum(lives.shared_out(threads, partial(_few, lives, seeds, draws)))
        counts = lives.number("count")
        for life in np.flatnonzero(counts > MOST_DRAWN):
            random = np.random.default_rng(seeds[life])
            totals += _many(*lives.outcomes(int(life), 1000 / sd), counts[life], draws, random)
    return totals


def simulate_paths(rows: Iterable[ValuedRows], draws: int, seed: int, threads: int) -> Floats:
    """The same for rows that can be in force in several states."""
    totals, each = np.zeros(draws), max(_PATHS_A_ROUND // draws, 16)
    for lives in map(Lives, rows):
        work = partial(_paths, lives, _seeds(lives, seed), draws)
        totals += sum(lives.shared_out(threads, work, each))
    return totals


def _seeds(lives: Lives, seed: int) -> Hashes:
    key = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    numbers = lives.held.frame[ROW].to_numpy()[lives.firsts].astype(np.uint64)
    return _scrambled(_scrambled(numbers) ^ key)


def _scrambled(x: Hashes) -> Hashes:
    for factor in (0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53):
        x = (x ^ (x >> np.uint64(33))) * np.uint64(factor)
    return x ^ (x >> np.uint64(33))


def _few(lives: Lives, seeds: Hashes, draws: int, some: range, stop: threading.Event) -> Floats:
    totals = np.zeros(draws + 1)
    lives.run(some, stop, draw_lives, seeds, np.zeros(GUIDES, np.int64), totals)
    return totals[:-1] + totals[-1]


def _paths(lives: Lives, seeds: Hashes, draws: int, some: range, stop: threading.Event) -> Floats:
    # Imported here, as a book with no such rows should not wait for the kernel.
    from tetens.kernels.distribution.paths import draw_paths

    totals, done = np.zeros(draws), np.zeros(2, np.int64)
    lives.run(
        some,
        stop,
        draw_paths,
        seeds,
        done,
        totals,
        finish=lambda _, life: life if done[1] else None,
    )
    return totals


def _many(
    chances: Floats, losses: Floats, count: float, draws: int, random: np.random.Generator
) -> Floats:
    """For a row of many policies, it is quicker to draw how many have each outcome."""
    chances = chances / chances.sum()
    losses = losses - chances @ losses
    counts = int(count) + (random.random(draws) < count % 1)
    lots = np.array_split(counts, 1 + draws * len(chances) // _AT_ONCE)
    return np.concatenate([random.multinomial(lot, chances) @ losses for lot in lots])


def estimates(draws: Floats, p: float) -> dict[str, tuple[float, float, float]]:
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
