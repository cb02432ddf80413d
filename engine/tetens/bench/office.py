"""A life office's lines of business, each with durations to the day, tables by sex and a curve.

All figures are made up, and the premiums are not meant to be adequate.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from tetens.basis.basis import Basis
from tetens.bench.bases import LAPSES
from tetens.kernels.runtime.records import Floats

Columns = dict[str, Any]
Feature = Callable[[np.random.Generator, Columns], Columns]  # the columns that it adds or changes

_AGES, _YEARS = np.arange(111), np.arange(60)
_FORWARDS = (0.035 - 0.014 * np.exp(-_YEARS / 9) + 0.001 * np.sin(_YEARS)).round(6).tolist()
_EXPENSES = {
    "first_year": {"per_policy": 120, "of_premium": 0.35},
    "renewal": {"per_policy": 18, "of_premium": 0.04, "inflation": 0.025},
    "claim": {"per_policy": 75},
}
_IMPROVED: dict[str, Any] = {"improvement": {"rate": 0.0125, "base_year": 2016}}
_DEATH, _SURVIVAL = {"on": "death"}, {"on": "survival"}
_FALLING_SICK = {"law": "makeham", "a": 0.002, "b": 5e-5, "c": 1.1}
_SICKNESS = [
    {"from": "healthy", "to": "sick", **_FALLING_SICK},
    {"from": "sick", "to": "healthy", "force": 0.4},
    {"from": "healthy", "to": "dead", "times_mortality": 1},
    {"from": "sick", "to": "dead", "times_mortality": 4},
]
_DISABLEMENT = [
    {"from": "sick", "to": "disabled", "force": 0.1},
    {"from": "disabled", "to": "dead", "times_mortality": 6},
]


def _rates(level: float) -> Floats:
    """Infancy, an accident hump and ageing, up to a last rate of 1."""
    hump = 0.0007 * np.exp(-(((_AGES - 23) / 9) ** 2))
    odds = 1e-4 + level * (0.004 * np.exp(-1.3 * _AGES) + hump + 3.2e-5 * 1.1**_AGES)
    return np.where(_AGES[-1] > _AGES, (odds / (1 + odds)).round(7), 1.0)


def _by_sex(select: bool = False, **more: Any) -> list[dict[str, Any]]:
    def table(q: Floats) -> dict[str, Any]:
        if not select:
            return {"qx": q.tolist()}
        years = {str(k): q[k : k + 106] * (0.5 + k / 10) for k in range(6)}
        return {"table": pl.DataFrame({"age": _AGES[:106], **years}), "select_rows": "issue_age"}

    levels = {"M": 1.15, "F": 0.8}
    return [{"when": {"sex": sex}, **table(_rates(x)), **more} for sex, x in levels.items()]


def choices(
    random: np.random.Generator, labels: Sequence[str], rows: int, first: float | None = None
) -> pl.Series:
    """Labels drawn evenly, or of two the `first` with that chance."""
    picks = random.integers(0, len(labels), rows, np.uint32)
    if first is not None:
        picks = (random.random(rows) >= first).astype(np.uint32)
    return pl.Series(labels, dtype=pl.Enum(labels)).gather(picks).rechunk()


def _protection(random: np.random.Generator, rows: int) -> Columns:
    term, amount = random.integers(5, 41, rows), 1000.0 * random.integers(20, 900, rows)
    return {
        "issue_age": random.integers(20, 61, rows),
        "term": term,
        "duration": np.floor(365 * term * random.random(rows)) / 365,
        "sum_assured": amount,
        "premium": (amount * random.uniform(0.002, 0.02, rows)).round(2),
        "claim_timing": choices(random, ["immediate"], rows),
        "premium_frequency": choices(random, ["monthly", "annual"], rows, 0.8),
    }


def _in_payment(random: np.random.Generator, rows: int) -> Columns:
    return {
        "issue_age": random.integers(55, 76, rows),
        "duration": random.integers(1, 20 * 365, rows) / 365,
        "sum_assured": 100.0 * random.integers(5, 400, rows),
        "premium": np.zeros(rows),
        "annuity_frequency": choices(random, ["monthly"], rows),
    }


def _rows(book: Columns) -> int:
    return len(book["issue_age"])


def _monthly(random: np.random.Generator, book: Columns) -> Columns:
    return {"annuity_frequency": choices(random, ["monthly"], _rows(book))}


def _exact_ages(random: np.random.Generator, book: Columns) -> Columns:
    ages = [name for name in ("issue_age", "second_age") if name in book]
    return {name: book[name] + random.integers(0, 365, _rows(book)) / 365 for name in ages}


def _to_a_date(random: np.random.Generator, book: Columns) -> Columns:
    return {"term": book["term"] + random.integers(0, 12, _rows(book)) / 12}


def _rising(random: np.random.Generator, book: Columns) -> Columns:
    return {
        "benefit_growth": random.choice([0, 0.025, 0.03, 0.05], _rows(book)),
        "guarantee": random.choice([0, 5, 10], _rows(book)),
    }


def _rated(random: np.random.Generator, book: Columns) -> Columns:
    return {"mortality_multiple": random.uniform(0.7, 2.0, _rows(book))}


def _joint(random: np.random.Generator, book: Columns, kind: str = "joint") -> Columns:
    return {
        "second_age": book["issue_age"] + random.integers(-6, 5, _rows(book)),
        "second_sex": choices(random, ["M", "F"], _rows(book)),
        "joint_type": choices(random, [kind], _rows(book)),
    }


def _with_spouse(random: np.random.Generator, book: Columns) -> Columns:
    return _joint(random, book, "last_survivor") | {"reversion": np.full(_rows(book), 0.5)}


@dataclass(frozen=True)
class Line:
    """`sections` are those of its basis that differ from the term assurances' with lapses."""

    about: str
    product: str = "term"
    features: Sequence[Feature] = ()
    sections: Mapping[str, Any] = field(default_factory=dict)

    def policies(self, rows: int, seed: int = 5) -> pl.DataFrame:
        random = np.random.default_rng(seed)
        book = (_in_payment if self.product == "annuity" else _protection)(random, rows)
        book["product"] = choices(random, [self.product], rows)
        book["sex"] = choices(random, ["M", "F"], rows)
        for feature in self.features:
            book |= feature(random, book)
        return pl.DataFrame(book)

    def basis(self) -> Basis:
        usual = {"mortality": _by_sex(), "expenses": _EXPENSES, "lapse": LAPSES}
        sections: dict[str, Any] = usual | dict(self.sections)
        return Basis(valuation_date="2026-12-31", interest={"forward": _FORWARDS}, **sections)


