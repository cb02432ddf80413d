"""A contract as states, the moves between them, and the legs that each pays.

A chain is built for each product and each way of joining two lives. This opens one for a policy.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.assumptions.survival import Life, life_on, path_of
from tetens.kernels.layout import SAME, Array, Assumptions, Model, record
from tetens.kernels.legs import OPEN_LEG, open_legs
from tetens.kernels.policy import LEAST_MULTIPLE, Policy
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import LANES
from tetens.kernels.runtime.machine import int64, pointer

MOST_STATES = 16
RESERVE_YEARS = 2 * at.LONGEST + 2

# The states in which the contract is in force come first. A chain with none cannot be used.
CHAIN = record("first_state states in_force first_move moves is_model by_matrix", "")
# `legs` has a bit for each leg that is paid in it. `share` says what scales its annuities.
FULL, AFTER_FIRST, AFTER_SECOND = range(3)
STATE = record("label legs share", "")
# A move has `rates` choices of rate, and the row's is the digit of its CHOICES at `place`.
MOVE = record("source target legs is_death is_lapse first_rate rates place", "")
# A rate is a force times `factor`, or else a chance at the time of year `at`. A life's extra force
# and any catastrophe are added if it `adds` that life. Yearly rates run by policy year or by age.
CONSTANT, FIRST_LIFE, SECOND_LIFE, TABLE, BY_YEAR, BY_AGE = range(6)
RATE = record("kind adds mortality first years first_age shape paid_up", "factor at")


class Chains(NamedTuple):
    """For one set of assumptions. The first six are as in a Model, for the moves' own tables."""

    mortalities: Array
    paths: Array
    rates: Array
    peaks: Array
    terms: Array
    year: float
    chains: Array  # [product, joint type]
    states: Array
    moves: Array
    choices: Array  # of RATE
    yearly: Array
    is_pricing: bool


class Others(NamedTuple):
    """What a row says beyond its Policy."""

    joint: int
    label: float  # of its present state, or NaN
    age: float  # of the second life, as for the first
    age_today: float
    multiple: float
    extra: float
    mortality: float  # negative if the row fits no table
    pricing_mortality: float
    reversion: float
    second_reversion: float
    survivor_premium: float
    choices: float
    pricing_choices: float


# A move for one policy. Its table is read at `age` plus the time. It has rates from the time
# `start` to `limit`, empties its source by `end`, and acts `until` then. The rest are for one span.
OPEN_MOVE = record(
    "source target is_lapse is_death kind shape rates stop terms term_count acts piece",
    "age multiple factor extra shocked at start end limit until since opening steady",
)


class Work(NamedTuple):
    """One thread's working space."""

    legs: Array
    moves: Array
    sizes: Array  # in use: the legs, moves, states in force and all states
    in_state: Array  # [state, leg]: the share of the leg that is paid
    on_move: Array  # [move, leg]
    closes: Array  # the time from which each state is empty
    reserves: Array  # [policy year, leg, state, (fixed, for a premium of 1)]
    knots: Array
    forces: Array  # [move, node]
    factors: Array  # [state, node]
    lumps: Array  # [node, move, LANES]
    streams: Array  # [node, state, LANES]
    values: Array  # [state, 3 × LANES]
    stages: Array  # [node, state, 3 × LANES], and two more for working
    chances: Array  # [(now, working), state]
    midway: Array  # the chances by [state, node]


def new_work(moves: int, zeros: Callable[..., Array]) -> Work:
    legs, states, moves = at.MOST_LEGS, MOST_STATES, max(moves, 1)
    shapes = (
        *((states, legs), (moves, legs), (states,), (RESERVE_YEARS, legs, states, 2), (2048,)),
        *(
            (moves, LANES),
            (states, LANES),
            (6, moves, LANES),
            (6, states, LANES),
            (states, 3 * LANES),
        ),
        *((8, states, 3 * LANES), (2, states), (states, LANES)),
    )
    records = np.zeros(legs, OPEN_LEG), np.zeros(moves, OPEN_MOVE), np.zeros(4, np.int64)
    return Work(*records, *(zeros(*shape) for shape in shapes))


@inline
def read_others(block: Array, i: int, p: Policy, model: Model) -> Others:
    age = block[at.SECOND_AGE + i] + block[at.SECOND_RATING + i]
    age = np.rint(age) if abs(age - np.rint(age)) < SAME else age
    mortality = block[at.SECOND_MORTALITY + i]
    return Others(
        int(block[at.JOINT + i]),
        block[at.PRESENT + i],
        age,
        age + (p.age_today - p.age),
        block[at.SECOND_MULTIPLE + i],
        block[at.SECOND_EXTRA + i],
        mortality,
        block[at.SECOND_PRICING_MORTALITY + i] if model.prices_own_lives else mortality,
        block[at.REVERSION + i],
        block[at.SECOND_REVERSION + i],
        block[at.SURVIVOR_PREMIUM + i],
        block[at.CHOICES + i],
        block[at.PRICING_CHOICES + i] if model.has_pricing else block[at.CHOICES + i],
    )


