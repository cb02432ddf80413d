"""The monthly job: term cover as lifelib's BasicTerm models project it, on made-up points."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

import tetens

ACCOUNTS = ("premiums", "claims", "expenses", "commission")
FIRST_AGE, LAST_AGE, SELECT_YEARS = 18, 120, 5
MONTHS = 360  # no payment falls later than this from the valuation
TERMS = (10, 15, 20)


def _rates() -> np.ndarray:
    ages, years = np.arange(FIRST_AGE, LAST_AGE + 1), np.arange(SELECT_YEARS + 1)
    return np.minimum((2e-4 + 4e-6 * 1.105**ages)[:, None] * (0.6 + 0.08 * years), 1)


def _spot() -> np.ndarray:
    return 0.016 * -np.expm1(-(np.arange(MONTHS + 1) // 12) / 5)


@dataclass(frozen=True, eq=False)
class Job:
    """`rates` are by [attained age, policy year], and `spot` by month from 0."""

    rates: np.ndarray = field(default_factory=_rates)
    spot: np.ndarray = field(default_factory=_spot)
    lapses: tuple[float, ...] = (0.10, 0.08, 0.06, 0.04, 0.02)
    commission: tuple[float, ...] = (1.0, 0.0)
    first_cost: float = 300.0
    renewal_cost: float = 60.0
    inflation: float = 0.01

    def basis(self) -> tetens.Basis:
        table = pl.DataFrame({"age": np.arange(FIRST_AGE, FIRST_AGE + len(self.rates))})
        table = table.with_columns(pl.Series(str(k), x) for k, x in enumerate(self.rates.T))
        renewal: dict[str, Any] = {"per_policy": self.renewal_cost, "inflation": self.inflation}
        return tetens.Basis(
            interest={"spot": self.spot[1:], "period": "month"},
            mortality={
                "table": table,
                "select_rows": "attained_age",
                "fractional": "constant_force",
            },
            expenses={
                "first_year": {"per_policy": self.first_cost},
                "renewal": renewal | {"frequency": "monthly", "from_issue": True},
                "commission": self.commission,
            },
            lapse={"rates": self.lapses, "frequency": "monthly"},
            defaults={
                "product": "term",
                "premium_frequency": "monthly",
                "claim_timing": "start_of_month",
            },
        )

    def by_month(self) -> tuple[np.ndarray, ...]:
        """What a hand-written loop looks up.

        By [issue age, policy month], the chances of dying and of staying. By policy month, the
        commission. By month from the valuation, the discount factor and the renewal expense.
        """
        years = np.arange(12 * max(TERMS)) // 12
        ages = np.minimum(np.arange(len(self.rates))[:, None] + years, len(self.rates) - 1)
        living = (1 - self.rates[ages, np.minimum(years, SELECT_YEARS)]) ** (1 / 12)
        staying = living * (1 - np.take(self.lapses, years, mode="clip")) ** (1 / 12)
        times = np.arange(MONTHS + 1) / 12
        renewal = self.renewal_cost / 12 * (1 + self.inflation) ** times
        commission = np.take(np.array(self.commission, float), years, mode="clip")
        return 1 - living, staying, commission, (1 + self.spot[: MONTHS + 1]) ** -times, renewal


def points(rows: int, in_force: bool, seed: int = 0) -> pl.DataFrame:
    """New policies, or else a book at all durations of which about a sixth is yet to be issued."""
    rng = np.random.default_rng(seed)
    age, term = rng.integers(20, 60, rows), rng.choice(TERMS, rows)
    cover = 1000.0 * rng.integers(10, 1001, rows)
    return pl.DataFrame(
        {
            "issue_age": age,
            "term": term,
            "duration_months": rng.integers(-36, 12 * term + 1) * in_force,
            "sum_assured": cover,
            "count": rng.integers(0, 101, rows) if in_force else np.ones(rows, np.int64),
            "instalment_premium": np.round(cover * (3e-5 + 6e-7 * 1.105 ** (age + term / 2)), 2),
        }
    )


def arrays(book: pl.DataFrame) -> tuple[np.ndarray, ...]:
    """Row of the tables, months of the term, months in force, cover, count and premium."""
    age, term, months = (book[n].to_numpy() for n in ("issue_age", "term", "duration_months"))
    amounts = (book[n].cast(pl.Float64) for n in ("sum_assured", "count", "instalment_premium"))
    return age - FIRST_AGE, 12 * term, months, *(column.to_numpy() for column in amounts)


def loss_of(accounts: np.ndarray) -> np.ndarray:
    """From each point's present values, in the order of ACCOUNTS."""
    return accounts[1:].sum(axis=0) - accounts[0]
