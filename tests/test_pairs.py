"""Features in pairs: each gives the reference's answer, an identity's, or a refusal by name."""

import datetime
import math

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import reference
import tetens

COSTS = {"first_year": {"per_policy": 30}, "renewal": {"per_policy": 5, "of_premium": 0.04}}
BASIS = {"interest": 0.04, "mortality": "sult", "expenses": COSTS}
BASIS |= {"valuation_date": datetime.date(2026, 12, 31)}
ONE = {"product": "endowment", "issue_age": 60, "sum_assured": 1000, "term": 12, "duration": 3}
TWO = ONE | {"second_age": 55, "joint_type": "last_survivor"}
JOINT = TWO | {"joint_type": "joint"}
RATES = {"qx": [*(3e-4 * 1.075 ** np.arange(105)).tolist(), 1.0]}
BETTER = {"improvement": {"rate": 0.015, "base_year": 2012}}
LAPSE = {"rates": [0.1, 0.06, 0.04]}
REFUND = {"legs": [{"on": "death", "of": "premiums_paid", "interest": 0.02}, {"on": "survival"}]}
SHAPED = {"legs": [{"on": "death", "schedule": [1, 2, 3]}, {"on": "survival", "amount": 0.5}]}
PRODUCTS = {"products": {"refund": REFUND, "shaped": SHAPED}}
# Two lives at these forces die first as one life does at their sum.
FORCE = {"mortality": {"law": "constant_force", "mu": 0.02}}
AS_ONE = {"extra_force": 0.02}
MODEL = {
    "models": {
        "m": {
            "states": ["well", "dead"],
            "transitions": [{"from": "well", "to": "dead", "times_mortality": 1}],
        }
    },
    "products": {"modelled": {"model": "m", "legs": [{"on": "death"}, {"on": "survival"}]}},
}


def frame(rows):
    return pl.DataFrame(rows, infer_schema_length=None)


def run(rows, basis=(), command=tetens.value, **options):
    book = frame(rows) if isinstance(rows, list) else rows
    return command(book, tetens.Basis(**BASIS | dict(basis)), **options)


def expected(row, basis=()):
    slow = reference.couple_value if row.get("second_age") else reference.value
    return slow(row, BASIS | dict(basis))


def agree(result, rows, basis=()):
    policies = getattr(result, "policies", result)
    for got, row in zip(policies.to_dicts(), rows, strict=True):
        reference.assert_close(got, expected(row, basis), row)


def said(result, text):
    return any(text in warning for warning in result.warnings)


def assert_flows(result, row, basis):
    for name, amounts in reference.cashflows(row, BASIS | basis).items():
        assert result.cashflows[name].to_numpy() == pytest.approx(amounts, rel=1e-8, abs=1e-7)


@pytest.fixture
def select(tmp_path):
    """A table with five select years, as tetens and as the reference take it."""
    q, shares = np.array(RATES["qx"]), (0.4, 0.5, 0.6, 0.7, 0.8, 1)
    columns = {str(k): share * q[k : k + 100] for k, share in enumerate(shares)}
    pl.DataFrame({"age": range(100), **columns}).write_csv(tmp_path / "select.csv")

    def of_age(age):
        return {"first_age": age, "qx": [*(q[age : age + 5] * shares[:5]), *q[age + 5 :]]}

    def slow(**more):
        return [{"when": {"issue_age": x}, **of_age(x + up), **more} for x, up in RATED.items()]

    return {"table": str(tmp_path / "select.csv"), "select_rows": "issue_age"}, slow


RATED = {60: 3, 55: 0}  # by issue age


def test_dates_with_two_lives():
    dates = {"birth_date": "1963-03-01", "second_birth_date": "1968-11-30"}
    row = {k: x for k, x in TWO.items() if k not in ("issue_age", "second_age", "duration")}
    dated = [row | dates | {"issue_date": "2023-12-31"}]
    agree(run(dated, {"age_basis": "last_birthday"}), [TWO])
    agree(run(dated, {"age_basis": "nearest_birthday"}), [TWO | {"issue_age": 61}])


@pytest.mark.parametrize("row", [ONE, TWO | {"second_mortality_multiple": 0.7}])
@pytest.mark.parametrize("more", [{}, BETTER])
def test_select_with_improvement_ratings_and_two_lives(select, row, more):
    table, slow = select
    rows = [row | {"age_rating": 3, "mortality_multiple": 1.4, "extra_force": 0.002}]
    agree(run(rows, {"mortality": table | more}), rows, {"mortality": slow(**more)})


def test_lapses_with_a_curve():
    basis = {"lapse": LAPSE, "interest": {"spot": [0.01, 0.02, 0.035]}}
    rows = [ONE | {"duration": 1.25, "premium_frequency": "quarterly"}]
    agree(run(rows, basis), rows, basis)


