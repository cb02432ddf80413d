"""A year's death claims on held rows, by the individual and the compound Poisson model."""

import math
import threading
from collections.abc import Callable, Sequence
from statistics import NormalDist

import numpy as np
import polars as pl

from tetens.analysis.claims import LISTED, SUMS, VARIANCE, VARIES, add_claims
from tetens.analysis.compound import poisson_exponent, poisson_grid, skewness_of
from tetens.analysis.convolution import _needed, _new_spectrum, _numbers
from tetens.analysis.distribution import Distribution, Grid
from tetens.kernels import spectrum as at
from tetens.kernels.lanes import LANES
from tetens.portfolio.lives import Lives
from tetens.portfolio.passes import Passes
from tetens.portfolio.summary import fund_name

_LISTED = 1 << 20  # claims in memory at once


def compare_models(passes: Passes, percentiles: Sequence[float]) -> pl.DataFrame:
    """One pass finds the moments, which fix the grids, and a second the distributions."""
    powers, extremes = np.zeros(4), [0.0]

    def measure(expected: np.ndarray, amounts: np.ndarray) -> None:
        powers[:] += [np.sum(expected * amounts**r) for r in range(4)]
        extremes.extend([amounts.min(), amounts.max()])

    _, tallies, sums = _follow(passes, None, 1.0, measure)
    claims, mean, square, cube = powers.tolist()
    variance = sums[VARIANCE] if sums[VARIANCE] > 1e-24 * square else 0.0
    sd, poisson_sd = math.sqrt(variance), math.sqrt(square)
    individual = poisson = Distribution.certain(mean)
    if square:
        own = _needed(tallies / sd) if sd else None
        grid = poisson_grid(*(x / poisson_sd for x in (mean, min(extremes), max(extremes))))
        exponent = np.zeros(grid.count, complex)

        def add(expected: np.ndarray, amounts: np.ndarray) -> None:
            exponent[:] += poisson_exponent(grid, expected, amounts / poisson_sd, claims)

        values = _follow(passes, own, sd or 1.0, add)[0]
        poisson = Distribution.inverted(grid, np.exp(exponent), mean, poisson_sd)
        individual = Distribution.inverted(own, values, mean, sd) if own else individual
    rows = []
    for model, total, spread, skewness in (
        ("individual", individual, sd, skewness_of(variance, tallies[at.THIRD])),
        ("compound_poisson", poisson, poisson_sd, skewness_of(square, cube)),
    ):
        row = {"model": model, "claims": claims, "mean": mean, "sd": spread, "skewness": skewness}
        for p in percentiles:
            name, (fund, tail, error) = fund_name(p), total.percentile(p)
            row |= {name: mean + spread * NormalDist().inv_cdf(p), f"{name}_exact": fund}
            row |= {fund_name(p, "cte"): tail, f"{name}_error": math.nan if sums[VARIES] else error}
        rows.append(row)
    return pl.DataFrame(rows).fill_nan(None)


def _follow(
    passes: Passes, grid: Grid | None, sd: float, take: Callable[[np.ndarray, np.ndarray], None]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The individual model's φ, tallies and sums. `take` gets expected numbers and amounts."""
    values = np.ones((grid.count // LANES if grid else 0, LANES), complex)
    s, sums, listed = _new_spectrum(values, grid, sd), np.zeros(SUMS), np.empty((2, _LISTED))

    def emptied(beyond: int) -> bool:
        if (used := int(sums[LISTED])) <= beyond:
            return False
        take(listed[0, :used], listed[1, :used])
        sums[LISTED] = 0
        return True

    for held in passes.held():
        lives = Lives(held)
        lives.run(
            *(range(len(lives)), threading.Event(), add_claims, s, sums, listed),
            finish=lambda space, life: emptied(_LISTED // 2),
        )
    emptied(0)
    at.absorb_series(s)
    bands, values[:] = s.bands[: int(s.tallies[at.BANDS])], 0
    real, imaginary = bands[:, at.REAL :], bands[:, at.IMAGINARY :]
    values[_numbers(bands) // LANES] = real[:, :LANES] + 1j * imaginary[:, :LANES]
    return values.ravel(), s.tallies, sums
