"""The plain book's mathematics, as a script would have it, and the test of its answers.

A script knows its book: it checks nothing, and takes the basis and the five products as fixed.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

V = 1 / 1.05
OMEGA = 130  # nobody is left at this age, to 40 decimal places
COLUMNS = ("epv_benefits", "premium_annuity", "net_premium", "net_reserve", "loss_variance")
# By product, in the order of its Enum.
WHOLE_LIFE, ANNUITY = 0, 4
ON_DEATH = np.array([1.0, 1.0, 1.0, 0.0, 0.0])
ON_SURVIVAL = np.array([0.0, 0.0, 1.0, 1.0, 0.0])
WHILE_ALIVE = np.array([0.0, 0.0, 0.0, 0.0, 1.0])

Answers = Mapping[str, np.ndarray] | pl.DataFrame


def survivors() -> np.ndarray:
    """The Standard Ultimate Life Table's l at ages 0 to OMEGA."""
    ages = np.arange(OMEGA + 1)
    lives = np.exp(-0.00022 * ages - 2.7e-6 * (1.124**ages - 1) / np.log(1.124))
    lives[-1] = 0.0
    return lives


def death_rates() -> np.ndarray:
    lives = survivors()
    return 1 - lives[1:] / lives[:-1]


def commutation(v: float) -> tuple[np.ndarray, np.ndarray]:
    """The columns D and M."""
    lives, discount = survivors(), v ** np.arange(OMEGA + 1)
    deaths = v * discount * -np.diff(lives, append=0.0)
    return discount * lives, deaths[::-1].cumsum()[::-1].copy()


def arrays(book: pl.DataFrame) -> list[np.ndarray]:
    names = ("product", "issue_age", "term", "duration", "sum_assured")
    return [book[name].to_physical().to_numpy() for name in names]


def unit_values(legs: Any, is_new: Any, at_issue: Any, now: Any, squared: Any) -> tuple[Any, ...]:
    """COLUMNS for a sum assured of 1. It takes numbers, arrays or expressions.

    `legs` are the amounts on death, on survival and while alive. The last three arguments are each
    the term insurance and the pure endowment to the contract's end; `squared` has second moments.
    """
    death, survival, alive = legs
    level = 1 - alive  # an annuity is bought with a single premium
    d = 1 - V
    due_at_issue = (1 - at_issue[0] - at_issue[1]) * (1 / d)
    due = (1 - now[0] - now[1]) * (1 / d)
    premium = (death * at_issue[0] + survival * at_issue[1]) / due_at_issue + alive * due_at_issue
    benefits = death * now[0] + survival * now[1] + alive * due
    premium_annuity = level * due + alive * is_new
    # Apart from a constant, the loss is a multiple of v^T, which differs on death and survival.
    perpetuity = (alive - level * premium) * (1 / d)
    dying, living = death - perpetuity, survival - perpetuity
    mean = dying * now[0] + living * now[1]
    variance = dying * dying * squared[0] + living * living * squared[1] - mean * mean
    return benefits, premium_annuity, premium, benefits - premium * premium_annuity, variance


def scaled(units: Any, amount: Any) -> dict[str, Any]:
    benefits, annuity, premium, reserve, variance = units
    values = (benefits * amount, annuity, premium * amount, reserve * amount)
    return dict(zip(COLUMNS, (*values, variance * amount * amount), strict=True))


def largest_gap(answers: Answers, ours: pl.DataFrame) -> float:
    """The largest difference from tetens in any cell, over its size plus one unit of cover."""
    amount = ours["sum_assured"].to_numpy()
    units = scaled([1.0] * len(COLUMNS), amount)
    gaps = [
        np.abs(np.asarray(answers[name]) - ours[name].to_numpy())
        / (np.abs(ours[name].to_numpy()) + units[name])
        for name in COLUMNS
    ]
    return float(np.max(gaps))
