"""The loss on one policy, against closed forms and the slow reference."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import lambertw

import tetens
from reference import generate
from reference.valuation import outcomes
from tetens import Basis, InputError, Policy

pytestmark = pytest.mark.filterwarnings("ignore::tetens.ValuationWarning")
MU, DELTA = 0.03, 0.06
LEVELS = np.array([1e-6, 0.05, 0.5, 0.9, 0.999999])
TERM = {"product": "term", "issue_age": 40, "sum_assured": 1000, "term": 20}


def continuous(legs, force=DELTA, **row):
    basis = Basis(
        interest={"force": force},
        mortality={"law": "constant_force", "mu": MU},
        products={"own": {"legs": legs, "term": "optional"}},
    )
    timing = {"claim_timing": "immediate", "premium_frequency": "continuous"}
    return Policy(basis, product="own", issue_age=30, sum_assured=1, **timing | row)


def test_continuous_whole_life():
    def loss(t):
        return np.exp(-DELTA * t) * (1 + 0.04 / DELTA) - 0.04 / DELTA

    policy, times = continuous([{"on": "death"}], premium=0.04, count=7), -np.log(LEVELS) / MU
    assert_allclose(policy.loss_at(times), loss(times), rtol=0, atol=1e-10)
    assert_allclose(policy.loss_percentile(LEVELS), loss(times), rtol=0, atol=1e-10)
    assert policy.loss_probability() == pytest.approx(1 - 0.4 ** (MU / DELTA), abs=1e-10)
    premiums = DELTA / np.expm1(DELTA * times[1:-1])
    assert_allclose(policy.percentile_premium(LEVELS[1:-1]), premiums, rtol=0, atol=1e-10)
    x, below, _ = policy.loss_distribution().filter(pl.col("probability") > 0.01).to_numpy().T
    assert_allclose(below, ((x * DELTA + 0.04) / (DELTA + 0.04)) ** (MU / DELTA), atol=1e-9)


@pytest.mark.parametrize("share", [0.1, 0.9, 0.99999])
def test_a_loss_that_rises_and_falls(share):
    """t e^(−δt) = x at two times, given by Lambert's W. The last pair lies within one year."""
    policy = continuous([{"on": "death", "amount": 0, "slope": 1}], premium=0)
    peak = 1 / (DELTA * np.e)
    early, late = (-lambertw(-share / np.e, branch).real / DELTA for branch in (0, -1))
    chance = np.exp(-MU * early) - np.exp(-MU * late)
    assert policy.loss_probability(share * peak) == pytest.approx(chance, abs=1e-10)
    assert policy.loss_percentile(1 - chance) == pytest.approx(share * peak, abs=1e-10)
    assert policy.loss_distribution()["loss"][-1] == pytest.approx(peak, abs=1e-10)


def test_a_constant_loss_in_continuous_time_has_its_own_chance():
    policy = continuous([{"on": "death", "growth_force": DELTA}], premium=0, term=10)
    kept = np.exp(-10 * MU)
    assert_allclose(policy.loss_distribution(), [[0, kept, kept], [1, 1, 1 - kept]], atol=1e-12)
    assert_allclose(policy.loss_percentile([kept, kept + 1e-9]), [0, 1], atol=1e-12)
    assert_allclose(policy.loss_probability([-1, 0, 1]), [1, 1 - kept, 0], atol=1e-12)
    assert policy.percentile_premium(kept) == 0


