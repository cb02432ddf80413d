"""One set of assumptions: those of the valuation, of pricing, or of a scenario."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from tetens.basis.conditions import Condition, Entry, When, read_entries
from tetens.basis.exits import NO_LAPSES, Rates, read_decrements, read_lapse
from tetens.basis.expenses import NO_EXPENSES, Expenses, read_expenses
from tetens.basis.interest import Interest, read_interest
from tetens.basis.models import Dependence, StateModel, read_dependence, read_model
from tetens.basis.mortality import Mortality, read_mortality
from tetens.io.settings import Section, is_number, plain

ASSUMED = ("interest", "mortality", "expenses", "lapse", "decrements", "models", "two_lives")
_MOST_CHOICES = 2**53


@dataclass(frozen=True)
class Assumptions:
    """Of each tuple of entries, a row takes the first whose `when` fits it."""

    interest: tuple[Interest, ...]
    mortality: tuple[Mortality, ...]
    expenses: tuple[Expenses, ...] = NO_EXPENSES
    lapse: Rates = NO_LAPSES
    decrements: Mapping[str, Rates] = field(default_factory=dict)
    models: Mapping[str, StateModel] = field(default_factory=dict)
    two_lives: Dependence = field(default_factory=Dependence)
    catastrophe: float = 0.0  # a force of mortality, added for a year from the valuation
    mortality_multiple: float = 1.0  # of each row's own
    interest_shift: float = 0.0  # for a row's own rate; `interest` already has it
    yearly_shifts: tuple[float, ...] = ()  # likewise, in place of that, if it differs by year

    @property
    def stresses(self) -> tuple[float, float, float]:
        return self.catastrophe, self.mortality_multiple, self.interest_shift

    @property
    def moves(self) -> Iterator[tuple[str, Rates]]:
        """The rates of each decrement and transition, with its name."""
        yield from self.decrements.items()
        for name, model in self.models.items():
            yield from ((f"{name}: {t.source} to {t.target}", t.rates) for t in model.transitions)

    @property
    def tables(self) -> tuple[Mortality, ...]:
        others = (rate.table for _, rates in self.moves for rate in rates if rate.table)
        return (*self.mortality, *others)

    @property
    def conditions(self) -> Iterator[Condition]:
        others = (rate for _, rates in self.moves for rate in rates)
        entries: tuple[Entry, ...] = (*self.mortality, *self.interest, *self.expenses, *self.lapse)
        return (condition for entry in (*entries, *others) for condition in entry.when)

    @property
    def has_expenses(self) -> bool:
        return any(self.expenses)

    @cached_property
    def choice_places(self) -> dict[tuple[When, ...], int]:
        """A row's choices for all moves are the digits of one number. The highest is for none."""
        places, place = {}, 1
        for whens in dict.fromkeys(tuple(r.when for r in rates) for _, rates in self.moves):
            if whens[0]:
                places[whens], place = place, place * (len(whens) + 1)
        return places


def read_assumptions(section: Section, usual: Assumptions | None) -> Assumptions:
    """What the section leaves out is as in `usual`."""
    found: dict[str, Any] = {}
    if "interest" in section:
        if is_number(given := section.values["interest"]):
            section.values["interest"] = {"rate": given}
        found["interest"] = read_entries(section.each("interest"), read_interest)
    if "mortality" in section:
        found["mortality"] = read_mortality(section, "mortality")
    if "expenses" in section:
        found["expenses"] = read_entries(section.each("expenses"), read_expenses)
    if "lapse" in section:
        found["lapse"] = read_lapse(section)
    if "two_lives" in section:
        found["two_lives"] = read_dependence(section.inside("two_lives"))
    decrements, models = section.inside("decrements"), section.inside("models")
    known = usual.models if usual else {}
    if usual:
        for given, names in ((decrements, usual.decrements), (models, known)):
            given.only(*names)
    found["decrements"] = {**(usual.decrements if usual else {}), **read_decrements(decrements)}
    found["models"] = {
        **known,
        **{n: read_model(models.inside(n), known.get(n)) for n in models.values},
    }
    # A row of any product may give a model's first state to say that it is still as at issue.
    ended = {*map(plain, ("dead", "lapsed", "first_only", "second_only", *found["decrements"]))}
    for name, model in found["models"].items():
        if plain(model.states[0]) in ended:
            raise models.inside(name).error(
                f"starts in '{model.states[0]}', a later state of other policies; rename it"
            )
    on = dataclasses.replace(usual, **found) if usual else Assumptions(**found)
    if any(place * (len(whens) + 1) > _MOST_CHOICES for whens, place in on.choice_places.items()):
        raise section.error("has too many different sets of `when`; let transitions share them")
    return on
