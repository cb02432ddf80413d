"""Valuing any policy by its chain of states.

Policies that differ only in amount, premium, duration and state have one solution, which is kept.
It is the same whichever of them comes first, so results do not depend on the order of rows.
"""

import math
from typing import NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels import spans
from tetens.kernels.assumptions.interest import discount
from tetens.kernels.chains import (
    MOST_STATES,
    RESERVE_YEARS,
    SECOND_LIFE,
    Chains,
    Others,
    Work,
    earliest,
    late_fault,
    open_chain,
    present_state,
    read_others,
)
from tetens.kernels.kolmogorov import go_forward
from tetens.kernels.layout import ROWS, SAME, Array, Assumptions, Job, Model
from tetens.kernels.legs import open_legs
from tetens.kernels.policy import (
    NOTHING,
    Policy,
    Values,
    is_in_force,
    premiums,
    read_policy,
    settle,
    stressed,
)
from tetens.kernels.rows.load import load
from tetens.kernels.rows.store import store
from tetens.kernels.runtime.compile import inline, kernel, routine
from tetens.kernels.runtime.lanes import (
    LANES,
    Lanes,
    any_of,
    apart,
    every,
    floor,
    pairs,
    places,
    read,
    total,
    where,
    write,
)
from tetens.kernels.runtime.machine import int64, pointer, prefetch, put
from tetens.kernels.runtime.references import refer
from tetens.kernels.spans import unit
from tetens.kernels.thiele import WIDTH, go_back, start_at_end
from tetens.kernels.trace import Trace
from tetens.kernels.walk import Span, guarantee_value

_OLD = 100.0  # the age from which a solution looks for the end of its lives
# A kept solution is its key; its faults; the first and last times of its table; its values at
# issue; when each state closes; and the table.
_KEY = 4 * LANES
_PRICE_FAULT, _FAULT, _EARLY_FAULT, _EARLIEST, _STOP = range(_KEY, _KEY + 5)
_AT_ISSUE, _CLOSES = _KEY + LANES, _KEY + 2 * LANES
_TABLE = _CLOSES + MOST_STATES
_HASHED = np.array([
    at.PRODUCT, at.AGE, *range(at.DEFERRAL, at.PREMIUM, at.STRIDE),
    *range(at.PREMIUM_FREQUENCY, at.STEP, at.STRIDE), *range(at.RATING, at.CLOCK, at.STRIDE),
    at.LAPSE, at.JOINT, *range(at.SECOND_AGE, at.BENEFITS, at.STRIDE),
])  # fmt: skip
_LARGEST = _TABLE + (at.OLDEST + 3) * MOST_STATES * WIDTH


class Solver(NamedTuple):
    """A basis's chains, with one thread's working space and the solutions that it has kept."""

    valuing: Chains
    pricing: Chains
    work: Work
    untraced: Trace
    kept: Array  # the key in hand, and then the solutions
    slots: Array  # where each starts, by hash; the last two are their number and the next start


@inline
def _latest_start(p: Policy, o: Others) -> float:
    """A time by which every valuation that shares this one's solution has taken place."""
    old = max(np.ceil(_OLD - (max(p.age, o.age) if o.joint else p.age)), 0.0)
    return max(old, np.ceil(p.duration - SAME) if is_in_force(p) else 0.0)


@routine
def _open(
    p: Policy, o: Others, model: Model, on: Assumptions, chains: Chains, s: Solver, origin: float
) -> tuple[int, float]:
    """Open the chain, and find the time after which nothing counts."""
    w, start = s.work, _latest_start(p, o)
    fault, stop = open_chain(p, o, model, on, chains, w, False), p.end
    if fault:
        return fault, 0.0
    last = 0.0
    for k in range(w.sizes[2]):
        w.chances[0, k], last = 1.0 * (start < w.closes[k] - SAME), max(last, w.closes[k])
    stop, (first, fault) = min(stop, last), earliest(w)
    if first > start:
        return fault, 0.0
    fault = at.VALUED
    if start < stop - SAME and last == np.inf:
        span = Span(start, stop, origin)
        fault, stop = go_forward(p, on, model.schedules, w, span, 0.0, True, s.untraced)
    return fault or late_fault(w, stop), stop