@pytest.mark.parametrize("seed", range(8))
def test_against_the_reference(seed, tmp_path):
    rng = np.random.default_rng(seed)
    given = {k: x for k, x in generate.random_basis(rng, tmp_path).items() if x is not None}
    basis, rows = Basis(**given), generate.random_rows(rng, given, 4, generate.STYLES[-1])
    read = tetens.value(pl.DataFrame(rows), basis).columns
    for row in ({name: x for name, x in row.items() if name in read} for row in rows):
        policy, (time, chance, loss) = Policy(basis, **row), outcomes(row, given)
        likely = np.flatnonzero(chance > 1e-12)
        some = likely[:: len(likely) // 100 + 1]
        near = 1e-10 * max(row["sum_assured"], np.abs(loss[some]).max())
        realised = policy.loss_at(time[some] + max(policy._rows.policy(0).duration, 0))
        assert_allclose(realised, loss[some], rtol=0, atol=near)
        for p in (0.1, 0.95):
            x = policy.loss_percentile(p)
            assert policy.loss_probability(x + near) <= 1 - p + 1e-10
            assert policy.loss_probability(x - near) >= 1 - p - 1e-10


@pytest.mark.parametrize("product", ["whole_life", "term", "endowment", "pure_endowment"])
def test_payments_on_set_dates_match_the_reference(product):
    row = TERM | {"product": product, "issue_age": 65, "premium_frequency": 4, "duration": 2.4}
    row |= {"premium": 40} | ({"term": None} if product == "whole_life" else {})
    given = {"interest": 0.04, "mortality": "sult", "expenses": {"renewal": {"of_premium": 0.1}}}
    policy, (_, chance, loss) = Policy(Basis(**given), **row), outcomes(row, given)
    x, below, mass = policy.loss_distribution().to_numpy().T
    assert_allclose(below, (loss <= x[:, None] + 1e-9) @ chance, atol=1e-12)
    assert_allclose(np.cumsum(mass), below, atol=1e-12)
    free = outcomes(row | {"premium": 0}, given)[2]
    with np.errstate(all="ignore"):
        fair = np.where(free > 0, 40 * free / (free - loss), 0)
    for method, values in ((policy.loss_percentile, loss), (policy.percentile_premium, fair)):
        expected = np.quantile(values, LEVELS[:-1], weights=chance, method="inverted_cdf")
        assert_allclose(method(LEVELS[:-1]), expected, rtol=0, atol=1e-7)
    priced = Policy(Basis(**given), **row | {"premium": policy.percentile_premium(0.9)})
    assert priced.loss_probability() <= 0.1


@pytest.mark.parametrize("fractional", generate.ASSUMPTIONS)
def test_percentiles_follow_the_deaths_within_a_year(fractional):
    basis = Basis(interest=0.05, mortality={"table": "ilt", "fractional": fractional})
    row = {"issue_age": 90, "sum_assured": 1, "premium": 0, "claim_timing": "immediate"}
    times = np.array([0.3, 4.77, 12.5])
    alive = tetens.Life(90, basis).survival_probability(times)
    found = Policy(basis, product="whole_life", **row).loss_percentile(alive)
    assert_allclose(found, 1.05**-times, rtol=0, atol=1e-10)


def test_arrays_due_dates_and_expired_policies():
    policy = Policy(**TERM, premium=0, duration=[0, 2, 25])
    assert_allclose(policy.loss_at([[25], [np.inf]]), np.zeros((2, 3)))
    assert_allclose(policy.loss_at([3, 2.9, 25]), [1000 / 1.05**4, 1000 / 1.05, 0])
    assert policy.loss_distribution().row(-1) == (2, 0, 1, 1)
    assert policy.loss_percentile([[0.5], [0.99]]).shape == (2, 3)
    assert isinstance(Policy(**TERM).loss_probability(), float)


@pytest.mark.parametrize(
    ("changes", "method", "given", "message"),
    [
        ({}, "loss_percentile", 95, "p is 95; give a probability"),
        ({}, "percentile_premium", 0, "p is 0; give a probability"),
        ({}, "loss_probability", np.nan, "above is nan"),
        ({"duration": 5}, "loss_at", 2, "before the duration, 5"),
        ({"product": "whole_life", "term": None}, "loss_at", 150, "no life lasts"),
        ({"duration": 5, "premium_term": 3}, "percentile_premium", 0.999, "no premium gives"),
        ({"duration": [1, 2]}, "loss_at", [3, 4, 5], "do not match"),
    ],
)
def test_bad_arguments(changes, method, given, message):
    with pytest.raises(InputError, match=message):
        getattr(Policy(**TERM | changes), method)(given)
