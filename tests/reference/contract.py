"""A row and its product, read as dates and amounts."""

import copy

import numpy as np

from .common import SAME, Refused, begun, cell, dates, whole

BUILT_IN = {
    "whole_life": {"legs": [{"on": "death"}], "term": "for_life"},
    "term": {"legs": [{"on": "death"}]},
    "endowment": {"legs": [{"on": "death"}, {"on": "survival"}]},
    "pure_endowment": {"legs": [{"on": "survival"}]},
    "annuity": {"legs": [{"on": "annuity"}]},
}

# Times a year, with 0 for continuously or at once.
FREQUENCIES = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12, "continuous": 0}
CLAIM_TIMINGS = {
    "end_of_year": 1,
    "end_of_half_year": 2,
    "end_of_quarter": 4,
    "end_of_month": 12,
    "immediate": 0,
    "start_of_month": 12,
}


def frequency(given):
    return FREQUENCIES[given] if given in FREQUENCIES else int(float(given))


def term_use(product):
    legs = product["legs"]
    matures = any(leg["on"] == "survival" and leg.get("end", "end") == "end" for leg in legs)
    pays = any(leg["on"] == "annuity" for leg in legs)
    return product.get("term", "optional" if pays and not matures else "required")


class Leg:
    def __init__(self, spec, named):
        self.on = spec["on"]
        self.of = spec.get("of", "sum_assured")
        start, end = spec.get("start", "deferral"), spec.get("end", "end")
        self.start = float(named.get(start, start))
        self.due = float(named.get(end, end))
        self.end = min(self.due, named["end"])
        self.amount = spec.get("amount", 1)
        self.slope = spec.get("slope", 0)
        self.growth_force = spec.get("growth_force", 0)
        self.schedule = np.array(spec.get("schedule", [1]), dtype=float)
        self.interest_force = np.log1p(spec.get("interest", 0))
        self.mortgage_rate = spec.get("mortgage_rate")
        self.mortgage_frequency = spec.get("mortgage_frequency", 12)
        unbounded = self.of == "reserve" or self.mortgage_rate is not None or self.on == "survival"
        if unbounded and np.isinf(self.end):
            raise Refused("this leg needs a window that ends")

    def pattern(self, t, inside):
        """The pattern at t; its steps are read at `inside`, a time safely within the same step."""
        s = np.maximum(t - self.start, 0)
        year = np.clip(whole(inside - self.start), 0, len(self.schedule) - 1).astype(int)
        level = (self.amount + self.slope * s) * np.exp(self.growth_force * s) * self.schedule[year]
        return level if self.mortgage_rate is None else level * self.balance(inside)

    def balance(self, t):
        instalments = begun((self.end - self.start) * self.mortgage_frequency)
        left = instalments - whole((t - self.start) * self.mortgage_frequency)
        force = np.log1p(self.mortgage_rate) / self.mortgage_frequency
        return certain(left, force) / certain(instalments, force)


def certain(n, force):
    """A continuous annuity certain; a ratio of two is also that of annuities in arrears."""
    return n if force == 0 else -np.expm1(-force * n) / force


