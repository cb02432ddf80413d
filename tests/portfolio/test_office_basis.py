"""A basis as an office writes it, held to the slow reference."""

import contextlib
import json

import numpy as np
import polars as pl
import pytest

import reference
import tetens
from reference import generate

TABLE = {"qx": [min(4e-4 * 1.095**k, 1) for k in range(90)], "first_age": 20}
PLAIN = {"interest": 0.04, "mortality": TABLE}
MONTHLY = {"spot": [0.02 + 0.0004 * k - 0.003 * (k % 2) / (k + 1) for k in range(40)]}
LAPSE = {"rates": [0.12, 0.07, 0.03]}
RENEWAL = {"per_policy": 60, "of_sum_assured": 1e-4, "of_premium": 0.02, "inflation": 0.03}
FEATURES = {
    "interest by fund": {
        "interest": [
            {"when": {"fund": "A"}, **MONTHLY, "period": "month"},
            {"when": {"issue_age": {"min": 55}}, "forward": [0.01, 0.03, 0.02]},
            {"rate": 0.05},
        ]
    },
    "expenses by fund": {
        "expenses": [
            {"when": {"fund": "B", "product": "term"}},
            {"when": {"fund": "A"}, "first_year": {"per_policy": 300}, "renewal": RENEWAL},
            {"renewal": {"per_policy": 20}, "claim": {"per_policy": 80}},
        ]
    },
    "one multiple": {"mortality": {**TABLE, "multiple": 0.8}},
    "multiple by year": {"mortality": {**TABLE, "multiple": [0.6, 0.8, 0.9, 1.3, 1.1]}},
    "multiple of a law": {"mortality": {"table": "sult", "multiple": [0.5, 2, 1.5]}},
    "commission": {"expenses": {"commission": [0.7, 0.1, 0.025], "renewal": RENEWAL}},
    "surrender": {"expenses": {"surrender": {"per_policy": 25, "of_sum_assured": 1e-3}}}
    | {"lapse": LAPSE},
    "monthly renewals": {"expenses": {"renewal": RENEWAL | {"frequency": "monthly"}}},
    "renewals from issue": {
        "expenses": {"first_year": {"per_policy": 90}, "renewal": RENEWAL | {"from_issue": True}}
    },
    "monthly lapses": {"lapse": LAPSE | {"frequency": "monthly"}},
    "quarterly lapses": {"lapse": LAPSE | {"frequency": 4, "paid_up": True}},
}
OFFICE = {
    "interest": FEATURES["interest by fund"]["interest"],
    "mortality": [{"when": {"fund": "A"}, **TABLE, "multiple": [0.6, 0.8, 0.9]}, TABLE],
    "lapse": LAPSE | {"frequency": "monthly"},
    "expenses": [
        {
            "when": {"fund": "A"},
            "first_year": {"per_policy": 300},
            "renewal": RENEWAL | {"frequency": "monthly", "from_issue": True},
            "commission": [0.8, 0.025],
            "surrender": {"per_policy": 25},
        },
        {"renewal": RENEWAL | {"frequency": "quarterly"}, "commission": 0.03},
    ],
}
SHAPES = [
    {"product": "term", "term": 20, "duration": 0},
    {"product": "term", "term": 15, "duration": 2, "premium": 400},
    {"product": "endowment", "term": 12, "duration": 1.3, "premium_frequency": "monthly"},
    {"product": "whole_life", "duration": 7 / 12, "premium_term": 20, "claim_timing": "immediate"},
    {"product": "annuity", "deferral": 5, "duration": 3.25, "annuity_frequency": "monthly"},
    {"product": "annuity", "issue_age": 70, "duration": 2, "premium_term": 0, "premium": 0},
    {"product": "term", "term": 9.5, "duration": 0.4, "premium_frequency": "continuous"},
]
ROWS = [
    {"issue_age": 40 + 3 * k, "sum_assured": 50_000, "fund": fund, **shape}
    for k, shape in enumerate(SHAPES)
    for fund in "AB"
]
CELLS = {
    "paid_up": {"paid_up": "yes"},
    "rating_term": {"rating_term": 3.5, "mortality_multiple": 2.5, "extra_force": 0.004},
    "start_of_month": {"claim_timing": "start_of_month"},
}
FUTURE = [row | {"duration": -0.3 * k} for k, row in enumerate(ROWS)]


