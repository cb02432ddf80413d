"""Risk and reports for books whose loss does not follow from one time of death."""

import json
from statistics import NormalDist

import numpy as np
import polars as pl
import pytest

import tetens
from tetens import collective
from tetens.cli import main

LAPSE = {"rates": [0.1, 0.05]}
TRUE = ("loss_third_moment", "fund_95_skew", "fund_95_exact", "cte_95", "fund_95_simulated")
USUAL = {"product": "term", "issue_age": 60, "sum_assured": 1000, "term": 10, "premium": 8}
BASIS = """
interest = { rate = 0.04 }
mortality = { table = "sult" }
lapse = { rates = [0.1, 0.05] }
two_lives = { common_shock = 0.001 }
decrements.accident = { force = 0.002 }
models.care.states = ["well", "ill", "dead"]
models.care.matrix = [[0.9, 0.08, 0.02], [0.1, 0.7, 0.2], [0, 0, 1]]
products.care = { model = "care", legs = [{ on = "annuity", in = "ill" }] }
products.accident = { legs = [{ on = "accident" }] }
scenarios.loyal = { lapse_multiple = 0.5, probability = 0.25 }
"""
BOOK = """product,issue_age,sum_assured,term,duration,joint_type,second_age,state
term,60,1000,10,2,,,
term,60,1000,10,2,joint,55,
annuity,70,100,,3,last_survivor,66,second_only
care,60,100,10,2,,,ill
care,60,100,10,2,,,
accident,40,1000,10,0,,,
"""


def basis(**more):
    return tetens.Basis(interest=0.04, mortality="sult", **more)


def book(**columns):
    return pl.DataFrame(USUAL | columns)


def couples():
    return book(
        kind=["a", "b"], joint_type=[None, "last_survivor"], second_age=[None, 55], count=100
    )


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "basis.toml").write_text(BASIS)
    (tmp_path / "book.csv").write_text(BOOK)
    return tmp_path


def test_only_groups_with_states_are_approximate(tmp_path):
    page = tmp_path / "page.html"
    result = tetens.risk(couples(), basis(), by="kind", simulations=200, fund=0, report=page)
    alone = tetens.risk(couples().head(1), basis(), simulations=200).summary
    for name in TRUE:
        assert result.summary[name][0] == pytest.approx(alone[name][0])
        assert not result.summary[name].null_count()
    assert result.summary["fund_95_error"].is_null().to_list() == [False, True, True]
    assert any("row 2 can be" in x and "the total and 1 of the 2" in x for x in result.warnings)
    assert "With simulated paths" in result._repr_html_()
    assert "Approximate fund 95%" in page.read_text("utf-8")


def test_a_shared_life_that_may_lapse_empties_the_total():
    rows = pl.concat([couples(), book(life_id=["x", "x"])], how="diagonal")
    result = tetens.risk(rows, basis(lapse=LAPSE), simulations=200, fund=0)
    assert result.summary.select(*TRUE, "sufficiency", "distribution_method").row(0) == (None,) * 7
    assert result.distribution is None
    assert "normal approximation alone" in result._repr_html_()
    with pytest.raises(tetens.InputError, match="row 3 shares its life_id"):
        result.sufficiency(0)


def test_a_mixture_takes_each_scenario_as_normal():
    on = basis(scenarios={"heavy": {"mortality_multiple": 1.5, "probability": 0.2}})
    result = tetens.risk(couples(), on)
    total = result.summary.row(-1, named=True)
    rows = result.scenarios.select("probability", "loss_mean", "loss_sd").rows()
    parts = [(weight, NormalDist(mean, sd)) for weight, mean, sd in rows]
    assert sum(w * x.cdf(total["fund_95_mixture"]) for w, x in parts) == pytest.approx(0.95)
    losses = total["fund_95_mixture"] + np.linspace(0, 12 * total["mixture_sd"], 20001)
    moments = [a * sum(w * x.pdf(a) for w, x in parts) for a in losses]
    assert total["cte_95_mixture"] == pytest.approx(np.trapezoid(moments, losses) / 0.05)
    assert total["fund_95_mixture_error"] is None
    assert any("each scenario's loss as normal" in x for x in result.warnings)


def test_a_scenario_may_be_the_only_one_with_no_distribution():
    spread = {"lapse": LAPSE, "probability": 0.2}
    result = tetens.risk(book(life_id=["x", "x"]), basis(scenarios={"spread": spread}))
    assert result.summary["fund_95_exact"][0] is not None
    assert result.summary["fund_95_mixture_error"][0] is None
    assert any("in the scenario 'spread', row 1" in x for x in result.warnings)


