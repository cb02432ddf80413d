"""A basis as the plain arrays that kernels take."""

import calendar
import datetime
import math
from collections.abc import Sequence

import numpy as np

from tetens.basis.assumptions import Assumptions
from tetens.basis.basis import Resolved
from tetens.basis.expenses import Expenses
from tetens.basis.interest import Interest
from tetens.basis.mortality import Mortality
from tetens.contracts.legs import BASES, DATES, EVENTS, Leg, kind_of
from tetens.contracts.products import TERM_USES, Product
from tetens.kernels import layout as at
from tetens.kernels import model as m
from tetens.kernels.runtime.lanes import LANES
from tetens.kernels.runtime.records import Floats, Table
from tetens.portfolio.columns.states import state_labels
from tetens.portfolio.engine.paths import Paths
from tetens.portfolio.engine.yearly import Yearly

_HEADINGS = {
    "premium": m.PREMIUM_INCOME,
    "death": m.DEATH_BENEFIT,
    "survival": m.MATURITY_BENEFIT,
    "annuity": m.ANNUITY_BENEFIT,
    "lapse": m.SURRENDER_BENEFIT,
}
_VALUING = m.Fields(at.MORTALITY, at.SECOND_MORTALITY, at.LAPSE, at.CHOICES, at.CURVE, at.COSTS)


def calendar_year(date: datetime.date) -> float:
    """The start of a day, in years."""
    return date.year + (date.timetuple().tm_yday - 1) / (365 + calendar.isleap(date.year))


def all_tables(basis: Resolved) -> tuple[Mortality, ...]:
    """The lives' entries, and then the tables of other exits."""
    sides = (basis.valuation, basis.priced_on)
    others = (rate.table for on in sides for _, rates in on.moves for rate in rates if rate.table)
    return (*basis.mortalities, *dict.fromkeys(others))


def build_model(basis: Resolved) -> m.Model:
    year, yearly = calendar_year(basis.valuation_date) if basis.valuation_date else 0.0, Yearly()
    lives = Paths(all_tables(basis), year, yearly)
    products, legs = _contracts(basis.products, yearly)
    valuation = _assumptions(basis.valuation, _VALUING, yearly)
    pricing = _assumptions(basis.priced_on, _pricing_fields(basis), yearly)
    return m.Model(
        products=products,
        legs=legs,
        yearly=yearly.array(),
        mortalities=lives.mortalities,
        paths=lives.paths,
        rates=lives.rates,
        peaks=lives.peaks,
        terms=lives.terms,
        year=year,
        valuation=valuation,
        pricing=pricing,
        has_pricing=basis.pricing is not None,
        improves=bool(lives.mortalities["cohorts"].any()),
        values_future=basis.future_business,
        first_states=state_labels(basis)[1],
    )


def _pricing_fields(basis: Resolved) -> m.Fields:
    """Where pricing has the valuation's assumptions, it has the row's choices among them too."""
    fields = _VALUING
    if basis.pricing:
        fields = fields._replace(
            moves=at.PRICING_CHOICES, curve=at.PRICING_CURVE, costs=at.PRICING_COSTS
        )
    if basis.prices_own_lives:
        fields = fields._replace(
            mortality=at.PRICING_MORTALITY, second_mortality=at.SECOND_PRICING_MORTALITY
        )
    return fields._replace(lapse=at.PRICING_LAPSE) if basis.prices_own_lapses else fields


def _assumptions(given: Assumptions, fields: m.Fields, yearly: Yearly) -> m.Assumptions:
    costs = m.Costs.table(_costs(expenses, yearly) for expenses in given.expenses)
    return m.Assumptions(fields, *_curves(given.interest), costs, *given.stresses)


def _curves(entries: Sequence[Interest]) -> tuple[Table[m.Curve], Floats, Floats]:
    records, forces, growth, first = [], [], [], 0
    for interest in entries:
        per_year, given = interest.steps_per_year, np.array(interest.forces)
        years = -(-len(given) // per_year) + 1
        steps = np.pad(given, (LANES * per_year, (years + LANES) * per_year - len(given)), "edge")
        grown = np.append(0, np.cumsum(steps[LANES * per_year : -1])) / per_year
        earlier = given[0] * np.arange(-LANES * per_year, 0) / per_year
        forces.append(steps.reshape(-1, per_year).T.ravel())
        growth.append(np.append(earlier, grown).reshape(-1, per_year).T.ravel())
        place = {"first": first + LANES, "stride": years + 2 * LANES, "years": years}
        sizes = {"steepest": np.abs(given).max(), "last": given[-1]}
        records.append({**place, "per_year": per_year * (len(given) > 1), **sizes})
        first += len(steps)
    return m.Curve.table(records), np.concatenate(forces), np.concatenate(growth)


def _costs(expenses: Expenses, yearly: Yearly) -> dict[str, float]:
    first, renewal, claim = expenses.first_year, expenses.renewal, expenses.claim
    renews = renewal.per_policy or renewal.of_sum_assured
    return {
        "first": first.per_policy,
        "first_of_sum": first.of_sum_assured,
        "first_of_premium": first.of_premium,
        "renewal": renewal.per_policy,
        "renewal_of_sum": renewal.of_sum_assured,
        "renewal_of_premium": renewal.of_premium,
        "inflation": math.log1p(renewal.inflation) if renews else 0.0,
        "renewals_a_year": expenses.renewals_a_year if renews else 1,
        "first_renewal": not (renews and expenses.renews_from_issue),
        "claim": claim.per_policy,
        "claim_of_sum": claim.of_sum_assured,
        "commission": yearly.add(expenses.commission) if expenses.commission else 0,
        "commission_years": len(expenses.commission),
        "surrender": expenses.surrender.per_policy,
        "surrender_of_sum": expenses.surrender.of_sum_assured,
    }


def _contracts(
    products: tuple[Product, ...], yearly: Yearly
) -> tuple[Table[m.Product], Table[m.Leg]]:
    records, legs = [], list[dict[str, float]]()
    for product in products:
        first = len(legs)
        legs += [_leg(leg, yearly) for leg in (product.premium, *product.legs)]
        records.append(
            {
                "term_use": TERM_USES.index(product.term),
                "pays": product.pays_annuity,
                "prepaid": product.prepaid,
                "matures": product.matures,
                "regular": product.is_regular,
                "has_states": product.has_states,
                "pays_reserve": product.pays_reserve,
                "first_leg": first,
                "last_leg": len(legs),
                "death": product.share("death"),
                "maturity": product.share("survival"),
                "annuity": product.share("annuity"),
            }
        )
    return m.Product.table(records), m.Leg.table(legs)


def _leg(leg: Leg, yearly: Yearly) -> dict[str, float]:
    (start_at, start), (end_at, end) = (
        (DATES.index(date), 0.0) if isinstance(date, str) else (m.AT_ISSUE, date)
        for date in (leg.start, leg.end)
    )
    return {
        "on": EVENTS.index(kind_of(leg.on)),
        "of": BASES.index(leg.of),
        "heading": _HEADINGS.get(leg.on, m.OTHER_BENEFIT),
        **{"start_at": start_at, "start": start, "end_at": end_at, "end": end},
        **{"schedule": yearly.add(leg.schedule), "years": len(leg.schedule)},
        **{"amount": leg.amount, "slope": leg.slope, "growth": leg.growth_force},
        "interest": math.log1p(leg.interest),
        "instalments": 0 if leg.mortgage_rate is None else leg.mortgage_frequency,
        "mortgage": math.log1p(leg.mortgage_rate or 0.0),
    }
