"""Held rows gathered into lives, for the kernels that follow one life's loss."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import numpy as np
import polars as pl

from tetens.errors import InputError
from tetens.kernels.distribution import losses
from tetens.kernels.distribution.pieces import NO_ROOM, PIECE_WIDTH
from tetens.kernels.runtime.records import Floats
from tetens.kernels.work import Work
from tetens.portfolio.engine.memory import row_numbers
from tetens.portfolio.engine.routes import engine_for
from tetens.portfolio.passes.valued_rows import LIFE, ROW, ValuedRows
from tetens.portfolio.valuation.batches import new_block, value_batch
from tetens.portfolio.valuation.kinds import lapse_choices
from tetens.portfolio.valuation.threads import in_parallel

T = TypeVar("T")
_AT_ONCE = 512  # lives, between looks at whether to stop
_ROOM, _MOST_ROOM = 1 << 13, 1 << 23
_FEWEST = 16
_ROUND = 1 << 14  # lives for each thread, between reports of progress

STATES = "can be in force in several states, as a last survivor or a model's policy can"
SHARED = "shares its life_id and is subject to lapses"


def shared_and_lapsing(held: ValuedRows, keys: Sequence[str]) -> ValuedRows:
    """The rows that may yet lapse, and agree with another in all the `keys`.

    Their pieces hold the loss expected given the time of death, which serves for covariances only.
    """
    lapse = held.reading.basis.valuation.lapse
    if LIFE not in held.frame.columns or not any(any(rate.yearly) for rate in lapse):
        return held.filter(pl.lit(False))
    held = held.filter(pl.col(LIFE).is_not_null() & (pl.len().over(keys) > 1))
    if not held.frame.height:
        return held
    choices = lapse_choices(held.cells())
    lapses, paid_up = np.array([(any(rate.yearly), rate.paid_up) for rate in lapse])[choices].T
    paying = value_batch(held.reading, held.batch, 1).amounts["premium_annuity"] > 0
    return held.filter(pl.Series(lapses & (paid_up | paying)))


class Lives:
    """Rows that agree in all the `keys` are one life. A row with no life_id is one alone."""

    def __init__(self, held: ValuedRows, keys: Sequence[str] = (LIFE,)) -> None:
        frame, self.starts = held.frame, np.arange(held.frame.height + 1)
        if LIFE in frame.columns:
            # A column, since a range inside `over` would start again for each life.
            frame, index = frame.select(keys).with_row_index("index"), pl.col("index")
            leader = pl.when(pl.col(LIFE).is_null()).then(index).otherwise(index.min().over(keys))
            leaders = frame.select(leader).to_series().cast(pl.Int64).to_numpy()
            order = np.argsort(leaders, kind="stable")
            self.starts = np.flatnonzero(np.diff(leaders[order], prepend=-1, append=-1))
            held = replace(held, frame=held.frame[order])
        self.held, self._cells, self._engine = held, held.cells(), engine_for(held.reading.basis)
        self._columns = self._cells.describe()
        self.firsts = self.starts[:-1]  # each life's first row

    def __len__(self) -> int:
        return len(self.firsts)

    def number(self, name: str) -> Floats:
        """The value in each life's first row."""
        return self._cells.number(name)[self.firsts]

    def _borrow(self) -> AbstractContextManager[Work]:
        return self._engine.borrow(new_block(self.held.reading), self.held.reading)

    def _space(self, work: Work, room: int = _ROOM) -> losses.Lives:
        return losses.Lives(
            columns=self._columns,
            rows=row_numbers(self.held.frame.height),
            starts=self.starts,
            loaded=np.array([self.held.frame.height]),
            outcomes=np.empty((2, 8 * room)),
            pieces=np.empty((room, PIECE_WIDTH)),
            lots=np.zeros(64, np.int64),
            claims_only=self.held.claims_only,
            work=work,
        )

    def _roomier(self, space: losses.Lives, life: int) -> losses.Lives:
        if (room := 4 * len(space.pieces)) > _MOST_ROOM:
            raise InputError(
                f"{self.held.reading.book}, row {self.held.frame[ROW][int(self.firsts[life])]}: "
                "its life's loss has too many outcomes to list; give its policies a term, or "
                "check that so many rows are one life"
            )
        return self._space(space.work, room)

    def outcomes(self, life: int, frequency: float) -> tuple[Floats, Floats]:
        """Chances and losses. See `losses.find_outcomes`."""
        with self._borrow() as work:
            space = self._space(work)
            while (used := losses.outcomes_of(space, life, frequency)) == NO_ROOM:
                space = self._roomier(space, life)
        return space.outcomes[losses.CHANCES, :used], space.outcomes[losses.LOSSES, :used]

    def shared_out(
        self, threads: int, work: Callable[[range, threading.Event], T], each: int = 0
    ) -> Iterator[T]:
        """The results of `work` on runs of at most `each` lives. No thread works as they come."""
        each = each or _ROUND
        for first in range(0, len(self), each * threads):
            lives = min(len(self) - first, each * threads)
            count = max(min(threads, lives // _FEWEST), 1)
            edges = [first + lives * k // count for k in range(count + 1)]
            yield from list(in_parallel([range(*pair) for pair in pairwise(edges)], threads, work))
            if self.held.visited:
                self.held.visited(int(self.starts[first + lives] - self.starts[first]))

    def each(self, threads: int, kernel: Callable[..., int], out: Floats) -> Floats:
        """Run a kernel that puts each life's result in its own place of `out`."""
        list(self.shared_out(threads, lambda some, stop: self.run(some, stop, kernel, out)))
        return out

    def run(
        self,
        some: range,
        stop: threading.Event,
        kernel: Callable[..., int],
        *more: object,
        finish: Callable[[losses.Lives, int], int | None] = lambda space, life: None,
    ) -> None:
        """Where the kernel stops short, `finish` gives the life to go on from, or None for room."""
        with self._borrow() as work:
            space, life = self._space(work), some.start
            while life < some.stop and not stop.is_set():
                until = min(life + _AT_ONCE, some.stop)
                if (life := kernel(space, life, until, *more)) < until:
                    if (following := finish(space, life)) is None:
                        space = self._roomier(space, life)
                    else:
                        life = following