class Contract:
    def __init__(self, row, products):
        def number(name, default=0.0):
            given = cell(row, name, default)
            return None if given is None else float(given)

        product = {**BUILT_IN, **products}[row["product"]]
        specs = product["legs"]
        self.sum_assured = number("sum_assured")
        self.count = number("count", 1)
        self.premium = number("premium", None)
        self.deferral = number("deferral")
        term = None if term_use(product) == "for_life" else number("term", None)
        if term is None and term_use(product) == "required":
            raise Refused("no term")
        self.end = np.inf if term is None else self.deferral + term
        pays = any(spec["on"] == "annuity" for spec in specs)
        self.premium_end = min(
            number("premium_term", self.deferral if pays else self.end), self.end
        )
        self.premium_frequency = frequency(cell(row, "premium_frequency", 1))
        self.annuity_frequency = frequency(cell(row, "annuity_frequency", 1))
        self.claim_frequency = CLAIM_TIMINGS[cell(row, "claim_timing", "end_of_year")]
        self.claims_early = cell(row, "claim_timing") == "start_of_month"
        self.arrears = cell(row, "annuity_timing") == "arrears"
        self.guarantee = number("guarantee")
        self.growth = number("benefit_growth")
        self.step = number("benefit_step")
        self.maturity_benefit = number("maturity_benefit", None)

        named = {
            "issue": 0,
            "deferral": self.deferral,
            "premium_end": self.premium_end,
            "end": self.end,
        }
        shape = next((spec for spec in specs if spec["on"] == "premium"), {"on": "premium"})
        self.premium_leg = Leg({**shape, "start": "issue", "end": "premium_end"}, named)
        legs = [Leg(spec, named) for spec in specs]
        windows = [leg for leg in legs if leg.start < leg.end - SAME]
        self.deaths = [leg for leg in windows if leg.on == "death"]
        self.annuities = [leg for leg in windows if leg.on == "annuity"]
        self.survivals = [x for x in legs if x.on == "survival" and x.due <= self.end + SAME]
        self.duration = self.snapped(number("duration", number("duration_months") / 12))
        self.in_force = bool(0 <= self.duration <= self.end + SAME)
        self.paid_up = cell(row, "paid_up") in ("yes", True)
        self.paying_until, self.has_ceased = self.premium_end, False

    def as_it_stands(self):
        """The contract for the valuation: a paid-up one has paid what was due before now."""
        if not self.paid_up:
            return self
        now = copy.copy(self)
        now.paying_until = min(self.premium_end, max(self.duration, 0))
        now.has_ceased = True
        return now

    def snapped(self, duration):
        near = [self.end, round(duration * 12) / 12]
        for leg in self.annuities:
            near.append(leg.end)
            per_year = self.annuity_frequency
            date = leg.start + (
                round((duration - leg.start) * per_year) / per_year if per_year else 0
            )
            if leg.start <= date <= leg.end:
                near.append(date)
        best = min(near, key=lambda date: abs(date - duration))
        return best if abs(best - duration) <= 1e-4 else duration

    def amount(self, t):
        year = np.maximum(whole(t - self.deferral), 0)
        return self.sum_assured * (1 + self.growth) ** year + self.step * year

    @property
    def continuous_premiums(self):
        return self.premium_frequency == 0 and self.premium_end > 0

    def instalments(self, stop):
        """Dates, periods covered and amounts of the premiums due before stop, at 1 a year."""
        if self.continuous_premiums:
            return np.zeros(0), np.zeros(0), np.zeros(0)
        if self.premium_end == 0:
            due, length = np.zeros(1), np.ones(1)
        else:
            due = dates(0, min(self.paying_until, stop), self.premium_frequency)
            length = np.minimum(1 / self.premium_frequency, self.premium_end - due)
        return due, length, length * self.premium_leg.pattern(due, due)

    def knots(self, stop):
        """Every date before stop on which a payment falls due or an amount changes."""
        found = [dates(0, stop, self.claim_frequency or 1) if self.deaths else dates(0, stop, 1)]
        found += [dates(self.deferral, stop, 1), [self.premium_end], self.instalments(stop)[0]]
        if self.paid_up:  # the end of the last period that was paid for
            found.append(np.add(*self.instalments(stop)[:2]))
        found += [[leg.end] for leg in self.survivals]
        for leg in self.deaths + self.annuities:
            until = min(leg.end, stop)
            found += [[leg.end], dates(leg.start, until, 1)]
            if leg.on == "annuity":
                found.append([leg.start + self.guarantee])
                found.append(dates(leg.start, until, self.annuity_frequency or 1))
            elif leg.mortgage_rate is not None:
                found.append(dates(leg.start, until, leg.mortgage_frequency))
        return np.concatenate(found)

    @property
    def varies_within_cells(self):
        """Whether the loss depends on the moment of death and not only on its cell."""
        return (
            self.continuous_premiums
            or (bool(self.annuities) and self.annuity_frequency == 0)
            or any(
                self.claim_frequency == 0
                or leg.slope
                or leg.growth_force
                or leg.of == "unearned_premium"
                for leg in self.deaths
            )
        )

    @property
    def fastest_growth(self):
        """A bound on the force at which any amount grows."""
        premiums = max(self.premium_leg.growth_force, 0)
        forces = [premiums]
        for leg in self.deaths + self.annuities:
            own = np.log1p(max(self.growth, 0)) if leg.of == "sum_assured" else premiums
            forces.append(max(own, leg.interest_force) + leg.growth_force)
        return max(forces)
