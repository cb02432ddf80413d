"""Expenses, premiums by equivalence, and a policy's results.

Each rule takes one policy's numbers or eight policies' lanes, so every route shares it.
"""

from typing import NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.model import Costs, Model
from tetens.kernels.runtime.compile import inline
from tetens.kernels.runtime.lanes import Lanes, Mask, greatest, read, where, write
from tetens.kernels.runtime.records import Floats


class Values(NamedTuple):
    """EPVs for one policy. The last three are for a premium of 1, and scale with the premium."""

    benefits: float
    expenses: float
    premiums: float
    premium_costs: float
    refunds: float


class Prices(NamedTuple):
    net: float
    gross: float  # NaN if no premium is enough
    charged: float


@inline
def first_cost(costs: Costs, size: float) -> float:
    return costs.first + costs.first_of_sum * size


@inline
def renewal_cost(costs: Costs, size: float) -> float:
    """A year's, before inflation."""
    return costs.renewal + costs.renewal_of_sum * size


@inline
def claim_cost(costs: Costs, size: float) -> float:
    return costs.claim + costs.claim_of_sum * size


@inline
def surrender_cost(costs: Costs, size: float) -> float:
    return costs.surrender + costs.surrender_of_sum * size


@inline
def premium_cost(costs: Costs, year: float) -> float:
    """The share of a premium in a policy year, from 0, that goes in expenses but commission."""
    return where(year == 0, costs.first_of_premium, costs.renewal_of_premium)


@inline
def at_maturity(stated: float, pattern: float, amount: float) -> tuple[float, float]:
    """What is paid at the contract's end, and 1 if that is a claim. `stated` may be NaN."""
    claimed = where(stated == stated, stated, pattern) != 0
    return where(stated == stated, stated, pattern * amount), where(claimed, 1.0, 0.0)


@inline
def prices_of(given: float, at_issue: Values) -> Prices:
    margin = at_issue.premiums - at_issue.premium_costs - at_issue.refunds
    outgo = at_issue.benefits + at_issue.expenses
    gross = where(margin > 1e-12 * at_issue.premiums, outgo / margin, np.nan)
    charged = where(given == given, given, gross)
    net = (at_issue.benefits + charged * at_issue.refunds) / at_issue.premiums
    return Prices(net, gross, charged)


@inline
def premium_notes(
    given: Lanes, duration: Lanes, prepaid: Lanes, annuity: Lanes, model: Model
) -> Lanes:
    """What to warn of in the premiums that rows are charged."""
    repriced = where(duration > 0, 0.0 if model.has_pricing else at.REPRICED, 0.0)
    unpriced = where(duration == 0, at.UNPAID_ANNUITY * prepaid, repriced)
    unpaid = where((given == 0) & (duration > 0) & (annuity > 0), at.NO_PREMIUM, 0.0)
    return where(given != given, unpriced, unpaid)


@inline
def settle(
    block: Floats, i: int, model: Model, benefits: Lanes, expenses: Lanes, annuity: Lanes,
    variance: Lanes,
) -> Mask:  # fmt: skip
    """Turn one policy's values into eight rows' results, and say which are finite.

    The block has the rows' NET and GROSS premiums, NOW, PAYING, PAYS and AS_ISSUED.
    """
    net, gross = read(block, at.NET + i), read(block, at.GROSS + i)
    count, given = read(block, at.COUNT + i), read(block, at.PREMIUM + i)
    duration, pays = read(block, at.NOW + i), read(block, at.PAYS + i)
    charged = count * where(given == given, given, gross)
    # At issue the reserves are 0 by equivalence, and rounding should not say otherwise.
    fair = (duration == (np.nan if model.has_pricing else 0.0)) & (
        read(block, at.AS_ISSUED + i) > 0
    )
    mean = count * (benefits + expenses) - charged * annuity
    write(block, at.BENEFITS + i, count * benefits)
    write(block, at.EXPENSES + i, count * expenses)
    write(block, at.ANNUITY + i, annuity)
    write(block, at.NET + i, count * net)
    write(block, at.GROSS + i, count * gross)
    write(block, at.RESERVE + i, where(fair, 0.0, count * (benefits - net * annuity)))
    write(block, at.MEAN + i, where(fair & (given != given), 0.0, mean))
    write(block, at.VARIANCE + i, count * greatest(variance, 0.0))
    lives = where(duration >= 0, count, 0.0)
    size = read(block, at.SUM + i)
    write(block, at.LIVES + i, lives)
    write(block, at.ASSURED + i, lives * size * (1 - pays))
    write(block, at.PAYABLE + i, lives * size * pays)
    write(block, at.CHARGED + i, charged * annuity)
    write(block, at.INCOME + i, charged * read(block, at.PAYING + i))
    at_risk = size * (1 + (at.ANNUITY_YEARS - 1) * pays)
    write(block, at.EXPOSED + i, count * greatest(variance, 0.0) * at_risk)
    return abs(count * (benefits + expenses + net + gross + annuity + variance)) < np.inf
