"""The funds of rows with several exits or states, against every outcome listed by hand."""

import itertools
import math
from statistics import NormalDist

import numpy as np
import polars as pl
import pytest

import tetens
from tetens.analysis.risk import assessment
from tetens.bench import office
from tetens.kernels.distribution.draws import MOST_DRAWN
from tetens.portfolio.passes import lives, meter

pytestmark = pytest.mark.filterwarnings("ignore::tetens.ValuationWarning")

LEVELS = {"50": 0.5, "95": 0.95, "99_5": 0.995}
V, TERM, CASH = 1 / 1.04, 10, [0, 0.05, 0.12, 0.2]
ROW = {"product": "plan", "issue_age": 70, "term": TERM, "sum_assured": 1000, "premium": 96}
ROW |= {"premium_frequency": "monthly", "claim_timing": "immediate"}
ENDOWMENT = [{"on": "death"}, {"on": "survival"}]
SURRENDER = [*ENDOWMENT, {"on": "lapse", "schedule": CASH}]
COUPLE = {"product": "annuity", "issue_age": 75, "second_age": 70, "joint_type": "last_survivor"}
COUPLE |= {"sum_assured": 100, "reversion": 0.5, "premium": 0, "annuity_frequency": "continuous"}
CHAIN = np.array([[0.8, 0.15, 0.05], [0.3, 0.5, 0.2], [0, 0, 1]])


def survival(age, t):
    """The Standard Ultimate Survival Model, as published."""
    return np.exp(-0.00022 * t - 2.7e-6 * 1.124**age * (1.124**t - 1) / math.log(1.124))


def basis(legs=ENDOWMENT, **more):
    return tetens.Basis(interest=0.04, mortality="sult", products={"plan": {"legs": legs}}, **more)


def risk(rows, on, **options):
    book = pl.DataFrame(rows, infer_schema_length=None)
    return tetens.risk(book, on, percentiles=[*LEVELS.values()], **options)


def exits(second=None, accident=0.0, lapse=0.0, at=None, apart=1):
    """The chances and losses of ROW, with exits in each of 24,000 short spans."""
    edges = np.arange(2400 * TERM + 1) / 2400
    t, cash = (edges[1:] + edges[:-1]) / 2, 1000 * np.array(CASH + CASH[-1:] * TERM)
    paid = np.cumsum(8 * V ** (np.arange(12 * TERM) / 12))[(12 * t).astype(int)]
    lasting = survival(70, edges) * (survival(second, edges) if second else 1)
    causes = [(-np.diff(np.log(lasting)), 1000.0), (accident / 2400 + 0 * t, 2000.0)]
    leaving = 0 * t
    if at:
        leaving[round(2400 * at) - 1 : -1 : round(2400 * apart)] = lapse
    else:
        causes.append((-math.log1p(-lapse) / 2400 + 0 * t, cash[t.astype(int)]))
    hazard = sum(own for own, _ in causes)
    alive = np.cumprod(np.append(1, np.exp(-hazard) * (1 - leaving)))
    gone = -alive[:-1] * np.expm1(-hazard)
    outcomes = [(gone * own / hazard, amount * V**t - paid) for own, amount in causes]
    outcomes.append(((alive[:-1] - gone) * leaving, cash[t.astype(int)] * V ** edges[1:] - paid))
    outcomes.append((alive[-1:], 1000 * V**TERM - paid[-1:]))
    return [np.concatenate(part) for part in zip(*outcomes, strict=True)]


def two_deaths():
    """The chances and losses of COUPLE, with each death in one of 2,000 spans."""
    edges = np.linspace(0, 55, 2001)
    paid = (1 - V ** ((edges[1:] + edges[:-1]) / 2)) / -math.log(V)
    chances = np.outer(*(-np.diff(survival(age, edges)) for age in (75, 70)))
    return chances.ravel(), (50 * paid[:, None] + 50 * np.maximum.outer(paid, paid)).ravel()


def third_moment(chances, losses):
    return chances @ (losses - chances @ losses) ** 3


def true_funds(*parts):
    """Of a sum of independent (chances, losses, count), by convolution on a fine lattice."""
    size, low = 1 << 20, sum(count * losses.min() for _, losses, count in parts)
    step = sum(count * np.ptp(losses) for _, losses, count in parts) / (size - 5000)
    product = 1.0
    for chances, losses, count in parts:
        place, share = np.divmod((losses - losses.min()) / step, 1)
        spread = np.bincount(place.astype(int), chances * (1 - share), size)
        spread += np.bincount(place.astype(int) + 1, chances * share, size)
        product = product * np.fft.rfft(spread) ** count
    return low + step * np.searchsorted(np.cumsum(np.fft.irfft(product)), [*LEVELS.values()])


def misses(total, expected, kind="exact"):
    """In standard deviations."""
    found = np.array([total[f"fund_{level}_{kind}"] for level in LEVELS])
    return np.abs(found - expected).max() / total["loss_sd"]


