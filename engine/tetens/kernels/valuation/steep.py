"""How many nodes the steps in hand need, and shorter steps where the years are steep."""

import numpy as np

from tetens.kernels import work as to
from tetens.kernels.assumptions import clocks
from tetens.kernels.assumptions.clocks import ANYTHING
from tetens.kernels.assumptions.quadrature import EVEN_NODES, MOST_NODES
from tetens.kernels.layout import OLDEST
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import (
    LANES,
    Lanes,
    any_of,
    every,
    greatest,
    highest,
    least,
    local_rows,
    rows_of,
    where,
)
from tetens.kernels.runtime.records import Floats
from tetens.kernels.valuation.cuts import copy_cuts, make_room, usual_steps
from tetens.kernels.work import Work

SHORTEST = 1e-9  # step, in years
MOST_PER_STEP = 1.5  # a model's force times its step, beyond which it would be unstable


@inline
def _start_refining(w: Work) -> None:
    c = w.course[0]
    usual_steps(w)
    copy_cuts(w.cuts, w.dates, c.dates)
    room = (len(w.space) // LANES - to.ZEROS) // to.rows_for_step(c.states, c.moves, c.payments)
    c.refined, c.most_steps = True, min(room >> c.waits, len(w.cuts)) - 8


@inline
def _try_step(w: Work, j: int) -> None:
    for k in range(2):
        w.trial[k].time, w.trial[k].breaks, w.trial[k].fresh = w.cuts[j + k].time, ANYTHING, True


@routine
def _split(w: Work, j: int, parts: int) -> bool:
    """Cut step j into equal parts, if it is not too short and there is room."""
    c, cuts = w.course[0], w.cuts
    start, length = cuts[j].time, cuts[j + 1].time - cuts[j].time
    if length < SHORTEST or c.count + parts > c.most_steps:
        return False
    make_room(cuts, c.count, j + 1, parts - 1)
    for k in range(1, parts):
        cuts[j + k].time, cuts[j + k].breaks = start + length * k / parts, False
        cuts[j + k].fresh = length < 1e-3 * parts  # rounding makes tiny steps unequal
    cuts[j].fresh = cuts[j + parts].fresh = True
    c.count += parts - 1
    return True


@inline
def _is_uneven(first: Lanes, last: Lanes, weight: Lanes) -> bool:
    """Whether a density changes too much for time to be a polynomial in the share who have left."""
    change = abs(last - first) / greatest(least(first, last), 1e-300)
    square = least(change * change, 1.0)
    return any_of(((change >= 1) | (square * square * change * weight > 5e-8)) & (weight > 1e-15))


@routine
def _refine_exits(w: Work) -> None:
    """Halve each step until its nodes give its exact chance of an exit. That also serves a density
    that is infinite at one end."""
    c, space, j = w.course[0], rows_of(w.space, 0), 0
    kept, leaving, alive, stays = local_rows(6), local_rows(6), local_rows(3), local_rows(3)
    alive[0] = alive[1] = alive[2] = every(1.0)
    _start_refining(w)
    while j < c.count:
        _try_step(w, j)
        gone = found = every(0.0)
        stays[0] = stays[1] = stays[2] = every(1.0)
        for g in range(MOST_NODES):
            kept[g], leaving[g] = every(1.0), every(0.0)
        for clock in w.clocks[: c.clocks]:
            if not clock.per_year:
                clock.gone, clock.kept, clock.leaving = c.free, c.free + 1, c.free + 1 + MOST_NODES
                clocks.fill_chances(clock, c.year, w.trial, c.nodes, space)
                gone += space[clock.gone] * (1 - gone)
                stays[clock.life if c.method == to.COUPLE else 0] *= 1 - space[clock.gone]
                for g in range(MOST_NODES):
                    own = space[clock.kept + g]
                    leaving[g] = leaving[g] * own + kept[g] * space[clock.leaving + g]
                    kept[g] *= own
        for g in range(MOST_NODES):
            found += leaving[g]
        weight = alive[0] * greatest(alive[1], alive[2])
        # A law's hazard is only as exact as the age, and shorter steps cannot mend that.
        length = w.cuts[j + 1].time - w.cuts[j].time
        rounding = least(gone * (1 / length), 10.0) * (4e-15 * (OLDEST + c.year))
        is_rough = any_of(~((abs(found - gone) - rounding) * weight < 2e-14))
        if c.options & to.BY_PIECES:
            weight *= gone * length
            is_rough |= _is_uneven(leaving[0], leaving[MOST_NODES - 1], weight)
        if not (is_rough and _split(w, j, 2)):
            for life in range(3):
                alive[life] *= stays[life]
            j += 1


@routine
def _pace_until(w: Work, time: float) -> float:
    """A bound on how fast the square of a PV and the density of an exit can change."""
    c, pace = w.course[0], w.course[0].pace
    for clock in w.clocks[: c.clocks]:
        if clock.per_year or (clocks.is_even(clock) and c.spread_clocks == 1):
            continue
        own = clocks.steepness(clock, time) * (5 if clocks.has_pole(clock) else 1)
        # Even exits leave a straight line of survivors, however steep.
        pace += min(own, 0.3 / c.longest) if clocks.is_even(clock) else own
    return pace


@inline
def choose_nodes(w: Work) -> None:
    """For closed forms: as few Gauss nodes as keep each step's error near rounding."""
    c = w.course[0]
    if not c.needs_nodes:
        c.nodes = 1
        return
    reach, by_pieces = _pace_until(w, c.year + float(LANES)) * c.longest, c.options & to.BY_PIECES
    is_gentle = reach <= (0.02 if c.varies or by_pieces else 0.1) and not c.options & to.FINEST
    c.nodes = 3 if is_gentle else MOST_NODES
    if is_gentle and reach <= 0.012 and c.order == 1 and not (c.varies or by_pieces):
        c.nodes = 2  # the error of a mean is then under reach⁴ / 4320
    if not reach <= (0.3 if by_pieces else 1.2):
        _refine_exits(w)


@inline
def _most_from_a_state(w: Work, of_clocks: Floats) -> float:
    c, most = w.course[0], 0.0
    for state in range(c.states):
        leaving = 0.0
        for move in w.moves[: c.moves]:
            leaving += of_clocks[move.clock] if move.source == state else 0.0
        most = max(most, leaving)
    return most


@routine
def _refine_forces(w: Work, reach: float, pace: float) -> bool:
    """Cut steps until no force, nor its change, passes `reach` in one. False if out of room."""
    c, space, j, forces = w.course[0], rows_of(w.space, 0), 0, w.bounds
    _start_refining(w)
    while j < c.count:
        _try_step(w, j)
        change = 0.0
        for k in range(c.clocks):
            clock, forces[k] = w.clocks[k], 0.0
            if not clock.per_year:
                clock.leaving = c.free
                clocks.fill_forces(clock, c.year, w.trial, clocks.MOST_FORCE, space)
                first, last = space[c.free], space[c.free + EVEN_NODES - 1]
                most = greatest(first, last)
                forces[k] = highest(most)
                change = max(change, highest(where(most > 1e-13, abs(last - first) / most, 0.0)))
        length = w.cuts[j + 1].time - w.cuts[j].time
        parts = np.ceil(max(_most_from_a_state(w, forces) + pace * length, change) / reach)
        if not (parts > 1 and length >= SHORTEST):
            j += 1
            continue
        # A force that changes little has no peak for the parts to find, so they need no trial.
        is_smooth = change <= 0.25
        if not _split(w, j, int(min(parts, 64.0 if is_smooth else 4.0))):
            return False
        j += int(parts) if is_smooth and parts <= 64 else 0
    return True


@routine
def _stop_idle_clocks(w: Work) -> None:
    """A life that is long dead would otherwise set the steps for as long as another may live."""
    c, held = w.course[0], 0
    for k in range(c.states):
        held |= (abs(w.reach[k]) > 1e-100) << k
    for _ in range(c.states):
        for move in w.moves[: c.moves]:
            held |= ((held >> move.source) & 1) << move.target
    for k in range(c.clocks):
        clock, is_used = w.clocks[k], False
        for move in w.moves[: c.moves]:
            is_used |= move.clock == k and (held >> move.source) & 1 != 0
        clock.until, clock.like = clock.until if is_used else min(clock.until, c.year), -1


@routine
def choose_steps(w: Work) -> None:
    """For a model. The error of a step goes as its reach to the sixth, so years that count for
    little take longer ones."""
    c, forces = w.course[0], w.bounds
    c.nodes, pace = EVEN_NODES, c.pace if c.pays_within else 0.0
    if w.policy[0].age + c.year > OLDEST + 20 and not c.options & to.FROM_ANY_STATE:
        _stop_idle_clocks(w)
    for k in range(c.clocks):
        clock = w.clocks[k]
        forces[k] = 0.0 if clock.per_year else clocks.steepness(clock, c.year + float(LANES))
    reach = 0.1 if c.longest < 0.09 and not c.carries else 0.02 if c.carries else 0.03
    if c.weight < 0.03:
        reach = min(reach * (c.weight + 1e-30) ** -0.2, 1.0)
    if not (_most_from_a_state(w, forces) + pace) * c.longest <= reach:
        while not _refine_forces(w, reach, pace) and reach < MOST_PER_STEP:
            reach *= 2
