"""Two independent lives, by a double integral over both times of death.

Given who dies first, each account is a function of the first death plus one of the second.
"""

from types import SimpleNamespace

import numpy as np

from .accuracy import AMOUNTS
from .cells import Cells, running_total
from .common import SAME, cell
from .contract import Contract
from .interest import Curve
from .life import Life
from .projection import ACCOUNTS, Assumptions, Projection
from .valuation import quietly

# By type: the survivors who pay premiums, and those who get benefits; whether benefits are paid
# while both live; and who, by dying first and by dying last, causes a claim. 0 is the first life.
TYPES = {
    "joint": ((), (), True, (0, 1), ()),
    "last_survivor": ((0, 1), (0, 1), True, (), (0, 1)),
    "reversionary": ((), (1,), False, (), (1,)),
    "first_before_second": ((), (), True, (0,), ()),
    "first_after_second": ((0,), (0,), False, (), (0,)),
}


class Dated(Projection):
    """What is paid up to each node, for as long as either life could last."""

    def cut(self, gauss):
        self.cells = Cells(self.now, self.stop, self.knots)

    def running(self):
        """Kind, account, and the PV paid before each node and by the end."""
        cells = self.cells
        kinds = ("premium", self.premiums()), ("upkeep", self.upkeep())
        for kind, payments in (
            *kinds,
            ("maturity", self.maturities()),
            ("annuity", self.annuities()),
        ):
            for p in payments:
                sure = p.needs != p.date if not p.arrears else p.needs < p.date
                if kind == "annuity":
                    sure = sure | (p.needs == self.contract.deferral) & (
                        self.contract.guarantee > 0
                    )
                for name, part in ((kind, ~sure), ("guarantee", sure)):
                    total = running_total(part * p.amount * self.discount(p.date))
                    before = total[np.searchsorted(p.needs, cells.inside)] + 0 * cells.t
                    yield name, p.account, before, total[np.searchsorted(p.needs, self.stop + SAME)]
        for account, rate in self.streams:
            kind = "annuity" if account == "benefits" else "premium"
            yield kind, account, *cells.integral(rate * self.discount(cells.t))


def lives_of(row, basis, mortality, duration):
    second = {**row, "issue_age": row["second_age"], "sex": row.get("second_sex")}
    for name in ("age_rating", "extra_force", "mortality_multiple"):
        second[name] = row.get(f"second_{name}")
    return [Life(mortality, x, duration, basis.get("valuation_date"), None) for x in (row, second)]


def moments(row, basis, contract, now, state, origin):
    """A function of the accounts' weights and a centre: E[(the weighted sum − centre) ** power]."""
    lives = lives_of(row, basis, basis["mortality"], contract.duration)
    living = {"first_only": [0], "second_only": [1]}.get(state, [0, 1])
    either = SimpleNamespace(
        end=max(lives[k].end for k in living),
        limit=np.inf,
        hazard=lambda t: np.min([lives[k].hazard(t) - lives[k].hazard(t[-1:]) for k in living], 0),
        knots=lambda stop: np.concatenate([life.knots(stop) for life in lives]),
    )
    curve = Curve(cell(row, "interest_rate", basis["interest"]), origin)
    d = Dated(contract, Assumptions(either, curve, basis.get("expenses", {})), now, {}, 4)
    cells, running = d.cells, list(d.running())
    payers, paid, together, first_claims, last_claims = TYPES[row["joint_type"]]
    alive = [life.survival(now, cells.t) for life in lives]
    density = [
        np.where(p > 0, p * x.force(cells.t), 0) if p.size else p
        for p, x in zip(alive, lives, strict=True)
    ]
    lasting = [float(life.survival(now, np.array([d.stop]))[0]) for life in lives]

    def share(kind, left):
        if left is None:
            return together or kind in ("premium", "upkeep")
        if kind == "premium":
            return (left in payers) * cell(row, "survivor_premium", 1)
        name = "reversion" if left else "second_reversion"
        return (left in paid) * (cell(row, name, 1) if kind == "annuity" else 1)

    def moment(weights, centre=0, power=1):
        def paid_by(left):
            parts = [(share(k, left) * weights.get(a, 0), x, y) for k, a, x, y in running]
            return sum(w * x for w, x, _ in parts), sum(w * y for w, _, y in parts)

        claim = sum(weights.get(a, 0) * x * d.discount(day) for a, day, x in d.claims)
        both, both_to_end = paid_by(None)
        found = lasting[0] * lasting[1] * (both_to_end - centre) ** power * (len(living) == 2)
        for left in living:
            alone, to_end = paid_by(left)
            last = alone + claim * (left in last_claims)
            if len(living) == 1:
                dying = cells.integral(density[left] * (last - centre) ** power)[1]
                return float(dying + lasting[left] * (to_end - centre) ** power)
            first = both - alone + claim * (1 - left in first_claims) - centre
            for k, ways in enumerate([(1, 1), (1, 2, 1)][power - 1]):
                before, total = cells.integral(density[left] * last**k)
                later = total - before + lasting[left] * to_end**k
                found += ways * cells.integral(density[1 - left] * first ** (power - k) * later)[1]
        return float(found)

    return moment


@quietly
def couple_value(row, basis):
    """The eight amounts for a row in force, of a built-in product, priced on the basis itself."""
    c = Contract(row, {})
    at_issue = moments(row, basis, c, 0, None, 0)
    m = {name: at_issue({name: 1}) for name in ACCOUNTS}
    net = m["benefits"] / m["premiums"]
    gross = (m["benefits"] + m["expenses"]) / (m["premiums"] - m["commission"])
    charged = gross if c.premium is None else c.premium
    now = moments(row, basis, c, c.duration, row.get("state"), c.duration)
    costs = {"expenses": 1, "commission": charged}
    loss = {"benefits": 1, "premiums": -charged, **costs}
    benefits, annuity, mean = now({"benefits": 1}), now({"premiums": 1}), now(loss)
    amounts = (
        benefits,
        now(costs),
        0,
        net,
        gross,
        benefits - net * annuity,
        mean,
        now(loss, mean, 2),
    )
    found = {name: c.count * x for name, x in zip(AMOUNTS, amounts, strict=True)}
    return {**found, "premium_annuity": annuity}
