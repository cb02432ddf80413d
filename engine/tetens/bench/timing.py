"""Timing calls against each other."""

import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl

from tetens.basis.basis import Basis
from tetens.bench.books import BOOKS, plain
from tetens.bench.floor import floors
from tetens.portfolio.checks.warnings import ValuationWarning
from tetens.portfolio.engine.routes import forget_prices
from tetens.portfolio.valuation.threads import default_threads
from tetens.runs.value import value


@dataclass(frozen=True)
class Timing:
    """Rates are policies a second. The floor's was measured in turn with this one."""

    name: str
    rows: int
    rate: float
    floor_rate: float

    @property
    def floors(self) -> float:
        """The time for a policy, over the floor's."""
        return self.floor_rate / self.rate


def valuation(
    policies: pl.DataFrame, basis: Basis, **options: Any
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The job that is timed: the public call, with its checks, result rows and summary."""
    forget_prices()  # or a repeat would find every policy priced already
    with warnings.catch_warnings():
        # The books have no premium column, which a valuation warns of.
        warnings.simplefilter("ignore", ValuationWarning)
        result = value(policies, basis, **options)
    return result.policies, result.summary


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    result = call()
    elapsed = time.perf_counter() - start
    del result  # only now, as freeing a result is no part of making it
    return elapsed


def best_times(
    calls: Sequence[Callable[[], object]], rounds: int = 9, budget: float = 4.0
) -> list[float]:
    """Each call's best time, once warm. They take turns, so that a busy spell slows them alike.

    After three rounds, no more are begun once `budget` seconds have gone.
    """
    for call in calls:
        call()
    times, deadline = list[list[float]](), time.perf_counter() + budget
    while len(times) < rounds and (len(times) < 3 or time.perf_counter() < deadline):
        times.append([seconds(call) for call in calls])
    return [min(column) for column in zip(*times, strict=True)]


def time_books(names: Iterable[str], rows: int) -> Iterator[Timing]:
    """The floor always has all `rows`, since on a slow book's few it would fit in the cache."""
    loops = floors(plain(rows), default_threads())
    for name in names:
        book = BOOKS[name]
        size = book.size(rows)
        own, *floor = best_times([partial(valuation, book.policies(size), book.basis()), *loops])
        yield Timing(name, size, size / own, rows / min(floor))
