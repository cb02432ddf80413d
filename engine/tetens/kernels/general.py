"""Pricing and valuing a policy by walking. It takes any single life, and names any fault."""

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.assumptions.survival import Life, fault_at, life_of, shocked
from tetens.kernels.layout import ROWS, SAME, Array, Job, Model
from tetens.kernels.legs import open_legs
from tetens.kernels.policy import (
    NOTHING,
    Policy,
    is_in_force,
    premiums,
    read_policy,
    settle,
    stressed,
)
from tetens.kernels.rows.load import load
from tetens.kernels.rows.store import store
from tetens.kernels.runtime.compile import inline, kernel, routine
from tetens.kernels.trace import Trace
from tetens.kernels.walk import Scratch, Span, Walk, walk


@routine
def _fill_reserves(
    p: Policy, life: Life, model: Model, legs: Array, scratch: Scratch, trace: Trace
) -> int:
    """Find the reserves that death legs pay, backwards, as each rests on the later ones."""
    reserves, last = scratch.reserves, 0.0
    for leg in legs:
        last = max(last, leg.end) if leg.of == at.OF_RESERVE and leg.due else last
    if last == 0:
        return at.VALUED
    date, until, fixed, per_premium = last, np.inf, 0.0, 0.0
    while True:
        if fault_at(life, model.peaks, p.age + date) == at.VALUED:
            span = Span(date, until, 0.0)
            part = walk(p, life, model.pricing, legs, model.schedules, span, 0.0, scratch, trace)
            if part.fault:
                return part.fault
            fixed = part.values.benefits + part.reached * fixed
            per_premium = part.values.refunds - part.values.premiums + part.reached * per_premium
        if date == 0:
            break
        year = int(np.ceil(date - SAME)) - 1
        until, earlier = date, float(year)
        for k, leg in enumerate(legs):
            if leg.of == at.OF_RESERVE and leg.due:
                if abs(min(year + 1.0, leg.end) - date) < SAME:
                    reserves[year, k, 0], reserves[year, k, 1] = fixed, per_premium
                earlier = leg.end if earlier + SAME < leg.end < date - SAME else earlier
        date = earlier
    if not per_premium < 0:
        return at.NO_MARGIN
    for year in range(int(np.ceil(last - SAME))):
        for k in range(len(legs)):
            reserves[year, k, 0] -= reserves[year, k, 1] * fixed / per_premium
            reserves[year, k, 1] = 0.0
    return at.VALUED


@inline
def leg_count(p: Policy, model: Model) -> int:
    return model.products[p.product].last_leg - model.products[p.product].first_leg


@routine
def prepare(p: Policy, model: Model, scratch: Scratch, untraced: Trace) -> int:
    """Ready `scratch` for `project`, and return any fault."""
    product, legs = model.products[p.product], scratch.legs[: leg_count(p, model)]
    open_legs(p, model.legs[product.first_leg : product.last_leg], legs)
    for leg in legs:
        needs_end = leg.on == at.ON_SURVIVAL or leg.of == at.OF_RESERVE or leg.instalments > 0
        if needs_end and leg.end == np.inf:
            return at.ENDLESS_LEG
    life = life_of(p, model, p.pricing_mortality)
    fault = fault_at(life, model.peaks, p.age)
    return fault or _fill_reserves(p, life, model, legs, scratch, untraced)


@kernel
def price(
    p: Policy, model: Model, scratch: Scratch, untraced: Trace
) -> tuple[int, tuple[float, float, float]]:
    """A fault, and the net, gross and charged premiums. It also prepares `scratch`."""
    fault, prices = prepare(p, model, scratch, untraced), (0.0, 0.0, 0.0)
    if not fault:
        life, legs = life_of(p, model, p.pricing_mortality), scratch.legs[: leg_count(p, model)]
        span = Span(0.0, np.inf, 0.0)
        whole = walk(p, life, model.pricing, legs, model.schedules, span, 0.0, scratch, untraced)
        prices = premiums(p, whole.values)
        fault = whole.fault or (at.VALUED if prices[1] == prices[1] else at.NO_MARGIN)
    return fault + at.IN_PRICING * (fault >= at.NO_SELECT_ROW), prices


@kernel
def project(
    p: Policy, model: Model, span: Span, premium: float, scratch: Scratch, trace: Trace
) -> Walk:
    """Walk on the valuation basis, for the policy that `scratch` was last prepared for."""
    p = stressed(p, model.valuation)
    life, legs = life_of(p, model, p.mortality), scratch.legs[: leg_count(p, model)]
    life = shocked(life, model.valuation.catastrophe, p.age + span.origin)
    fault = fault_at(life, model.peaks, p.age + span.now)
    if fault:
        return Walk(fault, NOTHING, 0.0, 0.0)
    return walk(p, life, model.valuation, legs, model.schedules, span, premium, scratch, trace)


@kernel
def value_by_walk(job: Job, rows: Array, model: Model, scratch: Scratch, untraced: Trace) -> int:
    """Value one block of rows, so that a long run can be stopped, and return how many that is."""
    block, some = job.block, rows[:ROWS]
    load(job.columns, some, block, 0)
    for i in range(len(some)):
        if block[at.STATE + i] != at.VALUED:
            continue
        p = read_policy(block, i, model)
        if p.has_states and not p.fault:
            block[at.STATE + i] = at.PENDING
            continue
        fault, prices, values, variance = p.fault, (0.0, 0.0, 0.0), NOTHING, 0.0
        if not fault:
            fault, prices = price(p, model, scratch, untraced)
        if not fault and is_in_force(p):
            span = Span(p.duration, np.inf, p.duration)
            fault, values, variance, _ = project(p, model, span, prices[2], scratch, untraced)
        if fault or not settle(block, i, p, model, prices, values, variance):
            block[at.STATE + i] = fault or at.OVERFLOW
    store(job, some)
    return len(some)
