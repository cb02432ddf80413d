"""The direct stage's moments of each year, for one state or for two lives.

They are those that `one_state` and `several_states` define.
"""

from tetens.kernels import work as to
from tetens.kernels.assumptions.survivors import Survivors, combine, survivors_of
from tetens.kernels.contract.payments import survivor_in
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import Lanes, Rows, every, rows_of, where
from tetens.kernels.runtime.machine import int64
from tetens.kernels.valuation.direct_payments import Claim, pay_on_dates, pay_on_exits
from tetens.kernels.valuation.several_states import add_payment
from tetens.kernels.valuation.years import cleared_means, note_moments
from tetens.kernels.work import Move, Work, by_state, carried, moment, take


@routine
def _combined(w: Work, a: Survivors, b: Survivors, by_either: bool, is_shaped: bool) -> Survivors:
    c, space = w.course[0], rows_of(w.space, 0)
    tilt = take(c, c.count) if is_shaped else 0
    bend = take(c, c.count) if is_shaped and a.tilt + b.tilt else 0
    out = Survivors(take(c, c.count + 1), take(c, c.count), tilt, bend)
    if by_either:
        combine(a, b, out, c.count, space, True)
    else:
        combine(a, b, out, c.count, space, False)
    return out


@inline
def _level_steps(alive: int, lost: int) -> Survivors:
    return Survivors(int64(alive), int64(lost), int64(0), int64(0))


@inline
def _all_but(w: Work, left_out: int, is_shaped: bool) -> Survivors:
    found = _level_steps(0, 0)
    for k in range(w.course[0].clocks):
        own = survivors_of(w.clocks[k])
        if own.alive and k != left_out:
            found = _combined(w, found, own, bool(1), is_shaped) if found.alive else own
    return found


@inline
def _exits_by(w: Work, number: int, staying: Survivors) -> Survivors:
    c, move, space = w.course[0], w.moves[number], rows_of(w.space, 0)
    if move.stage == to.SPREAD and c.alike:
        return staying
    if move.stage == to.SPREAD:
        is_timed = c.pays_at_once != 0 and move.stop_flow != 0
        own, others = (
            survivors_of(w.clocks[move.clock]),
            _all_but(w, move.clock, c.needs_nodes != 0),
        )
        return _combined(w, own, others, bool(0), is_timed) if others.alive else own
    lapses = _level_steps(0, take(c, c.count))
    for j in range(c.first_instant, c.count):
        left = space[staying.alive + j] - space[staying.lost + j]
        space[lapses.lost + j] = left * space[move.rates + j]
    return lapses


@inline
def _first_step(w: Work, move: int) -> int:
    """Of exits that pay alike, the first stands for all."""
    c = w.course[0]
    if w.moves[move].stage != to.SPREAD:
        return c.first_instant
    return c.count if c.alike and move != c.alike - 1 else 0


@inline
def _spread(exits: Survivors, claim: Claim, j: int, space: Rows) -> Lanes:
    if claim.spreads:
        return space[claim.spreads + j]
    return space[exits.lost + j] * space[claim.falls + j] * space[claim.falls + j] * (1 / 12)


@inline
def _exit_moments(
    exits: Survivors, claim: Claim, missed: int, start: int, count: int, space: Rows
) -> tuple[Lanes, Lanes, Lanes]:
    """The chance of some exits, their mean loss and their scatter about it.

    Losses are summed less that of the last step, which keeps the digits of a small scatter.
    """
    gone = first = second = every(0.0)
    last = (claim.level + space[claim.amounts + count - 1]) * space[claim.discounts + count - 1]
    last += space[missed + count - 1]
    if not claim.discounts:
        for j in range(start, count):
            lost, loss = space[exits.lost + j], space[missed + j] - last
            gone, first, second = gone + lost, first + lost * loss, second + lost * loss * loss
    elif not (claim.amounts or claim.shifts):
        square = claim.level * claim.level * (1 / 12)
        for j in range(start, count):
            lost, fall = space[exits.lost + j], space[claim.falls + j]
            loss = claim.level * space[claim.discounts + j] + (space[missed + j] - last)
            gone, first = gone + lost, first + lost * loss
            second += lost * (loss * loss + square * fall * fall)
    else:
        for j in range(start, count):
            amount, lost = claim.level + space[claim.amounts + j], space[exits.lost + j]
            loss = amount * space[claim.discounts + j] + (space[missed + j] - last)
            shift = amount * space[claim.shifts + j]
            gone, first = gone + lost, first + (lost * loss + shift)
            within = amount * amount * _spread(exits, claim, j, space)
            second += loss * (lost * loss + 2 * shift) + within
    mean = where(gone > 0, first / gone, 0.0)
    return gone, last + mean, second - first * mean