def frame(rows):
    return pl.DataFrame(rows, infer_schema_length=None)


def run(rows, basis, **options):
    return tetens.value(frame(rows), tetens.Basis(**basis), **options)


@pytest.mark.parametrize("name", FEATURES)
def test_each_setting_alone(checked, name):
    """Most of these rows would take a shortcut on the plain basis."""
    checked(ROWS, PLAIN | FEATURES[name])


@pytest.mark.parametrize("name", [name for name in FEATURES if "by fund" not in name] + [*CELLS])
def test_no_shortcut_takes_what_it_does_not_list(name):
    rows = [row | CELLS.get(name, {}) for row in ROWS[:4]]
    assert run(ROWS[:4], PLAIN).record["routes"]["general"] == 0
    assert run(rows, PLAIN | FEATURES.get(name, {})).record["routes"]["general"] == 4


@pytest.mark.parametrize("name", FEATURES)
def test_each_setting_in_pricing_alone_and_out_of_it(checked, name):
    checked(ROWS[:6], PLAIN | {"pricing": FEATURES[name]})
    usual = PLAIN | {"expenses": {}, "lapse": {"rates": [0]}}
    checked(ROWS[:6], PLAIN | FEATURES[name] | {"pricing": usual})


@pytest.mark.parametrize("basis", [PLAIN, PLAIN | {"lapse": LAPSE}, OFFICE])
@pytest.mark.parametrize("name", CELLS)
def test_each_column(checked, name, basis):
    checked([row | CELLS[name] for row in ROWS] + ROWS[:2], basis)


@pytest.mark.parametrize("name", CELLS)
def test_each_column_as_a_default(name):
    rows = [{"product": "term", "issue_age": 50, "term": 20, "duration": 2, "sum_assured": 1000}]
    result = run(rows, PLAIN, defaults=CELLS[name])
    reference.assert_book(result.policies, rows, PLAIN | {"defaults": CELLS[name]})


@pytest.mark.parametrize("basis", [PLAIN, OFFICE])
def test_future_business(checked, basis):
    result = checked(FUTURE, basis, future_business=True)
    total = result.summary.row(-1, named=True)
    assert (total["policies"], total["sum_assured"], total["rows_valued"]) == (1, 50_000, len(ROWS))
    assert total["epv_benefits"] == pytest.approx(result.policies["epv_benefits"].sum())
    assert checked(FUTURE, basis).summary["rows_valued"][-1] == 1


@pytest.mark.filterwarnings("ignore::RuntimeWarning:reference")
@pytest.mark.parametrize("style", generate.STYLES)
@pytest.mark.parametrize("seed", [0, 2, 6, 10, 29])
def test_all_together_on_any_product_and_table(seed, style, tmp_path, checked):
    rng = np.random.default_rng([15, seed, generate.STYLES.index(style)])
    basis = generate.random_basis(rng, tmp_path)
    basis["expenses"] = [OFFICE["expenses"][0] | {"when": {"issue_age": {"max": 45}}}, {}]
    basis["interest"] = [
        {"when": {"issue_age": {"min": 35}}, **MONTHLY, "period": "month"},
        {"rate": 0.05},
    ]
    basis["lapse"] = generate.random_lapse(rng) if seed % 2 else OFFICE["lapse"]
    entries = basis["mortality"] if isinstance(basis["mortality"], list) else [basis["mortality"]]
    basis["mortality"] = [entry | {"multiple": [0.6, 1.0, 0.9]} for entry in entries]
    rows = []
    for row in generate.random_rows(rng, basis, 12, style):
        cells = {"rating_term": rng.choice([0, 1, 2.6, 30]), "claim_timing": "start_of_month"}
        cells |= {"paid_up": "yes", "duration": -rng.choice([0.25, 1.37])}
        changed = row | {name: x for name, x in cells.items() if rng.random() < 0.35}
        with contextlib.suppress(reference.Refused):
            rows += [changed] * generate.is_sound(reference.valuation.Policy(changed, basis))
    assert len(rows) >= 8
    checked(rows, basis, future_business=True)


