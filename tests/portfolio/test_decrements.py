"""Named decrements, lapses through the year and surrender values."""

import math

import numpy as np
import polars as pl
import pytest

import tetens
from reference.markov import assert_moments, moments

DYING = [0.02, 0.03, 0.05, 0.08, 0.12, 0.3, 0.5, 1]
RATES = [0.2, 0.1, 0.05]
SHAPES = {
    "udd": lambda q, left: q / (1 - q + left * q),
    "constant_force": lambda q, _: -math.log(1 - q),
    "balducci": lambda q, left: q / (1 - left * q),
}


def basis_of(legs, **keys):
    usual = {"interest": 0.05, "mortality": {"qx": DYING, "first_age": 40}}
    return usual | {"products": {"cover": {"legs": legs, "term": "optional"}}} | keys


def exits(death, other):
    return [[0, death, other], [0] * 3, [0] * 3]


def assert_flows_add_up(basis, **cells):
    book = pl.DataFrame([{"product": "cover", "issue_age": 40, "sum_assured": 1} | cells])
    result = tetens.value(book, tetens.Basis(**basis), cashflows=True)
    row = result.policies.row(0, named=True)
    assert result.cashflows["pv_net_outgo"].sum() == pytest.approx(row["loss_mean"], abs=1e-11)
    return row


@pytest.mark.parametrize("now", [0, 1.25, 1.5])
@pytest.mark.parametrize("timing", [*SHAPES, 0.25, 1])
@pytest.mark.parametrize("cause", ["accident", "lapse"])
def test_exits_through_the_year_or_at_an_instant(cause, timing, now):
    def forces(year, left):
        other = SHAPES[timing](RATES[min(year, 2)], left) if timing in SHAPES else 0
        return exits(SHAPES["udd"](DYING[year], left), other)

    def lump(year, t):
        # A claim bears an expense, and a surrender none.
        other = [0.1, 0.3, 0.6][min(year, 2)] + 0.01 * (cause != "lapse")
        return np.array(exits(1.01, other)) * 1.05 ** (now - t)

    def jumps(t):
        year = math.ceil(t) - 1
        # Nobody lapses on the day of maturity.
        falls = t - year == timing and (cause, t) != ("lapse", 5)
        return [(exits(0, RATES[min(year, 2)]), lump(year, t))] * falls

    def due(t):
        return np.array([1.01 if t == 5 else -0.2 / 4, 0, 0]) * 1.05 ** (now - t)

    rate = {"rates": RATES, "fractional" if timing in SHAPES else "at": timing}
    basis = basis_of(
        [{"on": "death"}, {"on": "survival"}, {"on": cause, "schedule": [0.1, 0.3, 0.6]}],
        expenses={"claim": {"per_policy": 0.01}},
        **({"lapse": rate} if cause == "lapse" else {"decrements": {cause: rate}}),
    )
    cells = {"premium": 0.2, "premium_frequency": "quarterly", "claim_timing": "immediate"}
    row = assert_flows_add_up(basis, term=5, duration=now, **cells)
    assert_moments(row, moments(3, now, 5, forces, lump, due=due, jumps=jumps, per=4))


@pytest.mark.parametrize("term", [5, None])
@pytest.mark.parametrize("share", [1, 0.8])
def test_surrender_for_a_share_of_the_reserve(term, share):
    years, legs = term or len(DYING), [{"on": "death"}] + [{"on": "survival"}] * bool(term)

    def reserves(premium):
        found = [1.0 * bool(term)]
        for year in reversed(range(years)):
            q, w = DYING[year], RATES[min(year, 2)] * (year < years - 1)
            found.insert(0, (q + (1 - q) * (1 - w + w * share) * found[0]) / 1.05 - premium)
        return found

    premium = reserves(0)[0] / (reserves(0)[0] - reserves(1)[0])
    held = reserves(premium)
    legs.append({"on": "lapse", "of": "reserve", "amount": share})
    basis = basis_of(legs, lapse={"rates": RATES})
    row = assert_flows_add_up(basis, term=term, duration=2)

    def jumps(t):
        year, v = int(t) - 1, 1.05 ** (2 - t)
        lapses = exits(0, 0.05 * (t < years)), exits(0, share * held[year + 1] * v)
        return [(exits(DYING[year], 0), exits(v, 0)), lapses]

    def due(t):
        return np.array([bool(term) if t == years else -premium, 0, 0]) * 1.05 ** (2 - t)

    assert row["net_premium"] == pytest.approx(premium, rel=1e-11)
    assert_moments(row, moments(3, 2, years, due=due, jumps=jumps))


def test_surrender_for_the_whole_reserve_costs_nothing_for_life(one):
    legs = [{"on": "death"}, {"on": "lapse", "of": "reserve"}]
    basis = basis_of(legs, mortality="sult", lapse={"rates": RATES})
    found, wanted = one(basis, product="cover", duration=10), one(duration=10)
    for name in ("net_premium", "net_reserve"):
        assert found[name] == pytest.approx(wanted[name], rel=1e-10)


def test_a_reserve_below_zero_is_not_charged_to_those_who_lapse(one):
    keys = {"lapse": {"rates": RATES}, "mortality": {"qx": [0.3, 0.1, 0.01, 1], "first_age": 40}}
    basis = basis_of([{"on": "death"}, {"on": "lapse", "of": "reserve"}], **keys)
    found, wanted = (one(basis, product=name, term=3) for name in ("cover", "term"))
    assert_moments(found, ([wanted["loss_mean"]], [wanted["loss_variance"]]))
    assert found["net_premium"] == pytest.approx(wanted["net_premium"], rel=1e-12)


