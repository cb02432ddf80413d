"""The benchmark books. The same name and size always give the same policies."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from tetens.basis.basis import Basis
from tetens.bench.bases import LAPSES, annual_basis, disability_basis, plain_basis, real_basis
from tetens.bench.office import LINES, choices

PRODUCTS = ("whole_life", "term", "endowment", "pure_endowment", "annuity")
# At twice the tables' rates, the oldest life in force (104) is still short of a rate of 1.
MULTIPLES = (0.7, 2.0)


@dataclass(frozen=True)
class Book:
    about: str
    policies: Callable[[int], pl.DataFrame]
    basis: Callable[[], Basis]
    most_rows: int | None = None  # for a book that takes a slow route

    def size(self, rows: int) -> int:
        """The rows to time, in a run that gives the fast books `rows`."""
        return min(rows, self.most_rows or rows)


def plain(rows: int) -> pl.DataFrame:
    random = np.random.default_rng(1)
    term = random.integers(5, 41, rows, np.int64)
    return pl.DataFrame(
        {
            "product": choices(random, PRODUCTS, rows),
            "issue_age": random.integers(20, 66, rows, np.int64),
            "term": term,
            "duration": (random.random(rows) * term).astype(np.int64),
            "sum_assured": random.integers(10, 1001, rows) * 1000.0,
        }
    )


def _string(rows: int) -> pl.DataFrame:
    return plain(rows).with_columns(pl.col("product").cast(pl.String)).rechunk()


def _real(rows: int) -> pl.DataFrame:
    random, book = np.random.default_rng(2), plain(rows)
    return book.with_columns(
        duration=book["duration"].to_numpy() + random.integers(0, 365, rows) / 365,
        sex=choices(random, ("M", "F"), rows),
        premium_frequency=choices(random, ("annual", "monthly"), rows),
        claim_timing=choices(random, ("immediate",), rows),
    )


def _rated(rows: int, share: float = 1.0) -> pl.DataFrame:
    random = np.random.default_rng(3)
    multiples = np.where(random.random(rows) < share, random.uniform(*MULTIPLES, rows), 1.0)
    return _real(rows).with_columns(mortality_multiple=multiples)


def _fractional(rows: int) -> pl.DataFrame:
    return _real(rows).with_columns(pl.col("term") + 0.5)


def _couples(rows: int, book: Callable[[int], pl.DataFrame] = plain) -> pl.DataFrame:
    random, policies = np.random.default_rng(4), book(rows)
    return policies.with_columns(
        second_age=policies["issue_age"] + random.integers(-8, 9, rows),
        joint_type=choices(random, ("joint", "last_survivor"), rows),
        sex=(sex := choices(random, ("M", "F"), rows)),
        second_sex=sex.shuffle(seed=4),
    )


def _disability(rows: int, book: Callable[[int], pl.DataFrame] = plain) -> pl.DataFrame:
    random = np.random.default_rng(5)
    return book(rows).with_columns(
        product=choices(random, ("income",), rows),
        sex=choices(random, ("M", "F"), rows),
        state=pl.Series(["healthy", "sick"], dtype=pl.Enum(["healthy", "sick"])).gather(
            (random.random(rows) < 0.05).astype(np.uint32)
        ),
    )


BOOKS = {
    "plain": Book("five products, whole years, one law", plain, plain_basis),
    "string": Book("plain, with product as a String column", _string, plain_basis),
    "real": Book(
        "tables by sex, durations to the day, monthly premiums, immediate claims, expenses",
        _real,
        real_basis,
    ),
    "select": Book("real, on select tables", _real, partial(real_basis, "select")),
    "rated": Book(
        "real, with a yield curve and a mortality multiple on every row",
        _rated,
        partial(real_basis, curve=True),
    ),
    "few-rated": Book(
        "real, with one rated row in a hundred", partial(_rated, share=0.01), real_basis
    ),
    "law": Book("real, on a law exact at every age", _real, partial(real_basis, "law"), 200_000),
    "law-curve": Book(
        "law, with a yield curve", _real, partial(real_basis, "law", curve=True), 200_000
    ),
    "fractional": Book("real, with terms that end in mid-year", _fractional, real_basis, 200_000),
    "lapse": Book("plain, with lapses", plain, partial(plain_basis, lapse=LAPSES), 2_000_000),
    "two-lives": Book("plain, on two lives with tables by sex", _couples, annual_basis, 200_000),
    "disability": Book(
        "three states with recovery, whole years", _disability, disability_basis, 100_000
    ),
    "real-lapse": Book("real, with lapses", _real, partial(real_basis, lapse=LAPSES), 1_000_000),
    "real-two-lives": Book(
        "real, on two lives", partial(_couples, book=_real), real_basis, 200_000
    ),
    "real-disability": Book(
        "disability, with durations to the day and monthly premiums",
        partial(_disability, book=_real),
        disability_basis,
        100_000,
    ),
}
_SWEPT = ("term", "term_lapses", "annuity")
BOOKS |= {
    name: Book(line.about, line.policies, line.basis, 2_000_000 if name in _SWEPT else 200_000)
    for name, line in LINES.items()
}
