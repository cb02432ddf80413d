"""What each way of leaving a plan is worth, for members of one age on one pair of tables."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from tetens.analysis.keywords import read_keywords, variant
from tetens.analysis.rows import discount_factors
from tetens.arrays import Flags
from tetens.basis.assumptions import Assumptions
from tetens.basis.basis import Basis, as_basis
from tetens.basis.mortality import Mortality
from tetens.basis.pension_tables import OLDEST, ServiceTable
from tetens.basis.pensions import Plan
from tetens.kernels import layout
from tetens.kernels.runtime.records import Floats
from tetens.kernels.studies import pensions as at
from tetens.portfolio.engine.routes import engine_for
from tetens.portfolio.valuation.batches import value_batch

AGE_WIDTH = at.YEARLY_PAY + OLDEST


class Exits:
    """Arrays here are [age, time], at times 0, ½, 1, … A value that a table lacks is NaN."""

    def __init__(
        self, basis: Basis, plan: Plan, life: Mortality, table: ServiceTable, ages: Sequence[int]
    ) -> None:
        entries = (dataclasses.replace(life, when=()),)
        on = Assumptions(basis._resolved.valuation.interest, entries)
        products = as_basis(None)._resolved.products
        self._basis = variant(basis, valuation=on, pricing=None, products=products)
        self._timeless = len(on.interest[0].forces) == 1 and not life.improvement
        self._basis._defaults, self._basis._codes = {}, {}
        self._plan, self._table, self._x = plan, table, np.array(ages, np.float64)[:, None]
        years = max(max(table.last_age, plan.retirement_age) - min(ages), 1)
        self._t = np.arange(2 * years + 1) / 2
        self._age = self._x + self._t
        self._v = discount_factors(
            engine_for(self._basis._resolved).model.valuation, np.nan, self._t
        )
        self._normal = self._t == np.maximum(plan.retirement_age - self._x, 0)
        span = (self._t > 0) & (self._age <= max(table.last_age, plan.retirement_age))
        self._alive = self._epv(span, "term", product="pure_endowment") / self._v
        self._alive[:, 0] = 1

    def _epv(self, wanted: Flags, time: str, **contract: Any) -> Floats:
        """The engine's EPV of a contract with its `time` at each wanted place, and 0 elsewhere."""
        found, (rows, times) = np.zeros(wanted.shape), np.nonzero(wanted)
        if len(rows):
            columns = {"issue_age": self._x[rows, 0], time: self._t[times], "sum_assured": 1.0}
            columns |= {"premium_term": 0.0, **contract}
            reading, batch, _ = read_keywords(self._basis, columns)
            valued = value_batch(reading, batch, 1)
            good = valued.states == layout.VALUED
            found[wanted] = np.where(good, valued.amounts["epv_benefits"], np.nan)
        return found

    def _for_life(self, wanted: Flags, **contract: Any) -> Floats:
        """v(t) äₓ₊ₜ, for a member who is alive at t."""
        places = np.flatnonzero(wanted)[::-1]
        # If neither interest nor mortality changes with time, one member serves for each age.
        keys = self._age.flat[places] if self._timeless else places
        _, firsts, alike = np.unique(keys, return_index=True, return_inverse=True)
        chosen, found = np.zeros_like(wanted), np.zeros(wanted.shape)
        chosen.flat[places[firsts]] = True
        epv = self._epv(chosen, "deferral", product="annuity", **contract)
        found.flat[places] = (epv / self._alive / self._v).flat[places[firsts][alike]]
        return found * self._v

    def _pensions(self, wanted: Flags) -> Floats:
        terms = self._plan.annuity
        if terms.stated:
            return np.where(wanted, self._v * terms.stated.at(self._age), 0.0)
        return self._for_life(
            wanted,
            annuity_frequency=terms.frequency,
            annuity_timing=terms.timing,
            guarantee=terms.guarantee,
            benefit_growth=terms.increase,
        )

    def _chances(self) -> Floats:
        """Of retirement, withdrawal, disability and death at each time, for a member today."""
        table, alive = self._table, self._alive
        columns = (table.exact_retirement, table.retirement, table.withdrawal, table.disability)
        rates = np.array([*columns, table.death or np.zeros(len(table.retirement))])
        rates = np.column_stack([rates, [1, 0, 0, 0, 0]])
        found, active = np.zeros((4, *self._age.shape)), np.ones(len(self._x))
        for j in range(0, len(self._t), 2):
            rows = np.minimum(self._age[:, j], table.last_age).astype(int) - table.first_age
            exact, *yearly = rates[:, rows]
            found[0, :, j], active = active * exact, active * (1 - exact)
            if j + 1 == len(self._t):
                break
            chances, stay = np.array(yearly), np.maximum(1 - np.sum(yearly, axis=0), 0)
            if table.death is None:
                half, whole = np.where(active > 0, alive[:, j + 1 : j + 3].T / alive[:, j], 1.0)
                chances, stay = chances * half, stay * whole
                chances[3] = np.maximum(1 - stay - chances.sum(axis=0), 0)
            found[:, :, j + 1], active = active * chances, active * stay
        return found

    def _pay(self, ends: Floats, years: int) -> Floats:
        """The mean salary of the `years` before each age, over that of the year just ended."""
        plan = self._plan

        def scale(ages: Floats) -> Floats:
            merit = plan.salary_scale.at(ages, None) if plan.salary_scale else 1.0
            return merit * (1 + plan.salary_growth) ** (ages - self._x)

        halves = (scale(np.floor(ends - k / 2)) for k in range(1, 2 * years + 1))
        return sum(halves) / (2 * years * scale(self._x - 1))

    def tables(self) -> tuple[Floats, Floats]:
        """The kernel's row for each age, and its exits as [age, time, field]."""
        plan, t, age, normal = self._plan, self._t, self._age, self._normal
        retire, leave, disable, die = self._chances()
        exits = np.zeros((*age.shape, at.EXIT_WIDTH))
        exits[..., at.TIME], exits[..., at.REVALUED] = t, (1 + plan.revaluation) ** t
        exits[..., at.AVERAGE] = average = self._pay(age, plan.average_years)
        exits[..., at.PAY] = pay = self._pay(age, 1)
        factors = plan.retirement_factors.at(age, None)
        starts = retire * factors + disable * plan.disability_share
        waits = np.maximum(plan.retirement_age - age, 0)
        wanted = (starts > 0) | (leave > 0) & (waits == 0) if plan.tiers else np.zeros_like(normal)
        deferring = bool(plan.tiers) & (leave * waits > 0).any(axis=1, keepdims=True)
        pensions = self._pensions(wanted | normal & (deferring | bool(plan.contributions)))
        if plan.tiers:
            exits[..., at.PENSION] = starts * pensions + die * self._v * plan.death_pensions
            exits[..., at.LUMP] = die * self._v * plan.death_salaries
            deferred = (pensions * self._alive)[normal][:, None] / self._alive
            deferred = np.where(
                waits > 0, deferred * (1 + plan.deferred_increase) ** waits, pensions
            )
            exits[..., at.DEFERRED] = np.where(leave == 0, 0.0, leave * deferred)
        if care := plan.health:
            growth = (1 + care.age_trend) * (1 + care.cost_trend) - 1
            cost = (1 + care.age_trend) ** (age - plan.retirement_age) * (1 + care.cost_trend) ** t
            cover = self._for_life(retire > 0, benefit_growth=growth)
            exits[..., at.HEALTH] = retire * care.cost * cost * cover

        rows = np.zeros((len(age), AGE_WIDTH))
        rows[:, at.AVERAGES : at.AVERAGES + 3] = average[:, :3]
        rows[:, at.PAYS : at.PAYS + 3] = pay[:, :3]
        rows[:, at.YEARS] = years = np.broadcast_to(t, age.shape)[normal]
        rows[:, at.LAST_AVERAGE], rows[:, at.LAST_PAY] = average[normal], pay[normal]
        rows[:, at.FACTOR], rows[:, at.ANNUITY] = factors[normal], 1.0
        rows[:, at.YEARLY_PAY : at.YEARLY_PAY + len(t) // 2] = yearly = pay[:, 2::2]
        if saving := plan.contributions:
            held = years[:, None] - t[1::2]
            grown = np.where(held > 0, (1 + saving.earned_rate) ** held, 0.0)
            rows[:, at.SAVED] = saving.rate * (yearly * grown).sum(axis=1)
            rows[:, at.GROWN] = (1 + saving.earned_rate) ** years
            rows[:, at.ANNUITY] = (pensions / self._v)[normal]
        return rows, exits
