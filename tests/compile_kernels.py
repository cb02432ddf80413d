"""Compile one of two halves of the kernels, by using them.

Test workers would otherwise each compile nearly all of them, at the same time.
"""

import sys
import warnings

import tetens
from tetens.bench.books import BOOKS


def use(name, *calls):
    for call in calls:
        call(BOOKS[name].policies(20), BOOKS[name].basis())


def valuation():
    for name in ("plain", "real", "rated", "annuity_with_spouse", "income_protection"):
        use(name, tetens.value)


def collectors():
    """It starts with what the other half reaches last, and finds the rest compiled by then."""
    tetens.Life(60).force_of_mortality()
    use("mortgage", lambda book, basis: tetens.value(book, basis, cashflows=True), tetens.profit)
    use("mortgage", lambda book, basis: tetens.risk(book, basis, simulations=100))


HALVES = {"valuation": valuation, "collectors": collectors}

if __name__ == "__main__":
    warnings.simplefilter("ignore", tetens.ValuationWarning)
    HALVES[sys.argv[1]]()
