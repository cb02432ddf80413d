"""`value --scenarios`: mass lapse, adverse rows, shifts by year and capital."""

import math

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import reference
import tetens
from tetens.io.books import limits

SHOWN = ("epv_benefits", "epv_expenses", "loss_mean", "loss_variance")
COSTS = {"renewal": {"per_policy": 20, "of_premium": 0.05}, "claim": {"per_policy": 50}}
BASIS = {"interest": 0.04, "mortality": "sult", "expenses": COSTS, "lapse": {"rates": [0.05]}}
USUAL = {"issue_age": 55.0, "sum_assured": 1e4, "term": 20.0, "premium": 300.0, "fund": "a"}
ROWS = [
    USUAL | {"product": "term", "duration": 3.0, "count": 30},
    USUAL | {"product": "endowment", "duration": 12.4, "fund": "b"},
    USUAL | {"product": "annuity", "duration": 1.7, "premium": 0.0, "sum_assured": 900.0},
    USUAL | {"product": "term", "duration": 9.0, "premium_term": 5, "fund": "b"},
    USUAL | {"product": "term", "duration": 25.0},
]


def book(rows):
    return pl.DataFrame(rows, infer_schema_length=None)


def stress(rows, scenarios, basis=BASIS, capital=None, run=tetens.value, **options):
    basis = tetens.Basis(**basis, scenarios=scenarios, capital=capital)
    return run(book(rows), basis, scenarios=True, **options)


def outcome(rows, scenario, basis=BASIS, **options):
    row = stress(rows, {"it": scenario}, basis, **options).scenarios.row(-1, named=True)
    return np.array([row[name] for name in SHOWN], float)


def slow(row, basis=BASIS):
    found = reference.value(row, basis)
    return np.array([found[name] for name in SHOWN])


def near(x):
    return pytest.approx(x, rel=1e-9, abs=1e-7)


def test_only_rows_that_can_lapse_take_a_mass_lapse():
    values = [slow(row) for row in ROWS]
    assert outcome(ROWS, {"mass_lapse": 0.4}) == near(0.6 * sum(values[:2]) + sum(values[2:]))
    everyone = BASIS | {"lapse": {"rates": [0.05], "paid_up": True}}
    expected = 0.6 * sum(slow(row, everyone) for row in ROWS)
    assert outcome(ROWS, {"mass_lapse": 0.4}, everyone) == near(expected)
    some = BASIS | {"lapse": [{"when": {"fund": "a"}, "rates": [0]}, {"rates": [0.1]}]}
    expected = sum(slow(row, some) for row in ROWS) - 0.4 * slow(ROWS[1], some)
    assert outcome(ROWS, {"mass_lapse": 0.4}, some) == near(expected)


@pytest.mark.parametrize(
    ("leg", "cells", "paid"),
    [
        ({"schedule": [0, 0.1, 0.2, 0.3]}, {"duration": 2.5}, 2000),
        ({"schedule": [0, 0.1, 0.2, 0.3]}, {"duration": 2.0}, 1000),  # the year that ends then
        ({"schedule": [0, 0.1, 0.2, 0.3]}, {"duration": 11.01}, 3000),
        ({"start": 3}, {"duration": 2.5}, 0),
        ({"amount": 0, "slope": 0.02}, {"duration": 7.3}, 1460),
        ({"amount": 0.5}, {"duration": 0.0}, 0),  # no cover has run
        ({"amount": 0.5}, {"duration": 2.5, "benefit_growth": 0.1}, 6050),
        ({"amount": 0.5}, {"duration": 2.25, "claim_timing": "end_of_year"}, 5000 / 1.04**0.75),
        ({"amount": 0.5}, {"duration": 3.0, "claim_timing": "end_of_year"}, 5000),
        ({"amount": 0.5}, {"duration": 2.3, "claim_timing": "end_of_quarter"}, 5000 / 1.04**0.2),
        ({"of": "premium", "amount": 2}, {"duration": 2.5}, 600),
        ({"of": "premiums_paid"}, {"duration": 2.5}, 900),
        ({"of": "premiums_paid"}, {"duration": 9.0}, 2700),  # the one due now is not paid
        ({"of": "premiums_paid"}, {"duration": 2.3, "premium_frequency": "monthly"}, 700),
        ({"of": "premiums_paid"}, {"duration": 2.3, "premium_frequency": "continuous"}, 690),
        (
            {"of": "premiums_paid", "interest": 0.02},
            {"duration": 1.5},
            300 * (1.02**1.5 + 1.02**0.5),
        ),
        ({"amount": 0.5}, {"duration": 2.5, "joint_type": "last_survivor", "second_age": 50}, 5000),
    ],
)
def test_a_mass_lapse_pays_the_surrender_value(leg, cells, paid):
    basis = BASIS | {"products": {"plan": {"legs": [{"on": "death"}, {"on": "lapse", **leg}]}}}
    row = USUAL | {"product": "plan", "count": 3, "claim_timing": "immediate"} | cells
    assert outcome([row], {"mass_lapse": 1}, basis) == near([3 * paid, 0, 3 * paid, 0])


