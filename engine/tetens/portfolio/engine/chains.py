"""Each product, on one life, two lives or a model, as the chain of states that kernels take."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from tetens.basis.assumptions import Assumptions
from tetens.basis.basis import Resolved
from tetens.basis.exits import NO_LAPSES, Rate, Rates
from tetens.basis.models import Dependence
from tetens.basis.mortality import Mortality
from tetens.contracts.legs import Leg
from tetens.contracts.products import Product
from tetens.io.settings import plain
from tetens.kernels import layout as at
from tetens.kernels import model as m
from tetens.portfolio.columns.states import ALIVE, BOTH, DEAD, FIRST, LAPSED, SECOND, state_labels
from tetens.portfolio.engine.model import all_tables
from tetens.portfolio.engine.paths import SHAPES
from tetens.portfolio.engine.yearly import Yearly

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
    paid_on = tuple(frozenset(x for x in moves if _pays(leg, x, joint)) for leg in legs)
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


def build_chains(basis: Resolved) -> m.Chains:
    labels = {plain(name): k for k, name in enumerate(state_labels(basis)[0])}
    chains, rates = m.Chain.zeros(2, len(basis.products), at.JOINT_TYPES), _Rates(all_tables(basis))
    states, moves = list[dict[str, float]](), list[dict[str, float]]()
    for side, given in enumerate((basis.valuation, basis.priced_on)[: 1 + bool(basis.pricing)]):
        for number, product in enumerate(basis.products):
            for joint in range(1 if product.model else at.JOINT_TYPES):
                chain = chain_of(basis, given, product, joint)
                record = {
                    **{"first_state": len(states), "states": len(chain.states)},
                    **{"first_move": len(moves), "moves": len(chain.moves)},
                    **{"in_force": chain.in_force, "is_model": bool(product.model)},
                    "by_matrix": bool(product.model and given.models[product.model].by_matrix),
                }
                for name, value in record.items():
                    chains[name][side:, number, joint] = value
                survivors = {FIRST: 1, SECOND: 2} if joint else {}
                states += [
                    {
                        "label": labels[plain(name)],
                        "legs": _bits(name, chain.paid_in),
                        "survivor": survivors.get(name, 0),
                    }
                    for name in chain.states
                ]
                moves += [
                    {
                        "source": chain.states.index(move.source),
                        "target": chain.states.index(move.target),
                        "legs": _bits(move, chain.paid_on),
                        **{"is_death": move.event == "death", "is_lapse": move.event == "lapse"},
                        **rates.find(move, given),
                    }
                    for move in chain.moves
                ]
    tables = m.State.table(states), m.Transition.table(moves), m.Rate.table(rates.records)
    return m.Chains(chains, *tables, rates.yearly.array())


def _bits(item: object, sets: tuple[frozenset[object], ...]) -> int:
    return sum(1 << k for k, members in enumerate(sets) if item in members)


class _Rates:
    def __init__(self, tables: tuple[Mortality, ...]) -> None:
        self.records: list[dict[str, float]] = []
        self.yearly, self._tables, self._firsts = Yearly(), tables, dict[tuple[Rates, int], int]()

    @cached_property
    def _numbers(self) -> dict[Mortality, int]:
        return {table: k for k, table in enumerate(self._tables)}

    def find(self, move: _Move, given: Assumptions) -> dict[str, float]:
        """Where the move's rates start, how many there are, and the place of a row's choice."""
        first = self._firsts.setdefault((move.rates, move.life), len(self.records))
        if first == len(self.records):
            self.records += [self._record(rate, move.life) for rate in move.rates]
        place = given.choice_places.get(tuple(rate.when for rate in move.rates), 0)
        return {"first_rate": first, "rates": len(move.rates), "place": place}

    def _record(self, rate: Rate, life: int) -> dict[str, float]:
        kind = m.CONSTANT
        if rate.of_mortality:
            kind = m.SECOND_LIFE if life == 2 else m.FIRST_LIFE
        elif rate.table:
            kind = m.TABLE
        elif rate.yearly:
            kind = m.BY_YEAR if rate.first_age is None else m.BY_AGE
        return {
            **{"kind": kind, "life": life, "factor": rate.factor, "paid_up": rate.paid_up},
            "mortality": self._numbers[rate.table] if rate.table else 0,
            **{"first": self.yearly.add(rate.chances), "years": len(rate.yearly)},
            **{"first_age": rate.first_age or 0, "most": max(rate.chances, default=0.0)},
            "shape": SHAPES[rate.fractional],
            **{"per_year": rate.instants if rate.at else 0, "at": rate.at or math.nan},
        }
