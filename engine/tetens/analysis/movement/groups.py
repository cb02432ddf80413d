"""One numbering of the groups of both books, which grows as their batches are read."""

import numpy as np
import polars as pl

from tetens.io.books import Batch
from tetens.kernels.runtime.records import Indexes
from tetens.portfolio.intake.distinct import distinct
from tetens.portfolio.intake.reading import Reading
from tetens.portfolio.results.summary import group_numbers, sorted_groups
from tetens.portfolio.valuation.batches import cells_of
from tetens.portfolio.valuation.totals import Part, joined


class Groups:
    """A row keeps the number of its `slot`. Slots that differ only in spelling share a group."""

    def __init__(self, closing: Reading) -> None:
        self._closing = closing
        self._slots: list[pl.Series] = []
        self.keys: list[pl.Series] = []  # of the groups, in order
        self.of_slot = np.zeros(0 if closing.by else 1, np.int32)

    def slots(self, reading: Reading, batch: Batch) -> Indexes:
        if not reading.by:
            return np.zeros(batch.frame.height, np.int32)
        codes, keys = cells_of(reading, batch).groups or (np.zeros(0, np.uint8), [])
        # Each book's codes mean what its own basis says.
        keys, numbers = _sorted(reading, keys)
        known = len(self.of_slot)
        both = [joined(pair) for pair in zip(self._slots or keys, keys, strict=True)]
        both = both if self._slots else keys
        found, firsts = distinct(both)
        if len(firsts) > known or not self._slots:
            self._slots = [key.gather(firsts) for key in both]
            self.keys, self.of_slot = _sorted(self._closing, self._slots)
        return found[known:].astype(np.int32)[numbers][codes]


def _sorted(reading: Reading, keys: list[pl.Series]) -> tuple[list[pl.Series], Indexes]:
    """The groups that these keys make, and which of them each is in."""
    if not len(keys[0]):
        return keys, np.zeros(0, np.int32)
    groups = sorted_groups(reading, [Part(keys, np.zeros((len(keys[0]), 1)))])
    return groups.keys, group_numbers(reading, groups, keys)
