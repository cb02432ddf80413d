"""Contracts and bases at the edges of what can be valued."""

import itertools
import math

import pytest
from pytest import approx

import tetens
from tetens.io.assumptions.tables import read_table

PRODUCTS = ("whole_life", "term", "endowment", "pure_endowment", "annuity")
TIMINGS = (
    {},
    {"claim_timing": "end_of_month", "premium_frequency": 4, "annuity_frequency": 12},
    {"claim_timing": "immediate", "premium_frequency": "continuous", "annuity_timing": "arrears"},
)


def every_product(**cells):
    return [
        {"product": product, "issue_age": 40, "sum_assured": 1000, "term": 10}
        | {name: str(x) for name, x in timing.items()}
        | cells
        for product, timing in itertools.product(PRODUCTS, TIMINGS)
    ]


def constant(mu, delta):
    return {"interest": {"force": delta}, "mortality": {"law": "constant_force", "mu": mu}}


@pytest.mark.parametrize("fractional", ["udd", "constant_force", "balducci"])
@pytest.mark.parametrize("duration", [0, 2, 2.5, 2.999])
def test_last_year_of_a_table(checked, fractional, duration):
    table = {"qx": [0.3, 0.9, 1], "first_age": 40, "fractional": fractional}
    checked(every_product(duration=duration), {"interest": 0.05, "mortality": table})


@pytest.mark.parametrize("rate", [-0.02, -1e-13, 0, 1e-300, 1e-15, 1e-8, 1e-4, 0.5])
def test_interest_at_and_near_zero(checked, rate):
    rows = every_product(duration=3) + every_product(duration=3.4, interest_rate=rate)
    checked(rows, {"interest": rate, "mortality": "sult"})


@pytest.mark.parametrize("rate", [-0.02, 0, 0.5])
@pytest.mark.parametrize(("age", "duration"), [(130, 0), (125, 5), (120.5, 9.25), (0, 0)])
def test_oldest_and_youngest_lives(checked, rate, age, duration):
    rows = every_product(issue_age=age, duration=duration)
    checked(rows, {"interest": rate, "mortality": "sult"})


@pytest.mark.parametrize("duration", [-0.001, 0, 9.99995, 10, 10.00005, 10.001, 11])
def test_at_the_ends_of_the_contract(checked, duration):
    checked(every_product(duration=duration))


@pytest.mark.parametrize(
    "cells",
    [
        {"sum_assured": 1e15},
        {"sum_assured": 1e-15},
        {"sum_assured": 0},
        {"sum_assured": 0, "premium": 5},
        {"count": 0},
        {"count": 1e12},
        {"premium": 1e9},
        {"term": 150},
        {"term": 0.01, "duration": 0},
        {"mortality_multiple": 1e-9},
        {"extra_force": 5},
    ],
    ids=str,
)
def test_huge_and_tiny_cells(checked, cells):
    checked(every_product(**{"duration": 4} | cells))


@pytest.mark.parametrize(
    ("mu", "delta"), [(0.04, 0.06), (0.001, 0.001), (0.05, -0.02), (0.045, -0.02), (3, 0.4)]
)
@pytest.mark.parametrize("duration", [0, 17.3])
def test_constant_force_has_no_last_age(one, mu, delta, duration):
    cells = {"claim_timing": "immediate", "premium_frequency": "continuous", "duration": duration}
    got = one(constant(mu, delta), **cells)
    assert got["epv_benefits"] == approx(mu / (mu + delta), rel=1e-10)
    assert got["premium_annuity"] == approx(1 / (mu + delta), rel=1e-10)
    assert got["net_premium"] == approx(mu, rel=1e-10)
    assert got["loss_variance"] == approx(mu / (mu + 2 * delta), rel=1e-9)


def test_a_long_tail_at_no_interest_is_summed_to_its_end(one):
    got = one(constant(0.001, 0), product="annuity", annuity_frequency="continuous", premium=0)
    assert got["epv_benefits"] == approx(1e3, rel=1e-10)
    assert got["loss_variance"] == approx(1e6, rel=1e-9)


