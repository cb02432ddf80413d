"""Scenarios: named changes to the valuation's assumptions, which strike every life together."""

import math
from dataclasses import dataclass, replace

from tetens.basis.assumptions import ASSUMED, Assumptions, read_assumptions
from tetens.basis.exits import NO_LAPSES, Rates
from tetens.basis.expenses import Cost, Expenses
from tetens.basis.interest import Interest
from tetens.io.settings import Section, plain

BASE = "base"
MOST_SCENARIOS = 2000
_SHOCKS = (
    *("mortality_multiple", "catastrophe", "interest_shift"),
    *("expense_multiple", "inflation_shift", "lapse_multiple"),
)


@dataclass(frozen=True)
class Scenario:
    name: str
    assumptions: Assumptions
    probability: float | None = None


def read_scenarios(section: Section, usual: Assumptions) -> tuple[Scenario, ...]:
    if len(section.values) > MOST_SCENARIOS:
        raise section.error(f"has over {MOST_SCENARIOS:,} scenarios; keep fewer")
    found = tuple(_read(str(name), section.inside(name), usual) for name in section.values)
    if (total := sum(scenario.probability or 0 for scenario in found)) > 1 + 1e-9:
        raise section.error(f"has probabilities that add up to {total:g}; keep them within 1")
    return found


def _read(name: str, section: Section, usual: Assumptions) -> Scenario:
    section.only(*_SHOCKS, *ASSUMED, "probability")
    if plain(name) == BASE:
        raise section.error("has the name of the basis itself; choose another")
    if not section.values.keys() - {"probability"}:
        raise section.error("changes nothing; add a line such as mortality_multiple = 1.15")
    on, shift = read_assumptions(section, usual), section.rate("interest_shift", 0.0)
    if min(on.interest.forces) < math.log(0.1 - min(shift, 0)):
        raise section.error("takes a rate below −90%; write 1% as 0.01", "interest_shift")
    multiple = section.number("mortality_multiple", 1.0, low=0, high=20)
    dying = section.number("catastrophe", 0.0, low=0, high=0.9)
    section.doubt("catastrophe", dying, limit=0.1)
    scale, rise = section.number("expense_multiple", 1.0, low=0, high=20), 0.0
    if "inflation_shift" in section:
        rise = section.rate("inflation_shift", low=-0.9 - on.expenses.renewal.inflation)
    for key in ("expense_multiple", "inflation_shift"):
        if key in section and not on.expenses:
            raise section.error("changes nothing, as there are no [expenses]; add them", key)
    on = replace(
        shifted(on, shift),
        expenses=_dearer(on.expenses, scale, rise),
        catastrophe=-math.log1p(-dying),
        mortality_multiple=multiple,
        lapse=_lapses(section, on.lapse),
    )
    probability = section.number("probability", low=0, high=1) if "probability" in section else None
    return Scenario(name, on, probability)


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


def shifted(on: Assumptions, shift: float) -> Assumptions:
    """With each year's forward rate, annual effective, raised by `shift`."""
    if not shift:
        return on
    forces = tuple(math.log(math.exp(force) + shift) for force in on.interest.forces)
    return replace(
        on,
        interest=Interest(f"{on.interest.name}, {100 * shift:+g}%", forces),
        interest_shift=shift,
    )


def _dearer(expenses: Expenses, scale: float, rise: float) -> Expenses:
    first, renewal, claim = (
        Cost(scale * c.per_policy, scale * c.of_sum_assured, scale * c.of_premium, c.inflation)
        for c in (expenses.first_year, expenses.renewal, expenses.claim)
    )
    return Expenses(first, replace(renewal, inflation=renewal.inflation + rise), claim)