@pytest.mark.parametrize("row", [ONE | AS_ONE, JOINT])
@pytest.mark.parametrize("product", ["endowment", "refund"])
def test_spread_lapses_with_a_curve_a_premium_refund_and_two_lives(row, product):
    """A constant force of lapse changes every mean as that much more interest does."""
    forward, cells = np.array([0.01, 0.02, 0.035]), {"product": product, "premium": 80}
    cells |= {"claim_timing": "immediate", "duration": 1.25}
    lapse = {"rates": [0.1], "fractional": "constant_force", "paid_up": True}
    basis = FORCE | PRODUCTS | {"interest": {"forward": forward.tolist()}}
    got = run([row | cells], basis | {"lapse": lapse}).policies
    basis["interest"] = {"forward": ((1 + forward) / 0.9 - 1).tolist()}
    slow = expected(ONE | AS_ONE | cells, basis)
    for name in set(reference.AMOUNTS) - {"loss_variance"}:
        assert got[name][0] == pytest.approx(slow[name], rel=1e-8)


def test_life_id_with_dask():
    from distributed import Client, LocalCluster

    rows = [ONE | {"life_id": "a"}, ONE | {"life_id": "a", "product": "pure_endowment"}]
    private = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    place = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": private}
    with (
        LocalCluster(n_workers=1, processes=False, protocol="tcp://", **place) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        result = run(rows, scheduler=client)
    variance = reference.life_moments(rows, BASIS)[1]
    assert result.summary["loss_variance"][-1] == pytest.approx(variance, rel=1e-9)


def test_life_id_with_scenarios_and_groups_on_a_lapse_basis():
    """Under one rate of lapse at the first anniversary, each policy stays or goes on its own."""
    new = ONE | {"duration": 0, "premium": 0, "life_id": "a", "office": "x"}
    rows = [new, new | {"product": "term"}, new | {"office": "y", "sum_assured": 500}]
    basis = {"expenses": {}, "lapse": {"rates": [0.2, 0]}}
    scenarios = {"s": {"mortality_multiple": 2, "lapse_multiple": 1.5}}
    result = run(rows, basis | {"scenarios": scenarios}, tetens.risk, by="office")
    for name, multiple, going in (("base", 1, 0.2), ("s", 2, 0.3)):
        stays = [row | {"mortality_multiple": multiple} for row in rows]
        goes = [row | {"product": "term", "term": 1} for row in stays]
        chances, losses = reference.life_outcomes(stays + goes, BASIS | {"expenses": {}})
        given_death = (1 - going) * losses[:3] + going * losses[3:]
        own = going * (1 - going) * (losses[:3] - losses[3:]) ** 2 @ chances
        got = result.scenarios.filter(scenario=name).to_dicts()
        for line, group in zip(got, ([0, 1], [2], [0, 1, 2]), strict=True):
            total = given_death[group].sum(axis=0)
            variance = chances @ (total - chances @ total) ** 2 + own[group].sum()
            assert line["loss_mean"] == pytest.approx(chances @ total, rel=1e-9)
            assert line["loss_variance"] == pytest.approx(variance, rel=1e-8)


def test_rejects_with_streaming(tmp_path):
    frame([ONE, ONE | {"issue_age": -1}, TWO]).write_csv(tmp_path / "book.csv")
    run(tmp_path / "book.csv", out=tmp_path / "out.parquet", rejects=tmp_path / "bad.csv")
    agree(pl.read_parquet(tmp_path / "out.parquet"), [ONE, TWO])
    assert pl.read_csv(tmp_path / "bad.csv")["reject_row"].to_list() == [2]


@pytest.mark.parametrize("command", [tetens.risk, tetens.profit])
def test_rejects_with_risk_and_profit(command):
    good = [ONE, ONE | {"issue_age": 45}]
    result = run([good[0], ONE | {"term": -1}, good[1]], command=command, rejects=True)
    counts = ("rows", "rows_rejected")
    assert_frame_equal(result.summary.drop(counts), run(good, (), command).summary.drop(counts))
    assert result.rejects["reject_row"].to_list() == [2]


@pytest.mark.parametrize("product", ["refund", "shaped"])
def test_custom_products_with_cash_flows_and_profit(product):
    row, basis = ONE | {"product": product, "duration": 0, "premium": 90}, PRODUCTS
    assert_flows(run([row], basis, cashflows=True), row, basis)
    npv = run([row], basis, tetens.profit).policies["npv"][0]
    assert npv == pytest.approx(-expected(row, basis)["loss_mean"], rel=1e-9)


def test_two_lives_with_a_guarantee_and_a_deferral():
    """It is guaranteed if either life reaches the start: the two single lives less the joint."""
    one = ONE | {"product": "annuity", "deferral": 5, "guarantee": 6, "premium": 0}
    two = one | {"second_age": 55, "second_extra_force": 0.01, "joint_type": "last_survivor"}
    first, second, both = (
        expected(one | {"extra_force": force}, FORCE)["epv_benefits"] for force in (0, 0.01, 0.03)
    )
    got = run([two, two | {"joint_type": "joint"}], FORCE).policies["epv_benefits"]
    assert got.to_list() == pytest.approx([first + second - both, both], rel=1e-8)


@pytest.mark.parametrize("product", ["endowment", "refund", "shaped"])
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"lapse": LAPSE},
        {"pricing": {"interest": 0.02, "lapse": LAPSE, "expenses": {}}},
    ],
)
def test_two_lives_with_custom_legs_lapses_pricing_and_cash_flows(product, more):
    basis, single = FORCE | PRODUCTS | more, ONE | AS_ONE | {"product": product}
    result = run([JOINT | {"product": product}], basis, cashflows=True)
    agree(result, [single], basis)
    assert_flows(result, single, basis)


