"""Multiple-decrement tables. Single figures are textbook answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from tetens import InputError, decrement_table

FRACTIONALS = ("udd", "single_udd", "constant_force")


def test_three_causes_each_uniform_in_its_own_table():
    table = decrement_table({"a": 0.2, "b": 0.08, "c": 0.125}, fractional="single_udd")
    assert_allclose(table["a_dependent"], 0.1801666667, rtol=1e-9)


def test_exits_at_an_instant():
    table = decrement_table({"a": 0.1, "b": 0.125}, at={"b": 0.7})
    assert_allclose(table["b_dependent"], 0.11625, rtol=1e-14)
    assert_allclose(table["a_dependent"], 0.07 + 0.03 * 0.875, rtol=1e-14)


def test_part_of_a_year_uniform_in_the_multiple_table():
    row = decrement_table({"a": 0.2, "b": 0.3}).row(0, named=True)
    assert_allclose(0.3 * row["a_dependent"] / (1 - 0.1 * row["qx"]), 0.05313838059, rtol=1e-9)


def test_forces_by_period():
    forces = {"retire": np.repeat([0, 0.02], 5), "other": np.repeat([0.05, 0.03], 5)}
    rates = {name: -np.expm1(-force) for name, force in forces.items()}
    table = decrement_table(rates, fractional="constant_force", radix=1, first_age=50)
    assert_allclose(table["retire_exits"].sum(), 0.06890804934, rtol=1e-9)
    assert table["age"].to_list() == list(range(50, 60))


def test_constant_forces_around_an_instant():
    rates = {"a": 0.2, "b": 0.3, "c": 0.5}
    table = decrement_table(rates, fractional="constant_force", at={"c": 0.25})
    exits = quad(lambda t: -np.log(0.8) * 0.56**t * (1 - 0.5 * (t > 0.25)), 0, 1, points=[0.25])[0]
    assert_allclose(table["a_dependent"], exits, rtol=1e-12)
    assert_allclose(table["c_dependent"], 0.5 * 0.56**0.25, rtol=1e-14)


@pytest.mark.parametrize("fractional", FRACTIONALS)
@pytest.mark.parametrize("at", [{}, {"a": 0}, {"b": 0.4, "d": 1}, dict.fromkeys("cd", 0.5)])
def test_round_trips(fractional, at):
    rng = np.random.default_rng(1)
    rates = dict(zip("abcd", rng.random((4, 60)) ** 4 * [[0.99], [0.9], [0.5], [0.5]], strict=True))
    rates["a"][:3] = rates["b"][1] = 0
    there = decrement_table(rates, fractional=fractional, at=at)
    exits = {name: there[f"{name}_dependent"] for name in rates}
    back = decrement_table(exits, dependent=True, fractional=fractional, at=at)
    assert_allclose(back.to_numpy(), there.to_numpy(), rtol=1e-11)
    if len({*at.values()}) == len(at):
        assert_allclose(1 - there["qx"], np.prod([1 - q for q in rates.values()], axis=0))


@pytest.mark.parametrize("fractional", FRACTIONALS)
def test_everyone_left_retires(fractional):
    how = {"fractional": fractional, "at": {"retire": 1}}
    table = decrement_table({"death": 0.1, "retire": 0.9}, dependent=True, **how)
    assert_allclose(table.select("death_independent", "retire_independent").row(0), [0.1, 1])
    assert_allclose(decrement_table({"death": 1, "retire": 0.5}, **how)["death_dependent"], 1)


@pytest.mark.parametrize(
    ("rates", "options", "words"),
    [
        ({"a": [0.1, 0.6], "b": 0.5}, {"dependent": True}, "at age 1 the dependent .* 1.1"),
        ({"a": 0.6, "b": 0.5}, {"at": {"a": 1, "b": 1}}, "rates at 1 add up to 1.1"),
        ({"a": 1.2}, {}, "a rate of a is 1.2"),
        ({"a": 1, "b": 1}, {}, "two causes"),
        ({"a": [0.1] * 2, "b": [0.1] * 3}, {}, "equal lengths"),
        ({"a": 0.1}, {"at": {"b": 1}}, "at names 'b'"),
        ({"a": 0.1}, {"fractional": "even"}, "fractional is 'even'"),
        ({}, {}, "name each cause"),
    ],
)
def test_refusals(rates, options, words):
    with pytest.raises(InputError, match=words):
        decrement_table(rates, **options)