@pytest.mark.parametrize("kind", ["joint", "last_survivor"])
def test_each_life_takes_its_own_entrys_multiple(kind):
    basis = PLAIN | {
        "mortality": [
            {"when": {"sex": "M"}, "table": "sult", "multiple": [0.5, 1.4]},
            {"table": "sult", "multiple": 0.7},
        ],
        "expenses": {"commission": [0.5, 0.02]},
    }
    row = {"product": "endowment", "issue_age": 60, "term": 15, "sum_assured": 1000}
    row |= {"duration": 0.5, "joint_type": kind, "second_age": 66, "second_mortality_multiple": 2}
    rows = [row | {"sex": a, "second_sex": b} for a, b in ("MF", "FM")]
    for got, row in zip(run(rows, basis).policies.rows(named=True), rows, strict=True):
        reference.assert_close(got, reference.couple_value(row, basis), row)


EVERY = [*ROWS, *FUTURE[1:6], *(row | cells for row in ROWS[:6] for cells in CELLS.values())]


@pytest.mark.parametrize(("period", "per_year"), [("year", 1), ("month", 12)])
def test_cash_flows(period, per_year):
    rows = [row | {"policy_id": k} for k, row in enumerate(EVERY)]
    options = {"cashflows": True, "cashflow_period": period, "future_business": True}
    flows = run(rows, OFFICE, by="policy_id", **options).cashflows
    for row in rows:
        own = flows.filter(policy_id=row["policy_id"])
        for name, amounts in reference.cashflows(row, OFFICE, per_year, None, True).items():
            size = max(own.height, len(amounts))
            got, expected = (np.pad(x, (0, size - len(x))) for x in (own[name].to_numpy(), amounts))
            assert got == pytest.approx(expected, abs=1e-10 * row["sum_assured"]), (name, row)


def test_profit_on_the_valuation_basis_is_minus_the_loss():
    basis = tetens.Basis(**OFFICE, profit={"reserves": "none"})
    rows = tetens.profit(frame(EVERY), basis, future_business=True).policies
    assert rows["npv"].to_list() == pytest.approx((-rows["loss_mean"]).to_list(), abs=1e-5)


def test_the_distribution_has_the_references_third_moment():
    third = 0.0
    rows = [row for row in EVERY if row["duration"] >= 0]
    for row in rows:
        _, chances, losses = reference.outcomes(row, OFFICE)
        third += chances @ (losses - chances @ losses) ** 3
    risk = tetens.risk(frame(rows), tetens.Basis(**OFFICE))
    assert risk.summary["loss_third_moment"][-1] == pytest.approx(third, rel=1e-8)


def test_the_risk_of_future_business_is_that_at_issue_discounted():
    row = {"product": "term", "issue_age": 60, "term": 10, "sum_assured": 1000, "count": 50}
    basis = tetens.Basis(**PLAIN)
    now = tetens.risk(frame([row]), basis).summary
    later = tetens.risk(frame([row | {"duration": -1.5}]), basis, future_business=True).summary
    v = 1.04**-1.5
    assert later["loss_third_moment"][0] == pytest.approx(now["loss_third_moment"][0] * v**3)
    assert later["cte_95"][0] == pytest.approx(now["cte_95"][0] * v, rel=1e-3)


def test_a_scenario_moves_every_entry():
    shocks = {"interest_shift": 0.01, "expense_multiple": 2, "lapse_multiple": 0.5}

    def basis(shift, scale, lapse):
        return PLAIN | {
            "interest": [{"when": {"fund": "A"}, "rate": 0.02 + shift}, {"rate": 0.04 + shift}],
            "expenses": [
                {"when": {"fund": "A"}, "commission": [0.2 * scale, 0.05 * scale]},
                {"surrender": {"per_policy": 40 * scale}},
            ],
            "lapse": {"rates": [0.1 * lapse], "frequency": "monthly"},
        }

    rows = [row | {"premium": 700} for row in ROWS[:6]]
    table = tetens.risk(frame(rows), tetens.Basis(**basis(0, 1, 1), scenarios={"all": shocks}))
    expected = sum(reference.value(row, basis(0.01, 2, 0.5))["loss_mean"] for row in rows)
    assert table.scenarios.filter(scenario="all")["loss_mean"][-1] == pytest.approx(expected)


