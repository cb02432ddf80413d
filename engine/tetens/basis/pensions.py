"""A pension plan and the assumptions that go with it: the `[pension]` section."""

import math
from dataclasses import dataclass

from tetens.basis.pension_tables import OLDEST, ByAge, ServiceTable, read_by_age, read_service
from tetens.io.settings import Section, is_number

_FREQUENCIES = ("annual", "semiannual", "quarterly", "monthly", "continuous")
_BENEFIT_KEYS = (
    *("plan", "average_years", "revaluation", "salary_breakpoint", "early_reduction"),
    *("retirement_factors", "vesting_years", "deferred_increase", "disability_share", "death"),
)
_KEYS = (
    *("retirement_age", "salary_growth", "salary_scale", "service_table", "accrual", "annuity"),
    *("contributions", "health", *_BENEFIT_KEYS),
)


@dataclass(frozen=True)
class Tier:
    """The pension earned by each of the next `years` of service, as shares of salary."""

    years: float
    rate: float
    rate_above: float


@dataclass(frozen=True)
class Annuity:
    """How a pension is paid, or else its `stated` value at each age."""

    stated: ByAge | None
    frequency: str
    timing: str
    guarantee: float
    increase: float


@dataclass(frozen=True)
class Contributions:
    rate: float
    earned_rate: float


@dataclass(frozen=True)
class Health:
    cost: float
    age_trend: float
    cost_trend: float
    vesting_years: float


@dataclass(frozen=True)
class Plan:
    retirement_age: int
    salary_growth: float
    salary_scale: ByAge | None
    service: tuple[ServiceTable, ...]
    tiers: tuple[Tier, ...]  # none without a defined benefit
    breakpoint: float
    career_average: bool
    average_years: int
    revaluation: float
    retirement_factors: ByAge
    vesting_years: float
    deferred_increase: float
    disability_share: float
    death_salaries: float
    death_pensions: float
    annuity: Annuity
    contributions: Contributions | None
    health: Health | None

    @property
    def needs_salary(self) -> bool:
        return bool(self.tiers or self.contributions)

    @property
    def needs_mortality(self) -> bool:
        in_service = any(table.death is None or any(table.withdrawal) for table in self.service)
        return bool(self.health or not self.annuity.stated or (self.tiers and in_service))


def read_plan(section: Section) -> Plan:
    section.only(*_KEYS)
    age = section.whole("retirement_age", low=20, high=100)
    service = read_service(section, age)
    _check_keys(section, service, age)
    career = section.choice("plan", ("final_average", "career_average"), "") == "career_average"
    _refuse(section, not career, "the plan is not career_average", "revaluation")
    _refuse(section, career, "a career_average plan has no final average", "average_years")
    death = section.inside("death")
    death.only("salary_multiple", "pension_multiple")
    return Plan(
        age,
        section.rate("salary_growth", 0.0),
        _scale(section, max(table.last_age for table in service)),
        service,
        _tiers(section),
        section.number("salary_breakpoint", 1e300, above=0),
        career,
        section.whole("average_years", 1, low=1, high=40),
        section.rate("revaluation", 0.0),
        _factors(section, age, service),
        section.number("vesting_years", 0.0, low=0, high=60),
        section.rate("deferred_increase", 0.0),
        section.number("disability_share", 0.0, low=0, high=2),
        death.number("salary_multiple", 0.0, low=0, high=50),
        death.number("pension_multiple", 0.0, low=0, high=50),
        _annuity(section, age, service),
        _contributions(section.inside("contributions")) if "contributions" in section else None,
        _health(section.inside("health")) if "health" in section else None,
    )


def _refuse(section: Section, idle: bool, reason: str, *keys: str) -> None:
    for key in keys:
        if idle and key in section:
            raise section.error(f"would change nothing, as {reason}; remove it", key)


def _check_keys(section: Section, service: tuple[ServiceTable, ...], age: int) -> None:
    defined, paid = "accrual" in section, "accrual" in section or "contributions" in section
    if not (paid or "health" in section):
        raise section.error("has no benefit; add accrual = 0.015, contributions or health")
    _refuse(section, not defined, "the plan has no accrual", *_BENEFIT_KEYS)
    unpaid = "the plan has no accrual or contributions"
    _refuse(section, not paid, unpaid, "salary_growth", "salary_scale", "annuity")
    _refuse(section, not (defined or "health" in section), "no liability arises", "service_table")
    if paid and "salary_growth" not in section and "salary_scale" not in section:
        raise section.error("has no salary scale; add salary_growth = 0.03 (or 0), or salary_scale")
    leave = any(any(table.withdrawal) for table in service)
    _refuse(section, not leave, "no member withdraws", "vesting_years", "deferred_increase")
    disabled = any(any(table.disability) for table in service)
    _refuse(section, not disabled, "no member is disabled", "disability_share")
    if defined and disabled and "disability_share" not in section:
        raise section.error(
            "has exits by disability; add disability_share = 1 to pay the accrued pension at "
            "once, or 0 to pay nothing"
        )
    immortal = all(table.death is not None and not any(table.death) for table in service)
    _refuse(section, immortal, "no member dies in service", "death")
    early = any(x < age for table in service for x in table.retirement_ages)
    _refuse(section, not early, "no member retires early", "early_reduction")


