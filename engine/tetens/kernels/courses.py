"""Following valued policies through their states: cash flows, and the chance of each state."""

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.chains import open_chain, present_state, read_others
from tetens.kernels.kolmogorov import go_forward
from tetens.kernels.layout import Array, Model
from tetens.kernels.policy import Policy, read_policy, stressed
from tetens.kernels.rows.load import load
from tetens.kernels.runtime.compile import inline, kernel
from tetens.kernels.runtime.references import refer
from tetens.kernels.states import Solver, pays_reserve, price
from tetens.kernels.trace import Trace
from tetens.kernels.walk import Span


@inline
def start_course(block: Array, i: int, model: Model, s: Solver, every: bool) -> Policy:
    p = read_policy(block, i, model)
    o = read_others(block, i, p, model)
    if pays_reserve(p, model):
        price(p, o, model, s, s.kept[:0])
    p = stressed(p, model.valuation)
    open_chain(p, o, model, model.valuation, s.valuing, s.work, every)
    state = present_state(p, o, model, s.valuing)[1]
    for k in range(s.work.sizes[3]):
        s.work.chances[0, k] = 1.0 * (k == state)
    return p


@kernel
def add_state_flows(
    columns: Array, rows: Array, block: Array, basis: Model, solver: Solver, gross: Array,
    per_year: int, from_anniversary: bool, sums: Array,
) -> int:  # fmt: skip
    """Add one block's flows to sums[group, period, account]. Returns the periods needed, or −1.

    `gross` has each row's gross premium. Periods run from the valuation or the anniversary before.
    """
    model, s, none = refer(basis), refer(solver), solver.untraced
    load(columns, rows, block, 0)
    none.used[0] = 0
    for i, row in enumerate(rows):
        p = start_course(block, i, model, s, False)
        if p.lives == 0:
            continue
        premium = p.premium if p.premium == p.premium else gross[row] / p.lives
        start = np.floor(p.duration + at.SAME) if from_anniversary else p.duration
        trace = refer(Trace(sums[int(block[at.GROUP + i])], per_year, start, p.lives, *none[4:]))
        span = Span(p.duration, p.end, p.duration)
        if go_forward(p, model.valuation, model.schedules, s.work, span, premium, False, trace)[0]:
            return -1
    return none.used[0]


@kernel
def state_chances(
    columns: Array,
    rows: Array,
    block: Array,
    basis: Model,
    solver: Solver,
    times: Array,
    out: Array,
) -> int:
    """out[time, state] for the one row listed, at rising times from issue. Returns any fault."""
    model, s = refer(basis), refer(solver)
    load(columns, rows, block, 0)
    p = start_course(block, 0, model, s, True)
    for k, time in enumerate(times):
        span = Span(times[k - 1] if k else p.duration, time, p.duration)
        fault = go_forward(
            p, model.valuation, model.schedules, s.work, span, 0.0, False, s.untraced
        )[0]
        if fault:
            return fault
        for state in range(out.shape[1]):
            out[k, state] = min(max(s.work.chances[0, state], 0.0), 1.0)
    return at.VALUED
