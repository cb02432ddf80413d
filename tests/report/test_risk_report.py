"""The report and the notebook display of a book's risk, and of shared lives."""

import re

import polars as pl
import pytest

import tetens

HOSTILE = "</td><script>&"
TERM = {"product": "term", "issue_age": 40, "sum_assured": 1000, "term": 1, "premium": 0}


def on(**more):
    return tetens.Basis(interest=0, mortality={"qx": [0.1, 1], "first_age": 40}, **more)


@pytest.fixture
def pages(tmp_path):
    def run(call, rows, basis, **options):
        result = call(pl.DataFrame(rows), basis, report=tmp_path / "r.html", **options)
        return (tmp_path / "r.html").read_text(encoding="utf-8"), result._repr_html_()

    return run


def cells(page, label):
    return re.findall("<td>(.*?)</td>", re.search(f">{label}</td>(.*?)</tr>", page)[1])


def test_both_show_the_risk_and_keep_names_as_text(pages):
    basis = on(scenarios={HOSTILE: {"mortality_multiple": 2, "probability": 0.5}})
    # Deaths are binomial(2, 0.1), or binomial(2, 0.2) in the scenario.
    for page in pages(tetens.risk, [TERM | {"count": 2}], basis):
        assert cells(page, "Exact") == ["1,000.00", "2,000.00"]
        assert cells(page, "&lt;/td&gt;&lt;script&gt;&amp;")[:3] == ["50%", "400.00", "200.00"]
        assert cells(page, "Diversifiable") == ["500.00", "96.15%"]
        assert '<polyline points="' in page and 'class="normal"' in page
        assert "<script" not in page and not re.search(r"\bnan\b", page)


@pytest.mark.parametrize("cell", [{"duration": 5}, {"sum_assured": 0}])
def test_a_certain_loss_has_no_chart(pages, cell):
    for page in pages(tetens.risk, [TERM | cell], on()):
        assert 'class="normal"' not in page and 'class="nothing"' in page


def test_other_groups_have_no_exact_fund(pages):
    page, _ = pages(tetens.risk, [TERM | {"office": k} for k in range(22)], on(), by="office")
    assert cells(page, "2 other groups")[-2:] == ["–", "–"]


def test_a_perfect_hedge_on_one_life_has_no_shares_of_variance(pages):
    rows = [TERM | {"product": product, "life_id": "a"} for product in ("term", "pure_endowment")]
    page, _ = pages(tetens.value, rows, on())
    assert "No shares are given" in page and "Cumulative" not in page


def test_shared_lives_are_not_called_independent(pages):
    page, _ = pages(tetens.value, [TERM | {"life_id": "a"}] * 2, on())
    assert "share a life_id are one life" in page and "Lives are independent" not in page
