"""One policy's course, and one life's survival, between times that Python chooses."""

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels import work as to
from tetens.kernels.assumptions.interest import discount
from tetens.kernels.assumptions.survival import Life, fault_at, next_change, path_of, survive
from tetens.kernels.contract.prices import Values
from tetens.kernels.layout import SAME, Column
from tetens.kernels.model import Assumptions, Model
from tetens.kernels.rows.load import load
from tetens.kernels.runtime.compile import kernel, routine
from tetens.kernels.runtime.records import Floats, Indexes, Table
from tetens.kernels.runtime.references import refer
from tetens.kernels.valuation import course
from tetens.kernels.valuation.course import Span, Wanted
from tetens.kernels.valuation.join import join
from tetens.kernels.work import Work


@kernel
def open_policy(columns: Table[Column], rows: Indexes, work: Work, prices: bool) -> int:
    """Take in hand the one row listed, which has been valued and so is sound."""
    w = refer(work)
    load(columns, rows, w.block, 0)
    course.open_row(w, np.int64(0))
    return course.price(w) if prices else at.VALUED


@kernel
def run_course(
    work: Work, span: Span, state: int, premium: float, wanted: Wanted, at_until: Floats
) -> tuple[int, Values]:
    """A fault and the EPVs. A course that keeps its years leaves the loss's moments in `values`,
    for a policy that costs `at_until` in each state at the end."""
    w = refer(work)
    course.start(w, span, state, premium, wanted)
    fault = course.finish(w)
    if wanted.options & to.KEEPS_YEARS and not fault:
        for k in range(w.course[0].states):
            w.values[0, k], w.values[1, k], w.values[2, k] = at_until[k], 0.0, 0.0
        join(w)
    return fault, course.values_of(w)


@routine
def _over(model: Model, life: Life, t: float, years: float) -> tuple[int, float, float]:
    """A fault, ₜpₓ and ₜqₓ. Deaths are summed, so a small chance keeps its digits."""
    alive, died, left = 1.0, 0.0, years
    while left > 0 and alive > 0:
        if life.age + t > model.paths[life.path].limit - SAME:
            return at.TABLE_SHORT, np.nan, np.nan
        step = min(next_change(model, life, t) - t, left)
        kept, lost, _ = survive(model, life, t, step)
        alive, died = alive * kept, died + alive * lost
        t, left = t + step, left - step if left - step > SAME else 0.0
    return at.VALUED, alive, min(died, 1.0)


@kernel
def chances(
    basis: Model, given: Life, elapsed: float, starts: Floats, years: Floats, out: Floats
) -> None:
    """Rows of (fault, ₜp, ₜq, μ) for a life alive at each start, in years from issue."""
    model = refer(basis)
    path = path_of(model, given.mortality, given.age, given.age + elapsed)
    life = Life(given.mortality, path, *given[2:])
    for k, t in enumerate(starts):
        fault, alive, died, force = fault_at(model, life, t), np.nan, np.nan, np.nan
        if not fault:
            fault, alive, died = _over(model, life, t, years[k])
            if life.age + t <= model.paths[path].limit - SAME:
                force = survive(model, life, t, 0.0)[2]
        out[k, 0], out[k, 1], out[k, 2], out[k, 3] = fault, alive, died, force


@kernel
def discounts(on: Assumptions, curve: int, own: float, times: Floats, out: Floats) -> None:
    for k, time in enumerate(times):
        out[k] = discount(refer(on), on.curves[curve], own, time)