def test_extra_reserves_follow_each_rows_own_entries():
    options = {"extra": ["fpt_reserve", "paid_up_sum_assured"], "zillmer": 0.03}
    names = [*options["extra"], "zillmer_reserve"]
    rows = [row for row in ROWS if row["fund"] == "A"]
    alone = OFFICE | {
        name: {key: x for key, x in OFFICE[name][0].items() if key != "when"}
        for name in ("interest", "mortality", "expenses")
    }
    got = run(ROWS, OFFICE, **options).policies.filter(fund="A")[names].to_numpy()
    assert got == pytest.approx(run(rows, alone, **options).policies[names].to_numpy())


def test_a_paid_up_policy_has_nothing_left_to_modify():
    options = {"extra": ["fpt_reserve", "paid_up_sum_assured"], "zillmer": 0.03}
    basis = PLAIN | {"expenses": [{"when": {"paid_up": True}}, {"commission": 0.1}]}
    rows = run([row | {"paid_up": "Y"} for row in ROWS[2:8]], basis, **options).policies
    for name in ("net_reserve", "fpt_reserve", "zillmer_reserve"):
        assert rows[name].to_list() == pytest.approx(rows["epv_benefits"].to_list()), name
    assert set(rows["paid_up_sum_assured"]) == {50_000}


def test_preliminary_term_on_a_monthly_curve_is_that_on_the_same_yearly_one():
    yearly = [0.01, 0.03, 0.02, 0.05]
    monthly = {"forward": np.repeat(yearly, 12)[:-1], "period": "month"}
    found = [
        run(ROWS, PLAIN | {"interest": curve}, extra="fpt_reserve").policies["fpt_reserve"]
        for curve in (monthly, {"forward": yearly})
    ]
    assert found[0].to_list() == pytest.approx(found[1].to_list(), abs=1e-6)


def test_one_policy_takes_its_own_entries():
    for row in (ROWS[4], ROWS[5], ROWS[4] | CELLS["paid_up"]):
        policy, expected = (
            tetens.Policy(tetens.Basis(**OFFICE), **row),
            reference.value(row, OFFICE),
        )
        assert policy.cashflows()["pv_net_outgo"].sum() == pytest.approx(expected["loss_mean"])
        assert policy.reserves()["variance_part"].sum() == pytest.approx(expected["loss_variance"])


@pytest.mark.parametrize("name", ["interest", "expenses"])
@pytest.mark.parametrize("priced", [False, True])
def test_a_row_that_no_entry_takes_is_refused(name, priced):
    entries = {name: [{"when": {"fund": "A"}} | ({"rate": 0.02} if name == "interest" else {})]}
    basis = PLAIN | ({"pricing": entries} if priced else entries)
    section = "pricing." * priced + name
    with pytest.raises(tetens.InputError, match=f"row 2: fund = 'B': .*no entry of {section};"):
        run(ROWS, basis)
    result = run(ROWS, basis, rejects=True)
    assert (set(result.rejects["fund"]), set(result.policies["fund"])) == ({"B"}, {"A"})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"interest": [{"rate": 0.01}, {"when": {"a": 1}, "rate": 0}]}, r"interest\[2\] can never"),
        ({"expenses": [{}, {"when": {"a": 1}}]}, r"expenses\[2\] can never be used"),
        ({"expenses": {"commission": [1, -0.1]}}, "has -0.1 for policy year 2"),
        ({"expenses": {"commission": "5%"}}, "is not a number"),
        ({"expenses": {"surrender": {"of_premium": 0.1}}}, "surrender.of_premium is not a key"),
        ({"expenses": {"renewal": {"frequency": 3}}}, "frequency = 3 is not known"),
        ({"expenses": {"renewal": {"from_issue": "yes"}}}, "must be true or false"),
        ({"mortality": {"table": "sult", "multiple": []}}, "must be a list"),
        ({"mortality": {"table": "sult", "multiple": -1}}, "give a multiple from 0 to 1000"),
        ({"lapse": LAPSE | {"frequency": "monthly", "at": 0.5}}, "both say when lapses happen"),
        ({"lapse": LAPSE | {"frequency": 12, "fractional": "udd"}}, "both say when lapses happen"),
        ({"lapse": LAPSE | {"frequency": "weekly"}}, "is not known"),
    ],
)
def test_an_impossible_setting_is_refused(keys, message):
    with pytest.raises(tetens.InputError, match=message):
        tetens.Basis(**PLAIN | keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mortality": {"table": "sult", "multiple": 90}}, "for 90%, write 0.9"),
        ({"expenses": {"commission": [2.5, 0]}}, "for 2.5%, write 0.025"),
        ({"expenses": {"surrender": {"per_policy": 5}}}, "there is no [lapse]"),
        ({"expenses": {"renewal": {"of_premium": 0.1, "from_issue": True}}}, "is not used"),
    ],
)
def test_a_doubtful_setting_is_warned_of(keys, message):
    assert message in "\n".join(run(ROWS[:1], PLAIN | keys).warnings)


