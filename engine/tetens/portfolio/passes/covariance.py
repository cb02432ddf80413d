"""The covariance between policies on one life."""

import numpy as np
import polars as pl

from tetens.errors import InputError
from tetens.kernels.distribution.losses import find_covariances
from tetens.kernels.layout import NEAR
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.checks.warnings import rows_text
from tetens.portfolio.passes.lives import Lives
from tetens.portfolio.passes.valued_rows import GROUP, LIFE, ROW, ValuedRows
from tetens.portfolio.valuation.kinds import ONE_LIFE, kinds_of

_SHOWN = 5


def covariances(held: ValuedRows, groups: int, threads: int) -> Floats:
    """What shared lives add to the variance of each of the groups, and last to the total's."""
    found = np.zeros(groups + 1)
    if LIFE in held.frame.columns:
        lives, added = _by_life(held, [LIFE], threads)
        found[-1] = added.sum()
        if groups:
            lives, added = _by_life(lives.held, [LIFE, GROUP], threads)
            found[:-1] = np.bincount(
                lives.held.frame[GROUP].to_numpy()[lives.firsts], added, groups
            )
    return found


def _by_life(held: ValuedRows, keys: list[str], threads: int) -> tuple[Lives, Floats]:
    held = held.filter(pl.col(LIFE).is_not_null() & (pl.len().over(keys) > 1))
    for index in np.flatnonzero(kinds_of(held.cells()) > ONE_LIFE)[:1]:
        raise InputError(
            f"{held.reading.book}: {held.batch.place(index)} has a second life, a model, a "
            "decrement or lapses that are spread through the year, and so its covariance with the "
            "other policies on its life cannot be found; empty its life_id to treat it as "
            "independent"
        )
    lives = Lives(held, keys)
    return lives, lives.each(threads, find_covariances, np.zeros(len(lives)))


def check_lives(header: str, held: ValuedRows) -> None:
    """Refuse rows that cannot be the one life that their life_id says."""
    cells = held.cells()
    age = cells.number("issue_age") + cells.number("duration")
    rows = held.frame.select(LIFE, ROW, age=age, count=cells.number("count")).drop_nulls(LIFE)
    book = held.reading.book
    if (several := rows.filter(pl.col("count") != 1).sort(ROW)).height:
        lines = [
            f"  row {row}: {header} = '{life}', count = {count:g}"
            for life, row, _, count in several.head(_SHOWN).iter_rows()
        ]
        raise InputError(
            f"{book}: a row with a life_id is one life, so its count must be 1. In "
            f"{rows_text(several.height)} it is not:\n" + "\n".join(lines) + "\n"
            f"Empty {header} in those rows, or give each policy a row of its own."
        )
    spread = pl.col("age").max().over(LIFE) - pl.col("age").min().over(LIFE)
    if (apart := rows.filter(spread > 1 + 2 * NEAR)).height:
        ends = pl.col(ROW, "age").sort_by("age", ROW)
        pairs = apart.group_by(LIFE).agg(ends.first(), ends.last().name.suffix("'")).sort(ROW)
        lines = [
            f"  {header} = '{life}': aged {young:.6g} in row {first}, but {old:.6g} in row {last}"
            for life, first, young, last, old in pairs.head(_SHOWN).iter_rows()
        ]
        raise InputError(
            f"{book}: rows that share a life_id are one life, but their present ages (issue_age + "
            "duration) are more than a year apart:\n" + "\n".join(lines) + "\n"
            f"Correct the ages, or give different lives different values of {header}."
        )
