"""Working space for the states' kernel. It is lent again, with the solutions kept in it."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from tetens.basis.basis import Resolved
from tetens.kernels.chains import new_work
from tetens.kernels.states import Solver
from tetens.kernels.trace import no_trace
from tetens.portfolio.chains import build_chains
from tetens.portfolio.memory import aligned

_KEPT_BYTES, _SLOTS = 64 << 20, 1 << 16


class Solvers:
    def __init__(self, basis: Resolved, year: float) -> None:
        self._chains = [build_chains(basis, pricing, year) for pricing in (False, True)]
        self._idle: list[Solver] = []

    @contextmanager
    def borrow(self) -> Iterator[Solver]:
        try:
            solver = self._idle.pop()
        except IndexError:
            work = new_work(
                max(int(chains.chains["moves"].max()) for chains in self._chains), aligned
            )
            kept, slots = aligned(_KEPT_BYTES // 8), np.zeros(_SLOTS + 2, np.int32)
            solver = Solver(self._chains[0], self._chains[1], work, no_trace(), kept, slots)
        yield solver
        self._idle.append(solver)
