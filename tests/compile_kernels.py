"""Compile one of two halves of the kernels, by using them.

Test workers would otherwise each compile nearly all of them, at the same time.
"""

import sys
import warnings

import polars as pl

import tetens
from tetens.bench.books import BOOKS


def use(name, *calls):
    for call in calls:
        call(BOOKS[name].policies(20), BOOKS[name].basis())


def with_flows(policies, basis):
    tetens.value(policies, basis, cashflows=True)


def one_life():
    row = {"product": "term", "issue_age": 40, "term": 5.5, "sum_assured": 1}
    # A law on a curve passes by the kernels with shared tables, which are in the other half.
    basis = tetens.Basis(interest={"spot": [0.03, 0.04]}, mortality="sult")
    shared = pl.DataFrame([row | {"life_id": 1}] * 2 + [row | {"count": 500}])
    with_flows(shared, basis)
    tetens.profit(shared, basis)
    tetens.Policy(basis, **row).reserves()
    tetens.risk(shared, basis, simulations=100)
    tetens.collective.death_claims(shared, basis)


def states():
    use("plain", tetens.value)
    use("rated", tetens.value)
    use("real", tetens.value)
    use("real-two-lives", with_flows, tetens.profit)
    couple = {"issue_age": 40, "second_age": 40, "joint_type": "joint"}
    tetens.Policy(product="term", term=5, sum_assured=1, **couple).transition_probabilities()


HALVES = {"one_life": one_life, "states": states}

if __name__ == "__main__":
    warnings.simplefilter("ignore", tetens.ValuationWarning)
    HALVES[sys.argv[1]]()
