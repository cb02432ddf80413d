"""A year's death claims on held rows, by the individual and the compound Poisson model."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import polars as pl

from tetens.analysis.collective.compound import poisson_exponent, poisson_grid, skewness_of
from tetens.analysis.risk.convolution import total_loss
from tetens.analysis.risk.distribution import Distribution
from tetens.errors import InputError
from tetens.kernels.distribution.losses import list_losses
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.passes.lives import Lives
from tetens.portfolio.passes.passes import Passes
from tetens.portfolio.passes.valued_rows import ValuedRows
from tetens.portfolio.results.summary import fund_name

_LISTED = 1 << 22  # claims in memory at once


def compare_models(passes: Passes, percentiles: Sequence[float]) -> pl.DataFrame:
    """One pass finds the moments, which fix the grids, and later ones the distributions."""
    if blamed := passes.without_distribution():
        first, reason = min(blamed.values())
        raise InputError(
            f"{passes.reading.book}: row {first} {reason}, which death_claims cannot take; "
            "leave such rows out"
        )
    powers, extremes = np.zeros(4), [0.0]

    def held() -> Iterator[ValuedRows]:
        return (replace(rows, claims_only=True) for rows in passes.held())

    def measure(expected: Floats, amounts: Floats) -> None:
        powers[:] += [np.sum(expected * amounts**r) for r in range(4)]
        extremes.extend([amounts.min(), amounts.max()])

    variance = _list_claims(held(), 0.0, measure)
    claims, mean, square, cube = powers.tolist()
    sd, poisson_sd, own_skewness = math.sqrt(variance), math.sqrt(square), math.nan
    individual = poisson = Distribution.certain(mean)
    if variance > 1e-24 * square:
        individual, own_skewness = total_loss(held, mean, sd, passes.threads)
    if square:
        # A claim that varies with the moment of death may pass those at its Gauss nodes.
        grid = poisson_grid(
            mean / poisson_sd, *(1.1 * f(extremes) / poisson_sd for f in (min, max))
        )
        exponent = np.zeros(grid.count, complex)

        def add(expected: Floats, amounts: Floats) -> None:
            exponent[:] += poisson_exponent(grid, expected, amounts / poisson_sd, claims)

        _list_claims(held(), grid.step * grid.count / poisson_sd, add)
        poisson = Distribution.inverted(grid, np.exp(exponent), mean, poisson_sd)
    rows = []
    for model, total, spread, skewness in (
        ("individual", individual, sd, own_skewness),
        ("compound_poisson", poisson, poisson_sd, skewness_of(square, cube)),
    ):
        row = {"model": model, "claims": claims, "mean": mean, "sd": spread, "skewness": skewness}
        for p in percentiles:
            name, (fund, tail, error) = fund_name(p), total.percentile(p)
            row |= {name: mean + spread * NormalDist().inv_cdf(p), f"{name}_exact": fund}
            row |= {fund_name(p, "cte"): tail, f"{name}_error": error}
        rows.append(row)
    return pl.DataFrame(rows).fill_nan(None)


def _list_claims(
    rows: Iterable[ValuedRows], frequency: float, take: Callable[[Floats, Floats], None]
) -> float:
    """Give `take` the claims' expected numbers and amounts. Returns the variance of their total."""
    sums, listed = np.zeros(2), np.empty((_LISTED, 2))

    def hand_over(space: object, life: int) -> int | None:
        if not sums[0]:
            return None
        take(*listed[: int(sums[0])].T)
        sums[0] = 0
        return life

    for lives in map(Lives, rows):
        every = range(len(lives))
        lives.run(every, threading.Event(), list_losses, frequency, listed, sums, finish=hand_over)
    hand_over(None, 0)
    return float(sums[1])
