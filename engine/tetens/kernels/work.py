"""The general kernel's working space: one policy's course, and the eight years in hand.

A course runs on one set of assumptions, eight policy years at a time. Each year is a lane, starts
in force and undiscounted, and is cut into the same steps. A payment falls on an occasion: the
opening or the closing of a step in some state, time spent in a state, or a move. The schedule gives
each payment's amounts and the states give each occasion's chances, as rows of eight lanes.
"""

from typing import NamedTuple

from tetens.kernels.assumptions.clocks import Clock, Cut
from tetens.kernels.contract.terms import OpenLeg, Policy
from tetens.kernels.layout import PENDING
from tetens.kernels.model import Assumptions, Chains, Costs, Curve, Model
from tetens.kernels.runtime.compile import inline
from tetens.kernels.runtime.lanes import Lanes, Rows
from tetens.kernels.runtime.records import Floats, Integers, Record, Table

# The accounts that payments go to. The third to the fifth are for a premium of 1, and the last only
# notes the part of the expenses that goes with each 1 of sum assured. While the reserves that a
# product pays are being found, each has an account after these.
BENEFITS, EXPENSES, PREMIUMS, PREMIUM_COSTS, REFUNDS, GUARANTEES, SUM_COSTS = range(7)
ACCOUNTS = 7
# When a payment falls. The first three are also the kinds of occasion that each state has.
OPENING, CLOSING, STREAM, ON_CLAIM_DAY, AT_ONCE = range(5)
# When a move happens: through the year, or at an instant before or after payments in arrears.
SPREAD, INSTANT, LAPSE = range(3)
ONE_STATE, COUPLE, MODEL = range(3)
BEGIN, ADVANCE, FOLLOW_COUPLE, FOLLOW_MODEL, PRICE, FOLLOW_STAYS, DIRECT = range(7)  # the stages
# The options of a course.
(
    ON_PRICING,  # it is on the pricing basis
    KEEPS_YEARS,  # every year's moments are kept, for a join
    FINDS_RESERVES,
    RESUMED,  # it goes on from where the last one stopped
    LISTS_FLOWS,  # it runs until the amounts are negligible undiscounted, and gives every state
    BY_PIECES,  # within each step, the loss is to be a polynomial
    FINEST,  # and of the highest degree
    EVERY_STATE,  # it follows states that are not in force too, and pays nothing
    GUARANTEED,  # it has only one leg's guaranteed payments
    FROM_ANY_STATE,  # later years are wanted as exactly as the first, however unlikely
    ONLY_DEATHS,  # it has only the benefits on a death
    ONLY_TOTALS,  # each year's totals are read, but not its steps
) = (1 << k for k in range(12))
ZEROS = 64  # the first rows of `space`, which are never written
YEARLY_ROWS = 3  # then so many for each payment, which last from one lot of years to the next
RESERVE_YEARS = 304
COHORTS = 1 << 18  # that a state can remember


class Course(Record):
    """Times are years from issue."""

    fault: int
    options: int
    order: int  # of the highest moment of the loss that is wanted
    periods_a_year: int  # steps are also cut at these periods from `origin`
    guaranteed_leg: int
    state: int  # at `now`
    now: float
    until: float  # what falls due just then is left out; infinite, to go to the end
    origin: float  # time 0 of the curve and of inflation
    premium: float

    # As it is begun.
    stage: int  # that takes its years in hand
    lacking: int  # the stage for want of which its fault is PENDING
    curve: int
    costs: int
    method: int
    states: int
    moves: int
    clocks: int
    spread_clocks: int
    payments: int
    flows: int
    accounts: int
    most_steps: int
    usual: int  # how many even steps a year has, before it is cut further
    dates: int  # how many steps a year has, unless it is steep
    first_cut: int  # the cut at `now`, and how it breaks in all but the first years
    later_breaks: int
    needs_nodes: int  # the time of an exit within its step matters
    varies: int  # some amount varies within a step
    pays_within: int  # something is paid between two cuts
    pays_at_once: int  # at the moment of an exit
    carries: int  # and it is paid to a policy that stays in force
    is_exact: int  # the direct stage leaves out no term, however long the steps are
    alike: int  # if all exits within the year pay the same, 1 more than the number of the first
    waits: int  # some annuity depends on how long a stay has lasted
    short_fault: int  # if any are left at `stop`, where a table runs out
    interest: float  # the row's own force, or NaN
    paying_until: float
    stop: float  # nothing moves after this
    last: float  # the last policy year that counts is the one that holds this time
    settled: float  # from then, amounts only grow steadily until their windows shut
    pace: float  # how fast the square of a PV can change
    longest: float  # step
    begun: float  # the PV of what is left of guarantees that began before `now`

    # The years in hand. `free` and the three after it are rows of `space`.
    running: int  # 0 once there are none
    year: int  # of the first lane
    blocks: int  # how many lots of eight years are kept
    width: int  # the rows of `years` that each takes
    here: int  # the first of those for the years in hand
    count: int  # of steps
    first_step: int  # of those that a model is to be followed through
    stop_step: int
    nodes: int
    refined: int
    instants: int  # a bit for each stage of move that has any
    first_instant: int  # the first step that ends with one
    free: int
    at_cuts: int  # discounts from the year's start
    at_nodes: int
    on_claim_day: int
    at_exits: int  # by step: the mean discount, then its fall across the step, then δ × the length
    v: float  # the discount from `now` to the next years
    weight: float  # a bound on how much they count
    loss1: float  # if it `waits`: E[C], E[C²] and E[C³] of the payments so far
    loss2: float
    loss3: float