def _scale(section: Section, last_exit: int) -> ByAge | None:
    if "salary_scale" not in section:
        return None
    scale = read_by_age(section.inside("salary_scale"), "a relative salary above 0", 1e-9, 1e12)
    if scale.last_age < last_exit - 1:
        raise section.inside("salary_scale").error(
            f"ends at age {scale.last_age}; extend it to {last_exit - 1}, the last year of service"
        )
    if max(scale.values) < 0.2:
        section.warnings.append(
            f"{section.name('salary_scale')} is read as relative salaries, but looks like rates "
            "of growth; if so, give their running product"
        )
    return scale


def _tiers(section: Section) -> tuple[Tier, ...]:
    if "accrual" not in section:
        return ()
    if isinstance(section.values["accrual"], str):
        raise section.error("is not a number; write it as 0.0166667 for 1/60", "accrual")
    if is_number(section.values["accrual"]):
        rate = section.number("accrual", above=0, high=0.2)
        entries = [section.inside("accrual", {"rate": rate})]
    else:
        entries = section.each("accrual")
    tiers = []
    for entry in entries:
        entry.only("rate", "rate_above", "years")
        if entry is not entries[-1] and "years" not in entry:
            raise entry.error("is followed by another tier; add its length, as years = 10")
        if "rate_above" in entry and "salary_breakpoint" not in section:
            raise entry.error("needs a salary_breakpoint in [pension]; add one", "rate_above")
        rate = entry.number("rate", low=0, high=0.2)
        above = entry.number("rate_above", rate, low=0, high=0.2)
        tiers.append(Tier(entry.number("years", 1000.0, above=0, high=OLDEST), rate, above))
    flat = all(tier.rate == tier.rate_above for tier in tiers)
    _refuse(section, flat, "no accrual has another rate_above", "salary_breakpoint")
    return tuple(tiers)


def _factors(section: Section, age: int, service: tuple[ServiceTable, ...]) -> ByAge:
    """The share of the accrued pension that is paid on retirement at each age."""
    ages = [x for table in service for x in table.retirement_ages]
    if "retirement_factors" not in section:
        reduction = section.number("early_reduction", 0.0, low=0, high=0.5)
        if reduction * (age - min(ages)) > 1:
            raise section.error(
                f"makes the pension negative at age {min(ages):g}; lower it", "early_reduction"
            )
        return ByAge(0, tuple(1 - reduction * max(age - x, 0) for x in range(OLDEST + 1)))
    section.one_of("early_reduction", "retirement_factors")
    _refuse(section, set(ages) == {age}, "all retire at retirement_age", "retirement_factors")
    inner = section.inside("retirement_factors")
    given = read_by_age(inner, "a factor from 0 to 5, such as 0.85", 0, 5)
    if given.first_age > min(ages) or given.last_age < age - 1:
        raise inner.error(
            f"covers ages {given.first_age} to {given.last_age}; give factors from "
            f"{math.floor(min(ages))} to at least {age - 1}"
        )
    last = 1.0 if given.last_age < age else given.values[-1]
    return ByAge(given.first_age, given.values + (last,) * (OLDEST - given.last_age))


def _annuity(section: Section, age: int, service: tuple[ServiceTable, ...]) -> Annuity:
    inner, stated = section.inside("annuity"), None
    inner.only("factor", "frequency", "timing", "guarantee", "increase")
    if "factor" in inner:
        held = "the stated factor is the pension's whole value"
        _refuse(inner, True, held, "frequency", "timing", "guarantee", "increase")
        if is_number(inner.values["factor"]):
            stated = ByAge(age, (inner.number("factor", above=0, high=200),))
        else:
            stated = read_by_age(inner.inside("factor"), "a factor above 0, such as 11", 1e-9, 200)
        ages: list[float] = [age]
        for table in service if "accrual" in section else ():
            ages += table.retirement_ages
            ages += table.ages_with(table.disability) * bool(section.values.get("disability_share"))
            ages += [x for x in table.ages_with(table.withdrawal) if x > age]
        if min(ages) < stated.first_age or max(ages) > stated.last_age:
            low, high = math.floor(min(ages)), math.ceil(max(ages))
            raise inner.error(
                f"does not cover all the ages at which pensions start, {low} to {high}; give "
                f"factor = {{ first_age = {low}, values = […] }}, or leave it to the mortality",
                "factor",
            )
    frequency = inner.choice("frequency", _FREQUENCIES, "annual")
    _refuse(inner, frequency == "continuous", "payment is continuous", "timing")
    return Annuity(
        stated,
        frequency,
        inner.choice("timing", ("advance", "arrears"), "advance"),
        inner.number("guarantee", 0.0, low=0, high=50),
        inner.rate("increase", 0.0),
    )


def _contributions(section: Section) -> Contributions:
    section.only("rate", "earned_rate")
    return Contributions(section.number("rate", low=0, high=1), section.rate("earned_rate"))


def _health(section: Section) -> Health:
    section.only("cost", "age_trend", "cost_trend", "vesting_years")
    return Health(
        section.number("cost", above=0, high=1e12),
        section.rate("age_trend", 0.0),
        section.rate("cost_trend", 0.0),
        section.number("vesting_years", 0.0, low=0, high=60),
    )
