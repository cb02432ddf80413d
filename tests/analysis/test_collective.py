"""The collective model, against worked problems, Panjer's recursion and binomials."""

import json
import math
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats
from scipy.optimize import brentq

import tetens
from tetens import Basis, InputError, Policy
from tetens.collective import Compound, claim_count, death_claims

LINES = (Path(__file__).parents[1] / "cases" / "textbook_models.jsonl").read_text("utf-8")
CASES = {c["id"]: c for c in map(json.loads, LINES.splitlines()) if c["topic"] == "poisson"}
LEVELS = (0.5, 0.95, 0.995)
MU = 0.02
FLAT = {"interest": 0.07, "mortality": {"law": "constant_force", "mu": MU}}


def two_windows(given):
    rate, keep, (a, b) = given["rate"], given["keep_probability"], given["minimum_counts"]
    first = claim_count(rate, 0, a["by_time"], keep=keep)
    second = claim_count(rate, a["by_time"], b["by_time"], keep=keep)
    return sum(first.pmf(n) * second.sf(b["count"] - n - 1) for n in range(a["count"], 60))


def quadratic(given):
    return claim_count(lambda t: 1 / 6 - (12 - t) ** 2 / 1152, *given["window"]).pmf(given["count"])


def net_flow(given):
    p, mean, sd = np.array([[m["probability"], m["mean"], m["sd"]] for m in given["marks"]]).T
    claims = claim_count(given["rate"], *given["window"]).mean()
    return Compound(claims, moments=[p @ mean, p @ (mean**2 + sd**2)]).normal().sf(0)


def policy_losses(given):
    policy = Policy(
        Basis(interest=given["interest"]["i"], mortality="ilt"),
        product="whole_life",
        issue_age=given["lives"][0]["age"],
        sum_assured=given["benefit"],
        premium=given["premium"],
    )
    claims = claim_count(given["rate"], *given["window"], keep=given["keep_probability"]).mean()
    moments = [policy.loss_mean, policy.loss_variance + policy.loss_mean**2]
    return Compound(claims, moments=moments).normal().cdf(0)


def gamma_mixed(given):
    mean, sd = given["rate"]["mean"], math.sqrt(given["rate"]["variance"])
    return claim_count(mean, *given["window"], rate_cv=sd / mean).pmf(given["count"])


SOLUTIONS = {
    "poisson-thinned-two-windows": two_windows,
    "poisson-quadratic-intensity": quadratic,
    "compound-poisson-net-flow": net_flow,
    "compound-poisson-policy-losses": policy_losses,
    "mixed-poisson-gamma": gamma_mixed,
}


@pytest.mark.parametrize("name", CASES)
def test_worked_problems(name):
    assert SOLUTIONS[name](CASES[name]["given"]) == pytest.approx(CASES[name]["value"], abs=5.1e-11)


def panjer(expected, size=600):
    """P(S = 0), P(S = 1), …, from the expected number of claims of each whole amount."""
    chances = [math.exp(-sum(expected.values()))]
    for s in range(1, size):
        chances.append(sum(x * n * chances[s - x] for x, n in expected.items() if x <= s) / s)
    return np.array(chances)


def assert_tail(found, amounts, chances, p):
    fund, tail, error = found
    true = amounts[np.searchsorted(np.cumsum(chances), p)]
    assert abs(fund - true) <= error
    assert abs(tail - true - chances @ np.maximum(amounts - true, 0) / (1 - p)) <= error
    assert error <= 0.01 * math.sqrt(chances @ (amounts - chances @ amounts) ** 2)


@pytest.mark.parametrize("claims", [0.05, 3, 60])
def test_listed_sizes_match_panjer(claims):
    total = Compound(claims, [1, 2, 10], [0.6, 0.3, 0.1])
    chances, x = panjer({1: 0.6 * claims, 2: 0.3 * claims, 10: 0.1 * claims}), np.arange(600)
    assert total.third_moment == pytest.approx(chances @ (x - total.mean) ** 3, rel=1e-9)
    for p, *found in total.percentiles(LEVELS).iter_rows():
        assert_tail(found, x, chances, p)
    assert total.sufficiency(2) == pytest.approx(chances[:3].sum(), abs=1e-7)


@pytest.mark.parametrize(
    ("claims", "sizes", "law"),
    [
        (5e6, 1, stats.poisson(5e6)),
        (2e5, 1, stats.poisson(2e5)),
        (10, [1, -1], stats.skellam(5, 5)),
        (4 * math.log(2), stats.logser(0.5), stats.nbinom(4, 0.5)),
    ],
)
def test_totals_with_a_known_law(claims, sizes, law):
    x = np.arange(-15_000, 15_000) + round(law.mean())
    for p, *found in Compound(claims, sizes).percentiles(LEVELS[1:]).iter_rows():
        assert_tail(found, x, law.pmf(x), p)


@pytest.mark.parametrize("claims", [2, 300])
def test_exponential_sizes_give_a_mixture_of_gammas(claims):
    n = np.arange(1, 600)
    weights, total = stats.poisson(claims).pmf(n), Compound(claims, stats.expon())
    _, fund, tail, error = total.percentiles(0.99).row(0)
    true = brentq(lambda x: weights @ stats.gamma.sf(x, n) - 0.01, 0.1, 1000)
    assert abs(fund - true) <= error <= 0.01 * math.sqrt(2 * claims)
    assert abs(tail - weights @ (n * stats.gamma.sf(true, n + 1)) / 0.01) <= error
    assert total.third_moment == pytest.approx(6 * claims)