def test_a_surrender_value_that_is_a_share_of_the_reserve():
    legs = [{"on": "death"}, {"on": "survival"}, {"on": "lapse", "of": "reserve", "amount": 0.8}]
    basis = BASIS | {"products": {"plan": {"legs": legs}}}
    row = USUAL | {"product": "plan", "duration": 6.0}
    paid = 0.8 * tetens.value(book([row]), tetens.Basis(**basis)).policies["net_reserve"][0]
    assert outcome([row], {"mass_lapse": 1}, basis)[0] == near(paid)
    # The reserve is on the pricing basis, which no scenario changes.
    earlier, both = row | {"duration": 5.5}, {"mass_lapse": 1, "interest_shift": 0.02}
    assert outcome([earlier], both, basis)[0] == near(paid / 1.06**0.5)


def test_a_mass_lapse_bears_each_row_s_stressed_surrender_expense():
    expenses = [
        {"when": {"fund": "a"}, "surrender": {"per_policy": 25}},
        {"surrender": {"per_policy": 70}},
    ]
    rows = [row | {"claim_timing": "immediate"} for row in ROWS[:2]]
    got = outcome(rows, {"mass_lapse": 1, "expense_multiple": 2}, BASIS | {"expenses": expenses})
    assert got == near([0, 2 * (30 * 25 + 70), 2 * (30 * 25 + 70), 0])


def test_guaranteed_payments_outlast_a_mass_lapse():
    basis = {"interest": 0.04, "mortality": "sult", "lapse": {"rates": [0.05], "paid_up": True}}
    row = ROWS[2] | {"guarantee": 4}
    assert outcome([row], {"mass_lapse": 1}, basis)[0] == near(900 * (1.04**-0.3 + 1.04**-1.3))


def test_those_who_stay_take_the_other_shocks():
    heavy = [slow(row | {"mortality_multiple": 1.5}) for row in ROWS]
    got = outcome(ROWS, {"mass_lapse": 0.25, "mortality_multiple": 1.5})
    assert got == near(0.75 * sum(heavy[:2]) + sum(heavy[2:]))


@pytest.mark.parametrize("multiple", [0.8, 1.2])
def test_a_row_takes_an_adverse_scenario_only_where_it_hurts(multiple):
    pairs = [(slow(row), slow(row | {"mortality_multiple": multiple})) for row in ROWS]
    worse = sum(max(pair, key=lambda amounts: amounts[2]) for pair in pairs)
    shock = {"mortality_multiple": multiple}
    assert outcome(ROWS, shock | {"adverse_only": True}) == near(worse)
    assert worse[2] > max(outcome(ROWS, shock)[2], sum(base[2] for base, _ in pairs)) + 1


def test_an_adverse_mass_lapse_takes_only_the_profitable_rows():
    values = [slow(row) for row in ROWS]
    assert values[0][2] < 0 < values[1][2]
    scenarios = {"mass": {"mass_lapse": 0.4, "adverse_only": True}}
    table = stress(ROWS, scenarios, by="fund").scenarios.filter(scenario="mass")
    assert table["reserve_change"].to_list() == [
        near(-0.4 * values[0][2]),
        0,
        near(-0.4 * values[0][2]),
    ]


def test_interest_shifts_by_year_and_the_last_repeats():
    shift, curve = {"interest_shift": [0.01, -0.02, 0.005]}, [0.02, 0.03, 0.04, 0.05, 0.06]
    for given, shifted in (
        (0.04, [0.05, 0.02, 0.045]),
        ({"forward": curve[:2]}, [0.03, 0.01, 0.035]),
        ({"forward": curve}, [0.03, 0.01, 0.045, 0.055, 0.065]),
    ):
        expected = sum(slow(row, BASIS | {"interest": {"forward": shifted}}) for row in ROWS)
        assert outcome(ROWS, shift, BASIS | {"interest": given}) == near(expected)


