"""Each product, on one life, two lives or a model, as the chain of states that kernels take."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tetens.basis.assumptions import Assumptions
from tetens.basis.basis import Resolved
from tetens.basis.exits import NO_LAPSES, Rate, Rates
from tetens.basis.models import Dependence
from tetens.contracts.legs import Leg
from tetens.contracts.products import Product
from tetens.io.settings import plain
from tetens.kernels import chains as on
from tetens.kernels import layout as at
from tetens.portfolio.paths import SHAPES, Paths
from tetens.portfolio.states import ALIVE, BOTH, DEAD, FIRST, LAPSED, SECOND, state_labels

# By joint type: the states that pay premiums, those that pay benefits, and the deaths that pay.
_ALL, _ANY_LAST = (BOTH, FIRST, SECOND), ((BOTH, DEAD), (FIRST, DEAD), (SECOND, DEAD))
_COUPLES = {
    at.JOINT_LIFE: ((BOTH,), (BOTH,), ((BOTH, FIRST), (BOTH, SECOND), (BOTH, DEAD))),
    at.LAST_SURVIVOR: (_ALL, _ALL, _ANY_LAST),
    at.REVERSIONARY: ((BOTH,), (SECOND,), ((SECOND, DEAD),)),
    at.FIRST_BEFORE: ((BOTH,), (BOTH,), ((BOTH, SECOND),)),
    at.FIRST_AFTER: ((BOTH, FIRST), (FIRST,), ((FIRST, DEAD),)),
}


@dataclass(frozen=True)
class _Move:
    source: str
    target: str
    rates: Rates
    event: str  # what a leg must be `on` to pay it, besides any transition
    life: int = 0  # 1 or 2: the life whose own mortality, and extra force, it has


@dataclass(frozen=True)
class Chain:
    """`paid_in` has the states in which each leg is paid, and `paid_on` the moves."""

    states: tuple[str, ...]
    in_force: int  # how many of them, from the first
    moves: tuple[_Move, ...]
    paid_in: tuple[frozenset[str], ...]
    paid_on: tuple[frozenset[_Move], ...]


def chain_of(basis: Resolved, given: Assumptions, product: Product, joint: int) -> Chain:
    """Its states and legs are the same on any assumptions, so that a row has one state in all."""
    states, moves = _moves(given, product, joint)
    every = [
        *_moves(basis.valuation, product, joint)[1],
        *_moves(basis.priced_on, product, joint)[1],
    ]
    going = {move.source for move in every}
    legs = (product.premium, *product.legs)
    paid_in = tuple(frozenset(_paid_in(leg, product, joint, states, going)) for leg in legs)
    active = {states[0]}.union(*paid_in)
    active |= {move.source for move in every for leg in legs if _pays(leg, move, joint)}
    for _ in states:
        active |= {move.source for move in every if move.target in active}
    # An income to a family is in force after the death, but cannot lapse.
    moves += _exits(given, product, [x for x in states if x in active and plain(x) != DEAD])
    states = (*states, *(move.target for move in moves))
    ordered = tuple(dict.fromkeys([*(name for name in states if name in active), *states]))
    paid_on = tuple(frozenset(m for m in moves if _pays(leg, m, joint)) for leg in legs)
    return Chain(ordered, len(active), tuple(moves), paid_in, paid_on)


def _moves(given: Assumptions, product: Product, joint: int) -> tuple[tuple[str, ...], list[_Move]]:
    own = (Rate(of_mortality=True),)
    if product.model:
        model = given.models[product.model]
        moves = [
            _Move(t.source, t.target, t.rates, "death" if t.target == model.dead else "")
            for t in model.transitions
        ]
        # A row's extra force, and a catastrophe, strike in every state that can be left.
        sources = dict.fromkeys(move.source for move in moves) if model.dead else ()
        extra = [_Move(name, str(model.dead), (Rate(factor=0),), "death", 1) for name in sources]
        return model.states, moves + extra
    if joint == at.SINGLE:
        return (ALIVE, DEAD), [_Move(ALIVE, DEAD, own, "death", 1)]
    ties: Dependence = given.two_lives
    alone = (replace(own[0], factor=ties.bereavement),)
    return (*_ALL, DEAD), [
        _Move(BOTH, SECOND, own, "death", 1),
        _Move(BOTH, FIRST, own, "death", 2),
        _Move(FIRST, DEAD, alone, "death", 1),
        _Move(SECOND, DEAD, alone, "death", 2),
        *(_Move(name, DEAD, (Rate(factor=ties.common_shock),), "death") for name in _ALL),
    ]


def _exits(given: Assumptions, product: Product, states: list[str]) -> list[_Move]:
    causes = {name: (given.decrements[name], name) for name in product.decrements}
    causes |= {LAPSED: (given.lapse, "lapse")} if given.lapse != NO_LAPSES else {}
    return [_Move(name, to, *how) for to, how in causes.items() for name in states if name != to]


def _paid_in(
    leg: Leg, product: Product, joint: int, states: tuple[str, ...], going: set[str]
) -> tuple[str, ...]:
    if leg.on not in ("premium", "annuity", "survival"):
        return ()
    if joint:
        return _COUPLES[joint][0] if leg.on == "premium" else _COUPLES[joint][1]
    usual = tuple(going) if leg.on == "survival" and product.model else states[:1]
    return leg.states or usual


def _pays(leg: Leg, move: _Move, joint: int) -> bool:
    if leg.states and move.source not in leg.states:
        return False
    if leg.on == "transition":
        return move.target in leg.to
    if joint and leg.on == move.event == "death":
        return (move.source, move.target) in _COUPLES[joint][2]
    return leg.on == move.event


def build_chains(basis: Resolved, pricing: bool, year: float) -> on.Chains:
    given = basis.priced_on if pricing else basis.valuation
    labels = {plain(name): k for k, name in enumerate(state_labels(basis)[0])}
    chains = np.zeros((len(basis.products), at.JOINT_TYPES), on.CHAIN)
    rates, states, moves = _RateRecords(given), list[tuple[int, ...]](), list[tuple[int, ...]]()
    for number, product in enumerate(basis.products):
        for joint in range(1 if product.model else at.JOINT_TYPES):
            chain = chain_of(basis, given, product, joint)
            by_matrix = bool(product.model and given.models[product.model].by_matrix)
            chains[number, joint] = (
                *(len(states), len(chain.states), chain.in_force, len(moves), len(chain.moves)),
                *(bool(product.model), by_matrix),
            )
            shares = {SECOND: on.AFTER_FIRST, FIRST: on.AFTER_SECOND} if joint else {}
            states += [
                (labels[plain(name)], _bits(name, chain.paid_in), shares.get(name, on.FULL))
                for name in chain.states
            ]
            moves += [
                (
                    *map(chain.states.index, (move.source, move.target)),
                    *(_bits(move, chain.paid_on), move.event == "death", move.event == "lapse"),
                    *rates.find(move),
                )
                for move in chain.moves
            ]
    paths = Paths(tuple(rates.tables), year)
    return on.Chains(
        *(paths.mortalities, paths.paths, paths.rates, paths.peaks, paths.terms, year, chains),
        *(np.array(states, on.STATE), np.array(moves, on.MOVE), np.array(rates.records, on.RATE)),
        *(np.array(rates.yearly, np.float64), pricing),
    )


def _bits(item: object, sets: tuple[frozenset, ...]) -> int:
    return sum(1 << k for k, members in enumerate(sets) if item in members)


class _RateRecords:
    def __init__(self, given: Assumptions) -> None:
        self.records: list[tuple[float, ...]] = []
        self.tables: list = []
        self.yearly: list[float] = []
        self._places, self._firsts = given.choice_places, dict[tuple[Rates, int], int]()

    def find(self, move: _Move) -> tuple[int, int, int]:
        """Where the move's rates start, how many there are, and the place of a row's choice."""
        if (move.rates, move.life) not in self._firsts:
            self._firsts[move.rates, move.life] = len(self.records)
            self.records += [self._record(rate, move.life) for rate in move.rates]
        place = self._places.get(tuple(rate.when for rate in move.rates), 0)
        return self._firsts[move.rates, move.life], len(move.rates), place

    def _record(self, rate: Rate, life: int) -> tuple[float, ...]:
        kind = on.CONSTANT
        if rate.of_mortality:
            kind = on.SECOND_LIFE if life == 2 else on.FIRST_LIFE
        elif rate.table:
            kind = on.TABLE
            self.tables += [rate.table] * (rate.table not in self.tables)
        elif rate.yearly:
            kind = on.BY_YEAR if rate.first_age is None else on.BY_AGE
        table, first = self.tables.index(rate.table) if rate.table else 0, len(self.yearly)
        self.yearly += rate.yearly
        return (
            *(kind, life, table, first, len(rate.yearly), rate.first_age or 0),
            *(SHAPES[rate.fractional], rate.paid_up, rate.factor, rate.at or math.nan),
        )
