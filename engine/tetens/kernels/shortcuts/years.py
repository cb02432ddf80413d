"""A level policy year with evenly spread deaths, as the general kernel finds it.

With b the PV of 1 paid on death, and p that of a stream of 1 a year paid until then, a level
contract's loss on death is a sum of the two. Their moments are the rate of death times numbers that
all lives share, so the steps are done once for a timing, and not for each policy.
"""

from tetens.kernels import work as to
from tetens.kernels.layout import PENDING
from tetens.kernels.runtime.compile import kernel
from tetens.kernels.runtime.lanes import rows_of, write
from tetens.kernels.runtime.machine import int64
from tetens.kernels.runtime.records import Floats
from tetens.kernels.runtime.references import refer
from tetens.kernels.valuation import course
from tetens.kernels.valuation.course import Span, Wanted
from tetens.kernels.work import Work, by_state


@kernel
def sample_years(work: Work, times: Floats, out: Floats) -> bool:
    """The block's first row is lifelong cover (leg 1) with an annuity (leg 2).

    out[k, legs − 1, :, year] is valued at times[k] of year 0, with a bit of `legs` for each
    that is paid: the discount, a survivor's loss, and the two moments of a death's loss less that.
    It is false if a stage must be compiled first.
    """
    w, state = refer(work), int64(0)
    course.open_row(w, state)
    c, wanted = w.course[0], Wanted(to.FROM_ANY_STATE | to.FINEST | to.ONLY_TOTALS, 2, 0)
    for k, now in enumerate(times):
        for legs in range(1, 4):
            w.legs[1].due, w.legs[2].due, found = legs & 1, legs >> 1, out[k, legs - 1]
            course.start(w, Span(now, float(out.shape[3]), now), state, 0.0, wanted)
            while course.next_years(w):
                year = rows_of(w.years, c.here)
                write(found[0], c.year, year[to.DISCOUNT])
                write(found[1], c.year, year[by_state(1, to.CENTRE, 0)])
                write(found[2], c.year, year[by_state(1, to.FIRST_MOMENT, 0)])
                write(found[3], c.year, year[to.first_carried(1) + to.moment(1, 2, 0)])
            if c.fault == PENDING:
                return False
    return True