def test_a_monthly_curve_shifts_by_years():
    monthly = {"forward": [0.02] * 6 + [0.03], "period": "month"}
    row = USUAL | {"product": "pure_endowment", "term": 3, "premium": 0.0, "premium_term": 0}
    basis = {"interest": monthly, "mortality": {"law": "constant_force", "mu": 0}}
    got = outcome([row], {"interest_shift": [0.01, 0.02]}, basis)
    assert got[0] == near(1e4 / (1.03**0.5 * 1.04**0.5 * 1.05**2))


def test_every_curve_and_each_row_s_own_rate_shift_by_year():
    curves = [{"when": {"fund": "b"}, "forward": [0.01, 0.02]}, {"rate": 0.04}]
    own = [0.06, None, None, 0.03, 0.06]
    rows = [row | {"interest_rate": rate} for row, rate in zip(ROWS, own, strict=True)]
    shifted = [[0.07, 0.05], [0.02, 0.01], [0.05, 0.03], [0.04, 0.02]]
    expected = sum(
        slow(row, BASIS | {"interest": {"forward": x}})
        for row, x in zip(ROWS, shifted, strict=False)
    )
    shift = {"interest_shift": [0.01, -0.01]}
    assert outcome(rows, shift, BASIS | {"interest": curves}) == near(expected)
    got = outcome(ROWS[:1], shift, defaults={"interest_rate": 0.06})
    assert got == near(slow(ROWS[0], BASIS | {"interest": {"forward": shifted[0]}}))


SCENARIOS = {
    "heavy": {"mortality_multiple": 1.2, "adverse_only": True},
    "mass": {"mass_lapse": 0.4, "adverse_only": True},
    "fewer": {"lapse_multiple": 0.5},
    "up": {"interest_shift": [0.01, 0.005], "probability": 0.1},
    "cheap": {"expense_multiple": 0.5},
}
CAPITAL = {
    "risks": {"deaths": ["heavy"], "lapse": ["fewer", "mass"], "costs": "cheap"},
    "correlation": [[1, 0.25, 0.5], [0.25, 1, 0.5], [0.5, 0.5, 1]],
}


def test_capital_combines_each_risk_s_worst_scenario():
    result = stress(ROWS, SCENARIOS, capital=CAPITAL, by="fund")
    assert result.summary.columns[-4:] == [
        "capital_deaths",
        "capital_lapse",
        "capital_costs",
        "capital",
    ]
    worst = set()
    for row in result.summary.iter_rows(named=True):
        own = result.scenarios.filter(pl.col("fund").eq_missing(row["fund"]))
        change = dict(own.select("scenario", "reserve_change").iter_rows())
        deaths, lapse = change["heavy"], max(change["fewer"], change["mass"])
        worst.add(max(("fewer", "mass"), key=change.get))
        assert change["cheap"] < 0
        assert (row["capital_deaths"], row["capital_lapse"], row["capital_costs"]) == (
            deaths,
            lapse,
            0,
        )
        assert row["capital"] == near(math.sqrt(deaths**2 + lapse**2 + 0.5 * deaths * lapse))
    assert worst == {"fewer", "mass"}


def test_nothing_is_added_unless_it_is_asked_for():
    result = tetens.value(book(ROWS), tetens.Basis(**BASIS, scenarios=SCENARIOS, capital=CAPITAL))
    assert result.scenarios is None and "capital" not in result.summary
    with pytest.raises(tetens.InputError, match="no scenarios"):
        tetens.value(book(ROWS), scenarios=True)


def test_risk_gives_the_same_table_and_capital():
    valued, risk = (
        stress(ROWS, SCENARIOS, capital=CAPITAL, by="fund", run=run)
        for run in (tetens.value, tetens.risk)
    )
    assert_frame_equal(valued.scenarios, risk.scenarios, check_exact=True)
    assert_frame_equal(valued.summary, risk.summary[valued.summary.columns], check_exact=True)
    means = valued.scenarios.tail(6)["loss_mean"]
    assert risk.summary["mixture_mean"][-1] == near(0.9 * means[0] + 0.1 * means[4])


