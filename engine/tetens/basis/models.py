"""Multi-state models, and how two lives depend on each other."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from tetens.basis.conditions import check_reachable, read_conditions
from tetens.basis.exits import Rate, Rates, read_rate
from tetens.contracts.legs import Leg, kind_of
from tetens.io.settings import Section, is_number, plain
from tetens.kernels.runtime.records import Floats

MOST_STATES = 15
_MATRIX_KEYS = ("matrix", "matrices", "first_age")


@dataclass(frozen=True)
class Transition:
    source: str
    target: str
    rates: Rates


@dataclass(frozen=True)
class StateModel:
    """A policy starts in the first state. A move into one named `dead` is a death."""

    states: tuple[str, ...]
    transitions: tuple[Transition, ...]
    by_matrix: bool

    @property
    def dead(self) -> str | None:
        return next((name for name in self.states if plain(name) == "dead"), None)


@dataclass(frozen=True)
class Dependence:
    common_shock: float = 0.0  # a force that kills both lives, or the one that is left
    bereavement: float = 1.0  # multiplies the survivor's force


def read_dependence(section: Section) -> Dependence:
    section.only("common_shock", "bereavement")
    shock = section.rate("common_shock", 0.0, low=0)
    return Dependence(shock, section.number("bereavement", 1.0, low=0.1, high=20))


def read_model(section: Section, usual: StateModel | None) -> StateModel:
    """In pricing or a scenario, the states are those of the `usual` model."""
    section.only("states", "transitions", *_MATRIX_KEYS)
    states = usual.states if usual and "states" not in section else section.texts("states")
    if not 2 <= len({*map(plain, states)} - {""}) == len(states) <= MOST_STATES:
        raise section.error(f"needs 2 to {MOST_STATES} different names", "states")
    if usual and states != usual.states:
        raise section.error("differ from those of the model itself; leave them out", "states")
    if section.one_of("transitions", "matrix", "matrices") == "transitions":
        section.only("states", "transitions")
        entries = section.each("transitions")
    else:
        section.values.pop("states", None)
        entries = [section]
    matrices = [entry for entry in entries if "matrix" in entry or "matrices" in entry]
    if 0 < len(matrices) < len(entries):
        raise section.error("mixes matrices with single transitions; use one kind")
    moves = (_from_matrices if matrices else _from_rates)(entries, states)
    if not any(move.source == states[0] for move in moves):
        raise section.error(f"has no move out of '{states[0]}'; list first the state at issue")
    model = StateModel(states, moves, bool(matrices))
    if any(move.source == model.dead for move in moves):
        raise section.error(f"has a move out of '{model.dead}'; remove it, or rename the state")
    return model


def why_never_paid(leg: Leg, model: StateModel) -> str | None:
    """What the model lacks for the leg to be paid, if anything."""
    moves = {(move.source, move.target) for move in model.transitions}
    if kind_of(leg.on) != "death":
        entered = {model.states[0], *(target for _, target in moves)}
        return next((f"no move into '{x}'" for x in leg.states if x not in entered), None)
    targets = (model.dead,) if leg.on == "death" else leg.to
    paying = [(a, b) for a, b in moves if b in targets and a in (leg.states or (a,))]
    if leg.on == "lapse" or paying:
        return None
    sources = " from " + " or ".join(map(repr, leg.states)) if leg.states else ""
    return f"no move{sources} to " + " or ".join(map(repr, targets))


def _from_rates(entries: list[Section], states: tuple[str, ...]) -> tuple[Transition, ...]:
    found: dict[tuple[str, str], list[tuple[Section, Rate]]] = defaultdict(list)
    for entry in entries:
        sources, target = entry.choices("from", states), entry.choice("to", states)
        if target in sources:
            raise entry.error("is also where the move is from; staying needs no transition", "to")
        rate = read_rate(entry, "from", "to")
        for source in sources:
            found[source, target].append((entry, rate))
    for pairs in found.values():
        check_reachable([entry for entry, _ in pairs], [rate.when for _, rate in pairs])
    return tuple(Transition(*ends, tuple(r for _, r in pairs)) for ends, pairs in found.items())


def _from_matrices(entries: list[Section], states: tuple[str, ...]) -> tuple[Transition, ...]:
    """Each entry off the diagonal is a move on the anniversary."""
    whens = [read_conditions(entry.inside("when")) for entry in entries]
    check_reachable(entries, whens)
    tables = [_matrices(entry, states) for entry in entries]
    ages = [e.whole("first_age", low=0, high=200) if "first_age" in e else None for e in entries]
    return tuple(
        Transition(
            source,
            target,
            tuple(
                Rate(when, yearly=tuple(table[:, j, k].tolist()), first_age=age, at=1.0)
                for when, table, age in zip(whens, tables, ages, strict=True)
            ),
        )
        for j, source in enumerate(states)
        for k, target in enumerate(states)
        if j != k and any(table[:, j, k].any() for table in tables)
    )


def _matrices(section: Section, states: tuple[str, ...]) -> Floats:
    section.only(*_MATRIX_KEYS, "when")
    key, size = section.one_of("matrix", "matrices"), len(states)
    try:
        given = np.array([section.values[key]] if key == "matrix" else section.values[key], object)
    except ValueError:
        given = np.zeros(0)
    if given.shape[1:] != (size, size) or len(given) > 300 or not all(map(is_number, given.flat)):
        each = "" if key == "matrix" else "up to 300 matrices, each with "
        raise section.error(f"needs {each}{size} rows of {size} numbers, one for each state", key)
    table = given.astype(float)
    for year, row in np.ndindex(table.shape[:2]):
        chances = table[year, row]
        where = f"in the row for '{states[row]}'" + f" of matrix {year + 1}" * (key == "matrices")
        if chances.min() < 0:
            raise section.error(f"has a negative probability {where}; correct it")
        if abs(chances.sum() - 1) > 1e-9:
            raise section.error(
                f"has probabilities that add up to {chances.sum():.10g} {where}; "
                "make them add up to 1"
            )
    return table