def test_a_scenario_changes_the_exits():
    legs = [{"on": "death"}, {"on": "accident", "amount": 2}, {"on": "lapse", "amount": 0.1}]
    usual = {"lapse": {"rates": [0.1]}, "decrements": {"accident": {"force": 0.01}}}
    changed = {"lapse": {"rates": [0.2]}, "decrements": {"accident": {"force": 0.03}}}
    scenario = {"lapse_multiple": 2, "decrements": changed["decrements"]}
    row = {"product": "cover", "issue_age": 40, "sum_assured": 1, "term": 5, "premium": 0.1}
    book, basis = pl.DataFrame([row]), basis_of(legs, scenarios={"worse": scenario}, **usual)
    found = tetens.risk(book, tetens.Basis(**basis)).scenarios.row(1, named=True)
    wanted = tetens.value(book, tetens.Basis(**basis_of(legs, **changed))).policies
    assert_moments(found, (wanted["loss_mean"], wanted["loss_variance"]))


def constant(mu):
    return {"law": "constant_force", "mu": mu}


def by_table(lives, deaths):
    """Dependent rates are exclusive chances at the end of the year."""
    left = lives - np.cumsum([0, *map(sum, deaths)])[:-1]
    first, second = (np.array(deaths) / left[:, None]).T.tolist()
    return {
        "mortality": {"qx": [0] * 100},
        "decrements": {"a": {"rates": first, "at": 1}, "b": {"rates": second, "at": 1}},
    }


TEXTBOOK = {
    "growing-accident-benefit": (
        [{"on": "a", "amount": 5e5, "growth_force": 0.04}, {"on": "death", "amount": 5e5}],
        {"mortality": constant(0.009), "decrements": {"a": {"force": 0.001}}}
        | {"interest": math.expm1(0.05)},
        {"claim_timing": "immediate"},
        ("epv_benefits", 100000.0),
    ),
    "two-cause-term-reserve": (
        [{"on": "a", "amount": 2000}, {"on": "b", "amount": 1000}],
        by_table(800, [[0, 0], *[[8, 16]] * 3]) | {"interest": 1 / 0.95 - 1},
        {"term": 4, "duration": 2, "premium": 34},
        ("loss_mean", 11.09072165),
    ),
    "single-premium-refund-by-cause": (
        [
            {"on": "death", "amount": 5e4},
            {"on": "b", "amount": 5e4, "start": 2},
            {"on": "b", "of": "premium", "end": 2},
        ],
        {"mortality": constant(0.01), "decrements": {"b": {"force": 2.29}}}
        | {"interest": math.expm1(0.1)},
        {"claim_timing": "immediate", "premium_term": 0},
        ("gross_premium", 11194.01988),
    ),
    "accident-only-term-epv": (
        [{"on": "a", "amount": 1e6}, {"on": "b", "amount": 0}],
        by_table(10000, [[16, 40], [20, 60], [25, 80]]) | {"interest": 0.06},
        {"term": 3},
        ("epv_benefits", 5388.47505),
    ),
    "two-cause-continuous-udd-single": (
        [{"on": "death", "amount": 2000}, {"on": "b", "amount": 1000}],
        {"mortality": {"qx": [0.1] * 50}, "decrements": {"b": {"rates": [0.3]}}}
        | {"interest": math.expm1(0.04)},
        {"term": 1, "claim_timing": "immediate"},
        ("epv_benefits", 446.314201),
    ),
}


@pytest.mark.parametrize("name", TEXTBOOK)
def test_textbook_decrements(one, name):
    legs, keys, cells, (result, value) = TEXTBOOK[name]
    row = one(basis_of(legs, **keys), product="cover", **cells)
    assert row[result] == pytest.approx(value, rel=5e-10)


def test_a_policy_that_has_left_is_not_in_force():
    basis = tetens.Basis(**basis_of([{"on": "a"}], decrements={"a": {"force": 0.1}}))
    row = {"product": "cover", "issue_age": 40, "sum_assured": 1, "term": 5, "duration": 1}
    book = pl.DataFrame([row | {"state": state} for state in ("alive", "a", "dead")])
    found = tetens.value(book, basis, columns={"state": "state"}).policies
    assert found["in_force"].to_list() == [True, False, False]


@pytest.mark.parametrize(
    ("a", "words"),
    [
        ({"rates": [0.6], "at": 0.5}, "add up to more than 1"),
        ({"rates": [1.2]}, "outside 0 to 1"),
        ({"rates": [1]}, "add at = 1"),
        ({"force": -0.01}, "negative"),
        ({"rates": [0.1], "at": 0.5, "fractional": "udd"}, "drop one"),
        ({"qx": [0.1, 0.1], "first_age": 40}, "lacks some of the policy's ages"),
    ],
)
def test_refusals(one, a, words):
    decrements = {"a": a, "b": {"rates": [0.6], "at": 0.5}}
    with pytest.raises(tetens.InputError, match=words):
        one(basis_of([{"on": "a"}, {"on": "b"}], decrements=decrements), product="cover", term=5)