@routine
def _solve(
    p: Policy, model: Model, on: Assumptions, s: Solver, span: Span, net: float, table: Array
) -> int:
    start_at_end(p, on, model.schedules, s.work, span.until, span.origin, s.untraced)
    return go_back(p, on, model.schedules, s.work, span, net, table, s.untraced)


@inline
def pays_reserve(p: Policy, model: Model) -> bool:
    product, found = model.products[p.product], False
    for leg in model.legs[product.first_leg : product.last_leg]:
        found |= leg.of == at.OF_RESERVE
    return found


@routine
def _find_reserves(p: Policy, model: Model, s: Solver, stop: float) -> int:
    """The net premium decides which reserves are below 0, so the two are found in turn."""
    w, net, legs, states = s.work, 0.0, s.work.sizes[0], s.work.sizes[2]
    if stop > RESERVE_YEARS - 1:
        return at.ENDLESS_LEG
    for year in range(RESERVE_YEARS):
        for leg in range(legs):
            for k in range(states):
                w.reserves[year, leg, k, 0] = w.reserves[year, leg, k, 1] = 0.0
    for _ in range(50):
        fault = _solve(p, model, model.pricing, s, Span(0.0, stop, 0.0), net, s.kept[:0])
        income = w.values[0, spans.PREMIUM] - w.values[0, spans.REFUND]
        if fault or not income > 0:
            return fault or at.NO_MARGIN
        net, before = w.values[0, spans.BENEFIT] / income, net
        if abs(net - before) <= 1e-14 * abs(net):
            break
    for year in range(RESERVE_YEARS):
        for leg in range(legs):
            for held in w.reserves[year, leg, :states]:
                held[0], held[1] = held[0] + net * held[1], 0.0
    return at.VALUED


@routine
def _empty_fault(w: Work, state: int, t: float) -> int:
    """Why no life is in a state at a time, or else VALUED."""
    for move in w.moves[: w.sizes[1]]:
        if move.source == state and t > move.end - SAME:
            return at.SECOND_OUTSIDE if move.kind == SECOND_LIFE else at.PAST_TABLE
    return at.VALUED


@routine
def price(p: Policy, o: Others, model: Model, s: Solver, table: Array) -> tuple[int, float]:
    """Leave the values at issue in the working space, with any reserves that legs pay."""
    fault, stop = _open(p, o, model, model.pricing, s.pricing, s, 0.0)
    fault = fault or earliest(s.work)[1] or _empty_fault(s.work, 0, 0.0)
    if not fault and pays_reserve(p, model):
        fault = _find_reserves(p, model, s, stop)
    fault = fault or _solve(p, model, model.pricing, s, Span(0.0, stop, 0.0), np.nan, table)
    return fault + at.IN_PRICING * (at.NO_SELECT_ROW <= fault <= at.INFINITE), stop


@inline
def _is_shared(p: Policy, model: Model) -> bool:
    """Whether values by state are the same whenever the valuation is."""
    flat = (p.interest == p.interest) | (len(model.valuation.forces) == 1)
    return flat & (model.valuation.catastrophe == 0)


