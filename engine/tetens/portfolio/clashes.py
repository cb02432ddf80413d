"""Keeping a book's own columns apart from results of the same name."""

from collections.abc import Iterable, Mapping, Sequence

import polars as pl

from tetens.basis.profit import SOURCES
from tetens.portfolio.columns.schema import PROFIT_MEASURES, RESULTS
from tetens.portfolio.passes.reserves import EXTRAS

_GAINS = ("expected_profit", *(f"gain_{source}" for source in SOURCES), "gain")
_OF_PROFIT = (*PROFIT_MEASURES, *_GAINS, "target_premium")


def clashes(headers: list[str], extra: tuple[str, ...]) -> dict[str, str | None]:
    """Input columns with a result's name, and their new names.

    An earlier run's whole set of results is dropped. Any other is the user's own, and is kept.
    """
    if set(RESULTS) <= set(headers):
        profit = _OF_PROFIT if set(PROFIT_MEASURES) <= set(headers) else ()
        earlier = {name: None for name in (*RESULTS, *EXTRAS, *profit) if name in headers}
        return renamed_inputs(headers, extra) | earlier
    return renamed_inputs(headers, (*RESULTS, *extra))


def renamed_inputs(headers: Sequence[str], results: Iterable[str]) -> dict[str, str | None]:
    renamed: dict[str, str | None] = {}
    for name in results:
        if name in headers:
            new = f"{name}_input"
            while new in headers:
                new += "_input"
            renamed[name] = new
    return renamed


def make_room(frame: pl.DataFrame, names: Mapping[str, str | None]) -> pl.DataFrame:
    """The frame under its columns' new names, without those that have None."""
    if not names:
        return frame
    kept = [s.alias(names.get(s.name) or s.name) for s in frame if names.get(s.name, s.name)]
    return pl.DataFrame(kept)


def clash_warnings(names: Mapping[str, str | None]) -> list[str]:
    return [
        f"column '{name}' has a result's name, so it comes out as '{new}'"
        for name, new in names.items()
        if new
    ]