def test_a_mass_lapse_with_a_probability_enters_the_mixture_as_normal():
    result = stress(ROWS, {"run": {"mass_lapse": 0.5, "probability": 1}}, run=tetens.risk)
    run, total = result.scenarios.row(1, named=True), result.summary.row(0, named=True)
    assert total["fund_95_mixture"] == near(run["loss_mean"] + 1.6448536269514722 * run["loss_sd"])
    assert any("'run' has a mass lapse" in text for text in result.warnings)


@pytest.mark.parametrize("workers", [None, 1])
def test_batches_and_a_cluster_agree_with_one_frame(workers, tmp_path, monkeypatch):
    rows = [row | {"issue_age": 30.0 + k, "fund": str(k // 7)} for k in range(20) for row in ROWS]
    rows[3] = rows[3] | {"issue_age": -1.0}
    whole = stress(rows, SCENARIOS, capital=CAPITAL, by="fund", rejects=True)
    book(rows).write_parquet(tmp_path / "book.parquet", row_group_size=16)
    monkeypatch.setattr(limits, "BATCH_ROWS", 16)
    basis = tetens.Basis(**BASIS, scenarios=SCENARIOS, capital=CAPITAL)
    parts = tetens.value(
        tmp_path / "book.parquet", basis, by="fund", rejects=True, workers=workers,
        scenarios=tmp_path / "stress.csv",
    )  # fmt: skip
    written = pl.read_csv(tmp_path / "stress.csv", schema=whole.scenarios.schema)
    assert_frame_equal(written, whole.scenarios, rel_tol=1e-11)
    assert_frame_equal(parts.summary, whole.summary, rel_tol=1e-11)


def test_a_stream_is_read_once_and_an_empty_book_has_zeros():
    basis = tetens.Basis(**BASIS, scenarios=SCENARIOS, capital=CAPITAL)
    streamed = tetens.value(book(ROWS).to_arrow().to_reader(2), basis, scenarios=True)
    assert_frame_equal(streamed.scenarios, stress(ROWS, SCENARIOS).scenarios, rel_tol=1e-11)
    empty = tetens.value(book(ROWS).clear(), basis, by="fund", scenarios=True)
    assert empty.scenarios["loss_mean"].to_list() == [0] * 6 and empty.summary["capital"][0] == 0


def on_one_life(*rows):
    return [row | {"life_id": "x", "count": 1, "duration": 3.0} for row in rows]


def test_shared_lives_in_a_mass_lapse():
    rows = on_one_life(ROWS[0], ROWS[1], ROWS[2])
    own = [slow(row)[3] for row in rows]

    def pair(i, j):
        both = tetens.value(book([rows[i], rows[j]]), tetens.Basis(**BASIS)).summary
        return both["loss_variance"][0] - own[i] - own[j]

    expected = (
        0.6 * (own[0] + own[1]) + own[2] + 0.36 * pair(0, 1) + 0.6 * (pair(0, 2) + pair(1, 2))
    )
    assert outcome(rows, {"mass_lapse": 0.4})[3] == near(expected)


def test_shared_lives_in_an_adverse_scenario():
    shock = {"mortality_multiple": 1.2}
    rows = on_one_life(ROWS[0], ROWS[0] | {"sum_assured": 5e4})
    assert outcome(rows, shock | {"adverse_only": True}) == near(outcome(rows, shock))
    split = [*rows, *on_one_life(ROWS[2] | {"fund": "b"})]
    result = stress(split, {"it": shock | {"adverse_only": True}}, by="fund")
    variances = result.scenarios.filter(scenario="it")["loss_variance"].to_list()
    assert variances == [near(outcome(rows, shock)[3]), near(slow(split[2])[3]), None]
    assert any("'it'" in text and "covariance" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ({"mass_lapse": 40}, "it.mass_lapse = 40 .* write 0.4"),
        ({"mass_lapse": -0.1}, "it.mass_lapse = -0.1 is out of range"),
        ({"mass_lapse": 0.4, "lapse": {"rates": [0]}}, r"it.mass_lapse .* add \[lapse\]"),
        ({"adverse_only": True}, "changes nothing"),
        ({"mass_lapse": 0.4, "adverse_only": "yes"}, "true or false"),
        (
            {"mass_lapse": 0.4, "adverse_only": True, "probability": 0.1},
            "cannot have a probability",
        ),
        ({"interest_shift": []}, "it.interest_shift .* list of 1 to"),
        ({"interest_shift": [0.01, "2%"]}, "'2%' in place 2"),
        ({"interest_shift": [0.01, -1]}, "below −90%"),
    ],
)
def test_a_bad_scenario_is_refused(scenario, words):
    with pytest.raises(tetens.InputError, match=words):
        tetens.Basis(**BASIS, scenarios={"it": scenario})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"risks": {"lapse": ["mas"]}}, "risks.lapse .* 'mas', which is not a scenario.*mass"),
        ({"risks": {"lapse": []}}, "risks.lapse .* is empty"),
        ({"risks": {}}, "needs 1 to"),
        ({"correlation": None}, "3 rows of 3 numbers, in the order deaths, lapse, costs"),
        ({"correlation": [[1, 0], [0, 1]]}, "3 rows of 3"),
        ({"correlation": [[1, 25, 0], [25, 1, 0], [0, 0, 1]]}, "25 for deaths with lapse"),
        ({"correlation": [[1, "0", 0], [0, 1, 0], [0, 0, 1]]}, "'0' for deaths with lapse"),
        ({"correlation": [[1, 0, 0], [0, 0.9, 0], [0, 0, 1]]}, "0.9 for lapse with itself"),
        ({"correlation": [[1, 0, 0.5], [0, 1, 0], [0, 0, 1]]}, "costs with deaths, but 0.5"),
        (
            {"correlation": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]},
            "deaths, lapse, costs cannot",
        ),
    ],
)
def test_bad_capital_is_refused_by_name(change, words):
    with pytest.raises(tetens.InputError, match=words):
        tetens.Basis(**BASIS, scenarios=SCENARIOS, capital=CAPITAL | change)