ONE_EXIT = {
    "joint life": ({"second_age": 65, "joint_type": "joint"}, {}, {"second": 65}),
    "decrements": (
        {},
        {"legs": [*ENDOWMENT, {"on": "accident", "amount": 2}]}
        | {"decrements": {"accident": {"force": 0.02}}},
        {"accident": 0.02},
    ),
    "surrender values": (
        {},
        {"legs": SURRENDER, "lapse": {"rates": [0.08], "paid_up": True}},
        {"lapse": 0.08, "at": 1},
    ),
    "lapses at mid-year": (
        {},
        {"legs": SURRENDER, "lapse": {"rates": [0.08], "at": 0.5, "paid_up": True}},
        {"lapse": 0.08, "at": 0.5},
    ),
    "monthly lapses": (
        {},
        {"legs": SURRENDER, "lapse": {"rates": [0.08], "frequency": "monthly", "paid_up": True}},
        {"lapse": 1 - 0.92 ** (1 / 12), "at": 1 / 12, "apart": 1 / 12},
    ),
    "lapses within the year": (
        {},
        {"legs": SURRENDER}
        | {"lapse": {"rates": [0.08], "fractional": "constant_force", "paid_up": True}},
        {"lapse": 0.08},
    ),
}


@pytest.mark.parametrize("count", [1, 7, 300])
@pytest.mark.parametrize("name", ONE_EXIT)
def test_one_exit_has_its_true_fund(name, count):
    columns, keys, own = ONE_EXIT[name]
    outcomes = exits(**own)
    total = risk([ROW | columns | {"count": count}], basis(**keys)).summary.row(-1, named=True)
    assert total["distribution_method"] == "exact"
    assert misses(total, true_funds((*outcomes, count))) < 0.01
    assert total["loss_third_moment"] == pytest.approx(count * third_moment(*outcomes), rel=1e-6)


@pytest.mark.parametrize(
    ("count", "method"), [(1, "simulation"), (10, "simulation"), (500, "three_moments")]
)
def test_a_last_survivor(count, method):
    result, outcomes = risk([COUPLE | {"count": count}], basis(), simulations=20_000), two_deaths()
    total, funds = result.summary.row(-1, named=True), true_funds((*outcomes, count))
    assert total["loss_third_moment"] == pytest.approx(count * third_moment(*outcomes), rel=1e-4)
    z, skewness = NormalDist().inv_cdf(0.95), total["loss_skewness"]
    power = total["loss_mean"] + total["loss_sd"] * (z + skewness * (z * z - 1) / 6)
    assert total["fund_95_skew"] == pytest.approx(power)
    assert (total["distribution_method"], total["fund_95_error"]) == (method, None)
    assert misses(total, funds) < 0.02
    assert misses(total, funds, "simulated") < 0.1
    assert any("row 1 can be in force in several states" in x for x in result.warnings)


def test_one_row_with_states_leaves_the_total_its_figures():
    rows = [ROW | {"count": 40, "kind": "a"}, COUPLE | {"count": 1, "kind": "b"}]
    result = risk(rows, basis(), by="kind", simulations=20_000, fund=0)
    total, parts = result.summary.row(-1, named=True), [(*exits(), 40), (*two_deaths(), 1)]
    assert result.summary["distribution_method"].to_list() == ["exact", "simulation", "simulation"]
    assert misses(total, true_funds(*parts)) < 0.01
    assert misses(total, true_funds(*parts), "simulated") < 0.1
    third = sum(count * third_moment(*outcomes) for *outcomes, count in parts)
    assert total["loss_third_moment"] == pytest.approx(third, rel=1e-4)
    assert result.sufficiency(total["fund_95_exact"]) == pytest.approx(0.95, abs=1e-4)


def test_every_path_of_a_yearly_chain(monkeypatch):
    chances, losses = [], []
    for path in itertools.product(range(3), repeat=5):
        states = np.array([1, *path])
        chances.append(CHAIN[states[:-1], states[1:]].prod())
        losses.append(np.array([-30, 100, 0])[states] @ V ** np.arange(6))
    chances, losses = np.array(chances), np.array(losses)
    on = tetens.Basis(
        interest=0.04,
        mortality="sult",
        models={"care": {"states": ["well", "ill", "dead"], "matrix": CHAIN.tolist()}},
        products={"care": {"model": "care", "legs": [{"on": "annuity", "in": "ill"}]}},
    )
    row = {"product": "care", "issue_age": 60, "term": 8, "duration": 2, "state": "ill"}
    book = pl.DataFrame([row | {"sum_assured": 100, "premium": 30}])
    total, draws = draws_of(book, on, monkeypatch, percentiles=[*LEVELS.values()])
    assert total["loss_third_moment"] == pytest.approx(third_moment(chances, losses), rel=1e-10)
    funds = np.quantile(losses, [*LEVELS.values()], weights=chances, method="inverted_cdf")
    assert misses(total, funds) < 0.1  # a percentile may fall either side of a gap
    for loss in np.unique(losses[chances > 0]) + 1e-6:
        drawn = np.mean(draws + total["loss_mean"] <= loss)
        assert drawn == pytest.approx(chances @ (losses <= loss), abs=0.004)