def test_a_book_matches_binomials_and_panjer(monkeypatch):
    monkeypatch.setattr("tetens.analysis.collective.deaths._LISTED", 64)
    book = pl.DataFrame({"S": [1] * 200 + [7], "count": [1] * 200 + [50]})
    defaults = {"product": "whole_life", "issue_age": 40}
    table = death_claims(
        book, Basis(**FLAT), percentiles=LEVELS, columns={"sum_assured": "S"}, defaults=defaults
    )
    q, x = -math.expm1(-MU), np.arange(600)
    binomials = np.convolve(stats.binom.pmf(x, 200, q), stats.binom.pmf(x / 7, 50, q))[:600]
    models = [binomials, panjer({1: 200 * q, 7: 50 * q})]
    for row, chances in zip(table.iter_rows(named=True), models, strict=True):
        variance, third = (chances @ (x - 550 * q) ** r for r in (2, 3))
        expected = [250 * q, 550 * q, variance**0.5, third / variance**1.5]
        assert [row[n] for n in ("claims", "mean", "sd", "skewness")] == pytest.approx(expected)
        for p, n in zip(LEVELS, ("50", "95", "99_5"), strict=True):
            found = row[f"fund_{n}_exact"], row[f"cte_{n}"], row[f"fund_{n}_error"]
            assert_tail(found, x, chances, p)


def dies(start, end, force=MU):
    return math.exp(-force * start) - math.exp(-force * end)


ROW = {"product": "term", "issue_age": 40, "term": 10, "sum_assured": 100, "premium": 5}
PRODUCTS = {
    "refund": {"legs": [{"on": "death", "of": "premiums_paid"}]},
    "rising": {"legs": [{"on": "death", "growth_force": 0.1}]},
}


@pytest.mark.parametrize(
    ("changes", "claims"),
    [
        ([{"duration": 9.75, "product": "endowment"}], {100: dies(0, 0.25)}),
        ([{"deferral": 2, "duration": 1.5}], {100: dies(0.5, 1)}),
        ([{"duration": 0.25, "benefit_growth": 0.1}], {100: dies(0, 0.75), 110: dies(0.75, 1)}),
        ([{"mortality_multiple": 2, "extra_force": 0.01}], {100: dies(0, 1, 0.05)}),
        ([{"claim_timing": "immediate", "count": 2.5}], {100: dies(0, 1)}),
        ([{"product": "refund", "duration": 2.5}], {15: dies(0, 0.5), 20: dies(0.5, 1)}),
        ([{"life_id": 1}, {"life_id": 1, "term": 0.5}], {200: dies(0, 0.5), 100: dies(0.5, 1)}),
        ([{"product": "annuity"}, {"duration": 11}], {}),
    ],
)
def test_claims_follow_the_contract(changes, claims):
    book = pl.DataFrame([ROW | change for change in changes])
    table = death_claims(book, Basis(**FLAT, products=PRODUCTS))
    count = changes[0].get("count", 1)
    q, mean, square = (sum(x**r * p for x, p in claims.items()) for r in range(3))
    assert table["claims"].to_list() == pytest.approx([count * q] * 2)
    assert table["mean"].to_list() == pytest.approx([count * mean] * 2)
    assert list(table["sd"] ** 2) == pytest.approx([count * (square - mean**2), count * square])


def test_a_claim_that_varies_continuously_has_its_moments_and_percentiles():
    book = pl.DataFrame([ROW | {"product": "rising"}])
    table = death_claims(book, Basis(**FLAT, products=PRODUCTS))
    assert table["mean"][0] == pytest.approx(100 * MU * math.expm1(0.1 - MU) / (0.1 - MU))
    row = death_claims(book, Basis(**FLAT, products=PRODUCTS), percentiles=[0.99]).row(
        0, named=True
    )
    time = -math.log(math.exp(-MU) + 0.01) / MU  # the claim rises, so the latest deaths cost most
    assert abs(row["fund_99_exact"] - 100 * math.exp(0.1 * time)) <= row["fund_99_error"]
    assert row["fund_99_error"] < 0.01 * row["sd"]


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: claim_count(-1), "0 or more"),
        (lambda: claim_count(lambda t: 0.5 - t), "the rate at time"),
        (lambda: claim_count(1, 2, 1), "earlier first"),
        (lambda: claim_count(1, keep=20), "probability"),
        (lambda: Compound(1), "either sizes or moments"),
        (lambda: Compound(claim_count(1), 1), "give the mean"),
        (lambda: Compound(1, [1, 2], [0.5, 0.6]), "add up to 1"),
        (lambda: Compound(1, [1, 2], [1]), "one for each"),
        (lambda: Compound(1, stats.gamma), "frozen"),
        (lambda: Compound(1, stats.pareto(1.5)), "no finite variance"),
        (lambda: Compound(1, moments=[10, 4]), "plus the mean squared"),
        (lambda: Compound(1, moments=[1, 4]).percentiles(), "give sizes"),
        (lambda: Compound(1e9, 1).percentiles(), "normal approximation"),
        (lambda: tetens.collective.Compound(1, 1).percentiles(95), "write 0.95"),
    ],
)
def test_bad_arguments_say_the_cure(call, said):
    with pytest.raises(InputError, match=said):
        call()
