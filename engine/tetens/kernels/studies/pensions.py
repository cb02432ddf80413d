"""Each member's liabilities and normal costs, from the values of exits at the member's age."""

from typing import NamedTuple

from tetens.kernels.layout import SAME
from tetens.kernels.runtime.compile import inline, kernel
from tetens.kernels.runtime.records import Floats, Integers

# An exit: its time; the EPV today of a pension of 1 a year (paid always, and only if vested), of a
# lump sum of one salary and of health cover; then, over last year's salary, the final average and
# the last 12 months' pay; and the revaluation since today.
TIME, PENSION, DEFERRED, LUMP, HEALTH, AVERAGE, PAY, REVALUED = range(8)
EXIT_WIDTH = 8

# An age: its exits' rows; the final average and the last 12 months' pay in 0, ½ and 1 year; then at
# the retirement age the years to go, those two again, the pension's factor, the annuity, and the
# growth of an account and of the contributions on a salary of 1; then each coming year's pay.
FIRST, STOP, AVERAGES, PAYS = 0, 1, 2, 5
YEARS, LAST_AVERAGE, LAST_PAY, FACTOR, ANNUITY, GROWN, SAVED, YEARLY_PAY = range(8, 16)

RESULTS = (
    *("liability_tuc", "normal_cost_tuc", "liability_puc", "normal_cost_puc", "projected_pension"),
    *("final_salary", "dc_fund", "dc_pension", "epv_health", "health_liability"),
    "health_normal_cost",
)


class Rules(NamedTuple):
    tiers: Floats  # rows of (years, rate, rate above the breakpoint)
    breakpoint: float
    career_average: bool
    revaluation: float  # 1 + the rate
    vesting: float
    health_vesting: float


@inline
def _accrued(tiers: Floats, service: float) -> tuple[float, float]:
    """The shares of salary below and above the breakpoint that this service has earned."""
    low, high, left = 0.0, 0.0, service
    for k in range(len(tiers)):
        years = min(left, tiers[k, 0])
        low, high, left = low + years * tiers[k, 1], high + years * tiers[k, 2], left - years
    return low, high


@inline
def _pension(shares: tuple[float, float], salary: float, breakpoint: float) -> float:
    return shares[0] * min(salary, breakpoint) + shares[1] * max(salary - breakpoint, 0.0)


@inline
def _career(rules: Rules, pension: float, service: float, years: float, salary: float) -> float:
    """A career-average pension after up to a year more."""
    earned = _pension(_accrued(rules.tiers, service + years), salary, rules.breakpoint)
    earned -= _pension(_accrued(rules.tiers, service), salary, rules.breakpoint)
    return pension * (rules.revaluation if years == 1 else rules.revaluation**0.5) + earned


@kernel
def value_members(
    rules: Rules, ages: Floats, exits: Floats, places: Integers, members: Floats, out: Floats,
    first: int, stop: int,
) -> None:  # fmt: skip
    """`members` has rows of service, salary, accrued pension, account and count; `out`, RESULTS."""
    limit, root = rules.breakpoint, rules.revaluation**0.5
    for i in range(first, stop):
        age, service, salary, past = ages[places[i]], members[0, i], members[1, i], members[2, i]
        shares = _accrued(rules.tiers, service)
        accrued = _pension(shares, salary * age[AVERAGES], limit)
        accrued = past if rules.career_average else accrued
        tuc = tuc_cost = puc = puc_cost = cover = health = health_cost = 0.0
        step, span, later_shares, later, later_pay, revalued = 0, 0.0, shares, accrued, 1.0, 1.0
        for k in range(int(age[FIRST]), int(age[STOP])):
            t = exits[k, TIME]
            if step < 2 and t > span:
                # The normal cost buys the coming year, or the half that a leaver serves.
                step, span, revalued = (1, 0.5, root) if t < 1 else (2, 1.0, rules.revaluation)
                later_shares, later_pay = _accrued(rules.tiers, service + span), age[PAYS + step]
                if rules.career_average:
                    later = _career(rules, past, service, span, salary * age[PAYS + 2])
                else:
                    later = _pension(later_shares, salary * age[AVERAGES + step], limit)
            served = service + t
            weight = exits[k, PENSION] + exits[k, DEFERRED] * (served >= rules.vesting - SAME)
            if rules.career_average:
                now, then = past * exits[k, REVALUED], later * exits[k, REVALUED] / revalued
            else:
                average = salary * exits[k, AVERAGE]
                now, then = _pension(shares, average, limit), _pension(later_shares, average, limit)
            each = 1 / served if served > 0 else 0.0
            done, more = service * each if served > 0 else 1.0, span * each
            lump = exits[k, LUMP] * salary
            tuc += weight * accrued + lump * done
            tuc_cost += weight * (later - accrued) + lump * (later_pay * (done + more) - done)
            puc += weight * now + lump * exits[k, PAY] * done
            puc_cost += weight * (then - now) + lump * exits[k, PAY] * more
            care = exits[k, HEALTH] * (served >= rules.health_vesting - SAME)
            cover, health, health_cost = (
                cover + care,
                health + care * done,
                health_cost + care * more,
            )
        if rules.career_average:
            pension = past
            for k in range(int(age[YEARS])):
                pension = _career(rules, pension, service + k, 1.0, salary * age[YEARLY_PAY + k])
        else:
            shares = _accrued(rules.tiers, service + age[YEARS])
            pension = _pension(shares, salary * age[LAST_AVERAGE], limit)
        fund = members[3, i] * age[GROWN] + salary * age[SAVED]
        results = (
            tuc, tuc_cost, puc, puc_cost, pension * age[FACTOR], salary * age[LAST_PAY],
            fund, fund / age[ANNUITY], cover, health, health_cost,
        )  # fmt: skip
        for k in range(len(results)):
            out[k, i] = results[k] * members[4, i]
