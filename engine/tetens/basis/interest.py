"""Interest: a flat rate or a curve, as the force in each year."""

import math
from dataclasses import dataclass
from itertools import pairwise

from tetens.io.curves import read_curve
from tetens.io.settings import Section

_FORMS = ("rate", "force", "discount_rate", "discount_factor", "nominal_rate")
_CURVES = ("spot", "forward", "file")
_COMPANIONS = {"nominal_rate": ("frequency",), "file": ("sheet", "column", "curve")}
_LOWEST, _HIGHEST = math.log(0.1), math.log(101)


@dataclass(frozen=True)
class Interest:
    """δ in years 1, 2, …; the last runs on."""

    name: str
    forces: tuple[float, ...]


def read_interest(section: Section) -> Interest:
    section.only(*_FORMS, *_CURVES, "frequency", "sheet", "column", "curve")
    key = section.one_of(*_FORMS, *_CURVES)
    section.only(key, *_COMPANIONS.get(key, ()))
    if key in _FORMS:
        forces = [_flat_force(section, key)]
        name = f"{100 * math.expm1(forces[0]):.6g}% a year"
    else:
        name, forces = _curve(section, key)
    if not all(_LOWEST <= force <= _HIGHEST for force in forces):
        raise section.error("gives a year's rate outside −90% to 10,000%; write 4% as 0.04", key)
    while len(forces) > 1 and forces[-1] == forces[-2]:
        forces.pop()
    return Interest(name, tuple(forces))


def _flat_force(section: Section, key: str) -> float:
    if key == "discount_factor":
        return -math.log(section.number(key, above=0))
    value = section.rate(key)
    if key == "discount_rate":
        return -math.log1p(-value) if value < 1 else math.inf
    if key == "nominal_rate":
        m = section.number("frequency", above=0)
        return m * math.log1p(value / m) if value > -m else -math.inf
    return value if key == "force" else math.log1p(value)


def _curve(section: Section, key: str) -> tuple[str, list[float]]:
    if key == "file":
        kind: str
        options = {name: section.text(name, None) for name in _COMPANIONS["file"]}
        kind, rates = read_curve(section.file(key), **options)
        source = ", ".join(str(x) for x in (section.values[key], options["column"]) if x)
        name = f"{kind} curve of {len(rates)} years from {source}"
    else:
        kind, rates = key, section.numbers(key, most=300)
        name = f"{kind} curve of {len(rates)} years"
    section.doubt(key, max(rates, key=abs))
    forces = [math.log1p(rate) if rate > -1 else -math.inf for rate in rates]
    if kind == "spot":
        # Written so that equal spot rates give exactly equal forces.
        steps = enumerate(pairwise([0.0, *forces]))
        forces = [now + year * (now - before) for year, (before, now) in steps]
    return name, forces
