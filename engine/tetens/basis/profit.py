"""What a profit test assumes."""

import math
from dataclasses import dataclass, replace

from tetens.basis.assumptions import ASSUMED, Assumptions, read_assumptions
from tetens.basis.expenses import Cost, read_cost
from tetens.basis.interest import Interest
from tetens.io.settings import Section

RESERVES = ("net", "gross", "zeroised", "none", "fpt")
# The assumptions behind each source of gain.
SOURCES = {
    "interest": ("interest",),
    "expenses": ("expenses",),
    "mortality": ("mortality", "decrements", "models", "two_lives"),
    "lapses": ("lapse",),
}


@dataclass(frozen=True)
class ProfitBasis:
    experience: Assumptions  # its interest is what is earned
    reserving: Assumptions
    earns_own_rate: bool  # a row's own interest_rate is also earned
    discount_rate: float | None  # None for the rate that is earned
    pre_contract: Cost
    reserves: str | tuple[float, ...]  # a method, or by duration for a sum assured of 1
    gain_order: tuple[str, ...]

    def describe(self) -> list[tuple[str, str]]:
        rate, actual, held = self.discount_rate, self.experience, self.reserving
        differ = [
            source
            for source, names in SOURCES.items()
            if any(getattr(actual, name) != getattr(held, name) for name in names)
        ]
        reserves = self.reserves if isinstance(self.reserves, str) else "as listed"
        if reserves in ("net", "gross"):
            reserves += f" premium, at {_named(held.interest)}"
        return [
            ("Earned", _named(actual.interest)),
            ("Discount", "as earned" if rate is None else f"{100 * rate:g}% a year"),
            ("Reserves", reserves),
            (
                "Experience",
                f"differs from reserving in {', '.join(differ)}" if differ else "as reserving",
            ),
        ]


def _named(entries: tuple[Interest, ...]) -> str:
    return "; ".join(map(str, entries[:3])) + f"; and {len(entries) - 3:,} more" * (
        len(entries) > 3
    )


def read_profit(section: Section, usual: Assumptions) -> ProfitBasis:
    section.only(
        *("earned_rate", "discount_rate", "pre_contract", "reserves", "gain_order"),
        *("experience", "reserving"),
    )
    actual, held = section.inside("experience"), section.inside("reserving")
    actual.only(*ASSUMED)
    held.only(*ASSUMED)
    experience = read_assumptions(actual, usual)
    if "earned_rate" in section:
        if "interest" in actual:
            raise section.error("is also given as experience.interest; keep one", "earned_rate")
        rate = section.rate("earned_rate")
        earned = Interest(f"{100 * rate:g}% a year", (math.log1p(rate),))
        experience = replace(experience, interest=(earned,))
    listed = not isinstance(section.values.get("reserves", "net"), str)
    order = section.choices("gain_order", SOURCES) if "gain_order" in section else tuple(SOURCES)
    if len(order) < len(SOURCES):
        raise section.error(f"needs each of {', '.join(SOURCES)}", "gain_order")
    return ProfitBasis(
        experience,
        read_assumptions(held, usual),
        "earned_rate" not in section and "interest" not in actual,
        section.rate("discount_rate") if "discount_rate" in section else None,
        read_cost(section.inside("pre_contract"), "of_premium"),
        section.numbers("reserves", most=300)
        if listed
        else section.choice("reserves", RESERVES, "net"),
        order,
    )
