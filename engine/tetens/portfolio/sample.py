"""Made-up books of any size, for trying things out."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tetens.kernels.runtime.records import Floats, Integers

BATCH_ROWS = 1 << 18
PRODUCTS = ("whole_life", "term", "endowment", "pure_endowment", "annuity")
_WHOLE_LIFE, _TERM, _ENDOWMENT, _PURE_ENDOWMENT, _ANNUITY = range(len(PRODUCTS))
_SHARES = (0.2, 0.4, 0.2, 0.05, 0.15)
_USUAL_AMOUNTS = np.array([80_000, 200_000, 50_000, 30_000, 8_000])
_LAST_AGE = 130


def sample_batches(rows: int, seed: int = 0) -> Iterator[pl.DataFrame]:
    """A book of policies in force, in batches. An empty book is one empty batch."""
    for first in range(0, max(rows, 1), BATCH_ROWS):
        yield _batch(np.random.default_rng([seed, first]), first, min(BATCH_ROWS, rows - first))


def sample_book(rows: int, seed: int = 0) -> pl.DataFrame:
    return pl.concat(sample_batches(rows, seed))


def _batch(random: np.random.Generator, first: int, rows: int) -> pl.DataFrame:
    product = random.choice(len(PRODUCTS), rows, p=_SHARES)
    annuity = product == _ANNUITY
    for_life = annuity | (product == _WHOLE_LIFE)
    age = np.where(annuity, random.integers(55, 76, rows), random.integers(20, 61, rows))
    term = np.minimum(5 * random.integers(2, 9, rows), 80 - age)
    duration = random.integers(0, np.where(for_life, 25, term))
    amount = 100 * np.ceil(_USUAL_AMOUNTS[product] * random.lognormal(0, 0.6, rows) / 100)
    rate = _premium_rates(product, age, np.where(for_life, _LAST_AGE, age + term))
    return pl.DataFrame(
        {
            "policy_id": np.arange(first + 1, first + rows + 1, dtype=np.int64),
            "sex": _labels(("F", "M"), random.integers(0, 2, rows)),
            "product": _labels(PRODUCTS, product),
            "issue_age": age,
            "sum_assured": amount,
            "duration": duration,
            "term": pl.Series(term).set(pl.Series(for_life), None),
            # An annuity's single premium has been paid.
            "premium": np.where(annuity, 0, np.round(amount * rate, 2)),
            "annuity_timing": _labels(
                ("advance", "arrears"), annuity & (random.random(rows) < 0.5)
            ),
        }
    )


def _labels(names: tuple[str, ...], codes: NDArray[np.integer | np.bool_]) -> pl.Series:
    return pl.Series(names, dtype=pl.Enum(names)).gather(codes.astype(np.uint32))


def _premium_rates(product: Integers, age: Integers, end: Integers) -> Floats:
    """The tariff: a net level premium for 1 of cover, with a loading of 5%."""
    d, n, m = _commutation()
    on_death = np.where(product == _PURE_ENDOWMENT, 0, m[age] - m[end])
    at_end = np.where(product == _TERM, 0, d[end])
    return 1.05 * (on_death + at_end) / (n[age] - n[end])


@cache
def _commutation() -> tuple[Floats, Floats, Floats]:
    """D, N and M on the tariff's Makeham law at 4.5%."""
    a, b, c, v = 0.00025, 3e-6, 1.124, 1 / 1.045
    ages = np.arange(_LAST_AGE + 1)
    d = v**ages * np.exp(-a * ages - b * (c**ages - 1) / np.log(c))
    n = d[::-1].cumsum()[::-1]
    return d, n, d - (1 - v) * n
