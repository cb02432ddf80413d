"""Scenarios: named changes to the valuation's assumptions, which strike every life together."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from tetens.basis.assumptions import ASSUMED, Assumptions, read_assumptions
from tetens.basis.exits import NO_LAPSES, Rates
from tetens.basis.mortality import Improvement, Mortality
from tetens.basis.periodic import running_on
from tetens.basis.projection import PathScale, Trend, read_trend
from tetens.io.assumptions.rates import ImprovementScale
from tetens.io.limits import LAST_MATURITY
from tetens.io.settings import Section, plain

BASE = "base"
MOST_SCENARIOS = 2000
_SHOCKS = (
    *("mortality_multiple", "catastrophe", "interest_shift"),
    *("expense_multiple", "inflation_shift", "lapse_multiple"),
)
_BY_ROW = ("mass_lapse", "adverse_only")
_DRAWING = ("projection", "paths", "seed")


@dataclass(frozen=True)
class Drawn:
    """One section's paths of mortality. `scenario` is the section before they are drawn."""

    scenario: "Scenario"
    projection: Trend
    paths: int
    seed: int


@dataclass(frozen=True)
class Scenario:
    name: str
    assumptions: Assumptions
    probability: float | None = None
    drawn: Drawn | None = None
    mass_lapse: float = 0.0  # the share that lapses at once, of each row that can
    adverse_only: bool = False

    @property
    def by_row(self) -> bool:
        """Whether a row's result is more than its value on the scenario's assumptions."""
        return bool(self.mass_lapse) or self.adverse_only


def read_scenarios(section: Section, usual: Assumptions) -> tuple[Scenario, ...]:
    if len(section.values) > MOST_SCENARIOS:
        raise section.error(f"has over {MOST_SCENARIOS:,} scenarios; keep fewer")
    found: list[Scenario] = []
    for name in section.values:
        own = section.inside(name)
        scenario = _read(name, own, usual)
        found += _draw(scenario, own) if any(key in own for key in _DRAWING) else [scenario]
        if len(found) > MOST_SCENARIOS:
            raise section.error(f"has over {MOST_SCENARIOS:,} scenarios and paths; keep fewer")
    if len({scenario.name for scenario in found}) < len(found):
        raise section.error("has a scenario with the name of another's path; rename it")
    if (total := sum(scenario.probability or 0 for scenario in found)) > 1 + 1e-9:
        paths = ", and give paths their total probability" * any(s.drawn for s in found)
        raise section.error(
            f"has probabilities that add up to {total:g}; keep them within 1{paths}"
        )
    return tuple(found)


def _draw(scenario: Scenario, section: Section) -> list[Scenario]:
    """A scenario for each path. They share the section's probability, or else all of it."""
    trend = getattr(section.values.get("projection"), "_trend", None)
    trend = trend or read_trend(section.file("projection"))
    count = section.whole("paths", low=2, high=MOST_SCENARIOS)
    seed = section.whole("seed", 0, low=0, high=2**53)
    if scenario.probability is None:
        scenario = replace(scenario, probability=1.0)
    on, drawn = scenario.assumptions, Drawn(scenario, trend, count, seed)
    starts = [_start(entry, drawn, section) for entry in on.mortality]

    def along(path: int) -> Scenario:
        mortality = tuple(
            replace(entry, improvement=Improvement(scale.along(path), year))
            for entry, (scale, year) in zip(on.mortality, starts, strict=True)
        )
        share = (scenario.probability or 0) / count
        name, own = f"{scenario.name} {path}", replace(on, mortality=mortality)
        return replace(scenario, name=name, assumptions=own, probability=share, drawn=drawn)

    return [along(path) for path in range(1, count + 1)]


def _start(entry: Mortality, drawn: Drawn, section: Section) -> tuple[PathScale, int]:
    """An entry's scale before any shock, and its base year."""
    if entry.fractional is None:
        raise section.error(
            f'changes the law {entry.name} by whole ages; add fractional = "udd" to its [mortality]'
        )
    usual, year = None, drawn.projection.last_year
    if entry.improvement and isinstance(entry.improvement.scale, ImprovementScale):
        usual, year = entry.improvement.scale, entry.improvement.base_year
    return PathScale.central(drawn.projection, usual, drawn.seed), year