def test_a_lapsing_row_keeps_its_distribution_unless_its_life_is_shared():
    shared = book(life_id=["x", "x", "y", "y"], kind=["a", "a", "b", "c"])
    result = tetens.risk(shared, basis(lapse=LAPSE), by="kind")
    assert result.summary["fund_95_exact"].is_null().to_list() == [True, False, False, True]
    assert any("row 1 shares its life_id" in x for x in result.warnings)
    alone = tetens.risk(book(count=[1]), basis(lapse=LAPSE)).summary
    assert result.summary["loss_skewness"][1] == pytest.approx(alone["loss_skewness"][0])


def test_shared_rows_that_cannot_lapse_keep_their_distribution():
    paid_up = book(life_id=["x", "x"], premium_term=2, duration=3)
    assert tetens.risk(paid_up, basis(lapse=LAPSE)).distribution is not None
    assert tetens.risk(paid_up, basis(lapse=LAPSE | {"paid_up": True})).distribution is None
    by_plan = [{"when": {"plan": "a"}, "rates": [0]}, LAPSE]
    for plan, known in (("a", True), ("b", False)):
        result = tetens.risk(book(life_id=["x", "x"], plan=plan), basis(lapse=by_plan))
        assert (result.distribution is not None) == known


def test_death_claims_on_a_joint_life():
    on = basis()
    found = collective.death_claims(book(joint_type=["joint"], second_age=55, count=100), on)
    q = 1 - np.prod(tetens.Life([60, 55], on).survival_probability(1))
    expected = (100 * q, 1e5 * q, 1000 * np.sqrt(100 * q * (1 - q)))
    assert found.select("claims", "mean", "sd").row(0) == pytest.approx(expected)


def test_death_claims_refuses_both_kinds():
    with pytest.raises(tetens.InputError, match="row 2 can be in force in several states"):
        collective.death_claims(couples(), basis())
    with pytest.raises(tetens.InputError, match="row 1 shares its life_id"):
        collective.death_claims(book(life_id=["x", "x"]), basis(lapse=LAPSE))


@pytest.mark.parametrize(
    "words",
    [
        "value --out all.xlsx --cashflows flows.csv",
        "risk --fund 0 --simulations 100 --by product --summary all.xlsx",
    ],
)
def test_every_output_is_written(words, files, capsys):
    more = "book.csv --basis basis.toml --report page.html --record run.json"
    command, *flags = words.split()
    assert main([command, *more.split(), *flags]) == 0
    said = capsys.readouterr()
    assert "care: well, ill, dead; moves by matrix" in said.out
    assert "1 row on a model and past issue with no state" in said.err
    record = json.loads((files / "run.json").read_text("utf-8"), parse_constant=pytest.fail)
    assert record["basis"]["valuation"]["models"]["care"]["by_matrix"]
    page = (files / "page.html").read_text("utf-8")
    shape = "approximate against normal" if command == "risk" else "normal approximation"
    assert f"Loss distribution: {shape}" in page
    assert (files / "all.xlsx").exists()


def test_init_check_and_the_lazy_query(files):
    assert main(["init", "book.csv", "--out", "mine.toml"]) == 0
    tetens.Basis.read("mine.toml")
    assert main(["check", "book.csv", "--basis", "basis.toml"]) == 0
    lazy = tetens.value_lazy(pl.scan_csv("book.csv"), "basis.toml").select("loss_mean").collect()
    assert lazy.equals(tetens.value("book.csv", "basis.toml").policies.select("loss_mean"))


@pytest.mark.parametrize(
    "more", ["state\nTX", "sex,joint_type,second_age,second_gender\nM,joint,40,F"]
)
def test_a_starter_basis_values_its_book(more, files):
    headers, cells = more.splitlines()
    (files / "book.csv").write_text(f"product,issue_age,sa,{headers}\nwl,40,1000,{cells}\n")
    assert main(["init", "book.csv", "--out", "mine.toml"]) == 0
    assert main(["check", "book.csv", "--basis", "mine.toml"]) == 0


def test_two_lives_with_no_second_life_is_doubted():
    on = basis(two_lives={"bereavement": 2})
    assert any("[two_lives]" in x for x in tetens.value(book(count=[1]), on).warnings)
    assert not any("[two_lives]" in x for x in tetens.value(couples(), on).warnings)


def test_payments_on_moves_that_form_a_poisson_process():
    """With one force each way and no interest, the count's first three cumulants are all λn."""
    moves = [{"from": a, "to": b, "force": 0.7} for a, b in ("ab", "ba")]
    legs = [{"on": "transition", "from": a, "to": b} for a, b in ("ab", "ba")]
    basis = tetens.Basis(
        interest=0,
        mortality="sult",
        models={"m": {"states": ["a", "b"], "transitions": moves}},
        products={"count": {"model": "m", "legs": legs}},
    )
    row = {"product": "count", "issue_age": 40, "term": 3, "sum_assured": 1, "premium": 0}
    found = tetens.risk(pl.DataFrame([row]), basis).summary
    moments = found.select("loss_mean", "loss_variance", "loss_third_moment").row(-1)
    assert moments == pytest.approx([2.1] * 3, rel=1e-8)
