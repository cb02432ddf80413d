"""The assumptions of the benchmark books, all made from formulas."""

from typing import Any, Literal

import numpy as np
import polars as pl

from tetens.basis.basis import Basis

_MAKEHAM = {"M": (0.0005, 1.2e-5, 1.11), "F": (0.0003, 5e-6, 1.115)}
_LAST_AGE, _SELECT_YEARS, _CURVE_YEARS = 120, 25, 150
_EXPENSES = {
    "first_year": {"per_policy": 100, "of_sum_assured": 0.001, "of_premium": 0.4},
    "renewal": {"per_policy": 20, "of_sum_assured": 0.0001, "of_premium": 0.05, "inflation": 0.02},
    "claim": {"per_policy": 50},
}


LAPSES = {"rates": [0.12, 0.09, 0.07, 0.05, 0.04]}


def plain_basis(lapse: object = None) -> Basis:
    return Basis(interest=0.05, mortality="sult", lapse=lapse)


def annual_basis(**more: Any) -> Basis:
    return Basis(interest=0.04, mortality=_by_sex(False), **more)


def disability_basis() -> Basis:
    """An income while sick, paid in arrears, for premiums while healthy."""
    transitions = [
        {"from": "healthy", "to": "sick", "law": "makeham", "a": 0.002, "b": 4e-5, "c": 1.1},
        {"from": "sick", "to": "healthy", "law": "gompertz", "b": 1.2, "c": 0.97},
        {"from": "healthy", "to": "dead", "times_mortality": 1},
        {"from": "sick", "to": "dead", "times_mortality": 3},
    ]
    return annual_basis(
        models={"sickness": {"states": ["healthy", "sick", "dead"], "transitions": transitions}},
        products={"income": {"model": "sickness", "legs": [{"on": "annuity", "in": "sick"}]}},
        defaults={"annuity_timing": "arrears"},
    )


def real_basis(
    lives: Literal["ultimate", "select", "law"] = "ultimate",
    curve: bool = False,
    lapse: object = None,
) -> Basis:
    """Expenses, with tables by sex or one law, at 4% or on a rising curve."""
    spot = 0.035 - 0.015 * np.exp(-np.arange(1, _CURVE_YEARS + 1) / 12)
    return Basis(
        interest={"spot": spot.round(5).tolist()} if curve else 0.04,
        mortality="sult" if lives == "law" else _by_sex(lives == "select"),
        lapse=lapse,
        expenses=_EXPENSES,
    )


def _by_sex(select: bool) -> list[dict[str, Any]]:
    return [{"when": {"sex": sex}, **_table(sex, select)} for sex in _MAKEHAM]


def _table(sex: str, select: bool) -> dict[str, Any]:
    a, b, c = _MAKEHAM[sex]
    rates = -np.expm1(-a - b * c ** np.arange(_LAST_AGE + 1) * (c - 1) / np.log(c))
    rates[-1] = 1.0
    if not select:
        return {"qx": rates.tolist()}
    # Rates start at half the ultimate ones, and selection wears off evenly.
    ages = np.arange(_LAST_AGE + 1 - _SELECT_YEARS)
    years = {
        str(year): rates[ages + year] * (1 + year / _SELECT_YEARS) / 2
        for year in range(_SELECT_YEARS + 1)
    }
    return {"table": pl.DataFrame({"age": ages, **years}), "select_rows": "issue_age"}
