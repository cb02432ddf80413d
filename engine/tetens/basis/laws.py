"""Laws of mortality, each as a sum of the few kinds of term that the kernels integrate."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from tetens.io.settings import Section


@dataclass(frozen=True)
class Term:
    """level: a from age b to c. gompertz: a e^(bx). weibull: a x^b. de_moivre: a / (b − x).
    lognormal: the force when the log of the age at death is normal with mean a and sd b."""

    kind: str
    a: float
    b: float
    c: float = 0.0

    @property
    def last_force(self) -> float:
        """The limit at great ages."""
        if self.kind == "level":
            return self.a if self.c == math.inf else 0.0
        return math.inf if self.kind != "lognormal" and self.b > 0 else 0.0


Terms = tuple[Term, ...]


@dataclass(frozen=True)
class Law:
    name: str
    components: tuple[tuple[float, Terms], ...]  # each with its share of the lives at age 0

    @property
    def last_force(self) -> float:
        return min(sum(term.last_force for term in terms) for _, terms in self.components)

    @property
    def last_age(self) -> float:
        ends = ([t.b for t in terms if t.kind == "de_moivre"] for _, terms in self.components)
        return max(min(ages, default=math.inf) for ages in ends)


def _constant(mu: float) -> Terms:
    return (Term("level", mu, 0.0, math.inf),)


def _makeham(a: float, b: float, c: float) -> Terms:
    if b == 0 or c == 1:
        return _constant(a + b)
    return (*(_constant(a) if a else ()), Term("gompertz", b, math.log(c)))


def _ageing(s: Section) -> Terms:
    b, c = s.number("b", low=0, high=10), s.number("c", above=0, high=10)
    lowest = -b if c >= 1 else 0
    return _makeham(s.number("a", 0.0, low=lowest, high=100), b, c)


def _piecewise(s: Section) -> Terms:
    ages, forces = s.numbers("ages"), s.numbers("mu")
    if ages[0] != 0 or any(a >= b for a, b in pairwise(ages)):
        raise s.error("must start at 0 and rise; correct it", "ages")
    if len(forces) != len(ages) or not all(0 <= mu <= 100 for mu in forces):
        raise s.error(f"needs a force from 0 to 100 for each of the {len(ages)} ages", "mu")
    spans = pairwise((*ages, math.inf))
    return tuple(Term("level", mu, *span) for mu, span in zip(forces, spans, strict=True))


def _weibull(s: Section) -> Terms:
    k, n = s.number("k", above=0), s.number("n", above=-1, high=50)
    return (Term("weibull", k, n),) if n else _constant(k)


def _de_moivre(s: Section) -> Terms:
    return (
        Term("de_moivre", s.number("alpha", 1.0, above=0), s.number("omega", above=0, high=1000)),
    )


def _lognormal(s: Section) -> Terms:
    return (Term("lognormal", s.number("mu"), s.number("sigma", above=0)),)


_LAWS: dict[str, tuple[tuple[str, ...], Callable[[Section], Terms]]] = {
    "constant_force": (("mu",), lambda s: _constant(s.number("mu", low=0, high=100))),
    "piecewise_force": (("ages", "mu"), _piecewise),
    "de_moivre": (("omega", "alpha"), _de_moivre),
    "gompertz": (("b", "c"), _ageing),
    "makeham": (("a", "b", "c"), _ageing),
    "weibull": (("k", "n"), _weibull),
    "lognormal": (("mu", "sigma"), _lognormal),
}
PARAMETERS = ("components", *dict.fromkeys(key for keys, _ in _LAWS.values() for key in keys))

NAMED = {
    "sult": Law("Standard Ultimate Life Table", ((1.0, _makeham(0.00022, 2.7e-6, 1.124)),)),
    "ilt": Law("Illustrative Life Table", ((1.0, _makeham(0.0007, 0.00005, 10**0.04)),)),
}


def read_law(section: Section, *other_keys: str) -> Law:
    name = section.choice("law", [*_LAWS, "mixture", *NAMED])
    if name in NAMED:
        section.only("law", *other_keys)
        return NAMED[name]
    if name == "mixture":
        section.only("law", "components", *other_keys)
        return _mixture(section)
    keys, read = _LAWS[name]
    section.only("law", *keys, *other_keys)
    if name == "makeham":
        section.number("a")
    terms = read(section)
    shown = ", ".join(f"{key} = {section.values[key]}" for key in keys if key in section)
    return Law(f"{name} ({shown})", ((1.0, terms),))


def _mixture(section: Section) -> Law:
    entries = section.each("components")
    if len(entries) > 100 or any(entry.values.get("law") == "mixture" for entry in entries):
        raise section.error("must list up to 100 laws that are not mixtures", "components")
    parts = [(entry.number("weight", low=0), read_law(entry, "weight")) for entry in entries]
    total = sum(weight for weight, _ in parts)
    if abs(total - 1) > 1e-9:
        raise section.error(f"has weights that add up to {total:g}; make them add up to 1")
    name = " and ".join(f"{weight:g} of {law.name}" for weight, law in parts)
    components = tuple(
        (w * share, terms) for w, law in parts for share, terms in law.components if w
    )
    return Law(f"mixture of {name}", components)
