"""Running rows down the routes: the two shortcuts, and then the general kernel.

Each route values the rows that it can and passes on the rest. Which one takes a row depends only on
that row and the basis, so results do not depend on batches or threads.
"""

import os
import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from functools import cached_property
from typing import Any, Protocol, cast

import numpy as np

from tetens.basis.basis import Resolved
from tetens.kernels import layout as at
from tetens.kernels import work as to
from tetens.kernels.layout import Job
from tetens.kernels.runtime.records import Floats, Indexes
from tetens.portfolio.engine.chains import build_chains
from tetens.portfolio.engine.model import build_model
from tetens.portfolio.engine.shortcuts import Shortcuts, Step
from tetens.portfolio.engine.stages import compile_ahead, load_pending
from tetens.portfolio.engine.workspace import Workspaces

_KEPT = 4


class Features(Protocol):
    """What a book's rows may have that needs a further stage. A `Reading` can say."""

    @property
    def has_second_life(self) -> bool: ...
    @property
    def has_waits(self) -> bool: ...


class Engine:
    """A basis's arrays and tables. Threads may share it."""

    def __init__(self, basis: Resolved) -> None:
        self.model, self._basis, self._pid = build_model(basis), basis, os.getpid()
        self._shortcuts = Shortcuts(basis, self.model)

    @cached_property
    def workspaces(self) -> Workspaces:
        return Workspaces(self.model, build_chains(self._basis))

    def borrow(self, block: Floats, book: Features) -> AbstractContextManager[to.Work]:
        """Working space, with every stage that a book's rows on this basis may need."""
        has_couples = book.has_second_life
        has_models = has_couples or bool(self._basis.valuation.models)
        stages = [to.FOLLOW_COUPLE] * has_couples + [to.FOLLOW_MODEL] * has_models
        stages += [to.FOLLOW_STAYS] * book.has_waits
        return self.workspaces.borrow(block, to.ADVANCE, to.DIRECT, to.PRICE, *stages)

    def prepare(self, cores: int) -> None:
        """On a first run, have spare cores compile the stages that the basis is likely to need."""
        years = (to.ADVANCE, to.FOLLOW_MODEL) if self._basis.valuation.models else (to.DIRECT,)
        for stages in (years, (to.BEGIN,))[: cores - 1]:
            compile_ahead(lambda: self.workspaces.new(np.zeros(at.FIELDS * at.STRIDE)), *stages)

    def run(
        self, job: Job, rows: Indexes, stop: threading.Event, routes: Sequence[str],
        changed: Collection[int],
    ) -> Indexes:  # fmt: skip
        """Value the rows, and return those that no route took. Some defaults have `changed`."""
        with ExitStack() as stack:
            for route, own, step in self._steps(job, routes, changed, stack) if len(rows) else ():
                job.counters[at.PASSED_ON] = done = 0
                while done < len(rows) and not stop.is_set():
                    done += step(own, rows[done:])
                rows = job.passed_on[: job.counters[at.PASSED_ON]].copy()
                job.counters[at.ROUTED + at.ROUTES.index(route)] += done - len(rows)
                if not len(rows):
                    break
        return rows

    def _steps(
        self, job: Job, routes: Sequence[str], changed: Collection[int], stack: ExitStack
    ) -> Iterator[tuple[str, Job, Step]]:
        """A kernel is imported only when a row reaches it, which shortens a small run."""
        for route in routes:
            for fields, step in self._shortcuts.steps(route, job, changed):
                columns = cast(Any, job.columns).copy()
                columns["usual"][[field in fields for field in columns["field"]]] = np.inf
                yield route, job._replace(columns=columns), step
        if "general" in routes:
            from tetens.kernels.valuation.general import value_rows

            work = stack.enter_context(self.workspaces.borrow(job.block, to.PRICE))

            def in_general(job: Job, rows: Indexes) -> int:
                done = value_rows(job, rows, work)
                if work.course["fault"][0] == at.PENDING:
                    load_pending(work)
                return done

            yield "general", job, in_general


_engines: dict[str, Engine] = {}


def engine_for(basis: Resolved) -> Engine:
    """The engine for a basis. The last few are kept, as their tables take a moment to build."""
    engine = _engines.pop(basis.fingerprint, None)
    # A forked process may have copied a lock while it was held.
    if engine is None or engine._pid != os.getpid():
        engine = Engine(basis)
    _engines[basis.fingerprint] = engine
    for oldest in list(_engines)[:-_KEPT]:
        _engines.pop(oldest, None)
    return engine


def forget_prices() -> None:
    for engine in list(_engines.values()):
        if "workspaces" in vars(engine):
            engine.workspaces.forget_prices()
