"""The true distribution of a book's loss, against binomial sums and enumeration."""

from statistics import NormalDist

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.signal import fftconvolve
from scipy.stats import binom

import reference
import tetens

LEVELS = {0.01: "1", 0.5: "50", 0.95: "95", 0.995: "99_5", 0.9999: "99_99"}
ONE = {"product": "whole_life", "issue_age": 60, "sum_assured": 1000.0}


def risk(rows, basis=None, **options):
    book = pl.DataFrame(rows, infer_schema_length=None)
    return tetens.risk(book, tetens.Basis(**basis) if basis else None, **options)


def total(result):
    return result.summary.row(-1, named=True)


def year_of_cover(groups):
    """Rows and a basis at 0% for each (sum assured, count, q)."""
    rows = [
        {"product": "term", "issue_age": age, "sum_assured": float(size), "count": float(count)}
        for age, (size, count, _) in enumerate(groups)
    ]
    table = {"qx": [*(q for *_, q in groups), 1.0], "first_age": 0}
    return [{**row, "term": 1, "premium": 0} for row in rows], {"interest": 0, "mortality": table}


def claims(groups):
    """The losses on whole sums assured, and their chances."""
    chances = np.ones(1)
    for size, count, q in groups:
        most = int(min(count, count * q + 10 * (count * q) ** 0.5 + 10))
        own = np.zeros(size * most + 1)
        own[::size] = binom.pmf(np.arange(most + 1), count, q)
        chances = fftconvolve(chances, own)
    return np.arange(len(chances)), chances


def assert_tail(got, losses, chances, levels=LEVELS, slack=0.0, promised=0.01):
    order = np.argsort(losses)
    losses, chances = losses[order], chances[order]
    for p, name in levels.items():
        fund = losses[np.searchsorted(np.cumsum(chances), p)]
        tail = fund + chances @ np.maximum(losses - fund, 0) / (1 - p)
        error = got[f"fund_{name}_error"]
        assert abs(got[f"fund_{name}_exact"] - fund) <= error + slack, p
        assert abs(got[f"cte_{name}"] - tail) <= error + slack, p
        assert error <= promised * got["loss_sd"], p


BOOKS = {
    "one policy": [(7, 1, 0.03)],
    "small": [(1, 5, 0.1), (3, 4, 0.2), (11, 2, 0.02)],
    "skewed": [(1, 3000, 0.00077), (20, 10, 0.0034)],
    "lattice": [(5, 1000, 0.01)],
    "a million": [(1, 10**6, 0.01), (3, 10**6, 0.002)],
    "a giant": [(1, 10**5, 0.01), (50_000, 1, 0.002)],
    "nearly all die": [(1, 50, 0.999), (40, 2, 0.9995)],
    "many rows": [(1 + k % 17, 1 + k % 3, 0.001 * (1 + k)) for k in range(100)],
}


@pytest.mark.parametrize("name", BOOKS)
def test_binomial_books(name):
    groups = BOOKS[name]
    got = total(risk(*year_of_cover(groups), percentiles=[*LEVELS]))
    assert_tail(got, *claims(groups))
    third = sum(n * size**3 * q * (1 - q) * (1 - 2 * q) for size, n, q in groups)
    assert got["loss_third_moment"] == pytest.approx(third, rel=1e-8)


def test_a_bound_that_misses_the_promise_holds_and_is_warned_of():
    groups = [(1, 100, 1e-6), (13, 1, 1e-5)]
    result = risk(*year_of_cover(groups), percentiles=[*LEVELS])
    assert_tail(total(result), *claims(groups), {0.995: "99_5"})
    assert_tail(total(result), *claims(groups), {0.9999: "99_99"}, promised=np.inf)
    assert "fund_99_99_error is above" in str(result.warnings)


