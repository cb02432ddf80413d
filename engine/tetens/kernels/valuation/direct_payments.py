"""The direct stage's payments: their EPVs over each year, and what they add to its loss."""

from typing import NamedTuple

from tetens.kernels import work as to
from tetens.kernels.assumptions.survivors import Survivors, step_of
from tetens.kernels.contract.schedule import is_rider, share_of_premium
from tetens.kernels.contract.yearly import EARLY, LATE
from tetens.kernels.runtime.compile import inline
from tetens.kernels.runtime.lanes import Lanes, Rows, every, rows_of
from tetens.kernels.valuation.years import fill_claim_days
from tetens.kernels.work import Move, Payment, Work, take

Worth = tuple[Lanes, Lanes, Lanes]  # for each state of a couple


class Claim(NamedTuple):
    """An exit in step j pays level + amounts[j]. See `Course.at_exits` for the other rows."""

    level: Lanes
    amounts: int
    discounts: int
    falls: int
    shifts: int  # if the exits are tilted, the two moments that are `_beyond_mean`
    spreads: int


@inline
def _pay_at(
    w: Work, cut: int, x: Lanes, sums: Worth, weights: Worth, alive: tuple[int, int], due: Rows,
    is_couple: bool, order: int,
) -> Worth:  # fmt: skip
    """Add a PV of x at a cut."""
    space, size = rows_of(w.space, 0), w.course[0].count + 1
    for state in range((3 if is_couple else 1) if order > 1 else 0):
        due[state * size + cut] += weights[state] * x
    first = x * space[alive[0] + cut]
    if not is_couple:
        return sums[0] + first, sums[1], sums[2]
    other = space[alive[1] + cut]
    return sums[0] + first * other, sums[1] + first, sums[2] + x * other


@inline
def _pay_dates(
    w: Work, number: int, weight: Lanes, alive: tuple[int, int], due: Rows, is_couple: bool,
    order: int,
) -> Worth:  # fmt: skip
    """A payment's EPV over those who are alive: both lives of a couple, and then each."""
    c, pay, shares, zero = w.course[0], w.payments[number], w.shares[number], every(0.0)
    amounts, at_cuts = rows_of(w.space, pay.amounts), rows_of(w.space, c.at_cuts)
    weights, sums = (weight * shares[0], weight * shares[1], weight * shares[2]), (zero, zero, zero)
    if not pay.is_yearly:
        for j in range(pay.first, pay.stop):
            x = amounts[j] * at_cuts[j + pay.timing]
            sums = _pay_at(w, j + pay.timing, x, sums, weights, alive, due, is_couple, order)
        return sums
    day, last = pay.timing * pay.stride, c.usual - 1 + pay.timing
    while c.year < c.now and day <= last and w.days[day] - pay.timing < c.first_cut:
        x = amounts[EARLY] * at_cuts[w.days[day]]
        sums = _pay_at(w, w.days[day], x, sums, weights, alive, due, is_couple, order)
        day += pay.stride
    level, units, stride = amounts[LATE], (zero, zero, zero), pay.stride
    weights = (level * weights[0], level * weights[1], level * weights[2])
    while day <= last:
        cut, day = w.days[day], day + stride
        units = _pay_at(w, cut, at_cuts[cut], units, weights, alive, due, is_couple, order)
    return sums[0] + level * units[0], sums[1] + level * units[1], sums[2] + level * units[2]


@inline
def pay_on_dates(w: Work, alive: tuple[int, int], is_couple: bool, order: int, means: Rows) -> int:
    """`alive` has the survivors' rows of the one state, or of the lives of states 1 and 2.

    For the second moment, it returns the rows by [state, cut] of the PV of all that is then due.
    """
    c = w.course[0]
    n, size = c.states if is_couple else 1, (3 if is_couple else 1) * (c.count + 1) * (order > 1)
    due = take(c, size)
    for j in range(size):
        rows_of(w.space, due)[j] = every(0.0)
    for number in range(c.payments):
        pay, stop = w.payments[number], number + 1
        if pay.timing > to.STREAM or not pay.stop:
            continue
        weight, shares = every(to.weight_of(pay.account, c.premium)), w.shares[number]
        while stop < c.payments and is_rider(w.payments[stop]):
            if order > 1:
                weight += c.premium * share_of_premium(w, w.payments[stop])
            stop += 1
        worth = _pay_dates(w, number, weight, alive, rows_of(w.space, due), is_couple, order)
        values = (shares[0] * worth[0], shares[1] * worth[1], shares[2] * worth[2])
        if is_couple:
            widowed = values[1] + values[2] - (shares[1] + shares[2]) * worth[0]
            values = (values[0] + widowed, values[1], values[2])
        for k in range(number, stop):
            share = share_of_premium(w, w.payments[k]) if k > number else every(1.0)
            for i in range(3 if is_couple else 1):
                if i < n:
                    to.credit(means, n, w.payments[k], i, share * values[i])
    return due


@inline
def _discounts_of(w: Work, pay: Payment, is_instant: bool) -> tuple[int, int]:
    c = w.course[0]
    if pay.timing == to.ON_CLAIM_DAY and w.policy[0].claims_a_year:
        if not c.on_claim_day:
            fill_claim_days(w)
        return c.on_claim_day, 0
    return (c.at_cuts + 1, 0) if is_instant else (c.at_exits, c.at_exits + c.count)


@inline
def _beyond_mean(exits: Survivors, falls: int, j: int, w: Work) -> tuple[Lanes, Lanes]:
    """Over a step's exits, the first two moments of the discount less its mean over the step."""
    space = rows_of(w.space, 0)
    step, fall = step_of(exits, j, space), space[falls + j]
    x = space[falls + w.course[0].count + j]
    first = fall * (x * (0.5 * step.bend + x * step.tilt * (1 / 120)) - step.tilt)
    return first, fall * fall * (step.lost * (1 / 12) + step.bend - x * step.tilt * (1 / 15))


@inline
def pay_on_exits(w: Work, move: Move, exits: Survivors, i: int, means: Rows) -> Claim:
    """Credit what a move pays, given its chances from state i."""
    c, space, level, whole = w.course[0], rows_of(w.space, 0), every(0.0), every(0.0)
    is_instant, amounts, discounts, falls = move.stage != to.SPREAD, 0, 0, 0
    first, shifts, spreads = c.first_instant if is_instant else 0, 0, 0
    for k in range(move.first_flow, move.stop_flow):
        share, pay = w.flows[k].share, w.payments[w.flows[k].payment]
        if not pay.stop:
            continue
        if not discounts:
            discounts, falls = _discounts_of(w, pay, is_instant)
            for j in range(first, c.count):
                whole += space[exits.lost + j] * space[discounts + j]
            if exits.tilt and falls:
                shifts, spreads = take(c, c.count), take(c, c.count)
                for j in range(c.count):
                    shift, space[spreads + j] = _beyond_mean(exits, falls, j, w)
                    whole, space[shifts + j] = whole + shift, shift
        own, weight = rows_of(w.space, pay.amounts), share * to.weight_of(pay.account, c.premium)
        if pay.is_yearly:
            value, level = own[LATE] * whole, level + weight * own[LATE]
        else:
            value, earlier, amounts = every(0.0), amounts, take(c, c.count)
            for j in range(first, c.count):
                value += own[j] * (space[exits.lost + j] * space[discounts + j] + space[shifts + j])
                space[amounts + j] = space[earlier + j] + weight * own[j]
        to.credit(means, c.states, pay, i, share * value)
    return Claim(level, amounts, discounts, falls, shifts, spreads)
