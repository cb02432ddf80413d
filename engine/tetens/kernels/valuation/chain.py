"""Opening a policy's chain of states: its moves, and the clock that times each."""

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels import model as m
from tetens.kernels import work as to
from tetens.kernels.assumptions.clocks import Clock
from tetens.kernels.assumptions.survival import Life, last_time, path_of, terms_of
from tetens.kernels.contract.payments import chain_of, share_in
from tetens.kernels.layout import SAME
from tetens.kernels.model import Rate
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.machine import int64
from tetens.kernels.work import Work, assumptions_of


@inline
def _follow_table(w: Work, clock: Clock, mortality: int, age: float) -> None:
    model, entry = w.model, w.model.mortalities[mortality]
    number = path_of(model, mortality, age, age + w.policy[0].elapsed)
    path = model.paths[max(number, 0)]
    clock.shape, clock.age, clock.stop = entry.shape, age, path.stop
    clock.rates = int64(model.rates.ctypes.data) + 8 * path.origin
    clock.peaks = int64(model.peaks.ctypes.data) + 8 * path.origin
    clock.terms, clock.term_count = terms_of(model, mortality), entry.terms
    clock.multiples = int64(model.yearly.ctypes.data) + 8 * entry.multiples
    clock.multiple_years = entry.multiple_years
    clock.most_multiple *= entry.most_multiple
    if entry.shape == m.EXACT:
        clock.level, clock.rising, clock.pace = entry.level, entry.rising, entry.pace
    clock.last_force = entry.last_force
    clock.start, clock.limit = path.first - age, path.limit - age
    clock.fault = -number if number < 0 else at.BEFORE_TABLE
    if number < 0:
        clock.start = np.inf
    elif clock.factor > 0 and not clock.per_year:
        rated = Life(mortality, number, age, clock.multiple, clock.rating, 0.0, clock.rated_until)
        clock.end = last_time(model, rated, w.policy[0].end)


@routine
def _open_clock(w: Work, clock: Clock, rate: Rate, is_death: bool) -> None:
    """The row's ratings reach each life's own mortality, and a single life's other deaths."""
    c, p, on, block = w.course[0], w.policy[0], assumptions_of(w), w.block
    is_second = rate.life == 2
    is_rated = rate.kind in (m.FIRST_LIFE, m.SECOND_LIFE) or (is_death and p.joint == at.SINGLE)
    clock.kind, clock.life, clock.factor = rate.kind, rate.life, rate.factor
    clock.per_year, clock.at, clock.shape, clock.most = (
        rate.per_year,
        rate.at,
        rate.shape,
        rate.most,
    )
    clock.rates = clock.peaks = clock.term_count = clock.multiple_years = clock.sources = 0
    clock.age = clock.level = clock.rising = clock.pace = clock.start = clock.last_force = 0.0
    clock.end = clock.limit = np.inf
    clock.multiple = on.multiple if is_rated else 1.0
    clock.rating = (
        block[(at.SECOND_MULTIPLE if is_second else at.MULTIPLE) + p.row] if is_rated else 1.0
    )
    clock.most_multiple = clock.multiple * max(clock.rating, 1.0)
    clock.extra = block[(at.SECOND_EXTRA if is_second else at.EXTRA) + p.row] * (rate.life > 0)
    clock.shock, clock.shock_end = on.catastrophe * (rate.life > 0), c.origin + 1
    clock.rated_until, clock.since, clock.like = p.rated_until, c.now, -1
    if rate.kind == m.CONSTANT:
        clock.shape, clock.level, clock.factor = m.CONSTANT_FORCE, rate.factor, 1.0
    elif rate.kind in (m.BY_YEAR, m.BY_AGE):
        clock.rates = int64(w.chains.yearly.ctypes.data) + 8 * (rate.first - rate.first_age)
        clock.age, clock.stop = p.age * (rate.kind == m.BY_AGE), rate.first_age + rate.years - 1
        clock.start = rate.first_age - clock.age
    else:
        field = on.fields.second_mortality if rate.kind == m.SECOND_LIFE else on.fields.mortality
        mortality = rate.mortality if rate.kind == m.TABLE else int(block[field + p.row])
        _follow_table(w, clock, mortality, p.second_age if rate.kind == m.SECOND_LIFE else p.age)