def test_each_life_id_is_a_life_apart():
    groups = [(3, 40, 0.05)]
    (row,), basis = year_of_cover(groups)
    rows = [row | {"count": 1, "sum_assured": 1 + k // 40, "life_id": k % 40} for k in range(80)]
    assert_tail(total(risk(rows, basis, percentiles=[*LEVELS])), *claims(groups))


def test_a_giant_that_is_not_the_largest_sum_assured():
    groups = [(2, 6000, 0.01), (1000, 1, 0.004)]
    (small, giant), basis = year_of_cover(groups)
    giant |= {"product": "pure_endowment", "sum_assured": 1.0, "maturity_benefit": 1000.0}
    got = total(risk([{**small, "count": 1.0}] * 6000 + [giant], basis, percentiles=[*LEVELS]))
    assert_tail(got, *claims([groups[0], (1000, 1, 0.996)]))


@pytest.mark.parametrize("interest", [0.05, 0.0, -0.02])
@pytest.mark.parametrize(
    "cells",
    [
        {},
        {"product": "annuity", "annuity_frequency": "monthly", "premium": 0, "duration": 2.3},
        {"product": "endowment", "term": 20, "premium_frequency": "quarterly"},
    ],
)
def test_one_policy(cells, interest):
    row, basis = ONE | cells, {"interest": interest, "mortality": "sult"}
    got = total(risk([row], basis, percentiles=[*LEVELS]))
    assert_tail(got, *reference.outcomes(row, basis)[:0:-1])
    _, variance, third = reference.life_moments([row], basis)
    assert got["loss_skewness"] == pytest.approx(third / variance**1.5, rel=1e-8)


def test_a_continuous_loss():
    """With μ = δ, the present value of 1 at death is uniform."""
    basis = {"interest": {"force": 0.04}, "mortality": {"law": "constant_force", "mu": 0.04}}
    row = ONE | {"claim_timing": "immediate", "premium": 0}
    result = risk([row], basis, percentiles=[*LEVELS])
    assert_tail(total(result), np.linspace(0, 1000, 10**6), np.full(10**6, 1e-6), slack=2e-3)
    assert result.sufficiency(300) == pytest.approx(0.3, abs=1e-6)


def test_two_lives_one_with_two_policies():
    pair = [ONE | {"life_id": 1}, ONE | {"life_id": 1, "product": "annuity", "premium": 0}]
    other = ONE | {"sum_assured": 9000.0, "issue_age": 80}
    chances, losses = reference.life_outcomes(pair, None)
    _, more_chances, more = reference.outcomes(other, None)
    got = total(risk([*pair, other], percentiles=[*LEVELS]))
    both = np.add.outer(losses.sum(axis=0), more).ravel()
    assert_tail(got, both, np.outer(chances, more_chances).ravel())


@pytest.mark.parametrize(
    ("rows", "loss"),
    [
        ([ONE | {"count": 0}], 0),
        ([ONE | {"duration": -1}], 0),
        (pl.DataFrame([ONE]).clear(), 0),
        (pl.DataFrame([ONE | {"life_id": 1}]).clear(), 0),
        ([ONE | {"interest_rate": 0, "premium": 0, "count": 3}], 3000),
        (
            [
                ONE | {"life_id": 1, "premium": 0, "sum_assured": 21},
                ONE | {"life_id": 1, "premium": 0, "sum_assured": 1, "product": "annuity"},
            ],
            21,
        ),
    ],
)
@pytest.mark.parametrize("by", [(), "product"])
def test_a_certain_loss(rows, loss, by):
    result = risk(rows, by=by, simulations=100)
    for name in ("fund_95_exact", "cte_99_5", "fund_95_simulated", "fund_95_skew"):
        assert total(result)[name] == pytest.approx(loss, abs=1e-3)
    assert (result.sufficiency(loss - 0.01), result.sufficiency(loss + 0.01)) == (0, 1)
    assert result.sufficiency(loss) == 1


def test_a_fraction_of_a_policy_scales_the_moments():
    got = total(risk([ONE | {"count": 2.5}]))
    third = reference.life_moments([ONE], None)[2]
    assert got["loss_third_moment"] == pytest.approx(2.5 * third, rel=1e-8)


def test_groups_from_a_stream():
    groups = BOOKS["small"]
    rows, basis = year_of_cover(groups)
    stream = pl.DataFrame(rows).to_arrow().to_reader(max_chunksize=1)
    summary = tetens.risk(stream, tetens.Basis(**basis), "issue_age", [*LEVELS]).summary
    for got, own in zip(summary.to_dicts(), [*([g] for g in groups), groups], strict=True):
        assert_tail(got, *claims(own))


@pytest.mark.parametrize("name", ["one policy", "small", "skewed", "lattice"])
def test_sufficiency(name):
    result = risk(*year_of_cover(BOOKS[name]))
    below = np.cumsum(claims(BOOKS[name])[1])
    for fund in (0, 0.5, 3, 6.99, 7, 24, 50):
        expected = below[min(int(fund), len(below) - 1)]
        assert result.sufficiency(fund) == pytest.approx(expected, abs=1e-6), fund
    assert result.sufficiency(-1e9) == 0
    assert result.sufficiency(1e9) == pytest.approx(1, abs=1e-9)


def test_sufficiency_warns_where_amounts_run_together():
    result = risk(*year_of_cover([(1, 4, 0.02), (3000, 1, 0.02)]), fund=0)
    assert "anywhere from 0.00% to 9" in str(result.warnings)
    with pytest.warns(tetens.ValuationWarning, match="anywhere from"):
        result.sufficiency(0)
    assert "anywhere" not in str(risk([ONE | {"count": 1000}], fund=0).warnings)


@pytest.mark.parametrize("fund", [float("nan"), "much", None])
def test_sufficiency_needs_an_amount(fund):
    with pytest.raises(tetens.InputError, match="give an amount"):
        risk([ONE]).sufficiency(fund)


def test_simulation():
    rows = [ONE | {"issue_age": 30 + k, "count": 1 + k % 3 / 2} for k in range(40)]
    rows += [ONE | {"count": 300, "sum_assured": 100.0}]
    rows += [ONE | {"product": "term", "term": 5, "count": 30}]
    first, second = (risk(rows, simulations=40_000, seed=3, threads=n) for n in (1, 2))
    assert_frame_equal(first.summary, second.summary, rel_tol=1e-9)
    got, other = total(first), total(risk(rows, simulations=40_000, seed=4))
    assert got["cte_95_simulated"] != other["cte_95_simulated"]
    for name in ("fund_95", "fund_99_5", "cte_95", "cte_99_5"):
        exact = got.get(f"{name}_exact", got[name])
        assert got[f"{name}_simulated_low"] <= exact <= got[f"{name}_simulated_high"]


@pytest.mark.parametrize("count", [1, 2, 5, 400])
@pytest.mark.parametrize("p", [0.3, 0.5, 0.95])
def test_premium_multiple_makes_the_normal_fund_nil(p, count):
    row = ONE | {"premium": 20.0, "count": count, "premium_frequency": "monthly"}
    basis = {"interest": 0.05, "mortality": "sult", "expenses": {"renewal": {"of_premium": 0.1}}}
    multiple = total(risk([row], basis, percentiles=[p]))[f"premium_multiple_{100 * p:.0f}"]
    then = reference.value(row | {"premium": 20 * multiple}, basis)
    fund = then["loss_mean"] + NormalDist().inv_cdf(p) * then["loss_variance"] ** 0.5
    assert fund == pytest.approx(0, abs=1e-6 * count)


def test_loading_and_policies_needed():
    z, row = NormalDist().inv_cdf(0.95), ONE | {"count": 100}
    cost, sold = (reference.value(ONE | {"premium": premium}, None) for premium in (0, 21))
    loading = z * cost["loss_variance"] ** 0.5 / cost["loss_mean"] / 10
    assert total(risk([row | {"premium": 0}]))["loading_95"] == pytest.approx(loading, rel=1e-9)
    needed = np.ceil(z**2 * sold["loss_variance"] / sold["loss_mean"] ** 2)
    assert total(risk([row | {"premium": 21}]))["policies_needed_95"] == needed


def test_the_normal_fund_is_doubted_only_on_a_lumpy_book():
    cover = {"product": "term", "term": 1, "premium": 0}
    lumpy = pl.DataFrame({"issue_age": [45, 60], "sum_assured": [1e5, 2e6], "count": [3000, 10]})
    basis = tetens.Basis(interest=0, mortality="sult")
    assert "doubtful" in str(tetens.value(lumpy, basis, defaults=cover).warnings)
    got = total(tetens.risk(lumpy, basis, defaults=cover))
    assert (round(got["fund_99_5"]), got["fund_99_5_exact"]) == (1_325_056, 2_400_000)
    assert "doubtful" not in str(tetens.value(pl.DataFrame([ONE] * 50_000)).warnings)