@inline
def present_state(p: Policy, o: Others, model: Model, chains: Chains) -> tuple[int, int]:
    """A fault in what the row says of its lives, and the number of its state in its chain."""
    chain = chains.chains[p.product, o.joint]
    if (o.joint != at.SINGLE) != (o.age == o.age):
        return at.HALF_A_COUPLE, 0
    if not chain.states:
        return at.MODEL_ON_TWO, 0
    if o.label != o.label or (o.label < model.first_states and not chain.is_model):
        return at.VALUED, 0
    for k in range(chain.states):
        if chains.states[chain.first_state + k].label == o.label:
            return at.VALUED, k
    return at.NO_SUCH_STATE, 0


@routine
def _contract_fault(p: Policy, o: Others, chain: Array, legs: Array, pays: bool) -> int:
    if o.joint != at.SINGLE:
        if min(o.mortality, o.pricing_mortality) < 0:
            return at.NO_SECOND_TABLE
        if not 0 <= o.age <= at.OLDEST:
            return at.SECOND_OUTSIDE
        # Extracts fill these with 0 or 1 where they do not apply.
        reverts = pays and o.joint not in (at.JOINT_LIFE, at.FIRST_BEFORE)
        if (0 < o.reversion < 1 or 0 < o.second_reversion < 1) and not reverts:
            return at.IDLE_SHARE
    if chain.by_matrix and p.end != np.floor(p.end):
        return at.PART_YEAR
    by_state = chain.is_model or o.joint in (at.REVERSIONARY, at.FIRST_AFTER)
    for leg in legs:
        if (leg.on == at.ON_SURVIVAL or leg.instalments > 0) and leg.end == np.inf:
            return at.ENDLESS_LEG
        if leg.on == at.ON_ANNUITY and p.guarantee > 0 and by_state:
            return at.NO_GUARANTEE
        widowed = o.joint in (at.LAST_SURVIVOR, at.FIRST_AFTER) and o.survivor_premium != 1
        if leg.of == at.OF_PAID and (widowed or o.joint == at.REVERSIONARY):
            return at.PAID_BY_PATH
    return at.VALUED


@routine
def _follow(move: Array, life: Life, age: float) -> None:
    """Take a move's rates from a life of this age at issue."""
    move.shape, move.rates, move.stop, move.multiple = (
        life.shape,
        life.rates,
        life.stop,
        life.multiple,
    )
    move.terms, move.term_count, move.age = life.terms, life.term_count, age
    move.start, move.limit, end = life.first - age, life.limit - age, life.end
    if life.term_count == 0 and life.multiple > 1:
        for x in range(life.stop - 1, life.first - 1, -1):
            end = x + 1.0 if life.multiple * pointer(life.rates, np.float64)[x] >= 1 else end
    move.end = end - age if move.at != move.at and move.factor > 0 else np.inf
    move.start = np.inf if life.fault else move.start


@routine
def _open_move(
    move: Array, rate: Array, p: Policy, o: Others, model: Model, on: Assumptions, chains: Chains
) -> None:
    move.kind, move.factor, move.at, move.until = rate.kind, rate.factor, rate.at, np.inf
    move.start, move.end, move.limit = 0.0, np.inf, np.inf
    move.extra = (0.0, p.extra, o.extra)[rate.adds]
    move.shocked = on.catastrophe * (rate.adds > 0)
    multiple = p.multiple if move.is_death else 1.0
    if rate.kind in (FIRST_LIFE, SECOND_LIFE):
        age, today, multiple = p.age, p.age_today, p.multiple
        entry = p.pricing_mortality if chains.is_pricing else p.mortality
        if rate.kind == SECOND_LIFE:
            age, today = o.age, o.age_today
            multiple = max(o.multiple * on.multiple, LEAST_MULTIPLE)
            entry = int(o.pricing_mortality if chains.is_pricing else o.mortality)
        _follow(move, life_on(model, entry, path_of(model, entry, age, today), multiple, 0.0), age)
    elif rate.kind == TABLE:
        path = path_of(chains, rate.mortality, p.age, p.age_today)
        _follow(move, life_on(chains, rate.mortality, path, multiple, 0.0), p.age)
    elif rate.kind != CONSTANT:
        move.shape, move.multiple, move.term_count = rate.shape, multiple, 0
        move.rates = int64(chains.yearly.ctypes.data) + 8 * (rate.first - rate.first_age)
        move.age, move.stop = p.age * (rate.kind == BY_AGE), rate.first_age + rate.years - 1
        move.start = rate.first_age - move.age
    elif o.joint == at.SINGLE:  # a common shock is no life's own mortality
        move.factor *= multiple


