"""Taking the next eight years in hand: their discounts, amounts, chances and expected payments."""

from tetens.kernels import work as to
from tetens.kernels.assumptions import clocks
from tetens.kernels.assumptions.quadrature import MOST_NODES, NODES, WEIGHTS
from tetens.kernels.contract.payments import is_waiting
from tetens.kernels.contract.schedule import fill_amounts
from tetens.kernels.runtime.compile import inline, routine, stage
from tetens.kernels.runtime.lanes import (
    Lanes,
    Rows,
    every,
    local_rows,
    rows_of,
    where,
)
from tetens.kernels.runtime.machine import int64
from tetens.kernels.runtime.references import call
from tetens.kernels.runtime.series import SMALL, TINY, expm1, expm1_small, expm1_tiny
from tetens.kernels.valuation import one_state
from tetens.kernels.valuation.instants import fill_instants
from tetens.kernels.valuation.steep import MOST_PER_STEP, choose_nodes, choose_steps
from tetens.kernels.valuation.years import (
    cleared_means,
    fill_claim_days,
    forces_at,
    open_years,
    reach_years,
)
from tetens.kernels.work import Course, Flow, Work, by_state, occasion_of, take


@inline
def _expm1_within(x: Lanes, reach: float) -> Lanes:
    return expm1_tiny(x) if reach <= TINY else expm1_small(x) if reach <= SMALL else expm1(x)


@inline
def _discount_steps(w: Work, nodes: int) -> None:
    c, cuts = w.course[0], w.cuts
    count, factors = c.count, local_rows(MOST_NODES)
    c.at_cuts, c.at_nodes = take(c, count + 1), take(c, nodes * count)
    at_cuts, at_nodes = rows_of(w.space, c.at_cuts), rows_of(w.space, c.at_nodes)
    v, force, shrink, reach = every(1.0), every(0.0), every(0.0), c.pace * c.longest / 2
    for j in range(count):
        if cuts[j].fresh:
            t = cuts[j].time
            force = forces_at(w, t) if cuts[j].breaks & clocks.INTEREST else force
            whole = force * (t - cuts[j + 1].time)
            shrink = _expm1_within(whole, reach)
            for g in range(nodes):
                x = whole * NODES[nodes, g]
                factors[g] = 1 + _expm1_within(x, reach)
        at_cuts[j] = v
        for g in range(nodes):
            at_nodes[g * count + j] = v * factors[g]
        v += v * shrink
    at_cuts[count] = v


@routine
def _fill_discounts(w: Work) -> None:
    """From each year's start, or in the first year from `now`."""
    c = w.course[0]
    if c.nodes == 1 or not c.pays_within:
        _discount_steps(w, int64(0))
    elif c.nodes == 2:
        _discount_steps(w, int64(2))
    elif c.nodes == 3:
        _discount_steps(w, int64(3))
    else:
        _discount_steps(w, c.nodes)


@inline
def _place_flows(w: Work) -> None:
    """Give each occasion its rows, and each flow those of its amounts and discounts."""
    c, n, by_day = w.course[0], w.course[0].states, w.policy[0].claims_a_year > 0
    first_move, is_alone = occasion_of(c, to.AT_ONCE, 0), c.method == to.ONE_STATE
    for number in range(first_move + c.moves):
        occasion, k = w.occasions[number], number - first_move
        is_spread = w.moves[k].stage == to.SPREAD if k >= 0 else number >= to.STREAM * n
        occasion.points, occasion.is_paid = c.nodes if is_spread else 1, False
        if k >= 0:
            occasion.is_wanted = is_alone and (c.order > 1 or not is_spread)
        else:
            occasion.is_wanted = number < n and (is_alone or c.options & to.LISTS_FLOWS != 0)
    c.on_claim_day = 0
    for flow in w.flows[: c.flows]:
        pay, occasion = w.payments[flow.payment], w.occasions[flow.occasion]
        flow.stop = pay.stop
        if not pay.stop:
            continue
        is_instant = (
            pay.timing > to.STREAM and w.moves[flow.occasion - first_move].stage != to.SPREAD
        )
        occasion.is_wanted, flow.amounts_stride = True, c.count * pay.varies
        flow.amounts = pay.amounts + c.nodes * flow.amounts_stride * is_instant
        flow.first = c.first_instant if is_instant else pay.first
        flow.discounts, flow.discounts_stride = c.at_nodes, c.count
        if pay.timing == to.ON_CLAIM_DAY and by_day:
            if not c.on_claim_day:
                fill_claim_days(w)
            flow.discounts, flow.discounts_stride = c.on_claim_day, 0
        elif pay.timing < to.STREAM or is_instant:
            flow.discounts = c.at_cuts + (pay.timing != to.OPENING)
    for occasion in w.occasions[: first_move + c.moves]:
        if occasion.is_wanted:
            occasion.chances = take(c, n * occasion.points * c.count)
            occasion.losses = take(c, occasion.points * c.count * (c.order > 1))


