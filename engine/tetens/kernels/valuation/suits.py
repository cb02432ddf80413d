"""Which courses the direct stage can take. Any other is worked through nodes, by `advance`."""

from tetens.kernels import model as m
from tetens.kernels import work as to
from tetens.kernels.assumptions.clocks import is_even, is_on_anniversaries
from tetens.kernels.assumptions.interest import is_whole
from tetens.kernels.contract import yearly
from tetens.kernels.layout import SAME
from tetens.kernels.runtime.compile import inline
from tetens.kernels.runtime.series import SMALL
from tetens.kernels.work import Move, Work, occasion_of


@inline
def _suits_move(w: Work, move: Move) -> bool:
    clock, is_alone = w.clocks[move.clock], w.course[0].method == to.ONE_STATE
    if move.stage == to.LAPSE:
        return is_on_anniversaries(clock) or (is_alone and not w.policy[0].arrears)
    is_known = clock.shape == m.CONSTANT_FORCE or (clock.shape == m.UDD and clock.factor == 1)
    is_known |= clock.shape == m.EXACT and abs(clock.pace) <= 0.5
    return move.stage == to.SPREAD and is_known and (is_alone or clock.life > 0)


@inline
def _suits_exits(w: Work) -> bool:
    """All that one exit pays must fall at one time, and a couple pays only on its last death."""
    c, p, first, suits = w.course[0], w.policy[0], occasion_of(w.course[0], to.AT_ONCE, 0), True
    for k in range(c.flows):
        flow, before = w.flows[k], w.flows[max(k - 1, 0)]
        if flow.occasion < first:
            continue
        move = w.moves[flow.occasion - first]
        clock, timing = w.clocks[move.clock], w.payments[flow.payment].timing
        suits &= c.method == to.ONE_STATE or move.stage == to.LAPSE or move.source > 0
        if before.occasion == flow.occasion and w.payments[before.payment].timing != timing:
            is_due = clock.per_year > 0 and p.claims_a_year % clock.per_year == 0
            suits &= p.claims_a_year == 0 or (is_due and is_whole(clock.at) and not p.claims_early)
    return suits


@inline
def suits_direct(w: Work) -> bool:
    c = w.course[0]
    suits = c.options & to.ONLY_TOTALS != 0 and c.method in (to.ONE_STATE, to.COUPLE)
    if not (suits and c.order <= 2 and c.pace <= 24 * SMALL) or c.varies or c.waits:
        return False
    for move in w.moves[: c.moves]:
        suits &= _suits_move(w, move)
    for pay in w.payments[: c.payments]:
        suits &= not pay.varies  # even on an exit at an instant
    c.is_exact = _is_exact(w)
    return suits and _suits_exits(w)


@inline
def _first_of_alike(w: Work) -> int:
    """The first spread move, if all pay as it does; else −1."""
    c, first = w.course[0], -1
    for k in range(c.moves):
        move = w.moves[k]
        if move.stage == to.SPREAD:
            first = k if first < 0 else first
            if c.pays_within and (move.legs != w.moves[first].legs or move.is_lapse):
                return -1
    return first


@inline
def prepare_direct(w: Work) -> None:
    """Once the years are cut: index the dates, and the flows by payment and by move."""
    c, first_move = w.course[0], occasion_of(w.course[0], to.AT_ONCE, 0)
    for j in range(c.dates + 1):
        w.days[int(w.cuts[j].time * c.usual + (1 - SAME / 2))] = j
    for number in range(c.payments):
        pay = w.payments[number]
        pay.stride = int(c.usual / max(pay.per_year, 1))
        w.shares[number, 0] = w.shares[number, 1] = w.shares[number, 2] = 0.0
    for move in w.moves[: c.moves]:
        move.first_flow = move.stop_flow = 0
    for k in range(c.flows):
        flow = w.flows[k]
        if flow.occasion < first_move:
            state = flow.occasion - c.states * w.payments[flow.payment].timing
            w.shares[flow.payment, state] = flow.share
        else:
            move = w.moves[flow.occasion - first_move]
            move.first_flow, move.stop_flow = move.first_flow if move.stop_flow else k, k + 1
    c.alike = _first_of_alike(w) + 1
    yearly.survey(w)


@inline
def _is_exact(w: Work) -> bool:
    c, evens = w.course[0], 0
    for clock in w.clocks[: c.clocks]:
        evens += clock.per_year == 0 and is_even(clock)
    return not c.needs_nodes or (evens == c.spread_clocks and evens + c.pays_at_once <= 2)


@inline
def steps_needed(w: Work) -> float:
    """In a year."""
    return w.course[0].pace / (2 * SMALL) if w.course[0].is_exact else 12.0
