"""One set of assumptions: those of the valuation, of pricing, or of a scenario."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from tetens.basis.expenses import Expenses, read_expenses
from tetens.basis.interest import Interest, read_interest
from tetens.basis.mortality import Mortality, read_mortality
from tetens.io.settings import Section, is_number

ASSUMED = ("interest", "mortality", "expenses")


@dataclass(frozen=True)
class Assumptions:
    interest: Interest
    mortality: tuple[Mortality, ...]
    expenses: Expenses
    catastrophe: float = 0.0  # a force of mortality, added for a year from the valuation
    mortality_multiple: float = 1.0  # of each row's own
    interest_shift: float = 0.0  # for a row's own rate; `interest` already has it

    @property
    def stresses(self) -> tuple[float, float, float]:
        return self.catastrophe, self.mortality_multiple, self.interest_shift


def read_assumptions(section: Section, usual: Assumptions | None) -> Assumptions:
    """What the section leaves out is as in `usual`."""
    found: dict[str, Any] = {}
    if "interest" in section:
        given = section.values["interest"]
        found["interest"] = read_interest(
            section.inside("interest", {"rate": given} if is_number(given) else given)
        )
    if "mortality" in section:
        found["mortality"] = read_mortality(section, "mortality")
    if "expenses" in section or usual is None:
        found["expenses"] = read_expenses(section.inside("expenses"))
    return dataclasses.replace(usual, **found) if usual else Assumptions(**found)