def test_two_lives_priced_on_other_mortality():
    got = run([TWO], {"pricing": {"mortality": RATES}}).policies.row(0, named=True)
    premium = expected(TWO, {"mortality": RATES})["gross_premium"]
    assert got["gross_premium"] == pytest.approx(premium, rel=1e-8)
    assert got["loss_mean"] == pytest.approx(expected(TWO | {"premium": premium})["loss_mean"])


def test_two_lives_with_scenarios():
    row = TWO | {"premium": 70, "term": 4}  # one year is left, so a catastrophe is an extra force
    struck = -math.log1p(-0.05)
    scenarios = {"heavy": {"mortality_multiple": 2}, "flu": {"catastrophe": 0.05}}
    scenarios |= {"low": {"interest_shift": -0.01}}
    changes = [
        {},
        {"mortality_multiple": 2, "second_mortality_multiple": 2},
        {"extra_force": struck, "second_extra_force": struck},
        {"interest_rate": 0.03},
    ]
    row |= {"product": "term"}
    got = run([row], {"scenarios": scenarios}, tetens.risk).scenarios.to_dicts()
    for line, change in zip(got, changes, strict=True):
        for name in ("epv_benefits", "loss_mean", "loss_variance"):
            assert line[name] == pytest.approx(expected(row | change)[name], rel=1e-8)


def test_two_lives_with_projected_paths():
    """On each path, a last survivor and a joint life add up to the two single lives."""
    fit = tetens.project_mortality("data/projection_deaths.csv", model="cbd", ages=(60, 89))
    basis = {"mortality": fit.mortality, "scenarios": {"p": {"projection": fit, "paths": 2}}}
    one = ONE | {"product": "annuity", "issue_age": 70, "premium": 0, "lives": 1}
    two = one | {"second_age": 64, "lives": 2}
    rows = [one, one | {"issue_age": 64}]
    rows += [two | {"joint_type": kind} for kind in ("joint", "last_survivor")]
    table = run(rows, basis, tetens.risk, by="lives").scenarios
    singles, couples = table["epv_benefits"].to_numpy().reshape(3, 3)[:2]
    assert couples == pytest.approx(singles, rel=1e-8)
    assert len(set(couples)) == 3


def when(**condition):
    return {"mortality": [{"when": condition, "table": "ilt"}, {"table": "sult"}]}


def test_a_when_on_joint_type():
    result = run([ONE, TWO], when(joint_type="single")).policies
    agree(result[:1], [ONE], {"mortality": "ilt"})
    agree(result[1:], [TWO])


def test_a_when_on_second_age_chooses_lapses_and_not_a_table():
    with pytest.raises(tetens.InputError, match=r"`when` on second_age.*write issue_age"):
        run([TWO], when(second_age={"max": 57}))
    lapse = [{"when": {"second_age": {"max": 57}}, **LAPSE}, {"rates": [0]}]
    agree(run([JOINT], FORCE | {"lapse": lapse}), [ONE | AS_ONE], FORCE | {"lapse": LAPSE})


def test_a_when_on_our_state_is_refused():
    with pytest.raises(tetens.InputError, match="`when` on state"):
        run([TWO | {"state": "first_only"}], when(state="first_only"))


@pytest.mark.parametrize(("row", "columns"), [(ONE, {}), (TWO, {"state": ""})])
def test_a_state_column_of_places(row, columns):
    rows = [row | {"state": "NY"}, row | {"state": "TX"}]
    basis = when(state="TX") | {"scenarios": {"s": {"interest_shift": 0.01}}}
    result = run(rows, basis, by="state", columns=columns)
    agree(result.policies[:1], [row])
    agree(result.policies[1:], [row], {"mortality": "ilt"})
    assert result.summary["state"].to_list() == ["NY", "TX", None]
    assert not said(result, "state")
    base = run(rows, basis, tetens.risk, by="state", columns=columns).scenarios[::2]
    assert base["loss_mean"].to_list() == pytest.approx(result.summary["loss_mean"].to_list())