def _read(name: str, section: Section, usual: Assumptions) -> Scenario:
    section.only(*_SHOCKS, *_BY_ROW, *ASSUMED, *_DRAWING, "probability")
    if plain(name) == BASE:
        raise section.error("has the name of the basis itself; choose another")
    if not section.values.keys() - {"probability", "adverse_only"}:
        raise section.error("changes nothing; add a line such as mortality_multiple = 1.15")
    on = shifted(read_assumptions(section, usual), *_shifts(section))
    if min(min(curve.forces) for curve in on.interest) < math.log(0.1):
        raise section.error("takes a rate below −90%; write 1% as 0.01", "interest_shift")
    multiple = section.number("mortality_multiple", 1.0, low=0, high=20)
    dying = section.number("catastrophe", 0.0, low=0, high=0.9)
    section.doubt("catastrophe", dying, limit=0.1)
    scale, rise = section.number("expense_multiple", 1.0, low=0, high=20), 0.0
    if "inflation_shift" in section:
        least = min(entry.renewal.inflation for entry in on.expenses)
        rise = section.rate("inflation_shift", low=-0.9 - least)
    for key in ("expense_multiple", "inflation_shift"):
        if key in section and not on.has_expenses:
            raise section.error("changes nothing, as there are no [expenses]; add them", key)
    on = replace(
        on,
        expenses=tuple(entry.dearer(scale, rise) for entry in on.expenses),
        catastrophe=-math.log1p(-dying),
        mortality_multiple=multiple,
        lapse=_lapses(section, on.lapse),
    )
    probability = section.number("probability", low=0, high=1) if "probability" in section else None
    leaving, adverse = _mass_lapse(section, on.lapse), section.flag("adverse_only")
    if adverse and any(key in section for key in ("probability", *_DRAWING)):
        raise section.error(
            "is a stress test and not an event that could happen, so the scenario cannot have a "
            "probability or paths; drop one or the other",
            "adverse_only",
        )
    return Scenario(name, on, probability, mass_lapse=leaving, adverse_only=adverse)


def _mass_lapse(section: Section, lapse: Rates) -> float:
    share = section.number("mass_lapse", 0.0, low=0, high=100)
    if share > 1:
        raise section.error(f"is above 1; for {share:g}%, write {share / 100:g}", "mass_lapse")
    if share and not any(any(rate.yearly) for rate in lapse):
        raise section.error(
            "changes nothing, as only a policy with a lapse rate can lapse; add [lapse] with a "
            "rate above 0, to the basis or to this scenario",
            "mass_lapse",
        )
    return share


def _lapses(section: Section, lapse: Rates) -> Rates:
    if "lapse_multiple" in section and lapse == NO_LAPSES:
        raise section.error("changes nothing, as there is no [lapse]; add it", "lapse_multiple")
    multiple = section.number("lapse_multiple", 1.0, low=0, high=100)
    # A rate that is spread through the year must leave someone at its end.
    return tuple(
        replace(r, yearly=tuple(min(multiple * x, 1 if r.at else 1 - 1e-6) for x in r.yearly))
        if multiple != 1
        else r
        for r in lapse
    )


def _shifts(section: Section) -> tuple[float, ...]:
    key = "interest_shift"
    if isinstance(given := section.values.get(key, 0.0), str) or not isinstance(given, Iterable):
        return (section.rate(key, 0.0),)
    shifts = section.numbers(key, most=LAST_MATURITY)
    if max(shifts) > 100:
        raise section.error("is out of range; write 1% as 0.01", key)
    section.doubt(key, max(shifts, key=abs))
    return running_on(shifts)


def shifted(on: Assumptions, *shifts: float) -> Assumptions:
    """With each forward rate, annual effective, raised by its year's shift. The last runs on."""
    if not any(shifts):
        return on
    on = replace(on, interest=tuple(curve.shifted(shifts) for curve in on.interest))
    return (
        replace(on, yearly_shifts=shifts) if shifts[1:] else replace(on, interest_shift=shifts[0])
    )
