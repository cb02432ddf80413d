"""Expenses: at issue, on renewal, on a claim or a lapse, and commission."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace

from tetens.basis.conditions import When, read_conditions
from tetens.basis.periodic import FREQUENCIES, by_policy_year, listed, read_frequency
from tetens.io.settings import Section

_STAGES = ("first_year", "renewal", "claim", "surrender")
_LIKELY_SHARE = 1.9  # of a premium: first-year costs can truly exceed it


@dataclass(frozen=True)
class Cost:
    per_policy: float = 0.0
    of_sum_assured: float = 0.0
    of_premium: float = 0.0
    inflation: float = 0.0  # annual effective

    def times(self, scale: float) -> "Cost":
        amounts = (self.per_policy, self.of_sum_assured, self.of_premium)
        per_policy, of_sum_assured, of_premium = (scale * x for x in amounts)
        return Cost(per_policy, of_sum_assured, of_premium, self.inflation)


@dataclass(frozen=True)
class Expenses:
    first_year: Cost = Cost()
    renewal: Cost = Cost()
    claim: Cost = Cost()
    surrender: Cost = Cost()
    commission: tuple[float, ...] = ()  # by policy year; the last runs on
    renewals_a_year: int = 1
    renews_from_issue: bool = False
    when: When = ()

    def __bool__(self) -> bool:
        return self != Expenses(when=self.when)

    def dearer(self, scale: float, rise: float) -> "Expenses":
        """With every amount times `scale`, and `rise` added to the inflation."""
        return replace(
            self,
            first_year=self.first_year.times(scale),
            renewal=replace(self.renewal.times(scale), inflation=self.renewal.inflation + rise),
            claim=self.claim.times(scale),
            surrender=self.surrender.times(scale),
            commission=tuple(scale * share for share in self.commission),
        )

    def describe(self) -> Iterator[str]:
        """A line for each stage that costs anything."""
        for stage in _STAGES:
            items = [f"{key} {x:g}" for key, x in asdict(getattr(self, stage)).items() if x]
            if items and stage == "renewal":
                items += [FREQUENCIES[self.renewals_a_year]] * (self.renewals_a_year > 1)
                items += ["from issue"] * self.renews_from_issue
            if items:
                yield f"{stage}: {', '.join(items)}"
        if self.commission:
            yield f"commission: {listed(self.commission)}"
        if not self:
            yield "none"


NO_EXPENSES = (Expenses(),)


def read_expenses(section: Section) -> Expenses:
    section.only(*_STAGES, "commission", "when")
    timing = section.inside("renewal")
    renewal = read_cost(timing, "of_premium", "inflation", "frequency", "from_issue")
    for key in ("frequency", "from_issue"):
        if key in timing and not (renewal.per_policy or renewal.of_sum_assured):
            section.warnings.append(
                f"{timing.name(key)} is not used, as it times only per_policy and of_sum_assured; "
                "of_premium goes with each premium after the first year"
            )
    commission = by_policy_year(section, "commission", high=100, unit="a share of the premium")
    section.doubt("commission", max(commission, default=0), _LIKELY_SHARE)
    return Expenses(
        read_cost(section.inside("first_year"), "of_premium"),
        renewal,
        read_cost(section.inside("claim")),
        read_cost(section.inside("surrender")),
        commission if any(commission) else (),
        read_frequency(timing),
        timing.flag("from_issue"),
        read_conditions(section.inside("when")),
    )


def read_cost(section: Section, *more: str) -> Cost:
    section.only("per_policy", "of_sum_assured", *more)
    of_premium = section.number("of_premium", 0.0, low=0)
    section.doubt("of_premium", of_premium, _LIKELY_SHARE)
    return Cost(
        section.number("per_policy", 0.0, low=0),
        section.rate("of_sum_assured", 0.0, low=0, limit=0.1),
        of_premium,
        section.rate("inflation", 0.0),
    )
