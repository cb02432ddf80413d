"""The course of one policy from its valuation on: its states, its reserves and its cash flows."""

import math
import threading
from typing import NamedTuple

import numpy as np
import polars as pl

from tetens.analysis.rows import Rows
from tetens.errors import InputError
from tetens.kernels import layout as at
from tetens.kernels import work as to
from tetens.kernels.distribution import pieces as of
from tetens.kernels.layout import SAME
from tetens.kernels.model import MOST_STATES
from tetens.kernels.projection.single import run_course
from tetens.kernels.runtime.records import Floats
from tetens.kernels.valuation.course import Span, Wanted
from tetens.portfolio.engine.chains import chain_of
from tetens.portfolio.engine.stages import load_pending, load_stages

RESERVES = (
    *("time", "survival_probability", "epv_benefits", "epv_expenses", "premium_annuity"),
    *("net_reserve", "retrospective_reserve", "loss_mean", "loss_variance"),
    *("period_variance", "variance_part"),
)
_ACCOUNTS = ("premiums", "benefits", "expenses", "pv_premiums", "pv_benefits", "pv_expenses")
CASHFLOWS = (
    *("time", "survival_probability", "death_probability", "discount_factor"),
    *(*_ACCOUNTS, "pv_net_outgo"),
)
_TOO_LARGE = "the policy's later payments are too large to list; give it a term"
# An accumulation divides rounding errors by the pure endowment, so it stops at this one.
_LEAST_ENDOWMENT = 1e-5
_NEGLIGIBLE = 1e-12
_NOTHING = np.zeros(MOST_STATES + 1)


class _Run(NamedTuple):
    """One policy over a span, from a state, at the premium that it is charged."""

    fault: int
    benefits: float
    expenses: float
    annuity: float
    variance: float
    begun: float  # the part of the benefits that is left of guarantees which began earlier
    chances: Floats  # of each state at the span's end
    v: float  # the discount to then


