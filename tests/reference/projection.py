"""Every way a policy in force at one moment can end, and what is paid in each.

Amounts are kept in five accounts. `refunds`, `premiums` and `commission` are for a premium of 1,
so that one projection serves whatever premium is then found or charged.
"""

from typing import NamedTuple

import numpy as np

from .cells import Cells, running_total
from .common import SAME, Refused, begun, dates, whole
from .contract import certain, frequency
from .lapses import Lapses

ACCOUNTS = ("benefits", "refunds", "expenses", "premiums", "commission")
JUST_BEFORE = 1e-9


class Assumptions(NamedTuple):
    life: object
    curve: object
    expenses: dict
    lapse: dict | None = None

    def cost(self, stage, key):
        return self.expenses.get(stage, {}).get(key, 0)

    def fixed_cost(self, stage, sum_assured):
        return self.cost(stage, "per_policy") + self.cost(stage, "of_sum_assured") * sum_assured


class Payments(NamedTuple):
    """Amounts paid on their dates if the life survives to `needs`, which never decreases."""

    account: str
    date: np.ndarray
    amount: np.ndarray
    needs: np.ndarray
    arrears: bool = False

    @property
    def stays(self):
        """The time to which the policy must not lapse: arrears come before that day's lapses."""
        return self.needs + np.where(self.arrears & (self.needs == self.date), -2 * SAME, 2 * SAME)


def fastest_growth(contract, on):
    return max(contract.fastest_growth, np.log1p(on.cost("renewal", "inflation")))


def horizon(contract, on, now, undiscounted=False):
    """The end of the contract or the life, or a time after which nothing counts."""
    life = on.life
    if now > life.end - SAME or contract.end > life.limit + SAME:
        raise Refused("past the end of the table")
    if contract.end < life.end - SAME:
        return max(contract.end, now)
    if np.isfinite(life.end):
        return life.end
    span = np.ceil(1.08 ** np.arange(120))
    hazard = life.hazard(np.append(now + span, now))
    size = fastest_growth(contract, on) * (now + span) + 2 * np.log(now + span)
    size -= on.curve.growth(now + span) - on.curve.growth(now)
    size = np.maximum(size, 2 * size)
    if undiscounted:
        size = np.maximum(size, 0)
    matters = np.flatnonzero(size - (hazard[:-1] - hazard[-1]) > -36)
    last = matters[-1] + 1 if len(matters) else 0
    if last == len(span):
        raise Refused("the moments are infinite, or nearly so")
    return now + span[last]


def reserve_date(leg, t):
    return np.minimum(np.floor(t) + 1, leg.end)


def _joined(*parts):
    return np.concatenate([np.ravel(part) for part in parts])