def test_a_near_spelling_that_falls_to_the_last_entry_is_warned_of():
    basis = PLAIN | {"interest": [{"when": {"fund": "annuities"}, "rate": 0.02}, {"rate": 0.04}]}
    rows = [ROWS[0] | {"fund": name} for name in ("Annuities", "par", "linked", "anuities")]
    assert "fund = 'anuities' (1 row), so" in "".join(run(rows, basis).warnings)
    assert "no `when` names" not in "".join(run(rows[:3], basis).warnings)


def test_what_has_no_rows_needs_one_curve():
    basis = tetens.Basis(**PLAIN | FEATURES["interest by fund"])
    for call in (lambda: tetens.life_table(basis), lambda: tetens.annuity_certain(5, basis)):
        with pytest.raises(tetens.InputError, match="takes one rate or curve"):
            call()


def test_a_life_has_its_tables_multiple_and_its_rating_term():
    basis = tetens.Basis(interest=0, mortality=TABLE | {"multiple": [0.5, 0.8]})
    q = np.array(TABLE["qx"])
    ratings = {"mortality_multiple": 3, "rating_term": 2}
    select = tetens.life_table(basis, issue_age=40, **ratings)["qx"][:3]
    assert select.to_list() == pytest.approx(q[20:23] * [1.5, 2.4, 0.8])
    assert tetens.life_table(basis)["qx"][:2].to_list() == pytest.approx(0.8 * q[:2])


def test_the_description_and_the_record_have_every_entry():
    result = run(ROWS, OFFICE)
    text = repr(result.basis)
    for words in (
        "spot curve of 40 months, when fund is A",
        "times 0.6, 0.8, 0.9 by policy year, when fund is A",
        "inflation 0.03, monthly, from issue, when fund is A",
        "commission: 0.8, 0.025, when fund is A",
        "0.12, 0.07, 0.03 a year, monthly",
    ):
        assert words in text
    stored = json.loads(json.dumps(result.record))["basis"]["valuation"]
    assert (len(stored["interest"]), stored["expenses"][1]["commission"]) == (3, [0.03])
    assert run(ROWS, PLAIN).record["basis"]["valuation"]["interest"]["name"] == "4% a year"


def test_the_faults_of_many_entries_are_worded_at_once(monkeypatch):
    from tetens.portfolio.checks import faults

    shown, calls = faults._shown, []
    monkeypatch.setattr(faults, "_shown", lambda *args: calls.append(1) or shown(*args))
    tables = [{"when": {"scheme": k}, "qx": [0.01] * 5, "first_age": k} for k in range(30)]
    rows = [{"scheme": k, "product": "term", "issue_age": 28, "term": 9} for k in range(29)]
    basis = PLAIN | {"mortality": tables}
    reasons = run(rows, basis, defaults={"sum_assured": 1}, rejects=True).rejects["reject_reason"]
    assert len(calls) <= 2
    assert all(f"[{k + 1}] (ages {k} to {k + 4})" in reason for k, reason in enumerate(reasons))