def test_full_correlation_adds_the_risks_and_one_risk_needs_none():
    total = stress(ROWS, SCENARIOS, capital=CAPITAL | {"correlation": np.ones((3, 3))}).summary
    assert total["capital"][0] == near(total["capital_deaths"][0] + total["capital_lapse"][0])
    alone = stress(ROWS, SCENARIOS, capital={"risks": {"deaths": "heavy"}}).summary
    assert alone["capital"][0] == near(total["capital_deaths"][0])


def test_excluded_rows_are_not_stressed_and_future_business_does_not_lapse():
    rows = [*ROWS, ROWS[0] | {"duration": -0.5}]
    options = {"where": {"fund": "a"}, "future_business": True}
    heavy = [
        slow(row | {"mortality_multiple": 1.5})
        for row in (ROWS[0], ROWS[2], ROWS[0] | {"duration": 0.0})
    ]
    got = outcome(rows, {"mass_lapse": 0.4, "mortality_multiple": 1.5}, **options)
    assert got[2] == near(0.6 * heavy[0][2] + heavy[1][2] + heavy[2][2] / 1.04**0.5)


def test_a_paid_up_policy_takes_no_mass_lapse():
    row = ROWS[1] | {"paid_up": "yes"}
    assert outcome([row], {"mass_lapse": 0.4}) == near(slow(row))


@pytest.mark.parametrize("timing", [{"fractional": "udd"}, {"frequency": "monthly"}, {"at": 0.5}])
def test_a_mass_lapse_whenever_others_lapse_and_in_a_model(timing):
    moves = [
        ("well", "ill", 0.02),
        ("ill", "well", 0.4),
        ("well", "dead", 0.01),
        ("ill", "dead", 0.1),
    ]
    model = {
        "states": ["well", "ill", "dead"],
        "transitions": [{"from": a, "to": b, "force": x} for a, b, x in moves],
    }
    legs = [{"on": "death"}, {"on": "lapse", "amount": 0.1, "slope": 0.01}]
    products = {"plan": {"legs": legs}, "care": {"model": "health", "legs": legs}}
    basis = BASIS | {
        "lapse": {"rates": [0.05], **timing},
        "models": {"health": model},
        "products": products,
    }
    row = USUAL | {"duration": 4.3, "claim_timing": "immediate"}
    rows = [row | {"product": "plan"}, row | {"product": "care", "state": "well"}]
    assert outcome(rows, {"mass_lapse": 1}, basis) == near([2860, 0, 2860, 0])
    # It pays no premium, so it has no lapse move.
    ill = [rows[1] | {"state": "ill"}]
    assert stress(ill, {"it": {"mass_lapse": 1}}, basis).scenarios["reserve_change"][1] == 0