class Move(Record):
    source: int
    target: int
    legs: int
    is_death: int
    is_lapse: int
    is_capped: int  # at an instant, it takes no more than other moves leave
    stage: int
    clock: int
    first_flow: int  # those that it pays
    stop_flow: int
    rates: int  # its row of chances at instants


class Occasion(Record):
    state: int
    is_wanted: int  # its chances are
    is_paid: int  # it has losses
    points: int  # in each step
    chances: int  # rows by [state at the year's start, point, step]
    losses: int  # the PV at the year's start of all that it pays, by [point, step]


class Payment(Record):
    rule: int
    timing: int
    account: int
    heading: int
    leg: int
    per_year: int
    varies: int  # within a step
    stride: int  # the year's even steps from one of its dates to the next
    rides_on: int  # the payment of which it is a share
    claims: int  # a bit for each leg whose claims it goes with
    state: int  # whose reserve it is
    on_death: int  # that is paid on a death
    slope: float  # and changes by this with the net premium, in the year that pricing has reached
    start: float
    end: float
    amount: float
    of_sum: float  # for an expense, the share of it that goes with each 1 of sum assured
    # See `contract.yearly`. It is level within each year up to a time, and may grow by `rise`.
    yearly_until: float
    is_yearly: int
    grows_in: int
    rise: float
    # For the years in hand: its rows by [point, step], and the steps at which it may fall.
    amounts: int
    first: int
    stop: int


class Flow(Record):
    """A payment on one occasion. A stride is the rows from one point to the next."""

    payment: int
    occasion: int
    share: float
    first: int  # the steps at which it may fall
    stop: int
    amounts: int
    amounts_stride: int
    discounts: int
    discounts_stride: int


class Issue(Record):
    """The EPVs at issue of policies on some terms. See `valuation.issues`."""

    is_known: int
    first: int  # half of the terms' digest
    second: int
    benefits: float
    expenses: float
    of_sum: float  # the part of them that goes with each 1 of sum assured
    premiums: float
    premium_costs: float
    refunds: float


class Cohort(Record):
    """Those who entered a state at one time. See `valuation.stays`.

    So that they need no upkeep, its moments are divided by the Stay's `kept`, and are of C less its
    `paid`. In the pool they are also less its `claimed`.
    """

    time: float
    m0: float
    m1: float
    m2: float


class Stay(Record):
    """A state, in the pass of `valuation.stays`."""

    waits: int
    entered: int  # how many cohorts have, how many of them have joined the pool, and left it
    joined: int
    left: int
    m0: float
    m1: float
    m2: float
    next0: float  # the same after the moves in hand
    next1: float
    next2: float
    staying: float  # the chance of making none of those moves
    pool0: float  # the sum of the pool's cohorts
    pool1: float
    pool2: float
    kept: float  # the chance of having stayed throughout
    paid: float  # the PV of all that has been paid to everyone in the state
    claimed: float  # and to everyone in the pool
    claiming: float  # the chances of the pool and of the state, as the step in hand opened
    present: float