@inline
def _clock_for(w: Work, number: int, source: int, is_death: bool, until: float) -> int:
    """Moves at one rate share a clock, unless they leave one state and so compete.

    The same rate can be rated as a death, and not otherwise.
    """
    c, key = w.course[0], 2 * number + is_death
    for k in range(c.clocks):
        clock = w.clocks[k]
        if clock.key == key and clock.until == until and not (clock.sources >> source) & 1:
            return k
    clock = w.clocks[c.clocks]
    _open_clock(w, clock, w.chains.rates[number], is_death)
    clock.key, clock.until, c.clocks = key, until, c.clocks + 1
    return c.clocks - 1


@inline
def table_fault(clock: Clock, of_first_life: int) -> int:
    if clock.kind == m.FIRST_LIFE:
        return of_first_life
    return at.SECOND_OUTSIDE if clock.kind == m.SECOND_LIFE else at.RATES_SHORT


@inline
def _open_moves(w: Work) -> int:
    c, p, on, chain = w.course[0], w.policy[0], assumptions_of(w), chain_of(w)
    for given in w.chains.transitions[chain.first_move : chain.first_move + chain.moves]:
        if given.source >= c.states:
            continue
        choice = 0
        if given.is_lapse:
            choice = int(w.block[on.fields.lapse + p.row])
        elif given.place:
            choice = int64(w.block[on.fields.moves + p.row]) // given.place % (given.rates + 1)
        if choice == given.rates:
            return at.NO_RATES
        rate, until = w.chains.rates[given.first_rate + choice], np.inf
        if given.is_lapse:
            paying = c.paying_until if share_in(w, given.source, 0) > 0 else 0.0
            until = p.end if rate.paid_up else paying
            # The runs that find reserves are joined, so each must have the same moves.
            since = 0.0 if c.options & to.FINDS_RESERVES else c.now
            if until < since + SAME or rate.most == 0:
                continue
        is_raised = rate.life and w.block[at.EXTRA + p.row] + on.catastrophe
        if rate.kind == m.CONSTANT and rate.factor == 0 and not is_raised:
            continue
        move, c.moves = w.moves[c.moves], c.moves + 1
        move.source, move.target, move.legs = given.source, given.target, given.legs
        move.clock = _clock_for(
            w, given.first_rate + choice, move.source, given.is_death != 0, until
        )
        clock = w.clocks[move.clock]
        move.is_death, move.is_lapse = given.is_death, given.is_lapse
        move.is_capped = clock.multiple * clock.rating > 1
        move.stage = to.SPREAD if not rate.per_year else to.LAPSE if given.is_lapse else to.INSTANT
        w.closes[move.source] = min(w.closes[move.source], clock.end)
        clock.sources |= 1 << move.source
    return at.VALUED


@routine
def open_chain(w: Work) -> int:
    """Fill in the course's states, moves and clocks, and return any fault at its start."""
    c, chain = w.course[0], chain_of(w)
    c.states, c.moves, c.clocks = (
        chain.states if c.options & to.EVERY_STATE else chain.in_force,
        0,
        0,
    )
    for k in range(c.states):
        w.closes[k] = np.inf
    if c.options & to.GUARANTEED:
        c.states = 1
        return at.VALUED
    fault = _open_moves(w)
    if fault:
        return fault
    for move in w.moves[: c.moves]:
        clock = w.clocks[move.clock]
        if clock.start > c.now + SAME:
            return table_fault(clock, clock.fault)
        if move.source == c.state and not c.options & to.RESUMED:
            if c.now > clock.end - SAME:
                return at.SECOND_OUTSIDE if clock.kind == m.SECOND_LIFE else at.PAST_TABLE
            if c.now > clock.limit + SAME:
                return table_fault(clock, at.TABLE_SHORT)
    return at.VALUED


@routine
def emptied_too_soon(w: Work) -> bool:
    """Whether lives can still enter a state after a rate of 1 has emptied it."""
    c = w.course[0]
    for move in w.moves[: c.moves]:
        needed = min(c.stop, w.closes[move.source], w.clocks[move.clock].until)
        if move.target < c.states and needed > w.closes[move.target] + SAME:
            return True
    return False