@routine
def _keep(p: Policy, o: Others, model: Model, s: Solver, entry: Array) -> int:
    """Solve into an entry, and return its size."""
    w, on, states = s.work, model.valuation, s.valuing.chains[p.product, o.joint].in_force
    years = int(min(np.ceil(p.end - SAME), _latest_start(p, o))) + 1
    table = entry[_TABLE : _TABLE + years * states * WIDTH * _is_shared(p, model)]
    fault, stop = price(p, o, model, s, table[:0] if model.has_pricing else table)
    entry[_PRICE_FAULT], first, early = fault, 0.0, at.VALUED
    write(entry, _AT_ISSUE, read(w.values, 0))
    if model.has_pricing and len(table) and not fault:
        p = stressed(p, on)
        fault, stop = _open(p, o, model, on, s.valuing, s, 0.0)
        if not fault:
            first, early = earliest(w)
            fault = _solve(
                p, model, on, s, Span(min(np.ceil(first - SAME), stop), stop, 0.0), np.nan, table
            )
    entry[_FAULT], entry[_EARLY_FAULT], entry[_EARLIEST], entry[_STOP] = fault, early, first, stop
    for k in range(states):
        entry[_CLOSES + k] = w.closes[k]
    return _TABLE + len(table)


@inline
def _write_key(p: Policy, o: Others, model: Model, key: Array) -> None:
    scale = 1 / p.sum_assured if p.sum_assured else 1.0
    timings = p.premium_frequency + 8 * (
        p.annuity_frequency + 8 * (p.claim_frequency + 8 * p.arrears)
    )
    born, improved = model.year + 0.5, 1.0 * model.has_cohorts
    put(int64(key.ctypes.data), (
        p.product, p.age, p.deferral, p.end, p.premium_end, timings, p.guarantee, p.growth,
        p.step * scale, p.maturity * scale, p.sum_assured == 0, p.extra, p.multiple, p.interest,
        p.mortality, p.pricing_mortality, p.lapse, p.pricing_lapse, o.choices, o.pricing_choices,
        _latest_start(p, o), improved * np.floor(born - p.age_today),
        o.joint, o.age, o.multiple, o.extra, o.mortality, o.pricing_mortality, o.reversion,
        o.second_reversion, o.survivor_premium, improved * np.floor(born - o.age_today),
    ))  # fmt: skip


@routine
def _hash_rows(block: Array, n: int, model: Model, s: Solver) -> None:
    """Note where to start looking for each row's solution, and call for it from memory."""
    for i in range(0, n, LANES):
        mixed = floor(read(block, at.DURATION + i)) * model.has_cohorts
        for field in (at.STEP, at.MATURITY):
            mixed = _mixed(mixed, read(block, field + i) / read(block, at.SUM + i))
        for field in _HASHED:
            mixed = _mixed(mixed, read(block, field + i))
        write(block, at.SLOT + i, mixed)
    for i in range(n):
        bits = pointer(int64(block.ctypes.data), np.int64)[at.SLOT + i]
        slot = (((bits ^ (bits >> 29)) * 0x2545F4914F6CDD1D) >> 40) & (len(s.slots) - 3)
        block[at.SLOT + i] = slot
        prefetch(int64(s.slots.ctypes.data) + 4 * slot)


@inline
def _mixed(so_far: Lanes, x: Lanes) -> Lanes:
    return so_far * 1.0471975511965976 + where(abs(x) < np.inf, x, -1.0)


@inline
def _fetch(block: Array, i: int, s: Solver) -> None:
    """The likeliest solution, and in it the first state at the row's duration."""
    if block[at.STATE + i] == at.VALUED:
        address = int64(s.kept.ctypes.data) + 8 * int64(s.slots[int(block[at.SLOT + i])])
        states = s.valuing.chains[int(block[at.PRODUCT + i]), int(block[at.JOINT + i])].in_force
        for item in range(0, _TABLE - LANES, LANES):
            prefetch(address + 8 * item)
        for item in range(0, WIDTH, LANES):
            prefetch(address + 8 * (_TABLE + int(block[at.DURATION + i]) * states * WIDTH + item))


@inline
def _find(s: Solver, slot: int) -> tuple[int, int]:
    """The slot for the key in hand, and the start of its solution or 0."""
    while True:
        start, differs = int64(s.slots[slot]), every(0.0) != 0
        for part in range(0, _KEY, LANES):
            theirs, ours = read(s.kept, start + part), read(s.kept, part)
            differs |= (theirs != ours) & ((theirs == theirs) | (ours == ours))
        if not (start and any_of(differs)):
            return slot, start
        slot = (slot + 1) & (len(s.slots) - 3)