@routine
def _scale_to_exact(w: Work, clock: clocks.Clock) -> None:
    """Where a density is infinite, the nodes only share out a step's exact chance."""
    c, space = w.course[0], rows_of(w.space, 0)
    for j in range(c.count):
        found, exact = every(0.0), space[clock.gone + j]
        for point in range(clock.leaving + j, clock.leaving + c.nodes * c.count, c.count):
            found += space[point]
        for g in range(c.nodes):
            point = clock.leaving + g * c.count + j
            space[point] = exact * where(found > 0, space[point] / found, WEIGHTS[c.nodes, g])


@inline
def _run_clocks(w: Work) -> None:
    c, space = w.course[0], rows_of(w.space, 0)
    cuts = w.cuts[: c.count + 1]
    keeps = c.nodes > 1 and (c.spread_clocks > 1 or c.carries != 0)
    for clock in w.clocks[: c.clocks]:
        if clock.per_year:
            continue
        clock.gone, clock.leaving = take(c, c.count), take(c, c.nodes * c.count)
        clock.kept = take(c, c.nodes * c.count) if keeps else 0
        if c.method != to.MODEL:
            clocks.fill_chances(clock, c.year, cuts, c.nodes, space)
            if c.refined:
                _scale_to_exact(w, clock)
        elif clock.like < 0 or c.refined:
            clocks.fill_forces(clock, c.year, cuts, MOST_PER_STEP, space)
        else:
            other, own = w.clocks[clock.like], rows_of(w.space, clock.leaving)
            forces, multiple = rows_of(w.space, other.leaving), clock.factor / other.factor
            for j in range(c.nodes * c.count):
                own[j] = multiple * forces[j]


@routine
def _fill_losses(w: Work) -> None:
    c = w.course[0]
    for flow in w.flows[: c.flows]:
        pay, occasion = w.payments[flow.payment], w.occasions[flow.occasion]
        if not pay.stop or (c.waits and is_waiting(w, flow)):
            continue
        weight, first, stop = (
            flow.share * to.weight_of(pay.account, c.premium),
            flow.first,
            flow.stop,
        )
        for g in range(occasion.points):
            losses = rows_of(w.space, occasion.losses + g * c.count)
            amounts = rows_of(w.space, flow.amounts + g * flow.amounts_stride)
            discounts = rows_of(w.space, flow.discounts + g * flow.discounts_stride)
            if occasion.is_paid:
                for j in range(first, stop):
                    losses[j] += weight * amounts[j] * discounts[j]
                continue
            for j in range(c.count):
                losses[j] = weight * amounts[j] * discounts[j] if first <= j < stop else every(0.0)
        occasion.is_paid = True


@inline
def _value_of(c: Course, flow: Flow, points: int, space: Rows, chances: Rows) -> Lanes:
    """Σ amount × discount × chance, over a year's steps and their points."""
    amounts, discounts, found = flow.amounts, flow.discounts, every(0.0)
    for g in range(points):
        for j in range(flow.first, flow.stop):
            found += space[amounts + j] * space[discounts + j] * chances[g * c.count + j]
        amounts, discounts = amounts + flow.amounts_stride, discounts + flow.discounts_stride
    return found