@inline
def _one_state_moments(w: Work, staying: Survivors, due: int, means: Rows) -> None:
    """An exit's loss less a survivor's is its claim, less what the survivor has yet to cost."""
    c, space, count, zero = w.course[0], rows_of(w.space, 0), w.course[0].count, every(0.0)
    saved, later = rows_of(w.space, due + 1), zero
    for j in range(count - 1, -1, -1):
        later -= saved[j]
        saved[j] = later
    rows_of(w.years, c.here)[by_state(1, to.CENTRE, 0)] = space[due] - later
    gone = mean = scatter = zero
    for k in range(c.moves):
        move, start = w.moves[k], _first_step(w, k)
        if start == count:
            continue
        exits = _exits_by(w, k, staying)
        # A lapse on the anniversary follows any payment in arrears.
        missed = due + 1 if start < count - 1 or move.stage == to.SPREAD else 0
        claim = pay_on_exits(w, move, exits, int64(0), means)
        more, own, within = _exit_moments(exits, claim, missed, start, count, space)
        share, apart = where(more > 0, more / (gone + more), 0.0), own - mean
        scatter += within + gone * share * apart * apart
        gone, mean = gone + more, mean + share * apart
    note_moments(w, gone, gone * mean, scatter, scatter + gone * mean * mean, zero)


@routine
def one_state(w: Work) -> None:
    c, space, means = w.course[0], rows_of(w.space, 0), cleared_means(w)
    staying = _all_but(w, int64(-1), c.alike != 0 and c.pays_at_once != 0)
    if not staying.alive:
        staying = _level_steps(take(c, c.count + 1), 0)
        for j in range(c.count + 1):
            space[staying.alive + j] = every(1.0)
    alive = space[staying.alive + c.count]
    for k in range(c.moves):
        if w.moves[k].stage != to.SPREAD:
            alive -= alive * space[w.moves[k].rates + c.count - 1]
    rows_of(w.years, c.here)[to.first_carried(1)] = alive
    rows = (staying.alive, staying.alive)
    if c.order > 1:
        _one_state_moments(w, staying, pay_on_dates(w, rows, False, int64(2), means), means)
        return
    pay_on_dates(w, rows, False, int64(1), means)
    for k in range(c.moves):
        if w.moves[k].stop_flow and _first_step(w, k) < c.count:
            pay_on_exits(w, w.moves[k], _exits_by(w, k, staying), int64(0), means)


@inline
def _moments_of(exits: Survivors, claim: Claim, j: int, space: Rows) -> tuple[Lanes, Lanes]:
    """E[PV] and E[PV²] of 1 on the exits of a step."""
    v, shift = space[claim.discounts + j], space[claim.shifts + j]
    worth = space[exits.lost + j] * v + shift
    return worth, v * (worth + shift) + _spread(exits, claim, j, space)


@routine
def _last_deaths(
    w: Work, move: Move, own: Survivors, other: Survivors, due: int, means: Rows
) -> None:
    """A survivor's death, for one who starts the year alone, and for one who is first widowed."""
    c, space, s, n = w.course[0], rows_of(w.space, 0), move.source, w.course[0].states
    widowed = _combined(w, own, other, bool(0), bool(1))
    for j in range(c.count):
        space[widowed.lost + j] = space[own.lost + j] - space[widowed.lost + j]
        space[widowed.tilt + j] = space[own.tilt + j] - space[widowed.tilt + j]
    for j in range(c.count if widowed.bend else 0):
        space[widowed.bend + j] = space[own.bend + j] - space[widowed.bend + j]
    late, claim = (
        pay_on_exits(w, move, widowed, int64(0), means),
        pay_on_exits(w, move, own, s, means),
    )
    own_due = rows_of(w.space, due + s * (c.count + 1))
    paid = widowed_paid = square = widowed_square = every(0.0)
    for j in range(c.count if c.order > 1 else 0):
        amount, so_far = claim.level + space[claim.amounts + j], space[due + j]
        alone, after = _moments_of(own, claim, j, space), _moments_of(widowed, late, j, space)
        gone_before, gone_after = 1 - space[other.alive + j], 1 - space[other.alive + j + 1]
        crossed = (widowed_paid - so_far * gone_before) * alone[0] + so_far * after[0]
        square += amount * (2 * paid * alone[0] + amount * alone[1])
        widowed_square += amount * (2 * crossed + amount * after[1])
        paid += own_due[j + 1]
        widowed_paid += so_far * space[other.lost + j] + own_due[j + 1] * gone_after
    y = rows_of(w.years, c.here + to.first_carried(n))
    y[moment(n, 2, s)] += square
    y[moment(n, 2, 0)] += widowed_square