@inline
def _for_one(block: Array, i: int, model: Model) -> Policy:
    """The row for a sum assured of 1."""
    size, step, maturity = block[at.SUM + i], block[at.STEP + i], block[at.MATURITY + i]
    scale = 1 / size if size else 1.0
    block[at.SUM + i] = 1.0 * (size != 0)
    block[at.STEP + i], block[at.MATURITY + i] = step * scale, maturity * scale
    p = read_policy(block, i, model)
    block[at.SUM + i], block[at.STEP + i], block[at.MATURITY + i] = size, step, maturity
    return p


@routine
def _add_solution(block: Array, i: int, model: Model, s: Solver) -> int:
    slots, p = s.slots, _for_one(block, i, model)
    if 2 * slots[-2] >= len(slots) - 2 or slots[-1] + _LARGEST > len(s.kept):
        for k in range(len(slots)):
            slots[k] = 0
    start = max(int64(slots[-1]), _KEY + LANES)
    slots[_find(s, int(block[at.SLOT + i]))[0]], slots[-2] = start, slots[-2] + 1
    for part in range(0, _KEY, LANES):
        write(s.kept, start + part, read(s.kept, part))
    slots[-1] = start + _keep(p, read_others(block, i, p, model), model, s, s.kept[start:])
    return start


@routine
def _solve_now(
    block: Array, i: int, model: Model, s: Solver, entry: Array, state: int
) -> tuple[int, float]:
    """Leave a row's values in the working space. Returns a fault, and the origin of their PVs."""
    p, w, on = _for_one(block, i, model), s.work, model.valuation
    o, now = read_others(block, i, p, model), p.duration
    if pays_reserve(p, model):
        price(p, o, model, s, entry[:0])
    p = stressed(p, on)
    if not _is_shared(p, model):
        fault, stop = _open(p, o, model, on, s.valuing, s, now)
        if not fault:
            first, early = earliest(w)
            fault = early if now < first - SAME else _empty_fault(w, state, now)
        return fault or _solve(p, model, on, s, Span(now, stop, now), np.nan, entry[:0]), now
    open_chain(p, o, model, on, s.valuing, w, False)
    fault = (
        int(entry[_EARLY_FAULT]) if now < entry[_EARLIEST] - SAME else _empty_fault(w, state, now)
    )
    if fault:
        return fault, 0.0
    year, size = int(np.ceil(now - SAME)), w.sizes[2] * WIDTH
    start_at_end(p, on, model.schedules, w, 0.0, 0.0, s.untraced)
    for k in range(w.sizes[2]):
        w.closes[k] = entry[_CLOSES + k]
    for item in range(0, size, LANES):
        write(w.values, item, read(entry, _TABLE + year * size + item))
    span = Span(now, min(year, entry[_STOP]), 0.0)
    return go_back(p, on, model.schedules, w, span, np.nan, entry[:0], s.untraced), 0.0


@routine
def _begun(p: Policy, model: Model, s: Solver) -> float:
    """The PV of what is left of the guarantees that began before the valuation."""
    product, sure, p = model.products[p.product], 0.0, stressed(p, model.valuation)
    legs, span = (
        s.work.legs[: product.last_leg - product.first_leg],
        Span(p.duration, np.inf, p.duration),
    )
    open_legs(p, model.legs[product.first_leg : product.last_leg], legs)
    for leg in legs:
        if leg.on == at.ON_ANNUITY and leg.due and leg.start < p.duration - SAME:
            sure += guarantee_value(
                p, leg, model.schedules, model.valuation, span, p.duration, 1.0, s.untraced
            )
    return sure


@inline
def _weights(p: Policy, on: Assumptions, rise: float) -> tuple[float, float, float]:
    c, size = on.costs, p.sum_assured
    return (
        size or 1.0,
        c.claim + c.claim_of_sum * size,
        (c.renewal + c.renewal_of_sum * size) * rise,
    )


