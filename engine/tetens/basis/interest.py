"""Interest: a flat rate or a curve, as the force in each year or month."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from tetens.basis.conditions import When, for_rows, read_conditions
from tetens.basis.file_keys import FILE_KEYS, describe, read_choice
from tetens.io import limits
from tetens.io.assumptions.curves import COMPOUNDINGS, Curve, read_curve
from tetens.io.layout.choice import UNITS
from tetens.io.settings import Section

_FORMS = ("rate", "force", "discount_rate", "discount_factor", "nominal_rate")
_CURVES = ("spot", "forward", "file")
_COMPANIONS = {
    "nominal_rate": ("frequency",),
    "spot": ("period", "unit", "compounding"),
    "forward": ("period", "unit", "compounding"),
    "file": (*FILE_KEYS, "curve", "compounding"),
}
_MONTHS = {"year": 12, "month": 1}
_LOWEST, _HIGHEST = math.log(0.1), math.log(101)


@dataclass(frozen=True)
class Interest:
    """The annual force δ in each successive step, a year or a month. The last runs on."""

    name: str
    forces: tuple[float, ...]
    steps_per_year: int = 1
    when: When = ()

    def __str__(self) -> str:
        return self.name + for_rows(self.when)

    def same_as(self, other: "Interest") -> bool:
        """Whatever their names."""
        return replace(self, name=other.name) == other

    def shifted(self, shifts: Sequence[float]) -> "Interest":
        """With each year's forward rates, annual effective, raised. The last shift runs on."""
        steps, forces = self.steps_per_year, []
        for k in range(max(len(self.forces), (len(shifts) - 1) * steps + 1)):
            force, shift = (
                self.forces[min(k, len(self.forces) - 1)],
                shifts[min(k // steps, len(shifts) - 1)],
            )
            forces.append(math.log(max(math.exp(force) + shift, 1e-9)))
        name = f"{self.name}, {100 * shifts[0]:+g}%" + " in the first year" * (len(shifts) > 1)
        return replace(self, name=name, forces=tuple(forces))


def read_interest(section: Section) -> Interest:
    section.only(*_FORMS, *_CURVES, "frequency", "period", *_COMPANIONS["file"], "when")
    key = section.one_of(*_FORMS, *_CURVES)
    section.only(key, *_COMPANIONS.get(key, ()), "when")
    if key in _FORMS:
        forces, steps = [_flat_force(section, key)], 1
        name = f"{100 * math.expm1(forces[0]):.6g}% a year"
    else:
        source, curve = _from_file(section) if key == "file" else ("", _inline(section, key))
        section.doubt(key, max(curve.rates.values(), key=abs))
        steps = 12 if any(months % 12 for months in curve.rates) else 1
        forces = _forces(curve, 12 // steps)
        years, months = divmod(max(curve.rates), 12)
        span = f"{12 * years + months} months" if months else f"{years} year" + "s" * (years > 1)
        name = f"{curve.kind} curve of {span}{source}"
    if not all(_LOWEST <= force <= _HIGHEST for force in forces):
        raise section.error("gives a year's rate outside −90% to 10,000%; write 4% as 0.04", key)
    while len(forces) > 1 and forces[-1] == forces[-2]:
        forces.pop()
    when = read_conditions(section.inside("when"))
    return Interest(name, tuple(forces), steps if len(forces) > 1 else 1, when)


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


def _from_file(section: Section) -> tuple[str, Curve]:
    choice = read_choice(section)
    curve = read_curve(
        section.file("file"),
        sheet=section.text("sheet", None),
        choice=choice,
        curve=section.text("curve", None),
        compounding=section.choice("compounding", COMPOUNDINGS, None),
    )
    return " from " + ", ".join([str(section.values["file"]), *describe(choice)]), curve


def _inline(section: Section, kind: str) -> Curve:
    step = _MONTHS[section.choice("period", _MONTHS, "year")]
    per = UNITS[section.choice("unit", UNITS, "fraction")]
    effective = COMPOUNDINGS[section.choice("compounding", COMPOUNDINGS, "annual")]
    quoted = section.numbers(kind, most=12 * limits.LAST_MATURITY // step)
    # A wild rate is refused later, and converting it could overflow.
    rates = (effective(x / per) if -1 < x / per < 100 else x / per for x in quoted)
    return Curve(kind, {step * k: rate for k, rate in enumerate(rates, 1)})


def _forces(curve: Curve, step: int) -> list[float]:
    """The force in each `step` months, which is constant from one maturity to the next."""
    forces: list[float] = []
    before = 0.0
    for months, rate in curve.rates.items():
        now, count = math.log1p(rate) if rate > -1 else -math.inf, months // step - len(forces)
        # Written so that equal spot rates give exactly equal forces.
        rise = len(forces) * (now - before) / count if curve.kind == "spot" else 0.0
        forces += [now + rise] * count
        before = now
    return forces
