"""Moves at an instant: at a set time of year, on lapsing, or where a table ends."""

from tetens.kernels import layout as at
from tetens.kernels import work as to
from tetens.kernels.assumptions.clocks import RATES, chances_at, is_on_anniversaries
from tetens.kernels.assumptions.interest import is_date
from tetens.kernels.layout import SAME
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import LANES, any_of, every, greatest, places, rows_of, where
from tetens.kernels.work import Move, Work, take


@inline
def fill_rates(w: Work, move: Move) -> None:
    c, cuts, clock, rates = w.course[0], w.cuts, w.clocks[move.clock], every(0.0)
    out, stale = rows_of(w.space, move.rates), True
    if move.stage != to.SPREAD and is_on_anniversaries(clock):
        for j in range(c.count - 1):
            out[j] = every(0.0)
        out[c.count - 1] = chances_at(clock, c.year, 1.0)
        c.first_instant = min(c.first_instant, c.count - 1)
        return
    for j in range(c.count):
        t, out[j] = cuts[j + 1].time, every(0.0)
        stale |= (cuts[j].breaks | cuts[j + 1].breaks) & RATES != 0
        if move.stage == to.SPREAD:
            # A model's steps stop just short of an infinite force, and what they leave goes now.
            if is_date(t, clock.end, 1):
                out[j] = where(abs(places() + (c.year + t - clock.end)) < SAME, 1.0, 0.0)
                c.first_instant = min(c.first_instant, j)
        elif is_date(t, clock.at, clock.per_year):
            if stale:
                rates, stale = chances_at(clock, c.year, t), False
            out[j], c.first_instant = rates, min(c.first_instant, j)


@routine
def _share_out(w: Work, stage: int) -> None:
    """Moves at one instant exclude each other. A multiple is capped, as on any table."""
    c, space = w.course[0], rows_of(w.space, 0)
    for state in range(c.states):
        for j in range(c.first_instant, c.count):
            capped = others = every(0.0)
            for move in w.moves[: c.moves]:
                if move.rates and move.stage == stage and move.source == state:
                    if move.is_capped or stage == to.SPREAD:
                        capped += space[move.rates + j]
                    else:
                        others += space[move.rates + j]
            if any_of(others > 1 + 1e-9):
                c.fault = at.OVER_ONE
            scale = where(capped + others > 1, greatest(1 - others, 0.0) / capped, 1.0)
            for move in w.moves[: c.moves]:
                is_own = move.rates and move.stage == stage and move.source == state
                if is_own and (move.is_capped or stage == to.SPREAD):
                    space[move.rates + j] *= where(capped > 0, scale, 1.0)


@routine
def fill_instants(w: Work) -> None:
    """Give each such move its row of `rates`, and any other the row 0."""
    c = w.course[0]
    c.first_instant, c.instants = c.count, 0
    for move in w.moves[: c.moves]:
        ends = c.method == to.MODEL and c.year < w.clocks[move.clock].end <= c.year + LANES + SAME
        move.rates = 0
        if move.stage != to.SPREAD or ends:
            move.rates, c.instants = take(c, c.count), c.instants | (1 << move.stage)
            fill_rates(w, move)
    for stage in (to.SPREAD, to.INSTANT):
        if (c.instants >> stage) & 1:
            _share_out(w, stage)