@pytest.mark.parametrize(
    ("basis", "cells"),
    [
        (constant(0.01, -0.02), {}),
        (constant(0.03, -0.02), {}),  # the mean is finite, and the variance is not
        (constant(0, 0), {"product": "annuity"}),
        (constant(0.02, 0.03), {"product": "annuity", "benefit_growth": 0.06}),
        (constant(0.02, 0.03), {"interest_rate": -0.015}),
        ({"interest": -0.01, "mortality": {"law": "lognormal", "mu": 4.3, "sigma": 0.2}}, {}),
        ({"interest": -0.01, "mortality": {"law": "weibull", "k": 0.05, "n": -0.3}}, {}),
    ],
)
def test_infinite_moments_are_refused_by_name(one, checked, basis, cells):
    with pytest.raises(tetens.InputError, match=f"infinite on {basis['mortality']['law']}"):
        one(basis, **cells)
    row = {"issue_age": 40, "sum_assured": 1, **cells, "product": "endowment", "term": 30}
    checked([row], basis)


@pytest.mark.parametrize("timing", TIMINGS)
def test_a_table_that_stops_short(one, timing):
    table = {"qx": [0.1] * 5, "first_age": 40}
    basis = {"interest": 0, "mortality": table}
    assert one(basis, product="term", term=5, **timing)["epv_benefits"] == approx(1 - 0.9**5)
    for cells in ({"term": 6}, {"term": 5.01}, {"term": 5, "age_rating": 0.5}):
        with pytest.raises(tetens.InputError, match=r"later ages than .*ages 40 to 44"):
            one(basis, product="term", **cells, **timing)
    closed = {"interest": 0, "mortality": {**table, "close": True}}
    assert one(closed, **timing)["epv_benefits"] == approx(1)
    assert one(closed)["premium_annuity"] == approx(sum(0.9**k for k in range(6)))


def test_a_table_that_reaches_110_closes_itself(one):
    def basis(last):
        return {"interest": 0, "mortality": {"qx": [0.5], "first_age": last}}

    assert one(basis(110), issue_age=110)["premium_annuity"] == approx(1.5)
    with pytest.raises(tetens.InputError, match="close = true"):
        one(basis(109), issue_age=109)


@pytest.mark.parametrize("cells", [{"duration": 3}, {"duration": 1, "mortality_multiple": 2.5}])
def test_a_life_past_the_end_is_refused(one, cells):
    with pytest.raises(tetens.InputError, match="past the end"):
        one({"interest": 0, "mortality": {"qx": [0.4, 0.5, 1], "first_age": 40}}, **cells)


def test_select_rows_with_empty_leading_cells(one):
    table, basis = read_table("soa:1076"), {"interest": 0, "mortality": "soa:1076"}
    for age in (0, 15):
        for duration in (0, 16):
            with pytest.raises(tetens.InputError, match=f"issue_age = {age}: .*before the rates"):
                one(basis, issue_age=age, duration=duration)
    for age in (16, 40):
        rates = table.select[age - table.first_select_age]
        got = one(basis, product="pure_endowment", issue_age=age, term=10, duration=2)
        assert got["epv_benefits"] == approx(math.prod(1 - q for q in rates[2:10]), rel=1e-12)


@pytest.mark.parametrize("lapses", [{"fractional": "udd"}, {"frequency": "monthly"}])
def test_three_ways_out_that_all_pay_nothing(one, lapses):
    """The loss is one amount or nothing."""
    table = {"qx": [0.2, 0.3, 0.4, 0.5, 1], "first_age": 40}
    basis = {"interest": 0, "mortality": table, "lapse": {"rates": [0.3], "paid_up": True} | lapses}
    row = {"product": "pure_endowment", "term": 2, "premium": 0}
    found = one(basis, **row, second_age=41, joint_type="joint")
    p = 0.8 * 0.7 * 0.7 * 0.6 * 0.7 ** (2 if "fractional" in lapses else 23 / 12)
    assert (found["loss_mean"], found["loss_variance"]) == approx((p, p * (1 - p)), rel=1e-12)


