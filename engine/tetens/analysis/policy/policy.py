"""One policy, or an array of them, valued from keywords."""

import os
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from tetens.analysis.arguments import Numbers, numbers, plain, shape_of
from tetens.analysis.keywords import read_keywords, variant
from tetens.analysis.policy.course import Course
from tetens.analysis.policy.outcomes import Outcomes
from tetens.analysis.rows import Rows
from tetens.basis.basis import Basis, as_basis
from tetens.errors import InputError
from tetens.kernels import layout as at
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.checks.warnings import ValuationWarning
from tetens.portfolio.columns.schema import AMOUNTS, RESULTS
from tetens.portfolio.columns.states import ALIVE


class Policy:
    """A row of a book, given as keywords: `Policy(basis, product="term", issue_age=40, ...)`.

    Columns may be arrays, which broadcast. The attributes are the batch's result columns, at
    `duration` and for all `count` policies. With premium=0 and no expenses, the loss is the
    present value of the benefits, so `loss_variance` is that value's variance.
    """

    epv_benefits: Numbers
    """The expected present value (EPV) of future benefits."""
    epv_expenses: Numbers
    """The EPV of future expenses, at the premium charged."""
    premium_annuity: Numbers
    """The EPV of future premiums of 1 a year, for one policy."""
    net_premium: Numbers
    """The level yearly or single premium whose EPV at issue equals that of the benefits."""
    gross_premium: Numbers
    """The level yearly or single premium that meets the benefits and the expenses."""
    net_reserve: Numbers
    """The net premium reserve."""
    loss_mean: Numbers
    """The mean of the loss, which is the gross premium reserve."""
    loss_variance: Numbers
    """The variance of the loss."""
    in_force: Numbers
    """Whether the policy is in force at `duration`."""

    def __init__(self, basis: Basis | str | os.PathLike[str] | None = None, **columns: Any) -> None:
        self._rows = rows = Rows(*read_keywords(variant(as_basis(basis)), columns))
        for name in AMOUNTS:
            setattr(self, name, plain(rows.amount(name)))
        self.in_force = plain(rows.valued.states.reshape(rows.shape) == at.VALUED)
        # Leaving the premium to equivalence is the usual thing here, so it draws no warning.
        for message in rows.warnings(muted=2):
            warnings.warn(message, ValuationWarning, stacklevel=2)

    def reserves(self, times: Numbers = None) -> pl.DataFrame:
        """Reserves at `times`, in years from issue; by default now, each anniversary and the end.

        Rows are in order of time, each for a policy then in force. A curve and inflation keep
        their time 0 at `duration`. For an array of policies, `policy` is the flat index.

        survival_probability: ₜp, of being in force (in the `state`, if any), from `duration`.
        epv_benefits, epv_expenses, premium_annuity, loss_variance: as in the batch.
        net_reserve, loss_mean: ₜV, the prospective net and gross premium reserves.
        retrospective_reserve: (EPV of past net premiums − past benefits) / ₜE, on the pricing
            basis up to `duration`. Null once ₜE < 1e-5, where rounding would swamp it.
        period_variance: Var Λ, of the loss until the next row, in which a survivor costs the
            next reserve. For yearly payments it is v² p q (b − ₜ₊₁V)². The last runs to the end.
        variance_part: v²ᵗ ₜp Var Λ, from the first row. By Hattendorff's theorem these add up
            to that row's `loss_variance`.

        A policy with states has a row for each `state` in force, and no retrospective reserve.
        With a `waiting_period` or `benefit_period`, the last two columns are null. So are the
        reserves of a state that pays the annuity, but for the present stay at `duration`: for
        another, make a Policy with its `duration`, `state` and `time_in_state`.
        """
        given = None if times is None else numbers("times", times, 0, 2 * at.LONGEST)
        frame = self._stacked(lambda k: Course(self._rows, k).reserves(given))
        if "state" not in frame.columns:
            return frame
        first = [name for name in ("policy", "time") if name in frame.columns]
        return frame.select(*first, pl.col("state").fill_null(ALIVE), pl.exclude(*first, "state"))

    def transition_probabilities(self, times: Numbers = None) -> pl.DataFrame:
        """ₜpⁱʲ, from the state i at `duration`: a frame of `time` and a column for each state j.

        Times are in years from issue; by default now, each anniversary and the end. Moves and
        lapses at that very time have happened. A state that a policy lacks has the chance 0.
        """
        given = None if times is None else numbers("times", times, 0, 2 * at.LONGEST)
        return self._stacked(lambda k: Course(self._rows, k).probabilities(given)).fill_null(0)

    def cashflows(self) -> pl.DataFrame:
        """Expected payments in each `policy_year` from `duration` on; the first may be a part.

        time, survival_probability, discount_factor: t, ₜp and v(t) at the start of the year.
        death_probability: q for the year, or for its part before the contract's end. Null for a
            policy with states.
        premiums, benefits, expenses: expected amounts. On an anniversary, a claim or a payment
            in arrears closes the old year, and any other, a maturity too, opens the new one.
        pv_premiums, pv_benefits, pv_expenses, pv_net_outgo: their values at `duration`, each
            payment discounted from its own date. The last adds up to `loss_mean`.
        """
        return self._stacked(lambda k: Course(self._rows, k).cashflows())

    def loss_distribution(self) -> pl.DataFrame:
        """The distribution of L, the loss at `duration` on ONE policy, whatever `count` is.

        loss: x, rising. Every amount with a chance of its own has a row. Where L varies
            continuously, so do its extremes and up to 200 amounts between them.
        probability: P(L ≤ x).
        mass: P(L = x). These add up to 1 if all payments are on set dates.
        """
        return self._stacked(lambda k: Outcomes(self._rows, k).distribution())

    def loss_percentile(self, p: Numbers) -> Numbers:
        """The least amount x with P(L ≤ x) ≥ p, for ONE policy and 0 < p < 1."""
        return self._each(Outcomes.percentile, "p", _probabilities(p))

    def loss_probability(self, above: Numbers = 0) -> Numbers:
        """P(L > above), for ONE policy: by default, the probability of a loss."""
        return self._each(Outcomes.probability, "above", numbers("above", above))

    def loss_at(self, time_of_death: Numbers) -> Numbers:
        """L on ONE policy, valued at `duration`, for a death at this time in years from issue.

        A life that dies on a due date is alive for that date's payments, so a time at or after
        the contract's end gives a survivor's loss. The policy has not lapsed.
        """
        times = numbers("time_of_death", time_of_death, 0, np.inf)
        return self._each(Outcomes.at, "time_of_death", times)

    def percentile_premium(self, p: Numbers) -> Numbers:
        """The least `premium` for ONE policy with P(L ≤ 0) ≥ p, the probability of no loss.

        It is a year's premium, or the single one, and is charged from `duration` on.
        """
        return self._each(Outcomes.premium, "p", _probabilities(p))

    def __repr__(self) -> str:
        return "\n".join(f"{name}: {getattr(self, name)}" for name in RESULTS)

    def _each(
        self, measure: Callable[[Outcomes, float], float], name: str, given: Floats
    ) -> Numbers:
        """A measure for each policy and argument, which broadcast."""
        rows = np.arange(self._rows.count).reshape(self._rows.shape)
        shape = shape_of({"the policy": rows, name: given})
        rows, given = np.broadcast_to(rows, shape), np.broadcast_to(given, shape)
        found = np.empty(shape)
        for k in range(self._rows.count):
            outcomes, own = Outcomes(self._rows, k), rows == k
            found[own] = [measure(outcomes, x) for x in given[own].tolist()]
        return plain(found)

    def _stacked(self, table: Callable[[int], pl.DataFrame]) -> pl.DataFrame:
        frames = [table(k) for k in range(self._rows.count)]
        if not self._rows.shape:
            return frames[0]
        for k, frame in enumerate(frames):
            frame.insert_column(0, pl.Series("policy", [k] * frame.height, pl.Int64))
        return pl.concat(frames, how="diagonal")


def _probabilities(given: object) -> Floats:
    p = numbers("p", given)
    if len(outside := p[(p <= 0) | (p >= 1)]):
        raise InputError(f"p is {outside[0]:g}; give a probability between 0 and 1, such as 0.95")
    return p
