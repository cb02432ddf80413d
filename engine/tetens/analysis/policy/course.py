"""The course of one policy from its valuation on: its reserves and its cash flows."""

import math

import numpy as np
import polars as pl

from tetens.analysis.rows import Rows, discount_factors
from tetens.errors import InputError
from tetens.kernels import general
from tetens.kernels import layout as at
from tetens.kernels.layout import SAME
from tetens.kernels.policy import Policy
from tetens.kernels.probes import guaranteed
from tetens.kernels.trace import (
    ACCOUNTS,
    ALIVE,
    CHANCE,
    LENGTH,
    LOSSES,
    PIECE_WIDTH,
    PV_PREMIUMS,
    START,
    Trace,
    no_trace,
)
from tetens.kernels.walk import Span, Walk, new_scratch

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
TOO_LARGE = "the policy's later payments are too large to list; give it a term"
# An accumulation divides rounding errors by the pure endowment, so it stops at this one.
_LEAST_ENDOWMENT = 1e-5


class Course:
    """One of the rows, priced: one life, with anniversary lapses. Times are years from issue."""

    def __init__(self, rows: Rows, row: int) -> None:
        self._rows, self._row, self._model = rows, row, rows.model
        self._p, self._scratch = rows.policy(row), new_scratch()
        self._in_force = rows.valued.states[row] == at.VALUED
        fault, prices = general.price(self._p, self._model, self._scratch, no_trace())
        _check(fault)
        self._net, _, self.charged = prices

    def reserves(self, given: np.ndarray | None) -> pl.DataFrame:
        p, times = self._p, self._anniversaries() if given is None else self._sound(given)
        if not len(times):
            return pl.DataFrame(schema=dict.fromkeys(RESERVES, pl.Float64))
        future = [self._walk(t) for t in times]
        benefits, expenses, annuity = np.array([self._epvs(walk) for walk in future]).T
        means = benefits + expenses - self.charged * annuity
        alive = self._staying(p.duration, times)
        v = discount_factors(self._model.valuation, p.interest, times - p.duration)
        periods = [
            self._period_variance(times[k], times[k + 1], v[k + 1] / v[k], means[k + 1])
            for k in range(len(times) - 1)
        ]
        periods.append(future[-1].variance)
        kept = self._staying(times[0], times)
        columns = (
            *(times, alive, p.lives * benefits, p.lives * expenses, annuity),
            p.lives * (benefits - self._net * annuity),
            p.lives * self._retrospective(times),
            p.lives * means,
            p.lives * np.array([walk.variance for walk in future]),
            p.lives * np.array(periods),
            p.lives * np.array(periods) * kept * (v / v[0]) ** 2,
        )
        return pl.DataFrame(dict(zip(RESERVES, columns, strict=True)), nan_to_null=True)

    def cashflows(self) -> pl.DataFrame:
        p, flows = self._p, np.zeros((0, ACCOUNTS))
        start = float(math.floor(p.duration + SAME))
        if self._in_force:
            flows = p.lives * self._flows(start)
        years = start + 1 + np.arange(len(flows))
        times = np.maximum(years - 1, p.duration)
        faults, kept, died, _ = self._rows.chances(p, times, np.clip(p.end, times, years) - times)
        kept[faults == at.PAST_TABLE] = 0.0
        alive = np.cumprod(np.append(1.0, kept))[:-1] * self._unlapsed(p.duration, times)
        return flows_frame(p, self._model, flows, alive, np.ascontiguousarray(died))

    def pieces(self, premium: float) -> np.ndarray:
        """A Trace's pieces at this premium. A constant piece's later losses are NaN."""
        p, room = self._p, 256
        if not self._in_force:
            nothing = np.full((1, PIECE_WIDTH), np.nan)
            nothing[0, [START, LENGTH, ALIVE, CHANCE, LOSSES]] = p.duration, math.inf, 1, 1, 0
            return nothing
        span = Span(p.duration, math.inf, p.duration)
        while True:
            trace = no_trace()._replace(pieces=np.full((room, PIECE_WIDTH), np.nan))
            _check(general.project(p, self._model, span, premium, self._scratch, trace).fault)
            if trace.used[2] <= room:
                return np.asarray(trace.pieces[: trace.used[2]])
            room = int(trace.used[2])

    def _staying(self, now: float, times: np.ndarray) -> np.ndarray:
        """ₜp, against both death and lapse."""
        alive = self._rows.chances(self._p, now, times - now)[1]
        return np.asarray(alive * self._unlapsed(now, times))

    def _unlapsed(self, now: float, times: np.ndarray) -> np.ndarray:
        """Π (1 − w), over the anniversaries after `now` and up to each time."""
        p, on = self._p, self._model.valuation
        until = {at.NEVER: 0.0, at.ALWAYS: p.end}.get(int(on.lapse_kinds[p.lapse]), p.premium_end)
        years = np.arange(int(times.max(initial=0.0)) + 2)
        lapsing = (years > now + SAME) & (years < until - SAME)
        rates = on.lapses[p.lapse, np.minimum(years, at.LAPSE_YEARS)] * lapsing
        return np.asarray(np.cumprod(1 - rates)[(times + SAME).astype(int)])

    def _flows(self, start: float) -> np.ndarray:
        """Under a law with no last age the amounts may never die out, though their PVs do."""
        p, years = self._p, 2 * at.LONGEST + 1
        benefits, expenses, annuity = self._epvs(self._walk(p.duration))
        whole = np.array([self.charged * annuity, benefits, expenses])
        while True:
            flows = self._traced(p.duration, start + years, "flows", start)
            missing = np.abs(flows[:, PV_PREMIUMS:].sum(axis=0) - whole)
            if len(flows) < years or all(missing <= 1e-12 * (np.abs(whole) + p.sum_assured)):
                return flows
            years *= 2

    def _anniversaries(self) -> np.ndarray:
        """Now, and each later anniversary and the end, while a life can be alive."""
        p = self._p
        if not self._in_force:
            return np.zeros(0)
        last = min(p.end, math.floor(at.OLDEST - p.age + SAME))
        later = np.append(np.arange(math.floor(p.duration) + 1, last - SAME), last)
        times = np.append(p.duration, later[later > p.duration + SAME])
        return times[self._rows.chances(p, times, 0.0)[0] == at.VALUED]

    def _sound(self, given: np.ndarray) -> np.ndarray:
        p = self._p
        self._rows.check_in_force(self._row)
        times = self._rows.times(self._row, given, p.end)
        for t, fault in zip(times, self._rows.chances(p, times, 0.0)[0], strict=True):
            if fault or p.age + t > at.OLDEST + SAME:
                raise InputError(
                    f"at time {t:g} the life is {p.age + t:g}, past its table or {at.OLDEST}; "
                    "give an earlier time"
                )
        return times

    def _walk(self, now: float, until: float = math.inf, trace: Trace | None = None) -> Walk:
        span, trace = Span(float(now), float(until), self._p.duration), trace or no_trace()
        walk = general.project(self._p, self._model, span, self.charged, self._scratch, trace)
        _check(walk.fault)
        return walk

    def _traced(self, now: float, until: float, what: str, start: float = 0.0) -> np.ndarray:
        """A walk's "flows" or "outcomes". It is repeated if they need more room."""
        room, place = 256, ("flows", "outcomes").index(what)
        while True:
            flows, outcomes = np.zeros((room * (1 - place), ACCOUNTS)), np.zeros((room * place, 3))
            trace = no_trace()._replace(flows=flows, outcomes=outcomes, start=start)
            self._walk(now, until, trace)
            if trace.used[place] <= room:
                return (flows, outcomes)[place][: trace.used[place]]
            room = int(trace.used[place])

    def _epvs(self, walk: Walk) -> tuple[float, float, float]:
        x = walk.values
        benefits = x.benefits + self.charged * x.refunds
        return benefits, x.expenses + self.charged * x.commission, x.premiums

    def _guaranteed(self, time: float) -> float:
        """A walk counts a whole guarantee at its start, so a later reserve overlaps it."""
        span = Span(float(time), math.inf, self._p.duration)
        return guaranteed(self._p, self._model, span, self._scratch, no_trace())

    def _period_variance(self, now: float, until: float, v: float, reserve: float) -> float:
        """Of the period's loss, in which a survivor costs the reserve at its end."""
        _, chance, loss = self._traced(now, until, "outcomes").T
        loss[-1] += v * (reserve - self._guaranteed(until))
        return float(chance @ (loss - chance @ loss) ** 2)

    def _retrospective(self, times: np.ndarray) -> np.ndarray:
        """Net premiums less benefits, accumulated: as priced until now, and as valued after."""
        p, model = self._p, self._model
        priced = p._replace(mortality=p.pricing_mortality), model._replace(valuation=model.pricing)
        span = Span(0.0, p.duration, 0.0)
        past = general.project(*priced, span, self.charged, self._scratch, no_trace())
        if past.fault or past.reached < _LEAST_ENDOWMENT:
            return np.full(len(times), np.nan)
        span = Span(p.duration, math.inf, 0.0)
        fund = self._income(past) / past.reached
        fund += guaranteed(*priced, span, self._scratch, no_trace())
        funds = np.full(len(times), np.nan)
        for k, t in enumerate(times):
            if t == p.duration:
                funds[k] = fund
            elif (walk := self._walk(p.duration, t)).reached * past.reached >= _LEAST_ENDOWMENT:
                funds[k] = (fund + self._income(walk)) / walk.reached + self._guaranteed(t)
        return funds

    def _income(self, walk: Walk) -> float:
        benefits, _, annuity = self._epvs(walk)
        return self._net * annuity - benefits


def flows_frame(
    p: Policy, model: at.Model, flows: np.ndarray, in_force: np.ndarray, died: np.ndarray
) -> pl.DataFrame:
    """From a Trace's flows, and the two probabilities, for each policy year from this one on."""
    years = math.floor(p.duration + SAME) + 1 + np.arange(len(flows), dtype=np.int64)
    times = np.maximum(years - 1.0, p.duration)
    columns = (
        *(times, in_force, died, discount_factors(model.valuation, p.interest, times - p.duration)),
        *flows.T,
        flows[:, 4] + flows[:, 5] - flows[:, 3],
    )
    named = {"policy_year": years} | dict(zip(CASHFLOWS, columns, strict=True))
    return pl.DataFrame(named, nan_to_null=True)


def _check(fault: int) -> None:
    """The batch has valued the row, so only a walk that goes further than it did can fail."""
    if fault:
        raise InputError(TOO_LARGE)