class Course:
    """One of the rows, priced. Times are years from issue."""

    def __init__(self, rows: Rows, row: int) -> None:
        self._rows, self._row, self._p = rows, row, rows.policy(row, prices=True)
        self._in_force = rows.valued.states[row] == at.VALUED
        self.charged, self.has_states = self._p.charged, bool(rows.has_states[row])
        basis = rows.reading.basis
        product = basis.products[self._p.product]
        chain = chain_of(basis, basis.valuation, product, self._p.joint)
        self._states, self._live = chain.states, chain.in_force
        self._now = max(self._p.duration, 0.0)  # future business starts at its issue
        self.state = chain.states[self._p.state]
        self.waits = self._p.wait > 0 or self._p.benefit_period < math.inf
        legs = zip((product.premium, *product.legs), chain.paid_in, strict=True)
        paid_in = {name for leg, names in legs if leg.on == "annuity" for name in names}
        # The states in which a policy's value depends on how long it has been there.
        self._timed = [k for k in range(1, self._live) if self.waits and chain.states[k] in paid_in]

    def probabilities(self, given: Floats | None) -> pl.DataFrame:
        if self._p.duration < 0 and not self._in_force:
            raise InputError(f"the duration is {self._p.duration:g}, before issue; give 0 or more")
        for name in {"time", "policy"} & {*self._states}:
            raise InputError(f"a state is named '{name}', as another column is; rename the state")
        times = self._yearly() if given is None else self._rows.times(self._row, given, math.inf)
        chances = self._chances(times, to.EVERY_STATE)
        return pl.DataFrame({"time": times} | dict(zip(self._states, chances.T, strict=True)))

    def reserves(self, given: Floats | None) -> pl.DataFrame:
        p, times, live = self._p, self._reserve_times(given), range(self._live)
        self._rows.open(self._row, prices=True)
        runs = [[self._valued(t, state) for state in live] for t in times]
        valued = np.array([[run is not None for run in each] for each in runs], bool)
        valued = valued.reshape(len(times), self._live)
        chances = self._chances(times)
        lost = ~valued.any(axis=1) | (~valued & (chances > _NEGLIGIBLE)).any(axis=1)
        for t in times[lost] if given is not None else ():
            life = "a life is" if self.has_states else f"the life is {p.age + t:g},"
            raise InputError(
                f"at time {t:g} {life} past its table or {at.OLDEST}; give an earlier time"
            )
        values = np.array([[run[1:6] if run else (0.0,) * 5 for run in each] for each in runs])
        benefits, expenses, annuity, variances, begun = values.reshape(*valued.shape, 5).transpose(
            2, 0, 1
        )
        for state in self._timed:
            unknown = (abs(times - self._now) > SAME) | (state != p.state)
            benefits[unknown, state] = variances[unknown, state] = np.nan
        means, periods = benefits + expenses - self.charged * annuity, variances.copy()
        goes_on = valued[:-1] & valued[1:].any(axis=1, keepdims=True)
        if self.waits:  # Hattendorff's theorem would need a reserve for each length of stay
            periods[:], goes_on[:] = np.nan, False
        for k, state in np.argwhere(goes_on).tolist():
            # A course counts a whole guarantee at its start, so the next reserve overlaps it.
            later = np.append(means[k + 1] - begun[k + 1], _NOTHING)
            periods[k, state] = self._run(times[k], times[k + 1], state, at_until=later).variance
        v = self._rows.discounts(self._row, times - p.duration)[:, None]
        weights = chances / (chances[:1].sum() or 1.0) * (v / v[:1]) ** 2
        past = np.nan * means if self.has_states else self._retrospective(times)[:, None]
        amounts = (benefits - p.net * annuity, past, means, variances, periods, periods * weights)
        columns = (
            *(times[:, None] + 0 * means, chances, p.lives * benefits, p.lives * expenses, annuity),
            *(p.lives * amount for amount in amounts),
        )
        frame = pl.DataFrame(
            {name: x.ravel() for name, x in zip(RESERVES, columns, strict=True)}, nan_to_null=True
        )
        if self.has_states:
            frame.insert_column(
                1, pl.Series("state", self._states[: self._live] * len(times), pl.String)
            )
        return frame.filter(valued.ravel())

    def cashflows(self) -> pl.DataFrame:
        from tetens.portfolio.valuation.flows import collect, totals_of

        p, rows, flows = self._p, self._rows, np.zeros((len(_ACCOUNTS), 0))
        if self._in_force:
            work = self._open()
            job = (rows.columns, np.full(rows.count, p.lives * p.gross), 1, True)
            try:
                sums = collect(work, job, np.array([self._row], np.int32), 1, threading.Event())
            except InputError:
                raise InputError(_TOO_LARGE) from None
            flows = np.array(totals_of(sums[0]))
            flows = flows[:, : np.flatnonzero(flows.any(axis=0)).max(initial=-1) + 1]
        years = math.floor(self._now + SAME) + 1 + np.arange(flows.shape[1], dtype=np.int64)
        times = np.maximum(years - 1.0, self._now)
        died = np.nan * times
        if not self.has_states:
            died = rows.chances(self._row, times, np.clip(p.end, times, years) - times)[2].copy()
        columns = (
            *(times, self._chances(np.minimum(times, p.end)).sum(axis=1), died),
            *(rows.discounts(self._row, times - p.duration), *flows),
            flows[4] + flows[5] - flows[3],
        )
        named = {"policy_year": years} | dict(zip(CASHFLOWS, columns, strict=True))
        return pl.DataFrame(named, nan_to_null=True)

    def pieces(self, premium: float) -> Floats:
        """The loss at this premium, in pieces by the time of death."""
        from tetens.kernels.distribution.losses import pieces_by_time

        room = 1024
        if not self._in_force:
            nothing = np.zeros((1, of.PIECE_WIDTH))
            nothing[0, [of.START, of.LENGTH, of.ALIVE, of.CHANCE]] = (
                self._p.duration,
                math.inf,
                1,
                1,
            )
            return nothing
        while True:
            out, work = np.zeros((room, of.PIECE_WIDTH)), self._open()
            if (used := pieces_by_time(work, premium, out)) != of.NO_ROOM:
                if work.course["fault"][0]:
                    raise InputError(_TOO_LARGE)
                return out[:used]
            room *= 4

    def _open(self) -> to.Work:
        work = self._rows.open(self._row, prices=True)
        load_stages(work, *[to.FOLLOW_COUPLE, to.FOLLOW_MODEL] * (self._live > 1))
        load_stages(work, *[to.FOLLOW_STAYS] * self.waits)
        return work

    def _run(
        self, now: float, until: float, state: int, options: int = 0, at_until: Floats | None = None
    ) -> _Run:
        """The row must be in hand. With `at_until`, its cost then by state, it has a variance."""
        work, origin = self._rows.work, 0.0 if options & to.ON_PRICING else self._p.duration
        span, is_joined = Span(float(now), float(until), origin), at_until is not None
        wanted = Wanted(options | to.KEEPS_YEARS * is_joined, 1 + is_joined, 0)
        later = _NOTHING if at_until is None else at_until
        fault, x = run_course(work, span, state, self.charged, wanted, later)
        if fault == at.PENDING:
            load_pending(work)
            return self._run(now, until, state, options, at_until)
        return _Run(
            fault,
            *(x.benefits + self.charged * x.refunds, x.expenses + self.charged * x.premium_costs),
            *(x.premiums, max(work.values[1, state], 0.0), work.course["begun"][0]),
            *(work.reach[: len(self._states)].copy(), work.course["v"][0]),
        )

    def _valued(self, time: float, state: int) -> _Run | None:
        """None if no policy can be in the state then."""
        run = self._run(time, math.inf, state, at_until=_NOTHING)
        if run.fault in (at.INFINITE, at.OVERFLOW):
            raise InputError(_TOO_LARGE)
        return None if run.fault or self._youngest + time > at.OLDEST + SAME else run

    def _chances(self, times: Floats, options: int = 0) -> Floats:
        """By [time, state], for rising times. Without EVERY_STATE, of the states in force."""
        count = len(self._states) if options else self._live
        found, now, options = np.zeros((len(times), count)), self._now, options | to.LISTS_FLOWS
        self._rows.open(self._row, prices=True)
        for k, time in enumerate(times):
            run = self._run(now, max(time, now), self._p.state, options | to.RESUMED * bool(k))
            if run.fault:
                raise InputError(
                    f"the basis's rates stop, or add up to more than 1, before time "
                    f"{times[-1]:g}; give earlier times, or extend or correct the rates"
                )
            found[k], now = run.chances[:count].clip(0, 1), max(time, now)
        return found

    @property
    def _youngest(self) -> float:
        return min(self._p.age, self._p.second_age) if self._p.joint else self._p.age

    def _yearly(self) -> Floats:
        """Now, each later anniversary, and the end."""
        last = min(self._p.end, math.floor(at.OLDEST - self._youngest + SAME))
        later = np.append(np.arange(math.ceil(last - SAME)), last)
        return np.append(self._now, later[later > self._now + SAME])

    def _reserve_times(self, given: Floats | None) -> Floats:
        if given is None:
            return self._yearly() if self._in_force else np.zeros(0)
        self._rows.check_in_force(self._row)
        return self._rows.times(self._row, given, self._p.end)

    def _retrospective(self, times: Floats) -> Floats:
        """Net premiums less benefits, accumulated: as priced until now, and as valued after."""
        funds = np.full(len(times), np.nan)
        self._rows.open(self._row, prices=True)
        past = self._run(0.0, self._now, 0, to.ON_PRICING)
        if past.fault or (reached := past.chances[0] * past.v) < _LEAST_ENDOWMENT:
            return funds
        fund = (
            self._income(past) / reached + self._run(self._now, self._now, 0, to.ON_PRICING).begun
        )
        for k, t in enumerate(times):
            run = self._run(self._now, t, 0)
            if t == self._now:
                funds[k] = fund
            elif not run.fault and run.chances[0] * run.v * reached >= _LEAST_ENDOWMENT:
                funds[k] = (fund + self._income(run)) / (run.chances[0] * run.v)
                funds[k] += self._run(t, t, 0).begun
        return funds

    def _income(self, run: _Run) -> float:
        return self._p.net * run.annuity - run.benefits
