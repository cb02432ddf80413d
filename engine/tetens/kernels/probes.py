"""The engine's survival, discounting and guarantees, at times that Python chooses."""

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.assumptions.interest import discount
from tetens.kernels.assumptions.survival import (
    Life,
    fault_at,
    life_of,
    next_change,
    piece_at,
    survive,
)
from tetens.kernels.layout import SAME, Array, Assumptions, Model
from tetens.kernels.policy import Policy
from tetens.kernels.runtime.compile import kernel, routine
from tetens.kernels.trace import Trace
from tetens.kernels.walk import Scratch, Span, guarantee_value


@routine
def _over(life: Life, age: float, years: float) -> tuple[int, float, float]:
    """A fault, ₜpₓ and ₜqₓ. Deaths are summed, so a small chance keeps its digits."""
    alive, died, left = 1.0, 0.0, years
    while left > 0 and alive > 0:
        if age > life.limit - SAME:
            return at.TABLE_SHORT, np.nan, np.nan
        step = min(next_change(life, age) - age, left)
        kept, lost, _ = survive(life, piece_at(life, age), age, step)
        alive, died = alive * kept, died + alive * lost
        age, left = age + step, left - step if left - step > SAME else 0.0
    return at.VALUED, alive, min(died, 1.0)


@kernel
def chances(p: Policy, model: Model, starts: Array, years: Array, out: Array) -> None:
    """Rows of (fault, ₜp, ₜq, μ) for a life alive at each start, in years from issue."""
    life = life_of(p, model, p.mortality)
    for k in range(len(starts)):
        age = p.age + starts[k]
        fault, alive, died, force = fault_at(life, model.peaks, age), np.nan, np.nan, np.nan
        if not fault:
            fault, alive, died = _over(life, age, years[k])
            if age <= life.limit - SAME:
                force = survive(life, piece_at(life, age), age, 0.0)[2]
        out[k, 0], out[k, 1], out[k, 2], out[k, 3] = fault, alive, died, force


@kernel
def discounts(on: Assumptions, own: float, times: Array, out: Array) -> None:
    for k in range(len(times)):
        out[k] = discount(on, own, times[k])


@kernel
def guaranteed(p: Policy, model: Model, span: Span, scratch: Scratch, untraced: Trace) -> float:
    """The PV at `span.now` of what is left of the guarantees that began before then."""
    product, total = model.products[p.product], 0.0
    for leg in scratch.legs[: product.last_leg - product.first_leg]:
        if leg.on == at.ON_ANNUITY and leg.due and p.guarantee > 0 and leg.start < span.now - SAME:
            on = model.valuation
            total += guarantee_value(p, leg, model.schedules, on, span, span.now, 1.0, untraced)
    return total