def test_places_beside_two_lives_are_refused_with_the_cure():
    with pytest.raises(tetens.InputError, match=r"'TX'.*--column state="):
        run([TWO | {"state": "TX"}])


@pytest.mark.parametrize("options", [{}, {"by": "state"}, {"keep_policies": False}])
def test_an_unread_state_of_ours_is_warned_of(options):
    rows = [ONE | {"state": x} for x in ("alive", "Dead", "dead", None)]
    assert said(run(rows, **options), "2 rows with a state such as dead")
    assert run(rows, columns={"state": "state"}, **options).summary["rows_valued"][-1] == 2


def test_value_lazy_with_states():
    rows = [TWO | {"state": "second_only"}, TWO, ONE | {"product": "modelled", "state": "well"}]
    lazy = tetens.value_lazy(frame(rows).lazy(), tetens.Basis(**BASIS | MODEL))
    agree(lazy.collect(), [*rows[:2], ONE])


def test_a_model_with_extra_force():
    rated = ONE | {"extra_force": 0.01, "mortality_multiple": 1.5, "age_rating": 2}
    agree(run([rated | {"product": "modelled"}], MODEL), [rated])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (tetens.value, tetens.value),
        (tetens.value, tetens.profit),
        (tetens.profit, tetens.profit),
        (tetens.profit, tetens.value),
    ],
)
def test_a_result_file_fed_back_in(tmp_path, first, second):
    rows, other = [ONE, JOINT], {"interest": 0.02}
    run(rows, (), first, out=tmp_path / "out.csv")
    again, fresh = run(tmp_path / "out.csv", other, second), run(rows, other, second)
    agree(again, rows, other)
    assert_frame_equal(again.summary, fresh.summary)
    # No figure of the first run may stand under a result's name beside those of the second.
    assert again.policies.columns == fresh.policies.columns


def test_zeros_on_single_lives():
    zeros = dict.fromkeys(("reversion", "second_reversion", "survivor_premium"), 0)
    result = run([ONE | zeros | {"second_mortality_multiple": 0}, TWO])
    agree(result, [ONE, TWO])
    assert not said(result, "second")
    agree(run([ONE | {"second_age": 0}, TWO]), [ONE, TWO])
    filled = run([ONE | {"second_age": 0}, TWO], defaults={"joint_type": "joint"})
    assert said(filled, "1 row on two lives with a second_age of 0")


def test_second_age_as_a_default():
    row = ONE | {"joint_type": "last_survivor"}
    agree(run([row], defaults={"second_age": 55}), [TWO])
    with pytest.raises(tetens.InputError, match="both a joint_type and a second_age"):
        run([row, ONE], defaults={"second_age": 55})


ANNUITY = {"product": "annuity", "premium": 0}


@pytest.mark.parametrize(
    ("row", "text"),
    [
        (JOINT | {"survivor_premium": 0.5}, "survivor_premium that is not used"),
        (ONE | {"survivor_premium": 0.5}, "survivor_premium that is not used"),
        (ONE | ANNUITY | {"reversion": 0.5}, "reversion that is not used"),
        (
            TWO | ANNUITY | {"joint_type": "reversionary", "second_reversion": 0.5},
            "reversion that is not used",
        ),
        (ONE | {"second_age_rating": 1}, "but no second life"),
        (ONE | {"second_extra_force": 0.01}, "but no second life"),
        (ONE | {"second_mortality_multiple": 2}, "but no second life"),
    ],
)
def test_a_cell_with_no_effect_is_warned_of(row, text):
    assert said(run([row]), text)
    used = {"survivor_premium": 0.5, "reversion": 0.5, "second_age_rating": 1}
    assert not said(run([TWO | ANNUITY | used]), text)


def test_a_row_s_interest_beside_that_of_a_section_is_warned_of():
    scenarios = {"own": {"interest": 0.02}, "shift": {"interest_shift": 0.01}}
    basis = {"scenarios": scenarios, "pricing": {"interest": 0.03}}
    result = run([ONE | {"interest_rate": 0.05}, ONE], basis, tetens.risk)
    assert said(result, "1 row with an interest_rate")
    assert said(result, "in [pricing], [scenarios.own]; ")
    assert not said(run([ONE], basis), "interest_rate")


def test_dependence_in_a_scenario_with_no_second_life_is_warned_of():
    basis = {"scenarios": {"s": {"two_lives": {"bereavement": 2}}}}
    assert said(run([ONE], basis, tetens.risk), "[two_lives]")


@pytest.mark.parametrize("name", ["profit", "pension"])
def test_the_basis_says_which_command_uses_a_section(name):
    assert f"only by tetens {name}" in repr(tetens.Basis.read(f"data/{name}_basis.toml"))
