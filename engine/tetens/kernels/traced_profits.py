"""Profit tests of any contract, from a trace of its walk or of its states."""

import numpy as np

from tetens.kernels.assumptions.interest import discount
from tetens.kernels.courses import start_course
from tetens.kernels.general import prepare, project
from tetens.kernels.kolmogorov import go_forward
from tetens.kernels.layout import SAME, Array, Model
from tetens.kernels.policy import Policy, read_policy
from tetens.kernels.rows.load import load
from tetens.kernels.runtime.compile import inline, kernel, routine
from tetens.kernels.runtime.references import refer
from tetens.kernels.signature import (
    COURSE_WIDTH,
    DISCOUNT,
    GROSS,
    NONE,
    Test,
    group_of,
    test_policy,
)
from tetens.kernels.states import Solver
from tetens.kernels.trace import IN_FORCE, Trace
from tetens.kernels.walk import Scratch, Span

TESTED, TOO_LONG, BY_STATE = range(3)


@inline
def _trace_into(course: Array, p: Policy, none: Trace) -> Trace:
    none.used[0] = 0
    return Trace(
        course, 1, np.floor(p.duration + SAME), 1.0, False, none.outcomes, none.pieces, none.used
    )


@routine
def _clear(course: Array) -> None:
    for year in course:
        if not (year[DISCOUNT] or year[IN_FORCE]):
            break
        for item in range(COURSE_WIDTH):
            year[item] = 0.0


@routine
def _close(course: Array, p: Policy, model: Model, fault: int, used: int) -> int:
    """Add the discounts, and return the course's length, or 0 if it is too long."""
    count, start = max(used, 1) + 1, np.floor(p.duration + SAME)
    for k in range(min(count, len(course))):
        v = discount(model.valuation, p.interest, max(start + k - p.duration, 0.0))
        course[k, DISCOUNT] = max(v, 1e-150)
    return count if count <= len(course) and not fault else 0


@routine
def _walked(p: Policy, model: Model, scratch: Scratch, none: Trace, course: Array) -> int:
    _clear(course)
    prepare(p, model, scratch, none)
    span, trace = Span(p.duration, np.inf, p.duration), _trace_into(course, p, none)
    fault = project(p, model, span, p.premium, scratch, trace).fault
    return _close(course, p, model, fault, none.used[0])


@kernel
def test_by_walk(
    test: Test, rows: Array, experience: Model, reserving: Model, scratch: Scratch, none: Trace
) -> tuple[int, int]:
    """One block of rows. Returns the first that cannot be tested, and why."""
    t = refer(test)
    load(t.columns, rows, t.block, 0)
    load(t.reserving_columns, rows, t.reserving_block, 0)
    for i, row in enumerate(rows):
        p = read_policy(t.block, i, experience)
        count = other = _walked(p, experience, scratch, none, t.courses[0])
        if not t.same:
            held = read_policy(t.reserving_block, i, reserving)
            other = _walked(held, reserving, scratch, none, t.courses[1])
        if not (count and other):
            return row, TOO_LONG
        test_policy(t, row, group_of(t, i), p, t.courses[0, :count], t.courses[1 - t.same, :other])
    return 0, TESTED


@routine
def _followed(block: Array, i: int, model: Model, s: Solver, course: Array) -> tuple[Policy, int]:
    _clear(course)
    p = start_course(block, i, model, s, False)
    span, trace = Span(p.duration, p.end, p.duration), refer(_trace_into(course, p, s.untraced))
    fault = go_forward(p, model.valuation, model.schedules, s.work, span, p.premium, False, trace)[
        0
    ]
    return p, _close(course, p, model, fault, s.untraced.used[0])


@kernel
def test_by_states(
    test: Test,
    rows: Array,
    experience: Model,
    reserving: Model,
    solver: Solver,
    other_solver: Solver,
) -> tuple[int, int]:
    """The same for rows with states."""
    t, actual, assumed = refer(test), refer(experience), refer(reserving)
    load(t.columns, rows, t.block, 0)
    load(t.reserving_columns, rows, t.reserving_block, 0)
    for i, row in enumerate(rows):
        p, count = _followed(t.block, i, actual, refer(solver), t.courses[0])
        other = count
        if not t.same:
            other = _followed(t.reserving_block, i, assumed, refer(other_solver), t.courses[1])[1]
        # One chance of being in force does not say how the reserves of several states add up.
        if solver.work.sizes[2] > 1 and not (
            t.method == NONE or (t.same_exits and t.method <= GROSS)
        ):
            return row, BY_STATE
        if not (count and other):
            return row, TOO_LONG
        test_policy(t, row, group_of(t, i), p, t.courses[0, :count], t.courses[1 - t.same, :other])
    return 0, TESTED
