"""The years in hand for a policy that is in force until its one exit, in closed form.

Survival is the product of its clocks'. The moments are those of the loss less a survivor's, so a
loss that is nearly certain keeps its digits.
"""

from tetens.kernels import work as to
from tetens.kernels.assumptions.quadrature import SO_FAR, WEIGHTS
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import Lanes, Rows, every, rows_of, where
from tetens.kernels.valuation.years import note_moments
from tetens.kernels.work import Move, Work, by_state, occasion_of, take


@routine
def exits_by(w: Work, move: Move, present: Rows, out: Rows) -> None:
    """The chance of a spread move at each node, given that of its state at each step's opening."""
    c, space, own = w.course[0], rows_of(w.space, 0), w.clocks[move.clock]
    count = c.count
    for g in range(0, c.nodes * count, count):
        leaving = rows_of(w.space, (own.leaving if c.nodes > 1 else own.gone) + g)
        for j in range(count):
            out[g + j] = present[j] * leaving[j]
    for other in w.moves[: c.moves]:
        if other.stage == to.SPREAD and other.source == move.source and other.clock != move.clock:
            clock = w.clocks[other.clock]
            if c.nodes > 1:
                kept = rows_of(w.space, clock.kept)
                for j in range(c.nodes * count):
                    out[j] *= kept[j]
            elif other.clock < move.clock:  # none of them pays, so any order of exits serves
                for j in range(count):
                    out[j] *= 1 - space[clock.gone + j]


@inline
def _at_instant(w: Work, j: int, stage: int, alive: Lanes) -> Lanes:
    c, space, left = w.course[0], rows_of(w.space, 0), alive
    for k in range(c.moves):
        if w.moves[k].stage == stage:
            leaving = alive * space[w.moves[k].rates + j]
            space[w.occasions[occasion_of(c, to.AT_ONCE, k)].chances + j] = leaving
            left -= leaving
    return left


@routine
def gone_by(w: Work, life: int) -> int:
    """The row of chances of leaving in each step by any clock, or by any of one life's."""
    c, space, found = w.course[0], rows_of(w.space, 0), 0
    for clock in w.clocks[: c.clocks]:
        if clock.per_year or (life >= 0 and clock.life != life):
            continue
        earlier, own = found, clock.gone
        found = take(c, c.count) if earlier else own
        for j in range(c.count if earlier else 0):
            space[found + j] = space[earlier + j] + space[own + j] * (1 - space[earlier + j])
    return found


@inline
def _dwelling(w: Work, opening: Rows, out: Rows) -> None:
    """The time that is expected in force about each node."""
    c, cuts = w.course[0], w.cuts
    for g in range(c.nodes):
        for j in range(c.count):
            out[g * c.count + j] = opening[j] * (
                WEIGHTS[c.nodes, g] * (cuts[j + 1].time - cuts[j].time)
            )
    for clock in w.clocks[: c.clocks]:
        kept = rows_of(w.space, clock.kept)
        for j in range(0 if clock.per_year else c.nodes * c.count):
            out[j] *= kept[j]


@routine
def fill_chances(w: Work) -> None:
    c, space, year = w.course[0], rows_of(w.space, 0), rows_of(w.years, w.course[0].here)
    opening = rows_of(w.space, w.occasions[to.OPENING].chances)
    closing, closes = (
        rows_of(w.space, w.occasions[to.CLOSING].chances),
        w.occasions[to.CLOSING].is_wanted,
    )
    gone, alive, first_instant = gone_by(w, -1), every(1.0), c.first_instant
    for j in range(c.count):
        opening[j] = alive
        if gone:
            alive -= alive * space[gone + j]
        if j >= first_instant:
            alive = _at_instant(w, j, to.INSTANT, alive)
        if closes:
            closing[j] = alive
        if j >= first_instant:
            alive = _at_instant(w, j, to.LAPSE, alive)
    year[to.first_carried(1)] = alive
    if w.occasions[to.STREAM].is_wanted:
        _dwelling(w, opening, rows_of(w.space, w.occasions[to.STREAM].chances))
    for k in range(c.moves):
        occasion = w.occasions[occasion_of(c, to.AT_ONCE, k)]
        if w.moves[k].stage == to.SPREAD and occasion.is_wanted:
            exits_by(w, w.moves[k], opening, rows_of(w.space, occasion.chances))


