"""Totals by group, which merge across threads, batches and machines."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from tetens.kernels import layout as at
from tetens.kernels.runtime.records import Floats, Integers
from tetens.portfolio.intake.distinct import distinct


@dataclass
class Part:
    keys: list[pl.Series]  # each group's value in each `by` column
    sums: Floats  # [group, ...]


@dataclass
class Totals:
    parts: list[Part] = field(default_factory=list)
    counters: Integers = field(default_factory=lambda: np.zeros(at.COUNTERS, np.int64))

    def add(self, other: "Totals") -> None:
        self.parts += other.parts
        self.counters = self.counters + other.counters
        # Merging only when the parts have doubled keeps the work in step with the groups.
        if len(self.parts) > 32 and sum(len(p.sums) for p in self.parts) > 2 * len(
            self.parts[0].sums
        ):
            self.parts = [merge(self.parts)]


def merge(parts: Sequence[Part]) -> Part:
    """One row of sums for each distinct group. Shorter rows count as padded with zeros."""
    sums = np.zeros((sum(len(part.sums) for part in parts), max(p.sums.shape[1] for p in parts)))
    first = 0
    for part in parts:
        sums[first : first + len(part.sums), : part.sums.shape[1]] = part.sums
        first += len(part.sums)
    if not parts[0].keys:
        return Part([], sums.sum(axis=0, keepdims=True))
    if not len(sums):
        return parts[0]
    keys = [joined(column) for column in zip(*(part.keys for part in parts), strict=True)]
    codes, firsts = distinct(keys)
    merged = np.zeros((len(firsts), sums.shape[1]))
    np.add.at(merged, codes, sums)
    return Part([key.gather(firsts) for key in keys], merged)


def joined(pieces: Sequence[pl.Series]) -> pl.Series:
    """Filling in a default may have widened some pieces' type."""
    types = {piece.dtype for piece in pieces}
    if len(types) > 1:
        common = pl.Float64 if all(dtype.is_numeric() for dtype in types) else pl.String
        pieces = [piece.cast(common) for piece in pieces]
    keys = pl.concat(pieces, rechunk=True)
    # Groups are told apart by their bits, and 0 and NaN each have several.
    return keys.set(keys == 0, 0.0).fill_nan(np.nan) if keys.dtype.is_float() else keys
