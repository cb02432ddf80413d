"""Held rows gathered into lives, for the kernels that follow one life's loss."""

import threading
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np
import polars as pl

from tetens.errors import InputError
from tetens.kernels.distribution import losses
from tetens.kernels.layout import Costs
from tetens.kernels.trace import PIECE_WIDTH, no_trace
from tetens.kernels.walk import new_scratch
from tetens.portfolio.batches import may_have_states, new_block, value_batch
from tetens.portfolio.cells import Cells
from tetens.portfolio.engine import engine_for
from tetens.portfolio.held import LIFE, ROW, Held
from tetens.portfolio.threads import in_parallel

T = TypeVar("T")
_AT_ONCE = 512  # lives, between looks at whether to stop
_ROOM, _MOST_ROOM = 2048, 1 << 21
_FEWEST = 16
# No costs but a commission of all of each premium, which cancels it and leaves any refund.
_KEPT = Costs(*(0.0,) * len(Costs._fields))._replace(first_of_premium=1.0, renewal_of_premium=1.0)


STATES = "has a second life, a model, a decrement, a lapse benefit or lapses within the year"
SHARED = "shares its life_id and is subject to lapses"


class ByStatesError(InputError):
    """A row's loss does not follow from one time of death."""

    def __init__(self, held: Held, index: int, reason: str) -> None:
        self.what = f"{held.batch.place(index)} {reason}"
        super().__init__(f"{held.reading.book}: {self.what}, which this cannot take; leave it out")


def with_states(held: Held, cells: Cells) -> np.ndarray:
    """Which rows are more than one life with lapses on anniversaries."""
    if not may_have_states(held.reading):
        return np.zeros(cells.rows, bool)
    rows, block = np.arange(cells.rows, dtype=np.int32), new_block(held.reading)
    return engine_for(held.reading.basis).with_states(cells.describe(), rows, block)


def shared_and_lapsing(held: Held, keys: Sequence[str]) -> Held:
    """The rows that may yet lapse, and agree with another in all the `keys`.

    Their pieces hold the loss expected given the time of death, which serves for covariances only.
    """
    lapse = held.reading.basis.valuation.lapse
    if LIFE not in held.frame.columns or not any(any(rate.yearly) for rate in lapse):
        return held.filter(pl.lit(False))
    held = held.filter(pl.col(LIFE).is_not_null() & (pl.len().over(keys) > 1))
    if not held.frame.height:
        return held
    choices = np.zeros(held.frame.height, int)
    if lapse[0].when:
        codes, chosen = held.cells().choose([rate.when for rate in lapse])
        choices = np.maximum(chosen, 0).astype(int)[codes]
    lapses, paid_up = np.array([(any(rate.yearly), rate.paid_up) for rate in lapse])[choices].T
    paying = value_batch(held.reading, held.batch, 1).amounts["premium_annuity"] > 0
    return held.filter(pl.Series(lapses & (paid_up | paying)))


class Lives:
    """Rows that agree in all the `keys` are one life. A row with no life_id is one alone."""

    def __init__(self, held: Held, keys: Sequence[str] = (LIFE,)) -> None:
        frame, self.model = held.frame, engine_for(held.reading.basis).model
        if held.claims_only:
            self.model = self.model._replace(valuation=self.model.valuation._replace(costs=_KEPT))
        self.held, self._cells = held, held.cells()
        self._columns, self.rows = self._cells.describe(), np.arange(frame.height, dtype=np.int32)
        self.starts = np.arange(frame.height + 1)
        if LIFE in frame.columns:
            # A column, since a range inside `over` would start again for each life.
            frame, index = frame.select(keys).with_row_index("index"), pl.col("index")
            leader = pl.when(pl.col(LIFE).is_null()).then(index).otherwise(index.min().over(keys))
            leaders = frame.select(leader).to_series().cast(pl.Int64).to_numpy()
            self.rows = np.argsort(leaders, kind="stable").astype(np.int32)
            self.starts = np.flatnonzero(np.diff(leaders[self.rows], prepend=-1, append=-1))
        if (found := with_states(held, self._cells)).any():
            raise ByStatesError(held, int(found.argmax()), STATES)
        self.firsts = self.rows[self.starts[:-1]]  # each life's first row

    def __len__(self) -> int:
        return len(self.firsts)

    def number(self, name: str) -> np.ndarray:
        """The value in each life's first row."""
        return self._cells.number(name)[self.firsts]

    def space(self, room: int = _ROOM) -> losses.Lives:
        return losses.Lives(
            *(self._columns, new_block(self.held.reading), self.rows, self.starts),
            *(np.zeros((8 * room, 3)), np.zeros((3, room, PIECE_WIDTH)), new_scratch(), no_trace()),
            self.held.claims_only,
        )

    def roomier(self, space: losses.Lives, life: int) -> losses.Lives:
        if (room := 2 * space.pieces.shape[1]) > _MOST_ROOM:
            raise InputError(
                f"{self.held.reading.book}, row {self.held.frame[ROW][int(self.firsts[life])]}: "
                "its life's loss has too many outcomes to list; give the policy a term"
            )
        return self.space(room)

    def outcomes(self, life: int, frequency: float) -> tuple[np.ndarray, np.ndarray]:
        """Chances and losses. See `losses.find_outcomes`."""
        space = self.space()
        while (used := losses.outcomes_of(space, life, self.model, frequency)) == losses.NO_ROOM:
            space = self.roomier(space, life)
        return space.outcomes[:used, 1], space.outcomes[:used, 2]

    def shared_out(self, threads: int, work: Callable[[range, threading.Event], T]) -> list[T]:
        """The results of `work` on each thread's run of lives."""
        count = max(min(threads, len(self) // _FEWEST), 1)
        edges = [len(self) * k // count for k in range(count + 1)]
        return list(in_parallel([range(*pair) for pair in pairwise(edges)], threads, work))

    def run(
        self,
        some: range,
        stop: threading.Event,
        kernel: Callable[..., int],
        *more: object,
        finish: Callable[[losses.Lives, int], int | None] = lambda space, life: None,
    ) -> None:
        """Where the kernel stops short, `finish` gives the life to go on from, or None for room."""
        space, life = self.space(), some.start
        while life < some.stop and not stop.is_set():
            until = min(life + _AT_ONCE, some.stop)
            if (life := kernel(space, life, until, self.model, *more)) < until:
                if (following := finish(space, life)) is None:
                    space = self.roomier(space, life)
                else:
                    life = following
