"""Expenses: at issue, on renewal and on a claim."""

from dataclasses import dataclass

from tetens.io.settings import Section


@dataclass(frozen=True)
class Cost:
    per_policy: float = 0.0
    of_sum_assured: float = 0.0
    of_premium: float = 0.0
    inflation: float = 0.0  # annual effective


@dataclass(frozen=True)
class Expenses:
    first_year: Cost = Cost()
    renewal: Cost = Cost()
    claim: Cost = Cost()

    def __bool__(self) -> bool:
        return self != Expenses()


def read_expenses(section: Section) -> Expenses:
    section.only("first_year", "renewal", "claim")
    return Expenses(
        read_cost(section.inside("first_year"), "of_premium"),
        read_cost(section.inside("renewal"), "of_premium", "inflation"),
        read_cost(section.inside("claim")),
    )


def read_cost(section: Section, *more: str) -> Cost:
    section.only("per_policy", "of_sum_assured", *more)
    of_premium = section.number("of_premium", 0.0, low=0)
    # First-year costs can truly exceed the premium.
    section.doubt("of_premium", of_premium, limit=1.9)
    return Cost(
        section.number("per_policy", 0.0, low=0),
        section.rate("of_sum_assured", 0.0, low=0, limit=0.1),
        of_premium,
        section.rate("inflation", 0.0),
    )
