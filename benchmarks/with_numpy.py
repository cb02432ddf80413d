"""The plain job in NumPy, in chunks that fit the cache and on as many threads as tetens has."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import plain_job as job
import polars as pl

from tetens.portfolio.valuation.threads import default_threads

CHUNK = 32_768
# The shapes in the plain book: product, issue age, term and duration.
SHAPES = (5, 46, 36, 40)
FIRST_AGE, FIRST_TERM = 20, 5

_D, _M = job.commutation(job.V)
_D2, _M2 = job.commutation(job.V**2)

Valued = tuple[dict[str, np.ndarray], np.ndarray]


def by_commutation(book: pl.DataFrame) -> Valued:
    """Five result columns and their totals."""
    return _in_chunks(book, _units)


def by_unit_table(book: pl.DataFrame) -> Valued:
    """The same, by one look-up a policy in a table of every shape of contract."""

    def look_up(*shape: np.ndarray) -> np.ndarray:
        return UNIT_TABLE.take(shape_number(*shape), axis=0, mode="clip").T

    return _in_chunks(book, look_up)


def shape_number(product: Any, age: Any, term: Any, duration: Any) -> Any:
    """The row of the unit table, from arrays or expressions."""
    _, ages, terms, durations = SHAPES
    first = (FIRST_AGE * terms + FIRST_TERM) * durations
    return ((product * ages + age) * terms + term) * durations + duration - first


def _units(
    product: np.ndarray, age: np.ndarray, term: np.ndarray, duration: np.ndarray
) -> Sequence[np.ndarray]:
    now, end = age + duration, np.where(product == job.WHOLE_LIFE, job.OMEGA, age + term)

    def at(column: np.ndarray, index: np.ndarray) -> np.ndarray:
        return column.take(index, mode="clip")  # the fastest mode, as it cannot raise

    def factors(d: np.ndarray, m: np.ndarray, *starts: np.ndarray) -> list[tuple[np.ndarray, ...]]:
        d_end, m_end = at(d, end), at(m, end)
        inverses = [at(1 / d[:-1], start) for start in starts]
        pairs = zip(starts, inverses, strict=True)
        return [((at(m, start) - m_end) * inverse, d_end * inverse) for start, inverse in pairs]

    legs = [at(leg, product) for leg in (job.ON_DEATH, job.ON_SURVIVAL, job.WHILE_ALIVE)]
    return job.unit_values(legs, duration == 0, *factors(_D, _M, age, now), *factors(_D2, _M2, now))


def _in_chunks(book: pl.DataFrame, units: Callable[..., Iterable[np.ndarray]]) -> Valued:
    columns = job.arrays(book)
    out = [np.empty(book.height) for _ in job.COLUMNS]

    def fill(start: int) -> list[float]:
        product, *shape, amount = (column[start : start + CHUNK] for column in columns)
        targets = [column[start : start + CHUNK] for column in out]
        scales: tuple[np.ndarray | float, ...] = (amount, 1.0, amount, amount, amount * amount)
        cells = zip(units(product.astype(np.intp), *shape), scales, targets, strict=True)
        return [np.multiply(unit, scale, out=target).sum() for unit, scale, target in cells]

    with ThreadPoolExecutor(default_threads()) as pool:
        totals = np.sum(list(pool.map(fill, range(0, book.height, CHUNK))), axis=0)
    return dict(zip(job.COLUMNS, out, strict=True)), totals


def _unit_table() -> np.ndarray:
    product, age, term, duration = np.indices(SHAPES).reshape(4, -1)
    return np.column_stack(_units(product, age + FIRST_AGE, term + FIRST_TERM, duration))


# Built outside the timing, as a warm call of tetens also finds its tables ready.
UNIT_TABLE = _unit_table()