class Projection:
    """`reserves` maps a date to its reserve: a fixed part, and a part for a premium of 1."""

    def __init__(self, contract, on, now, reserves, per_year=None, undiscounted=False):
        self.wait, now = max(-now, 0), max(now, 0)
        self.contract, self.on, self.now, self.reserves = contract, on, now, reserves
        self.stop = horizon(contract, on, now, undiscounted)
        # Guaranteed payments can outlast every life.
        last = max([self.stop] + [x.start + contract.guarantee for x in contract.annuities]) + 1
        knots = [contract.knots(last), on.life.knots(last), on.curve.knots]
        for given in (on.lapse or {}, on.expenses.get("renewal", {})):
            knots.append(dates(0, last, frequency(given.get("frequency", 1))))
        if per_year:
            knots.append(dates(now - self.wait, last, per_year))
        self.knots = np.concatenate(knots)
        self.cut(gauss=contract.varies_within_cells)
        self.payments = [*self.premiums(), *self.upkeep(), *self.maturities(), *self.annuities()]
        self.streams = list(self.continuous())
        self.claims = list(self.death_claims())
        self.lapses = Lapses(on.lapse, contract, now, self.stop)

    def discount(self, t):
        return np.exp(self.on.curve.growth(self.now - self.wait) - self.on.curve.growth(t))

    def cut(self, gauss):
        """Set the cells, the probability of death at each node, and that of survival."""
        life = self.on.life
        finer = np.array(life.law.graded) - life.age if gauss else ()
        cells = Cells(self.now, self.stop, self.knots, finer, gauss)
        hazard = life.hazard(cells.edges.astype(np.longdouble))
        rise = np.diff(hazard)
        steep = np.flatnonzero(np.isfinite(rise) & (rise > 3) & (hazard[:-1] - hazard[0] < 100))
        if gauss and len(steep):
            for k in steep:
                parts = int(min(rise[k], 500)) + 1
                finer = np.append(finer, np.linspace(cells.edges[k], cells.edges[k + 1], parts))
            cells = Cells(self.now, self.stop, self.knots, finer, gauss)
            hazard = life.hazard(cells.edges.astype(np.longdouble))
        alive = np.exp(hazard[0] - hazard)
        dying = np.where(alive[:-1] > 0, -alive[:-1] * np.expm1(-np.diff(hazard)), 0)
        share = 1
        if gauss and len(dying):
            # The density only shares out each cell's exact probability among its nodes.
            relative = hazard[:-1, None].astype(float) - life.hazard(cells.t)
            share = cells.weight * life.force(cells.t) * np.exp(relative)
            total = share.sum(axis=1, keepdims=True)
            share = np.where(np.isfinite(total) & (total > 0), share, cells.weight)
            share /= share.sum(axis=1, keepdims=True)
        self.cells = cells
        self.dying = dying.astype(float)[:, None] * share * np.ones_like(cells.t)
        self.surviving = float(alive[-1])

    def commission(self, t):
        first, later = (self.on.cost(stage, "of_premium") for stage in ("first_year", "renewal"))
        scale = np.atleast_1d(self.on.expenses.get("commission", 0))
        year = np.minimum(whole(t), len(scale) - 1).astype(int)
        return np.where(t < 1 - SAME, first, later) + scale[year]

    def premiums(self):
        due, _, amount = self.contract.instalments(self.stop)
        to_come = (due > self.now - SAME) & (not self.contract.has_ceased)
        due, amount = due[to_come], amount[to_come]
        yield Payments("premiums", due, amount, due)
        yield Payments("commission", due, amount * self.commission(due), due)

    def upkeep(self):
        on, size = self.on, self.contract.sum_assured
        m = frequency(on.cost("renewal", "frequency") or 1)
        due = dates(begun(self.now * m) / m, self.stop, m)
        # Future business is projected from its issue, and inflated from the valuation before it.
        inflated = (1 + on.cost("renewal", "inflation")) ** (due - self.now + self.wait)
        renews = (due > 1 - SAME) | bool(on.cost("renewal", "from_issue"))
        amount = renews * on.fixed_cost("renewal", size) / m * inflated
        amount += (due == 0) * on.fixed_cost("first_year", size)
        yield Payments("expenses", due, amount, due)

    def maturities(self):
        c = self.contract
        for leg in c.survivals:
            if leg.end < self.now - SAME:
                continue
            due = np.array([leg.end])
            pattern = leg.pattern(due, due - JUST_BEFORE)
            if leg.of == "premium":
                account, amount = "refunds", pattern
            elif leg.of == "premiums_paid":
                paid = self.paid(leg, due - JUST_BEFORE) + self.paid_continuously(leg, leg.end)
                account, amount = "refunds", pattern * paid * np.exp(leg.interest_force * due)
            elif c.maturity_benefit is not None and leg.end > c.end - SAME:
                pattern = np.array([c.maturity_benefit])
                account, amount = "benefits", pattern
            else:
                account, amount = "benefits", pattern * c.amount(due - JUST_BEFORE)
            yield Payments(account, due, amount, due)
            cost = self.on.fixed_cost("claim", c.sum_assured)
            yield Payments("expenses", due, cost * (pattern != 0), due)

    def annuities(self):
        c, per_year = self.contract, self.contract.annuity_frequency
        for leg in c.annuities:
            sure_until = min(leg.start + c.guarantee, leg.end)
            if per_year == 0:
                # The guaranteed stretch is certain, so its nodes can stand as single payments.
                sure = Cells(max(leg.start, self.now), sure_until, self.knots)
                amount = sure.weight * leg.pattern(sure.t, sure.inside) * c.amount(sure.inside)
                needs = np.full(amount.size, leg.start)
                yield Payments("benefits", sure.t.ravel(), amount.ravel(), needs)
                continue
            opens = dates(leg.start, min(leg.end, max(self.stop, sure_until)), per_year)
            length = np.minimum(1 / per_year, leg.end - opens)
            amount = length * leg.pattern(opens, opens) * c.amount(opens)
            due = opens + length if c.arrears else opens
            needs = np.where(opens < sure_until - SAME, leg.start, due)
            keep = due > self.now + (SAME if c.arrears else -SAME)
            yield Payments("benefits", due[keep], amount[keep], needs[keep], c.arrears)

    def premium_rate(self, cells):
        c = self.contract
        return np.where(
            cells.inside < c.paying_until, c.premium_leg.pattern(cells.t, cells.inside), 0
        )

    def continuous(self):
        """Accounts and yearly rates, at the nodes, of what flows while the life is alive."""
        c, t, inside = self.contract, self.cells.t, self.cells.inside
        if c.continuous_premiums:
            rate = self.premium_rate(self.cells)
            yield "premiums", rate
            yield "commission", rate * self.commission(inside)
        for leg in c.annuities if c.annuity_frequency == 0 else ():
            paying = (inside > leg.start + c.guarantee) & (inside < leg.end)
            yield "benefits", np.where(paying, leg.pattern(t, inside) * c.amount(inside), 0)

    def paid(self, leg, t):
        """Instalments paid before t, discounted to issue at the leg's interest."""
        due, _, amount = self.contract.instalments(self.stop)
        return running_total(amount * np.exp(-leg.interest_force * due))[np.searchsorted(due, t)]

    def paid_continuously(self, leg, until=None):
        """The same for continuous premiums: up to one date, or else up to each node."""
        if not self.contract.continuous_premiums:
            return 0
        cells = self.cells if until is None else Cells(0, until, self.knots)
        rate = self.premium_rate(cells) * np.exp(-leg.interest_force * cells.t)
        to_nodes, total = cells.integral(rate)
        return to_nodes + self.paid_continuously(leg, self.now) if until is None else total

    def unearned(self, leg):
        c, t, inside = self.contract, self.cells.t, self.cells.inside
        if c.continuous_premiums or c.premium_end == 0:
            return 0
        due, length, amount = c.instalments(self.stop)
        if not len(due):
            return 0
        last = np.searchsorted(due, inside) - 1
        left = certain(due[last] + length[last] - t, leg.interest_force)
        refund = amount[last] * left / certain(length[last], leg.interest_force)
        return np.where(inside < due[-1] + length[-1], refund, 0)

    def death_claims(self):
        """Accounts, dates of payment and amounts, for a death at each node."""
        c, t, inside = self.contract, self.cells.t, self.cells.inside
        per_year = c.claim_frequency
        day = (np.ceil(inside * per_year) - c.claims_early) / per_year if per_year else t
        day = np.maximum(day, self.now)  # a month that has begun starts at the valuation
        claimed = np.zeros(t.shape, dtype=bool)
        for leg in c.deaths:
            covered = (inside > leg.start) & (inside < leg.end)
            pattern = np.where(covered, leg.pattern(t, inside), 0)
            if leg.of == "unearned_premium":
                yield "refunds", t, pattern * self.unearned(leg)
                continue
            claimed |= pattern != 0
            if leg.of == "sum_assured":
                yield "benefits", day, pattern * c.amount(inside)
            elif leg.of == "premium":
                yield "refunds", day, pattern
            elif leg.of == "premiums_paid":
                paid = self.paid(leg, inside) + self.paid_continuously(leg)
                yield "refunds", day, pattern * paid * np.exp(leg.interest_force * day)
            else:
                held = np.zeros((len(t), 2))
                for k in np.flatnonzero(covered):
                    held[k] = self.reserves[reserve_date(leg, inside[k, 0])]
                yield "benefits", day, pattern * held[:, :1]
                yield "refunds", day, pattern * held[:, 1:]
        if c.deaths:
            yield "expenses", day, claimed * self.on.fixed_cost("claim", c.sum_assured)

    def endings(self):
        """Time, probability and each account's present value: deaths, lapses, then survival."""
        cells, lapses = self.cells, self.lapses
        on_lapse = {account: np.zeros(len(lapses.dates)) for account in ACCOUNTS}
        on_death = {account: np.zeros(cells.t.shape) for account in ACCOUNTS}
        on_survival = dict.fromkeys(ACCOUNTS, 0.0)
        for p in self.payments:
            total = running_total(p.amount * self.discount(p.date))
            on_death[p.account] += total[np.searchsorted(p.needs, cells.inside)]
            on_lapse[p.account] += total[np.searchsorted(p.stays, lapses.dates)]
            on_survival[p.account] += total[np.searchsorted(p.needs, self.stop + SAME)]
        for account, rate in self.streams:
            to_nodes, total = cells.integral(rate * self.discount(cells.t))
            on_death[account] += to_nodes
            by_cell = (rate * self.discount(cells.t) * cells.weight).sum(axis=1)
            passed = np.searchsorted(cells.inside[:, 0], lapses.dates)
            on_lapse[account] += running_total(by_cell)[passed]
            on_survival[account] += total
        for account, day, amount in self.claims:
            on_death[account] += amount * self.discount(day)
        cost = self.on.fixed_cost("surrender", self.contract.sum_assured)
        on_lapse["expenses"] += cost * self.discount(lapses.dates)
        values = {x: _joined(on_death[x], on_lapse[x], on_survival[x]) for x in ACCOUNTS}
        chances = _joined(
            self.dying * lapses.staying(cells.inside),
            lapses.leaving * self.on.life.survival(self.now, lapses.dates),
            self.surviving * lapses.staying(np.inf),
        )
        return _joined(cells.t, lapses.dates, self.stop), chances, values

    def means(self):
        _, probability, values = self.endings()
        return {name: float(np.sum(probability * x)) for name, x in values.items()}

    def expected_flows(self):
        """Account, dates, expected amounts, and the dates that they are discounted from.

        Last is whether a date on a boundary closes its period.
        """
        life, cells = self.on.life, self.cells
        for p in self.payments:
            chance = life.survival(self.now, p.needs) * self.lapses.staying(p.stays)
            yield p.account, p.date, p.amount * chance, p.date, p.arrears
        staying = self.lapses.staying(cells.inside)
        for account, rate in self.streams:
            chance = life.survival(self.now, cells.t) * staying
            yield account, cells.t, rate * cells.weight * chance, cells.t, False
        for account, day, amount in self.claims:
            day = np.broadcast_to(day, cells.t.shape)
            paid = cells.t if self.contract.claims_early else day
            yield account, paid, amount * self.dying * staying, day, True
        leaving = self.lapses.leaving * life.survival(self.now, self.lapses.dates)
        cost = self.on.fixed_cost("surrender", self.contract.sum_assured)
        yield "expenses", self.lapses.dates, cost * leaving, self.lapses.dates, True
