"""Premiums by equivalence, and the results for one row."""

import numpy as np

from .accuracy import AMOUNTS
from .common import Refused, begun, cell, dates, whole
from .contract import Contract
from .interest import Curve
from .life import Life, choose
from .projection import Assumptions, Projection, reserve_date

# The last age has an infinite hazard, and np.where evaluates the branch that it discards.
quietly = np.errstate(divide="ignore", invalid="ignore", over="ignore")


class Policy:
    """One policy of a row, with its assumptions and premiums."""

    @quietly
    def __init__(self, row, basis, folder=None):
        basis = {"interest": 0.05, "mortality": "sult", **(basis or {})}
        given = {name: x for name, x in row.items() if cell(row, name) is not None}
        row = {**basis.get("defaults", {}), **given}
        self.contract = c = Contract(row, basis.get("products", {}))

        def assumptions(source, origin):
            life = Life(source["mortality"], row, c.duration, basis.get("valuation_date"), folder)
            interest, expenses = source["interest"], choose(source.get("expenses", {}), row)
            interest = choose(interest, row) if isinstance(interest, list) else interest
            interest = float(row["interest_rate"]) if "interest_rate" in row else interest
            lapse = choose(source["lapse"], row) if "lapse" in source else None
            return Assumptions(life, Curve(interest, origin), expenses, lapse)

        self.pricing = assumptions({**basis, **basis.get("pricing", {})}, 0)
        self.valuation = assumptions(basis, c.duration)
        self.reserves = self.reserves_paid_on_death()
        self.at_issue = m = Projection(c, self.pricing, 0, self.reserves).means()
        self.margin = m["premiums"] - m["commission"] - m["refunds"]
        if not self.margin > 0:
            raise Refused("no premium covers the outgo")
        self.gross = (m["benefits"] + m["expenses"]) / self.margin
        self.charged = self.gross if c.premium is None else c.premium
        self.net = (m["benefits"] + self.charged * m["refunds"]) / m["premiums"]

    def reserves_paid_on_death(self):
        """Each reserve depends on the later ones and on the net premium, so work backwards."""
        c = self.contract
        legs = [leg for leg in c.deaths if leg.of == "reserve"]
        needed = {d for x in legs for d in reserve_date(x, dates(whole(x.start), x.end, 1))}
        if not needed:
            return {}
        reserves = {}
        for date in [*sorted(needed, reverse=True), 0]:
            m = Projection(c, self.pricing, date, reserves).means()
            reserves[date] = (m["benefits"], m["refunds"] - m["premiums"])
        fixed, per_premium = reserves.pop(0)
        if not per_premium < 0:
            raise Refused("no premium covers the outgo")
        net = -fixed / per_premium
        return {date: (a + net * b, 0) for date, (a, b) in reserves.items()}

    def is_valued(self, future_business):
        return self.contract.in_force or (future_business and self.contract.duration < 0)

    def project(self, **options):
        c = self.contract
        return Projection(c.as_it_stands(), self.valuation, c.duration, self.reserves, **options)

    def totals(self, accounts):
        """Premiums, benefits and expenses at the premium charged."""
        return (
            self.charged * accounts["premiums"],
            accounts["benefits"] + self.charged * accounts["refunds"],
            accounts["expenses"] + self.charged * accounts["commission"],
        )


@quietly
def value(row, basis, folder=None, future_business=False):
    """The eight result amounts for the whole row, and `in_force`."""
    policy = Policy(row, basis, folder)
    count = policy.contract.count
    result = dict.fromkeys(AMOUNTS, 0.0)
    result.update(net_premium=count * policy.net, gross_premium=count * policy.gross)
    result["in_force"] = policy.contract.in_force
    if not policy.is_valued(future_business):
        return result
    _, probability, values = policy.project().endings()
    premiums, benefits, expenses = policy.totals(values)
    loss = benefits + expenses - premiums

    def mean(x):
        return float(np.sum(probability * x, dtype=np.longdouble))

    annuity = mean(values["premiums"])
    result.update(
        epv_benefits=count * mean(benefits),
        epv_expenses=count * mean(expenses),
        premium_annuity=annuity,
        net_reserve=count * (mean(benefits) - policy.net * annuity),
        loss_mean=count * mean(loss),
        loss_variance=count * mean((loss - mean(loss)) ** 2),
    )
    return result


@quietly
def outcomes(row, basis, folder=None):
    """Time of death after the valuation, probability and loss for ONE policy, in order of time.

    Lapses follow the deaths. The last outcome is survival to the end, and may have probability
    0. A cell in which the loss is constant appears once, at its midpoint. A row not in force has
    the one loss 0.
    """
    policy = Policy(row, basis, folder)
    if not policy.contract.in_force:
        return np.zeros(1), np.ones(1), np.zeros(1)
    time, probability, values = policy.project(undiscounted=True).endings()
    premiums, benefits, expenses = policy.totals(values)
    return time - policy.contract.duration, probability, benefits + expenses - premiums


@quietly
def cashflows(row, basis, per_year=1, folder=None, future_business=False):
    """Expected amounts for the whole row by name; item p - 1 of each array is period p.

    The arrays stop at the last period with a payment.
    """
    names = ("premiums", "benefits", "expenses", "pv_net_outgo")
    policy = Policy(row, basis, folder)
    if not policy.is_valued(future_business):
        return {name: np.zeros(0) for name in names}
    projection = policy.project(per_year=per_year, undiscounted=True)
    periods, amounts = [], []
    for account, date, amount, day, closes in projection.expected_flows():
        day = day[amount != 0]
        date, amount = date[amount != 0], policy.contract.count * amount[amount != 0]
        elapsed = (date - policy.contract.duration) * per_year
        if date.size:
            periods.append(np.maximum(begun(elapsed) - 1 if closes else whole(elapsed), 0))
            accounts = {name: amount * (name == account) for name in policy.at_issue}
            premiums, benefits, expenses = policy.totals(accounts)
            outgo = (benefits + expenses - premiums) * projection.discount(day)
            amounts.append([premiums, benefits, expenses, outgo])
    if not periods:
        return {name: np.zeros(0) for name in names}
    period = np.concatenate(periods).astype(int)
    return {
        name: np.bincount(period, column.astype(float))
        for name, column in zip(names, np.concatenate(amounts, axis=1), strict=True)
    }