@routine
def _to_come(w: Work, after_lapses: Rows, after_exits: Rows, at_nodes: Rows) -> Lanes:
    """The PV of what a survivor has yet to cost in the year, at each point where one may leave.

    Returns that at the year's start.
    """
    c, cuts, space, later = w.course[0], w.cuts, rows_of(w.space, 0), every(0.0)
    opening, closing, stream = (
        w.occasions[to.OPENING],
        w.occasions[to.CLOSING],
        w.occasions[to.STREAM],
    )
    opens, closes, flows = opening.is_paid, closing.is_paid, stream.is_paid
    opened, closed, count, nodes = opening.losses, closing.losses, c.count, c.nodes
    for j in range(count - 1, -1, -1):
        if closes:
            after_lapses[j] = later
            later += space[closed + j]
        after_exits[j] = later
        if flows:
            length = cuts[j + 1].time - cuts[j].time
            for g in range(nodes):
                at_nodes[g * count + j] = later
            for k in range(nodes):
                paid = space[stream.losses + k * count + j] * (length * WEIGHTS[nodes, k])
                later += paid
                for g in range(nodes):
                    at_nodes[g * count + j] += paid * (1 - SO_FAR[nodes, g, k])
        if opens:
            later += space[opened + j]
    return later


@routine
def centre_losses(w: Work) -> Lanes:
    """Turn each move's losses into the year's loss on that exit, less a survivor's.

    Returns the survivor's.
    """
    c = w.course[0]
    closes, flows = w.occasions[to.CLOSING].is_paid, w.occasions[to.STREAM].is_paid
    after_exits = take(c, c.count)
    after_lapses = take(c, c.count) if closes else after_exits
    at_nodes = take(c, c.nodes * c.count) if flows else after_exits
    space = w.space
    centre = _to_come(
        w, rows_of(space, after_lapses), rows_of(space, after_exits), rows_of(space, at_nodes)
    )
    for k in range(c.moves):
        occasion, stage = w.occasions[occasion_of(c, to.AT_ONCE, k)], w.moves[k].stage
        later = (
            at_nodes if stage == to.SPREAD else after_lapses if stage == to.LAPSE else after_exits
        )
        for g in range(occasion.points):
            losses = rows_of(space, occasion.losses + g * c.count)
            missed = rows_of(space, later + (g * c.count if flows else 0))
            for j in range(0 if stage == to.SPREAD else c.first_instant, c.count):
                losses[j] = losses[j] - missed[j] if occasion.is_paid else 0 - missed[j]
    return centre


@routine
def fill_moments(w: Work) -> None:
    c, year = w.course[0], rows_of(w.years, w.course[0].here)
    year[by_state(1, to.CENTRE, 0)] = centre_losses(w)
    gone = first = scatter = third = mean = every(0.0)
    for is_about_mean in (False, True):
        for k in range(c.moves):
            occasion = w.occasions[occasion_of(c, to.AT_ONCE, k)]
            chances, losses = rows_of(w.space, occasion.chances), rows_of(w.space, occasion.losses)
            start = 0 if w.moves[k].stage == to.SPREAD else c.first_instant
            stop = occasion.points * c.count
            if not is_about_mean:
                for j in range(start, stop):
                    gone, first = gone + chances[j], first + chances[j] * losses[j]
                continue
            for j in range(start, stop):
                scatter += chances[j] * (losses[j] - mean) * (losses[j] - mean)
            for j in range(start, stop if c.order > 2 else 0):
                third += chances[j] * losses[j] * losses[j] * losses[j]
        mean = where(gone > 0, first / gone, 0.0)
    note_moments(w, gone, first, scatter, scatter + first * mean, third)
