"""A basis as the plain arrays that kernels take."""

import calendar
import math
from typing import Any

import numpy as np

from tetens.basis.assumptions import Assumptions
from tetens.basis.basis import Resolved
from tetens.basis.exits import Rate
from tetens.contracts.legs import BASES, DATES, EVENTS, Leg, kind_of
from tetens.contracts.products import TERM_USES, Product
from tetens.kernels import layout as at
from tetens.portfolio.paths import Paths
from tetens.portfolio.states import state_labels


def build_model(basis: Resolved) -> at.Model:
    year = 0.0
    if date := basis.valuation_date:
        year = date.year + (date.timetuple().tm_yday - 1) / (365 + calendar.isleap(date.year))
    lives = Paths(basis.mortalities, year)
    return at.Model(
        *_contracts(basis.products),
        lives.mortalities,
        lives.paths,
        lives.rates,
        lives.peaks,
        lives.terms,
        year,
        _assumptions(basis.valuation, False),
        _assumptions(basis.priced_on, basis.prices_own_lapses),
        basis.pricing is not None,
        basis.prices_own_lives,
        any(t.improvement for on in (basis.valuation, basis.priced_on) for t in on.tables),
        state_labels(basis)[1],
    )


def _assumptions(given: Assumptions, own_lapses: bool) -> at.Assumptions:
    forces = np.array(given.interest.forces)
    first, renewal, claim = given.expenses.first_year, given.expenses.renewal, given.expenses.claim
    costs = at.Costs(
        *(first.per_policy, first.of_sum_assured, first.of_premium),
        *(renewal.per_policy, renewal.of_sum_assured, renewal.of_premium),
        math.log1p(renewal.inflation) if renewal.per_policy or renewal.of_sum_assured else 0.0,
        *(claim.per_policy, claim.of_sum_assured),
    )
    # The kernels read past the last rate, eight at a time.
    lapses = [
        (0.0, *r.yearly, *r.yearly[-1:] * (at.LAPSE_YEARS + 16 - len(r.yearly)))
        for r in given.lapse
    ]
    kinds = np.array([_lapse_kind(rate) for rate in given.lapse], np.int64)
    return at.Assumptions(
        forces,
        np.append(0.0, np.cumsum(forces)),
        costs,
        *given.stresses,
        np.array(lapses),
        kinds,
        own_lapses,
    )


def _lapse_kind(rate: Rate) -> int:
    if not any(rate.yearly):
        return at.NEVER
    return at.WITHIN_YEARS if rate.at != 1 else at.ALWAYS if rate.paid_up else at.WHILE_PAYING


def _contracts(products: tuple[Product, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    records, legs, schedules = [], list[tuple[Any, ...]](), list[float]()
    for product in products:
        first = len(legs)
        for leg in (product.premium, *product.legs):
            legs.append(_leg(leg, len(schedules)))
            schedules += leg.schedule
        flags = (
            product.pays_annuity,
            product.pays_annuity and not product.model,
            product.matures,
            product.is_regular,
            product.has_states,
        )
        shares = (product.share(on) for on in ("death", "survival", "annuity"))
        records.append((TERM_USES.index(product.term), *flags, first, len(legs), *shares))
    return np.array(records, at.PRODUCT_RECORD), np.array(legs, at.LEG), np.array(schedules)


def _leg(leg: Leg, schedule: int) -> tuple[Any, ...]:
    (start_at, start), (end_at, end) = (
        (DATES.index(date), 0.0) if isinstance(date, str) else (at.AT_ISSUE, date)
        for date in (leg.start, leg.end)
    )
    return (
        *(
            EVENTS.index(kind_of(leg.on)),
            BASES.index(leg.of),
            start_at,
            end_at,
            schedule,
            len(leg.schedule),
        ),
        0 if leg.mortgage_rate is None else leg.mortgage_frequency,
        *(start, end, leg.amount, leg.slope, leg.growth_force),
        *(math.log1p(leg.interest), math.log1p(leg.mortgage_rate or 0.0)),
    )
