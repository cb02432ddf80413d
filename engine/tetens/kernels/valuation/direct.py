"""Eight years' totals, found directly where amounts are level within each step.

It takes the same cuts, clocks and amounts as `advance`, but needs no nodes: see `survivors`. Years
that are too steep for that are handed to `advance`.
"""

import math

from tetens.kernels import work as to
from tetens.kernels.assumptions import survivors
from tetens.kernels.assumptions.clocks import INTEREST, chances_at, is_even, is_on_anniversaries
from tetens.kernels.contract.payments import fastest_growth
from tetens.kernels.contract.yearly import fill_yearly
from tetens.kernels.runtime.compile import inline, routine, stage
from tetens.kernels.runtime.lanes import (
    LANES,
    Lanes,
    any_of,
    every,
    least,
    rows_of,
    running_product,
)
from tetens.kernels.runtime.machine import int64
from tetens.kernels.runtime.references import call
from tetens.kernels.runtime.series import TINY
from tetens.kernels.valuation import direct_states
from tetens.kernels.valuation.instants import fill_rates
from tetens.kernels.valuation.years import forces_at, open_years, reach_years
from tetens.kernels.work import Work, take

# Errors, as shares of a year's claims, and of the sum assured for years that few will reach.
_MOST_ERROR, _NEGLIGIBLE = 3e-11, 1e-13


@inline
def _discount_steps(w: Work, rows: int) -> None:
    """With x the step's force of interest, the mean of e^(−xu) is (1 − e^(−x)) / x.

    Its variance is a twelfth of the square of its fall across the step.
    """
    c, cuts, count, v, j = w.course[0], w.cuts, w.course[0].count, every(1.0), 0
    at_cuts, at_exits = rows_of(w.space, c.at_cuts), rows_of(w.space, c.at_exits)
    is_short = c.pace * c.longest <= 2 * TINY
    while j < count:
        force = forces_at(w, cuts[j].time)
        while True:
            x = force * cuts[j].length
            square, high, flat = x * x, every(1 / 120), every(1 / 120)
            if not is_short:
                high = (high - x * (1 / 720)) + square * (1 / 5040 - x * (1 / 40320))
                flat -= square * (11 / 67200)
            mean = (1 - x * (1 / 2)) + square * ((1 / 6 - x * (1 / 24)) + square * high)
            shrink = x * mean
            fall, stop = shrink * (1 - square * flat), cuts[j].alike_until
            while j < stop:
                at_cuts[j] = v
                if rows:
                    at_exits[j], at_exits[count + j] = v * mean, v * fall
                if rows > 2:
                    at_exits[2 * count + j] = x
                v, j = v - v * shrink, j + 1
            if cuts[j].breaks & INTEREST:
                break
    at_cuts[count] = v


@routine
def _fill_discounts(w: Work) -> None:
    c = w.course[0]
    c.at_cuts, c.at_exits, c.on_claim_day = take(c, c.count + 1), take(c, 3 * c.count), 0
    if not c.pays_at_once:
        _discount_steps(w, int64(0))
    else:
        _discount_steps(w, int64(2) if c.is_exact else int64(3))


@routine
def _reached(w: Work) -> Lanes:
    """A bound on how much each year counts, for a sum assured of 1."""
    c, space, alive = w.course[0], rows_of(w.space, 0), 0.0
    if c.options & to.FROM_ANY_STATE:
        return every(1.0)
    for k in range(c.states):
        alive += w.reach[k]
    stays = every(1.0 if c.method == to.ONE_STATE else 0.0)
    for clock in w.clocks[: c.clocks]:
        if clock.alive:
            own = running_product(space[clock.alive + c.count])[0]
            stays = stays * own if c.method == to.ONE_STATE else stays + own
    size = c.v * math.exp(max(fastest_growth(w, False), 0.0) * (c.year + LANES))
    return stays * (alive * max(size * size, 1.0))


@inline
def _is_too_steep(w: Work, uneven: Lanes, even: Lanes) -> bool:
    """From the size of the terms that `survivors` leaves out, given the sums of the forces."""
    c = w.course[0]
    rough = (uneven + even * (c.spread_clocks > 2) + c.pays_at_once * c.pace / 2) * c.longest
    whole = least(rough + even * c.longest, 100.0)
    error = least(rough, 100.0) * whole * (whole * whole) * (whole * whole) * (1 / 5000)
    if not any_of(error > _MOST_ERROR):
        return False
    return any_of((error > _MOST_ERROR) & ~(error * _reached(w) < _NEGLIGIBLE))


@inline
def _run_clocks(w: Work) -> bool:
    """False if the years are too steep."""
    c, space, uneven, even = w.course[0], rows_of(w.space, 0), every(0.0), every(0.0)
    cuts = w.cuts[: c.count + 1]
    for clock in w.clocks[: c.clocks]:
        clock.alive = clock.lost = clock.tilt = clock.bend = 0
        if clock.per_year:
            continue
        clock.alive, clock.lost = take(c, c.count + 1), take(c, c.count)
        if is_even(clock):
            even += survivors.fill_even(clock, c.year, cuts, space)
            continue
        if c.needs_nodes:
            clock.tilt, clock.bend = take(c, c.count), take(c, c.count)
        force, slope = survivors.fill_uneven(clock, c.year, cuts, c.longest, space)
        uneven, even = uneven + force, even + slope
    return c.is_exact != 0 or not _is_too_steep(w, uneven, even)


@inline
def _run_lapses(w: Work) -> None:
    """Lapses within the year leave survivors too, who are level within each step."""
    c, space = w.course[0], rows_of(w.space, 0)
    c.first_instant = c.count - 1
    for move in w.moves[: c.moves]:
        clock, alive = w.clocks[move.clock], every(1.0)
        move.rates = take(c, c.count)
        if is_on_anniversaries(clock):
            space[move.rates + c.count - 1] = chances_at(clock, c.year, 1.0)
        elif clock.per_year:
            fill_rates(w, move)
            clock.alive = take(c, c.count + 1)
            for j in range(c.count):
                space[clock.alive + j], alive = alive, alive - alive * space[move.rates + j]
            space[clock.alive + c.count] = space[clock.alive + c.count - 1]


@stage
def advance_directly(w: Work) -> None:
    c = w.course[0]
    if not open_years(w):
        return
    if not _run_clocks(w):
        c.year -= LANES
        if not to.lacks(w, to.ADVANCE):
            call(w.stages[to.ADVANCE], w)
        return
    c.nodes = 1
    _fill_discounts(w)
    _run_lapses(w)
    fill_yearly(w)
    if c.method == to.ONE_STATE:
        direct_states.one_state(w)
    else:
        direct_states.couple(w)
    reach_years(w)