@inline
def _survive(w: Work, y: Rows, s: int, own: Survivors, other: Survivors, due: int) -> None:
    """State s, for those who start the year in it and for those who are widowed into it.

    `due` has state 0's payments summed up to each cut. `widowed_paid` is E[C; the other life has
    died], for a life that is alive.
    """
    c, space, n, count = w.course[0], rows_of(w.space, 0), w.course[0].states, w.course[0].count
    alive, gone = space[own.alive + count], 1 - space[other.alive + count]
    y[carried(n, 0, s, s)], y[carried(n, 0, 0, s)] = alive, alive * gone
    if c.order == 1:
        return
    own_due = rows_of(w.space, due + s * (count + 1))
    paid = widowed_paid = square = widowed_square = every(0.0)
    for j in range(count):
        so_far = space[due + j]
        x = own_due[j + 1]
        reached, share = x * space[own.alive + j + 1], x - x * space[other.alive + j + 1]
        widowed_paid += so_far * space[other.lost + j]
        square += reached * (2 * paid + x)
        widowed_square += reached * (2 * widowed_paid + share)
        paid, widowed_paid = paid + x, widowed_paid + share
    y[carried(n, 1, s, s)], y[carried(n, 1, 0, s)] = alive * paid, alive * widowed_paid
    y[moment(n, 2, s)] = square
    y[moment(n, 2, 0)] += widowed_square


@inline
def _lapse(w: Work, y: Rows, k: int, means: Rows) -> None:
    """On the anniversary that ends the year."""
    c, space, s, zero = w.course[0], rows_of(w.space, 0), w.moves[k].source, every(0.0)
    n, last = c.states, c.count - 1
    rate, pays = space[w.moves[k].rates + last], w.moves[k].stop_flow
    for i in range(0, s + 1, max(s, 1)):
        y0, y1 = rate * y[carried(n, 0, i, s)], rate * y[carried(n, 1, i, s)]
        if pays:
            lapses = _level_steps(0, take(c, c.count))
            space[lapses.lost + last] = y0
            claim = pay_on_exits(w, w.moves[k], lapses, i, means)
            x = (claim.level + space[claim.amounts + last]) * space[claim.discounts + last]
            add_payment(y, n, int64(2), i, x, y0, y1, zero)
        y[carried(n, 0, i, s)] -= y0
        y[carried(n, 1, i, s)] -= y1


@routine
def couple(w: Work) -> None:
    """What is due as a year opens is certain, and is left out of its moments."""
    c, space, means, zero = w.course[0], rows_of(w.space, 0), cleared_means(w), every(0.0)
    n, count, year = c.states, c.count, rows_of(w.years, c.here)
    y, life = rows_of(w.years, c.here + to.first_carried(n)), survivor_in(w, 1)
    first = second = survivors_of(w.clocks[0])
    for clock in w.clocks[: c.clocks]:
        first = survivors_of(clock) if clock.alive and clock.life == life else first
        second = survivors_of(clock) if clock.alive and clock.life != life else second
    alive, both = (
        (first.alive, second.alive),
        space[first.alive + count] * space[second.alive + count],
    )
    if c.order == 1:
        due = pay_on_dates(w, alive, True, int64(1), means)
    else:
        due = pay_on_dates(w, alive, True, int64(2), means)
        for s in range(n):
            year[by_state(n, to.CENTRE, s)] = space[due + s * (count + 1)]
        paid = square = space[due] = zero
        for j in range(1, count + 1):
            x = space[due + j]
            square += x * space[first.alive + j] * space[second.alive + j] * (2 * paid + x)
            paid = space[due + j] = paid + x
        y[carried(n, 1, 0, 0)], y[moment(n, 2, 0)] = paid * both, square
    y[carried(n, 0, 0, 0)] = both
    for s in range(1, n):
        for k in (0, (3 - s) * (n == 3)):
            y[carried(n, 0, s, k)] = y[carried(n, 1, s, k)] = zero
    for s in range(1, n):
        own, other = (first, second) if s == 1 else (second, first)
        _survive(w, y, s, own, other, due)
        for move in w.moves[: c.moves]:
            if move.stop_flow and move.stage == to.SPREAD and move.source == s:
                _last_deaths(w, move, own, other, due, means)
    for k in range(c.moves):
        if w.moves[k].stage == to.LAPSE:
            _lapse(w, y, k, means)
