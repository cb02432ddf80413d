"""Lives, against closed forms and the slow reference."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from reference import generate
from reference.life import Life as ReferenceLife
from tetens import Basis, InputError, Life


def on(mortality, **keys):
    return Basis(interest=0.05, mortality=mortality, **keys)


def test_constant_force():
    life, p = Life(30, on({"law": "constant_force", "mu": 0.04})), math.exp(-0.04)
    assert life.survival_probability(12.5) == pytest.approx(math.exp(-0.5), rel=1e-13)
    assert life.death_probability(1e-9) == pytest.approx(-math.expm1(-4e-11), rel=1e-13, abs=0)
    assert life.force_of_mortality(7) == pytest.approx(0.04, rel=1e-13)
    assert life.life_expectancy() == pytest.approx(25, rel=1e-10)
    assert life.lifetime_variance() == pytest.approx(625, rel=1e-9)
    assert life.life_expectancy(curtate=True) == pytest.approx(p / (1 - p), rel=1e-10)
    assert life.lifetime_variance(curtate=True) == pytest.approx(p / (1 - p) ** 2, rel=1e-9)
    assert_allclose(life.life_expectancy([0, 0.9, 2.7], curtate=True), [0, 0, p + p * p], 1e-12)


def test_de_moivre_to_its_end():
    life = Life(60, on({"law": "de_moivre", "omega": 100}), duration=10.5)
    assert_allclose(life.survival_probability([0, 10, 29.5, 50]), [1, 19.5 / 29.5, 0, 0], 1e-13)
    assert_allclose(life.death_probability(5, [0, 27, 40]), [5 / 29.5, 2.5 / 29.5, 0], 1e-13)
    assert life.life_expectancy() == pytest.approx(29.5 / 2, rel=1e-10)
    assert life.lifetime_variance() == pytest.approx(29.5**2 / 12, rel=1e-9)
    with pytest.raises(InputError, match="no life reaches age 101"):
        life.force_of_mortality(30.5)


@pytest.mark.parametrize(
    ("fractional", "force"),
    [("udd", 0.2 / 0.95), ("constant_force", -math.log(0.8)), ("balducci", 0.2 / 0.85)],
)
def test_force_within_a_year(fractional, force):
    life = Life(0, on({"qx": [0.2, 1], "fractional": fractional}), extra_force=0.01)
    assert life.force_of_mortality(0.25) == pytest.approx(force + 0.01, rel=1e-13)


@pytest.mark.parametrize("seed", range(8))
def test_matches_the_reference(seed, tmp_path):
    rng = np.random.default_rng(seed)
    given = generate.random_basis(rng, tmp_path)
    basis, entries = Basis(**given), given["mortality"]
    chosen_by = {n for e in entries for n in e.get("when", {})} if isinstance(entries, list) else ()
    names = {"age_rating", "extra_force", "mortality_multiple", *chosen_by} - {"issue_age"}
    checked = 0
    for row in generate.random_rows(rng, given, 8, generate.STYLES[-1]):
        duration = round(row["duration"] or 0, 1)
        with np.errstate(all="ignore"):
            theirs = ReferenceLife(entries, row, duration, given["valuation_date"], None)
            room = min(theirs.end, theirs.limit, 130 - theirs.age) - duration
            if duration < 0 or room < 0.2:
                continue
            years = rng.uniform(0, min(room, 40), 5)
            expected = theirs.survival(duration, duration + years)
        ours = Life(row["issue_age"], basis, duration=duration, **{n: row[n] for n in names})
        assert_allclose(ours.survival_probability(years), expected, 1e-10, 1e-14)
        assert_allclose(ours.death_probability(years), 1 - expected, 1e-10, 1e-14)
        checked += 1
    assert checked


def test_arrays_broadcast():
    basis = on([{"when": {"sex": "F"}, "table": "sult"}, {"table": "ilt"}])
    years = [[1], [2.5], [30]]
    together = Life([40, 55.5], basis, sex=["F", "M"]).survival_probability(years)
    apart = [
        [Life(age, on(name)).survival_probability(t) for age, name in ((40, "sult"), (55.5, "ilt"))]
        for (t,) in years
    ]
    assert together.tolist() == apart
    assert isinstance(apart[0][0], float)


def test_a_contract_column_may_choose_the_table():
    entries = [
        {"when": {"product": "annuity"}, "law": "constant_force", "mu": 0.02},
        {"law": "constant_force", "mu": 0.05},
    ]
    basis = on(entries, defaults={"term": 5, "duration": 3}, columns={"issue_age": "entry"})
    assert_allclose(Life(40, basis, product=["annuity", "term"]).life_expectancy(), [50, 20], 1e-10)
    with pytest.raises(InputError, match="product chooses"):
        Life(40, basis)


SHORT = {"qx": [0.1, 0.2], "first_age": 18}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Life(-1), "age is -1.0; it must be from 0 to 130"),
        (lambda: Life("old"), "age is 'old'"),
        (lambda: Life([]), "empty"),
        (lambda: Life([40, 50], duration=[1, 2, 3]), "shapes"),
        (lambda: Life(40, extra_forc=0.1), "did you mean 'extra_force'"),
        (lambda: Life(40, extra_force=-1), "extra_force = -1"),
        (lambda: Life(40).survival_probability(math.nan), "years is nan"),
        (lambda: Life([40, 50]).survival_probability([1, 2, 3]), "shapes"),
        (lambda: Life(40).life_expectancy(1e-5), "years is 1e-05"),
        (lambda: Life(2, on(SHORT)), "issue_age = 2.*ages 18 to 19"),
        (lambda: Life(18, on(SHORT), duration=5), "close = true"),
        (lambda: Life(18, on(SHORT)).survival_probability(2.5), "age 20.5 is beyond"),
        (lambda: Life(18, on(SHORT)).force_of_mortality(2), "age 20 is beyond"),
        (lambda: Life(18, on(SHORT)).life_expectancy(), "close = true"),
        (lambda: Life(40, on({"when": {"sex": "F"}, "table": "sult"})), "give sex="),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()
