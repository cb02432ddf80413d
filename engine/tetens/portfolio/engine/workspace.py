"""Working space for the general kernel, which one thread borrows at a time."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from tetens.kernels import work as to
from tetens.kernels.assumptions.clocks import Clock, Cut
from tetens.kernels.contract.terms import OpenLeg, Policy
from tetens.kernels.model import MOST_LEGS, MOST_STATES, Chains, Model
from tetens.kernels.runtime.lanes import LANES
from tetens.kernels.runtime.records import Floats
from tetens.kernels.valuation.issues import TERMS
from tetens.portfolio.engine.memory import aligned, untouched_zeros
from tetens.portfolio.engine.stages import ADDRESSES, load_stages

_MOST_STEPS = 4096  # in a year
_ISSUES = 1 << 16  # whose prices a thread keeps
_LEAST_ROWS = 1 << 19  # of each large array. Only the few that are used take any memory.


class Workspaces:
    def __init__(self, model: Model, chains: Chains) -> None:
        self._model, self.chains, self._idle = model, chains, list[to.Work]()

    @contextmanager
    def borrow(self, block: Floats, *stages: int) -> Iterator[to.Work]:
        try:
            work = self._idle.pop()._replace(block=block)
        except IndexError:
            work = self.new(block)
        load_stages(work, to.BEGIN, *stages)
        yield work
        self._idle.append(work)

    def forget_prices(self) -> None:
        for work in self._idle:
            work.issues["is_known"][:] = 0

    def new(self, block: Floats) -> to.Work:
        model, chains = self._model, self.chains
        n, moves = (int(chains.chains[name].max()) for name in ("states", "moves"))
        legs = int((model.products["last_leg"] - model.products["first_leg"]).max())
        reserves = legs * n * int(model.products["pays_reserve"].any())
        payments = 2 * legs + reserves + moves + 6
        dates = 128 + legs * (16 + int(model.legs["instalments"].max())) + 16 * moves
        dates += moves * int(model.mortalities["terms"].max())
        has_models = bool(chains.chains["is_model"].any())
        dates += has_models * (96 + 26 * legs)  # for waiting periods, which also double the rows
        step = to.rows_for_step.py_func(n, moves, payments)  # type: ignore[attr-defined]
        years = to.expected.py_func(n, to.ACCOUNTS + reserves, 0)  # type: ignore[attr-defined]
        return to.Work(
            model=model,
            chains=chains,
            stages=ADDRESSES,
            block=block,
            policy=Policy.zeros(1),
            course=to.Course.zeros(1),
            legs=OpenLeg.zeros(MOST_LEGS),
            clocks=Clock.zeros(moves + 1),
            moves=to.Move.zeros(moves + 1),
            occasions=to.Occasion.zeros(3 * n + moves),
            payments=to.Payment.zeros(payments + 1),
            flows=to.Flow.zeros((2 * legs + 6) * max(n, moves) + 1),
            issues=untouched_zeros(_ISSUES, to.Issue.dtype),
            usual_terms=block[TERMS],
            stays=to.Stay.zeros(n),
            cohorts=untouched_zeros(max(n * to.COHORTS * has_models, 1), to.Cohort.dtype),
            dates=Cut.zeros(dates),
            cuts=Cut.zeros(_MOST_STEPS + dates),
            trial=Cut.zeros(2),
            days=np.zeros(to.ZEROS, np.int64),
            shares=np.zeros((payments + 1, 3)),
            closes=np.zeros(MOST_STATES + 1),
            bounds=np.zeros(moves + 1),
            reach=np.zeros(MOST_STATES + 1),
            values=np.zeros((3, MOST_STATES + 1)),
            reserves=np.zeros((legs, n, (to.RESERVE_YEARS + LANES) * bool(reserves))),
            sums=aligned(LANES * to.ACCOUNTS),
            space=untouched_zeros(
                LANES * max(_LEAST_ROWS, (step << has_models) * (dates + 8) + to.ZEROS), np.float64
            ),
            years=untouched_zeros(LANES * max(_LEAST_ROWS, 256 * years), np.float64),
        )