@inline
def _two_values(
    c: Course, flow: Flow, other: Flow, points: int, space: Rows, chances: Rows
) -> tuple[Lanes, Lanes]:
    """The same for two flows that differ only in amounts which are level within a step."""
    first = second = every(0.0)
    for j in range(flow.first, flow.stop):
        worth = chances[j] * space[flow.discounts + j]
        for g in range(1, points):
            worth += (
                chances[g * c.count + j] * space[flow.discounts + g * flow.discounts_stride + j]
            )
        first += worth * space[flow.amounts + j]
        second += worth * space[other.amounts + j]
    return first, second


@inline
def _are_alike(flow: Flow, other: Flow) -> bool:
    is_level = (flow.amounts_stride == 0) & (other.amounts_stride == 0)
    same_steps = (flow.first == other.first) & (flow.stop == other.stop)
    same_times = (flow.occasion == other.occasion) & (flow.discounts == other.discounts)
    return is_level & same_steps & same_times


@inline
def _add_means(w: Work, n: int, means: Rows) -> None:
    """A premium and its expense, or a claim and its expense, are found together."""
    c, space, k = w.course[0], rows_of(w.space, 0), 0
    while k < c.flows:
        flow, other = w.flows[k], w.flows[k + 1]
        k += 1
        if not flow.stop:
            continue
        occasion, is_pair = w.occasions[flow.occasion], k < c.flows and _are_alike(flow, other)
        points, pay = occasion.points, w.payments[flow.payment]
        k += is_pair
        for i in range(n):
            if not to.is_linked(i, occasion.state, c.method == to.COUPLE):
                continue
            chances = rows_of(w.space, occasion.chances + i * points * c.count)
            if not is_pair:
                to.credit(means, n, pay, i, flow.share * _value_of(c, flow, points, space, chances))
                continue
            if points == 1:
                first, second = _two_values(c, flow, other, int64(1), space, chances)
            elif points == 2:
                first, second = _two_values(c, flow, other, int64(2), space, chances)
            elif points == 3:
                first, second = _two_values(c, flow, other, int64(3), space, chances)
            else:
                first, second = _two_values(c, flow, other, points, space, chances)
            to.credit(means, n, pay, i, flow.share * first)
            to.credit(means, n, w.payments[other.payment], i, other.share * second)


@routine
def _fill_means(w: Work) -> None:
    n, means = w.course[0].states, cleared_means(w)
    if n == 1:
        _add_means(w, int64(1), means)
    else:
        _add_means(w, n, means)


@inline
def _follow_states(w: Work) -> None:
    """What is due as a year opens is certain. Left in its moments, it would only cost digits."""
    c, year = w.course[0], rows_of(w.years, w.course[0].here)
    n, space, is_centred = c.states, rows_of(w.space, 0), c.order > 1 and not c.waits
    for i in range(n):
        opening, centre = w.occasions[occasion_of(c, to.OPENING, i)], by_state(n, to.CENTRE, i)
        year[centre] = every(0.0)
        if is_centred and opening.is_paid:
            year[centre], space[opening.losses] = space[opening.losses], every(0.0)
    c.first_step, c.stop_step = 0, c.count
    call(w.stages[to.FOLLOW_STAYS if c.waits else to.FOLLOW_COUPLE + c.method - to.COUPLE], w)
    for i in range(n):
        opening = w.occasions[occasion_of(c, to.OPENING, i)]
        if is_centred and opening.is_paid:  # collectors read the losses too
            space[opening.losses] = year[by_state(n, to.CENTRE, i)]


@stage
def advance(w: Work) -> None:
    c = w.course[0]
    follower = to.FOLLOW_COUPLE + c.method - to.COUPLE
    if not open_years(w) or to.lacks(w, follower) or (c.waits and to.lacks(w, to.FOLLOW_STAYS)):
        return
    if c.method == to.MODEL:
        choose_steps(w)
    else:
        choose_nodes(w)
    _fill_discounts(w)
    fill_amounts(w)
    _run_clocks(w)
    fill_instants(w)
    _place_flows(w)
    if c.order > 1:
        _fill_losses(w)
    if c.method == to.ONE_STATE:
        one_state.fill_chances(w)
        if c.order > 1:
            one_state.fill_moments(w)
    else:
        _follow_states(w)
    _fill_means(w)
    reach_years(w)