@inline
def life_of_move(move: Array) -> Life:
    rates, terms = (move.rates, 0, move.stop), (move.terms, move.term_count)
    before, after = (0, move.shape, move.multiple, 0.0, 0, 0), (0.0, 0.0, 0.0)
    return Life(*(before + rates + (np.inf, np.inf) + terms + after))


@routine
def _pay_shares(o: Others, chain: Array, chains: Chains, w: Work, k: int) -> None:
    """Fill state k's shares of the legs."""
    state = chains.states[chain.first_state + k]
    share = (1.0, o.reversion, o.second_reversion)[state.share]
    for leg in range(w.sizes[0]):
        w.in_state[k, leg] = (share if w.legs[leg].on == at.ON_ANNUITY else 1.0) * (
            (state.legs >> leg) & 1
        )
    w.in_state[k, 0] = (state.legs & 1) * (o.survivor_premium if state.share else 1.0)


@routine
def open_chain(
    p: Policy, o: Others, model: Model, on: Assumptions, chains: Chains, w: Work, every: bool
) -> int:
    """Ready `w` for a policy, and return any fault. With `every`, moves go on after its end."""
    chain, product = chains.chains[p.product, o.joint], model.products[p.product]
    legs = w.legs[: product.last_leg - product.first_leg]
    open_legs(p, model.legs[product.first_leg : product.last_leg], legs)
    fault = _contract_fault(p, o, chain, legs, product.pays != 0)
    if fault:
        return fault
    in_force = chain.states if every else chain.in_force
    w.sizes[0], w.sizes[2], w.sizes[3], count = len(legs), in_force, chain.states, 0
    for k in range(chain.states):
        w.closes[k] = np.inf
        _pay_shares(o, chain, chains, w, k)
    choices = int64(o.pricing_choices if chains.is_pricing else o.choices)
    for given in chains.moves[chain.first_move : chain.first_move + chain.moves]:
        if given.source >= in_force:
            continue
        choice = 0
        if given.is_lapse:
            choice = p.pricing_lapse if on.own_lapses else p.lapse
        elif given.place:
            choice = choices // given.place % (given.rates + 1)
        if choice == given.rates:
            return at.NO_RATES
        move, rate = w.moves[count], chains.choices[given.first_rate + choice]
        move.source, move.target = given.source, given.target
        move.is_death, move.is_lapse = given.is_death, given.is_lapse
        _open_move(move, rate, p, o, model, on, chains)
        if given.is_lapse:
            paying = p.premium_end if w.in_state[given.source, 0] > 0 else 0.0
            move.until = p.end if rate.paid_up else paying
        if rate.kind == CONSTANT and move.factor + move.extra + move.shocked == 0:
            continue
        for leg in range(len(legs)):
            own = w.in_state[given.source, 0] if legs[leg].of == at.OF_UNEARNED else 1.0
            w.on_move[count, leg] = own * ((given.legs >> leg) & 1)
        w.closes[move.source], count = min(w.closes[move.source], move.end), count + 1
    w.sizes[1] = count
    return at.VALUED


@inline
def table_fault(move: Array, of_first_life: int) -> int:
    if move.kind == FIRST_LIFE:
        return of_first_life
    return at.SECOND_OUTSIDE if move.kind == SECOND_LIFE else at.RATES_SHORT


@routine
def earliest(w: Work) -> tuple[float, int]:
    """The first time at which every move has a rate, and the fault of a valuation before then."""
    time, fault = 0.0, at.VALUED
    for move in w.moves[: w.sizes[1]]:
        if move.start > time + SAME:
            own = at.NO_SELECT_ROW if move.start == np.inf else at.BEFORE_TABLE
            time, fault = move.start, table_fault(move, own)
    return time, fault


@routine
def late_fault(w: Work, stop: float) -> int:
    """Whether the tables last until `stop`, with no life moving into a state that has emptied."""
    for move in w.moves[: w.sizes[1]]:
        needed = min(stop, w.closes[move.source], move.until)
        if needed > move.limit + SAME:
            return table_fault(move, at.TABLE_SHORT)
        if move.target < w.sizes[2] and needed > w.closes[move.target] + SAME:
            for other in w.moves[: w.sizes[1]]:
                if other.source == move.target and other.end < needed - SAME:
                    return at.STATE_EMPTIED
    return at.VALUED