@inline
def _values(
    p: Policy, on: Assumptions, accounts: Array, rise: float, v: float, new: bool
) -> Values:
    size, claim, renewal = _weights(p, on, rise)
    benefit, claims, renewals, _, paid, commission, refund, _ = apart(read(accounts, 0) * (1 / v))
    first = (on.costs.first + on.costs.first_of_sum * p.sum_assured) * new
    return Values(
        size * benefit, claim * claims + renewal * renewals + first, paid, commission, refund
    )


@inline
def _variance(p: Policy, on: Assumptions, values: Array, rise: float, premium: float) -> float:
    size, claim, renewal = _weights(p, on, rise)
    weights = size * unit(0) + claim * unit(1) + renewal * unit(2) + premium * unit(3)
    first, second = pairs(weights)
    first *= where((places() == 0) | (places() == 4) | (places() == 7), 1.0, 2.0)
    second *= 2 * unit(0) + unit(1)
    return total(first * read(values, LANES) + second * read(values, 2 * LANES))


@inline
def _value(block: Array, i: int, model: Model, s: Solver) -> tuple[int, bool]:
    """Returns a fault, and whether the row took a solution of its own."""
    p, on = read_policy(block, i, model), model.valuation
    o = read_others(block, i, p, model)
    fault, state = present_state(p, o, model, s.valuing)
    if p.fault or fault:
        return p.fault or fault, False
    _write_key(p, o, model, s.kept)
    start = _find(s, int(block[at.SLOT + i]))[1]
    entry = s.kept[start or _add_solution(block, i, model, s) :]
    prices = premiums(p, _values(p, model.pricing, entry[_AT_ISSUE:], 1.0, 1.0, True))
    if entry[_PRICE_FAULT] or prices[1] != prices[1]:
        return int(entry[_PRICE_FAULT]) or at.NO_MARGIN, True
    states = s.valuing.chains[p.product, o.joint].in_force
    values, variance, now, slow = NOTHING, 0.0, p.duration, start == 0
    running = is_in_force(p) and state < states
    if running:
        shared, origin, found = _is_shared(p, model), 0.0, s.work.values[state]
        if shared and entry[_FAULT]:
            return int(entry[_FAULT]), slow
        if (
            shared
            and now == np.floor(now)
            and entry[_EARLIEST] <= now < entry[_CLOSES + state] - SAME
        ):
            found = entry[_TABLE + (int(now) * states + state) * WIDTH :]
        else:
            (fault, origin), slow = _solve_now(block, i, model, s, entry, state), True
            if fault:
                return fault, slow
        v = discount(on, stressed(p, on).interest if on.shift else p.interest, now - origin)
        rise = math.exp(on.costs.inflation * (origin - now)) if on.costs.inflation else 1.0
        values = _values(p, on, found, rise, v, now == 0)
        variance = _variance(p, on, found, rise, prices[2]) / v / v
        if p.guarantee > 0:
            values = Values(values.benefits + _begun(p, model, s), *values[1:])
    if not settle(block, i, p, model, prices, values, variance, state == 0):
        return at.OVERFLOW, slow
    return at.VALUED if running else at.NOT_IN_FORCE, slow


@kernel
def value_by_states(job: Job, rows: Array, model: Model, s: Solver) -> int:
    """Value blocks of rows up to one that is slow, so that a run can stop; return how many."""
    block, basis, solver = job.block, refer(model), refer(s)
    for first in range(0, len(rows), ROWS):
        some, slow = rows[first : first + ROWS], 0
        load(job.columns, some, block, 0)
        _hash_rows(block, len(some), basis, solver)
        for i in range(len(some)):
            _fetch(block, min(i + 4, len(some) - 1), solver)
            if block[at.STATE + i] == at.VALUED:
                block[at.STATE + i], solved = _value(block, i, basis, solver)
                slow += solved
        store(job, some)
        if slow > 16:
            return first + len(some)
    return len(rows)