def draws_of(book, on, monkeypatch, draws=200_000, **options):
    seen, estimates = [], assessment.estimates
    monkeypatch.setattr(assessment, "estimates", lambda x, p: estimates(seen.append(x) or x, p))
    result = tetens.risk(book, on, simulations=draws, **options)
    return result.summary.row(-1, named=True), seen[-1]


def assert_paths_have_the_moments(book, on, monkeypatch, **options):
    total, draws = draws_of(book, on, monkeypatch, **options)
    for power, exact in enumerate((0, total["loss_variance"], total["loss_third_moment"]), 1):
        error = np.std(draws**power) / math.sqrt(len(draws))
        assert abs(np.mean(draws**power) - exact) < 4 * error, power


@pytest.mark.parametrize("name", ["annuity_with_spouse", "income_protection", "three_live_states"])
def test_the_paths_of_an_office_s_lines(name, monkeypatch):
    assert_paths_have_the_moments(*office.line(name, 5), monkeypatch)


@pytest.mark.parametrize(
    ("columns", "keys"),
    [
        ({}, {"two_lives": {"common_shock": 0.01, "bereavement": 3}}),
        ({"count": 2.5, "duration": 3.3, "state": "second_only"}, {}),
        ({"product": "plan"}, {"legs": SURRENDER, "lapse": {"rates": [0.1], "at": 0.25}}),
        ({"product": "plan"}, {"legs": SURRENDER, "lapse": {"rates": [0.1], "fractional": "udd"}}),
        ({"product": "plan"}, {"legs": SURRENDER, "lapse": {"rates": [0.1], "frequency": 12}}),
        ({"duration": -6.3}, {}),
        ({"product": "whole_life", "term": None, "issue_age": 120, "second_age": 122}, {}),
    ],
)
def test_the_paths_of_two_lives(columns, keys, monkeypatch):
    row = ROW | {"product": "term", "second_age": 85, "joint_type": "last_survivor"} | columns
    book = pl.DataFrame([row])
    assert_paths_have_the_moments(book, basis(**keys), monkeypatch, future_business=True)


def test_the_paths_of_a_model_to_the_end_of_its_table(monkeypatch):
    moves = [
        {"from": "well", "to": "ill", "force": 0.8},
        {"from": "ill", "to": "well", "force": 2},
        {"from": "well", "to": "dead", "times_mortality": 1},
        {"from": "ill", "to": "dead", "times_mortality": 1},
    ]
    legs = [{"on": "annuity", "in": "ill"}, {"on": "death"}]
    on = tetens.Basis(
        interest=0.04,
        mortality={"qx": [0.1, 0.2, 0.3, 1], "first_age": 90},
        models={"care": {"states": ["well", "ill", "dead"], "transitions": moves}},
        products={"plan": {"model": "care", "legs": legs}},
    )
    row = ROW | {"issue_age": 90, "term": None, "duration": 0.3, "annuity_frequency": "continuous"}
    assert_paths_have_the_moments(pl.DataFrame([row]), on, monkeypatch)


def test_paths_are_the_same_on_any_threads(monkeypatch):
    book, on = office.line("annuity_with_spouse", 70)
    book = book.with_columns(
        count=pl.when(pl.int_range(70) == 3).then(20 * MOST_DRAWN).otherwise(1)
    )
    one, three = (draws_of(book, on, monkeypatch, 1000, threads=n)[1] for n in (1, 3))
    np.testing.assert_allclose(one, three, atol=1e-9 * one.std())


def test_too_many_paths_are_not_simulated():
    result = risk([COUPLE | {"count": 1e9}], basis(), simulations=100)
    assert result.summary["fund_95_simulated"][0] is None
    assert result.summary["fund_95_exact"][0] == pytest.approx(result.summary["fund_95"][0])
    assert any("too long to simulate" in x for x in result.warnings)


@pytest.mark.parametrize("run", [tetens.risk, tetens.value])
def test_long_further_passes_show_progress(run, monkeypatch):
    monkeypatch.setattr(meter, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(lives, "_ROUND", 50)
    book, told = pl.DataFrame([ROW] * 400), []
    book = book if run is tetens.risk else book.with_columns(life_id=pl.int_range(400) // 2)
    run(book, basis(), threads=1, progress=lambda *now: told.append(now))
    rows, shares = zip(*told[1:], strict=True)
    assert set(rows) == {400}
    assert len(set(shares)) > 3
    assert shares == tuple(sorted(shares))
    assert shares[-2] > 0.9
    assert shares[-1] == 1