def test_a_price_needs_no_finite_variance(one):
    """Expenses that rise at a force of 0.06 have a mean under two forces of 0.04, and no more."""
    costs = {"renewal": {"per_policy": 1, "inflation": math.expm1(0.06)}}
    basis = constant(0.04, 0) | {"pricing": {"expenses": costs}}
    found = one(basis, second_age=40, joint_type="joint")
    outgo = 1 + 1 / math.expm1(0.02)
    assert found["gross_premium"] == approx(outgo * -math.expm1(-0.08), rel=1e-10)


def test_a_widow_who_may_live_for_centuries(one):
    """Those under ILT are all dead by then. A last survivor and a joint life make two lives."""
    tail = {"when": {"sex": "F"}, "law": "constant_force", "mu": 0.05}
    basis = {"interest": 0.0, "mortality": [tail, {"table": "ilt"}]}
    row = {"product": "annuity", "annuity_frequency": "continuous", "issue_age": 100, "sex": "M"}
    values = [
        one(basis, **row, second_age=60, second_sex="F", joint_type=kind)["epv_benefits"]
        for kind in ("joint", "last_survivor")
    ]
    assert sum(values) == approx(one(basis, **row)["epv_benefits"] + 20, rel=1e-8)


@pytest.mark.parametrize("timing", ["immediate", "end_of_year"])
@pytest.mark.parametrize("rate", [{"law": "constant_force", "mu": 0.1}, {"force": 0.1}])
@pytest.mark.parametrize("couple", [{}, {"second_age": 50, "joint_type": "last_survivor"}])
def test_two_decrements_at_the_same_rate_both_count(one, timing, rate, couple):
    """No one dies. The loss is 1 on the first decrement or at the end, and else 0."""
    product = {"legs": [{"on": "a"}, {"on": "survival"}], "decrements": ["b"]}
    basis = {"interest": 0, "mortality": {"qx": [0] * 99 + [1]}, "products": {"p": product}}
    row = {"product": "p", "term": 3, "claim_timing": timing, "premium": 0} | couple
    found = one(basis | {"decrements": {"a": rate, "b": rate}}, **row)
    p = (1 + math.exp(-0.6)) / 2
    assert (found["loss_mean"], found["loss_variance"]) == approx((p, p * (1 - p)), rel=1e-9)


def test_a_surrender_value_that_rises_through_the_year(one):
    """No one dies. It is 1.5 on the first anniversary, and 2 on the second."""
    product = {"legs": [{"on": "lapse", "slope": 0.5}]}
    basis = {"interest": 0, "mortality": {"qx": [0] * 99 + [1]}, "lapse": {"rates": [0.2]}}
    found = one(basis | {"products": {"p": product}}, product="p", term=3, premium=0)
    mean, square = 0.2 * 1.5 + 0.16 * 2, 0.2 * 1.5**2 + 0.16 * 2**2
    assert (found["loss_mean"], found["loss_variance"]) == approx((mean, square - mean**2))


@pytest.mark.parametrize("on", ["lapse", "leaving"])
def test_a_reserve_is_paid_on_an_exit_that_pricing_does_without(one, on):
    """No one dies, so the reserve rises by 250 a year. A fifth leave on each anniversary."""

    def exits(rate):
        if on == "lapse":
            return {"lapse": {"rates": [rate]}}
        return {"decrements": {on: {"rates": [rate] * 3 + [0], "at": 1} if rate else {"force": 0}}}

    product = {"legs": [{"on": "survival"}, {"on": on, "of": "reserve"}]}
    basis = {"interest": 0, "mortality": {"qx": [0] * 99 + [1]}, "products": {"p": product}}
    found = one(basis | exits(0.2) | {"pricing": exits(0)}, product="p", term=4, sum_assured=1000)
    assert found["net_premium"] == approx(250)
    assert found["epv_benefits"] == approx(0.2 * 250 + 0.16 * 500 + 0.128 * 750 + 0.512 * 1000)