class Work(NamedTuple):
    model: Model
    chains: Chains
    stages: Integers  # their addresses
    block: Floats
    policy: Table[Policy]  # one, as the course is
    course: Table[Course]
    legs: Table[OpenLeg]
    clocks: Table[Clock]
    moves: Table[Move]
    occasions: Table[Occasion]
    payments: Table[Payment]
    flows: Table[Flow]
    issues: Table[Issue]
    usual_terms: Floats  # any one row's, from which `issues` notes only the differences
    stays: Table[Stay]
    cohorts: Table[Cohort]  # a ring for each state
    cuts: Table[Cut]
    dates: Table[Cut]  # the usual cuts, while steep years have more
    trial: Table[Cut]  # one step by itself
    days: Integers  # the cut that ends each of the year's even steps, after a first 0
    shares: Floats  # [payment, state], for up to three states
    closes: Floats  # the time from which each state is empty
    bounds: Floats  # on the force of each clock
    reach: Floats  # the chance of each state as the next years start
    values: Floats  # [moment, state], at the start of the years last joined
    reserves: Floats  # [leg, state, policy year], that legs pay
    sums: Floats  # a row for each account's EPV so far
    space: Floats
    years: Floats


@inline
def assumptions_of(w: Work) -> Assumptions:
    return w.model.pricing if w.course[0].options & ON_PRICING else w.model.valuation


@inline
def costs_of(w: Work) -> Costs:
    return assumptions_of(w).costs[w.course[0].costs]


@inline
def curve_of(w: Work) -> Curve:
    return assumptions_of(w).curves[w.course[0].curve]


@inline
def take(c: Course, rows: int) -> int:
    """Some rows of `space`, until the next years are taken in hand."""
    c.free += rows
    return c.free - rows


@inline
def occasion_of(c: Course, kind: int, number: int) -> int:
    """Of a state, or with any later kind than STREAM, of a move."""
    return min(kind, STREAM + 1) * c.states + number


@inline
def is_linked(i: int, k: int, is_couple: bool) -> bool:
    """Whether state k can follow state i. A couple only ever loses a life."""
    return not is_couple or i == 0 or i == k


@inline
def weight_of(account: int, premium: float) -> float:
    """What 1 in an account adds to the loss."""
    if account == PREMIUMS:
        return -premium
    return premium if account in (PREMIUM_COSTS, REFUNDS) else 1.0 * (account != SUM_COSTS)


@inline
def credit(means: Rows, n: int, pay: Payment, i: int, value: Lanes) -> None:
    """Add a payment's EPV over a year, from state i, to the rows that `expected` names."""
    means[pay.account * n + i] += value
    if pay.account == EXPENSES:
        means[SUM_COSTS * n + i] += pay.of_sum * value


@inline
def lacks(w: Work, stage: int) -> bool:
    """Whether a stage is yet to be compiled. If so the course stops, and says which."""
    if not w.stages[stage]:
        w.course[0].fault, w.course[0].lacking, w.course[0].running = PENDING, stage, False
    return not w.stages[stage]


# The rows of `years` for eight policy years. With C the PV at a year's start of its payments less
# CENTRE, and given the state then:
DISCOUNT, FROM_NOW, ENDS = range(3)  # over the year, to its start, and its last time or else −1
# By state. SCATTER is Σ chance × (C − its mean)² over the exits, and LATER has three moments.
REACH, CENTRE, GONE, FIRST_MOMENT, SCATTER, OWN, LATER = range(7)
_BY_STATE = LATER + 3


@inline
def by_state(n: int, field: int, i: int) -> int:
    return 3 + field * n + i


@inline
def carried(n: int, power: int, i: int, k: int) -> int:
    """E[C to a power up to 2, and state k at the year's end], from the first of these rows."""
    return (power * n + i) * n + k


@inline
def moment(n: int, power: int, i: int) -> int:
    """E[C²] or E[C³], from the same row."""
    return 3 * n * n + (power - 2) * n + i


@inline
def first_carried(n: int) -> int:
    return 3 + _BY_STATE * n


@inline
def expected(n: int, account: int, i: int) -> int:
    """An account's EPV over the year."""
    return 3 + (_BY_STATE + 2 + 3 * n + account) * n + i


@inline
def rows_for_step(n: int, moves: int, payments: int) -> int:
    """The most of `space` that one step can take. Any one step's more covers the working rows."""
    return 32 + 23 * moves + 8 * payments + (n + 1) * (9 * n + 6 * moves)
