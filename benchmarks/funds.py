"""How far four ways of finding a fund fall from the truth, in standard deviations.

The books are one-year term policies at 0% with no premium, so their losses are sums of binomials,
which can be convolved exactly. Run `python benchmarks/funds.py`.
"""

import math

import numpy as np
import polars as pl
from scipy.optimize import brentq
from scipy.special import expit, logit
from scipy.stats import binom, norm

import tetens

Book = list[tuple[int, int, int]]  # policies, age, sum assured

BOOKS: dict[str, Book] = {
    "3,000 small, 10 large": [(3000, 45, 100_000), (10, 60, 2_000_000)],
    "200 alike": [(200, 60, 100_000)],
    "22,050 of three sizes": [(20_000, 40, 10_000), (2000, 50, 70_000), (50, 55, 1_000_000)],
    "1,000,000 of two sizes": [(900_000, 45, 20_000), (100_000, 60, 50_000)],
}
PERCENTILES = {"95": 0.95, "99_5": 0.995}


def dying(age: int) -> float:
    """q on the Standard Ultimate Life Table."""
    return -math.expm1(-0.00022 - 2.7e-6 * 1.124**age * 0.124 / math.log(1.124))


def convolved(book: Book, p: float) -> float:
    unit, chances = math.gcd(*(amount for *_, amount in book)), np.ones(1)
    for n, age, amount in book:
        deaths = np.arange(int(binom.isf(1e-15, n, dying(age))) + 1)
        own = np.zeros(deaths[-1] * amount // unit + 1)
        own[:: amount // unit] = binom.pmf(deaths, n, dying(age))
        chances = np.convolve(chances, own)
    return unit * float(np.searchsorted(chances.cumsum(), p))


def saddlepoint(book: Book, p: float, sd: float) -> float:
    """By Lugannani and Rice's formula, for a percentile above the mean."""
    n, q, size = np.array([(n, dying(age), amount / sd) for n, age, amount in book]).T

    def at(t: float) -> tuple[float, float]:
        tilted = expit(logit(q) + t * size)
        x, cumulant = n @ (size * tilted), n @ np.log1p(q * np.expm1(t * size))
        w = math.sqrt(2 * (t * x - cumulant))
        u = t * math.sqrt(n @ (size**2 * tilted * (1 - tilted)))
        return x, norm.cdf(w) + norm.pdf(w) * (1 / w - 1 / u)

    return sd * at(brentq(lambda t: at(t)[1] - p, 0.02, 3))[0]


def main() -> None:
    print("| Book | Skewness | Fund | Normal | Normal power | Saddlepoint | tetens | Its bound |")
    print("|---|---|---|---|---|---|---|---|")
    basis = tetens.Basis(interest=0, mortality="sult")
    for name, book in BOOKS.items():
        frame = pl.DataFrame(book, ["count", "issue_age", "sum_assured"], orient="row")
        defaults = {"product": "term", "term": 1, "premium": 0}
        total = tetens.risk(frame, basis, defaults=defaults).summary.row(-1, named=True)
        sd = total["loss_sd"]
        for level, p in PERCENTILES.items():
            normal, power, ours, bound = (
                total[f"fund_{level}{kind}"] for kind in ("", "_skew", "_exact", "_error")
            )
            true = convolved(book, p)
            cells = [name, f"{total['loss_skewness']:.2f}", f"{100 * p:g}%"]
            cells += [f"{(x - true) / sd:+z.3f}" for x in (normal, power, saddlepoint(book, p, sd))]
            cells += [f"{(ours - true) / sd:+z.4f}", f"{bound / sd:.4f}"]
            print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