def _own(name: str, *legs: Mapping[str, Any], **more: Any) -> dict[str, Any]:
    return {"products": {name: {"legs": list(legs), **more}}}


def _income(transitions: list[Any], *paid_in: str) -> dict[str, Any]:
    model = {"states": ["healthy", *paid_in, "dead"], "transitions": transitions}
    product = _own("income", {"on": "annuity", "in": list(paid_in)}, model="sickness")
    return product | {"models": {"sickness": model}, "lapse": None}


_MORTGAGE = _own("mortgage", _DEATH | {"mortgage_rate": 0.06})
_SURRENDER = {"on": "lapse", "of": "reserve", "schedule": [0, 0.5, 0.7, 0.9]}
_ILLNESS = _own("illness", {"on": "diagnosis"}, _DEATH)
_ANNUITIES = {"mortality": _by_sex(**_IMPROVED), "expenses": None, "lapse": None}

LINES = {
    "term": Line("term assurance, monthly premiums, expenses", sections={"lapse": None}),
    "term_lapses": Line("term, with lapses on anniversaries, as the next ten have"),
    "term_lapses_in_year": Line(
        "lapses through the year", sections={"lapse": LAPSES | {"fractional": "constant_force"}}
    ),
    "term_constant_force": Line(
        "a constant force within each year of age",
        sections={"mortality": _by_sex(fractional="constant_force")},
    ),
    "term_on_a_law": Line("Makeham's law, exact at every age", sections={"mortality": "sult"}),
    "term_exact_ages": Line("ages to the day", features=[_exact_ages]),
    "term_to_a_date": Line("terms that end within a year", features=[_to_a_date]),
    "mortgage": Line("cover for a repayment mortgage", "mortgage", sections=_MORTGAGE),
    "money_back": Line(
        "term, with the premiums returned at its end",
        "money_back",
        sections=_own("money_back", _DEATH, _SURVIVAL | {"of": "premiums_paid"}),
    ),
    "savings": Line(
        "an endowment whose surrender value is a share of its reserve",
        "savings",
        sections=_own("savings", _DEATH, _SURVIVAL, _SURRENDER),
    ),
    "critical_illness": Line(
        "paid on diagnosis or death",
        "illness",
        sections=_ILLNESS | {"decrements": {"diagnosis": {"qx": _rates(2.5).tolist()}}},
    ),
    "joint_term": Line("paid on the first of two deaths", features=[_joint]),
    "annuity": Line("monthly, in payment, with improvement", "annuity", sections=_ANNUITIES),
    "annuity_rising": Line("with escalation and guarantees", "annuity", [_rising], _ANNUITIES),
    "annuity_exact_ages": Line(
        "rising, at ages to the day", "annuity", [_rising, _exact_ages], _ANNUITIES
    ),
    "annuity_with_spouse": Line(
        "rising, with half to a surviving spouse", "annuity", [_rising, _with_spouse], _ANNUITIES
    ),
    "income_protection": Line(
        "a monthly income while sick, with recovery",
        "income",
        [_monthly],
        _income(_SICKNESS, "sick"),
    ),
    "mixed_mortgage": Line(
        "a rated joint mortgage at exact ages, to a date",
        "mortgage",
        [_joint, _exact_ages, _rated, _to_a_date],
        _MORTGAGE,
    ),
    "mixed_select": Line(
        "term at exact ages, on select tables with improvement",
        features=[_exact_ages],
        sections={"mortality": _by_sex(select=True, **_IMPROVED)},
    ),
    "three_live_states": Line(
        "income protection, with a lasting disability too",
        "income",
        [_monthly],
        _income([*_SICKNESS, *_DISABLEMENT], "sick", "disabled"),
    ),
}


def line(name: str, rows: int, seed: int = 5) -> tuple[pl.DataFrame, Basis]:
    return LINES[name].policies(rows, seed), LINES[name].basis()
