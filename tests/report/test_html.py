"""The report's figures are the valuation's, whatever the book."""

import json
import re
import subprocess
import sys
from statistics import NormalDist
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

import tetens
from tetens.cli import main
from tetens.portfolio.sample import sample_book
from tetens.report.html.totals import MOST_GROUPS


class Report:
    """The body is also well-formed XML, so a strict parser can read it."""

    def __init__(self, path, result=None):
        self.result, self.source = result, path.read_text(encoding="utf-8")
        self.body = ElementTree.fromstring(re.search("<body.*</body>", self.source, re.DOTALL)[0])

    def part(self, key):
        return self.body.find(f".//*[@id='{key}']")

    def words(self, key=None):
        return "".join((self.part(key) if key else self.body).itertext())

    def columns(self, key):
        found = {}
        for table in self.part(key).iter("table"):
            rows = [["".join(cell.itertext()) for cell in row] for row in table.iter("tr")]
            found |= {head: cells for head, *cells in zip(*rows, strict=True)}
        return found

    def numbers(self, key, head):
        return [number(cell) for cell in self.columns(key)[head]]

    def bars(self, key):
        """For each colour, its bars' (start, end) in pixels above the zero line."""
        zero = float(self.part(key).find(".//line[@class='zero']").get("y1"))
        paths = (
            re.findall(r" (\S+?)h\S+?V(\S+?)h", p.get("d", "")) for p in self.part(key).iter("path")
        )
        return [[(zero - float(a), zero - float(b)) for a, b in path] for path in paths]


def number(text):
    return float(text.replace(",", "").replace("−", "-").removesuffix("%"))


@pytest.fixture
def report(tmp_path):
    def run(book, basis=None, **options):
        path = tmp_path / "report.html"
        return Report(path, tetens.value(book, tetens.Basis(**basis or {}), report=path, **options))

    return run


@pytest.fixture(scope="module")
def book():
    return sample_book(2000, 3)


def test_the_tables_hold_the_summary(report, book):
    page = report(book, by="product")
    summary = page.result.summary
    assert page.columns("groups")["product"] == [*summary["product"][:-1], "Total"]
    heads = {"Gross premium reserve": "loss_mean", "Fund 99.5%": "fund_99_5", "Rows": "rows"}
    for head, name in heads.items():
        assert page.numbers("groups", head) == pytest.approx([*summary[name]], abs=0.5)
    by_product = dict(
        zip(page.columns("ages")["Product"], page.numbers("ages", "Net reserve"), strict=True)
    )
    expected = summary.select(pl.col("product").cast(pl.String).fill_null("Total"), "net_reserve")
    assert by_product == pytest.approx(dict(expected.rows()), abs=0.51)
    assert number(page.body.find(".//strong").text) == round(summary["loss_mean"][-1])


def test_the_funds_are_marked_at_their_quantiles(report, book):
    page = report(book, percentiles=(0.995, 0.1))
    chart, total = page.part("loss"), page.result.summary.row(-1, named=True)
    mean = float(chart.find(".//line[@class='mean']").get("x1"))
    low, high = (float(x.get("x1")) - mean for x in chart.findall(".//line[@class='fund']"))
    z = NormalDist().inv_cdf
    assert low / high == pytest.approx(z(0.1) / z(0.995), abs=0.002)
    assert "normal approximation" in chart.find("h2").text
    assert "Present value of the loss, millions" in page.words("loss")
    name, amount = chart.findall(".//text[@class='fund']")[1].text.split(": ")
    assert name == "Fund 99.5%"
    assert number(amount) * 1e6 == pytest.approx(total["fund_99_5"], abs=total["loss_sd"] / 100)


def test_the_reserve_and_the_benefits_by_kind_are_drawn(report):
    row = {"product": "endowment", "issue_age": 60, "term": 8, "duration": 3, "sum_assured": 1e4}
    page = report(pl.DataFrame([row]), cashflows=True)
    flows, (*_, deaths, maturities, reserves) = page.result.cashflows, page.bars("run-off")
    assert "Death benefitsMaturity benefits" in page.words("run-off")
    assert "Annuity benefits" not in page.words("run-off")
    assert (len(deaths), len(maturities)) == (5, 1)
    heights = np.diff(reserves).ravel()
    expected = np.append(page.result.summary["loss_mean"], flows["reserve"][:-1])
    assert heights / heights.max() == pytest.approx(expected / expected.max(), abs=0.002)


def test_the_run_off_is_the_same_however_the_flows_were_asked_for(report, book):
    own = report(book, by="policy_id")
    assert own.result.cashflows is None
    present = own.numbers("run-off", "PV of net outgo")
    assert present[-1] == pytest.approx(own.result.summary["loss_mean"][-1], abs=0.51)
    assert sum(present[:-1]) == pytest.approx(present[-1], abs=4)
    monthly = report(book, by="sex", cashflows=True, cashflow_period="month")
    for head in ("Premiums", "Benefits", "PV of net outgo"):
        assert monthly.numbers("run-off", head) == pytest.approx(
            own.numbers("run-off", head), abs=1
        )
    for ours, theirs in zip(monthly.bars("run-off"), own.bars("run-off"), strict=True):
        assert np.ravel(ours) == pytest.approx(np.ravel(theirs), abs=0.11)
    first = monthly.result.cashflows.filter(year=1)["premiums"].sum()
    assert own.numbers("run-off", "Premiums")[0] == pytest.approx(first, abs=0.51)


def test_the_size_does_not_grow_with_the_book(report):
    # The larger book has more groups than cash flows by group allow.
    small, large = (report(sample_book(rows, 1), by="policy_id") for rows in (3000, 30_000))
    assert len(large.source) < min(1.1 * len(small.source), 80_000)
    assert large.columns("groups")["policy_id"][-2] == f"{30_000 - MOST_GROUPS:,} other groups"


def test_groups_past_the_limit_share_a_row(report, book):
    page = report(book, by="policy_id")
    order = page.result.policies.sort(pl.col("loss_mean").abs(), descending=True)
    means, rest = page.numbers("groups", "Gross premium reserve"), order[MOST_GROUPS:]
    assert means[:-2] == pytest.approx([*order["loss_mean"][:MOST_GROUPS]], abs=0.51)
    fund = rest["loss_mean"].sum() + NormalDist().inv_cdf(0.95) * rest["loss_variance"].sum() ** 0.5
    assert page.numbers("groups", "Fund 95%")[-2] == pytest.approx(fund, abs=0.51)


def test_the_largest_variances_and_their_shares(report, book):
    page = report(book)
    rows = page.result.policies.with_row_index("row", 1).sort("loss_variance", descending=True)
    shares = (100 * rows["loss_variance"] / rows["loss_variance"].sum())[:10]
    assert page.numbers("largest", "Row") == [*rows["row"][:10]]
    assert page.numbers("largest", "Share") == pytest.approx([*shares], abs=0.0051)
    assert page.numbers("largest", "Cumulative")[-1] == pytest.approx(shares.sum(), abs=0.0051)


def test_one_dominant_life_is_pointed_out(report, three):
    assert "rough guide" in report(three()).words("loss")
    assert "rough guide" not in report(three(count=[1000] * 3)).words("loss")


def test_negative_reserves_go_below_the_line(report, three):
    page = report(three(duration=[5] * 3, premium=[50, 0, 50]))
    means = page.result.policies["loss_mean"]
    [endowment], terms = page.bars("ages")
    assert [start for start, _ in (endowment, *terms)] == [0, 0, 0]
    assert max(means[0], means[2]) < 0 < endowment[1]
    heights = [end / endowment[1] for _, end in terms]
    assert heights == pytest.approx([means[0] / means[1], means[2] / means[1]], abs=0.005)


def test_products_past_the_colours_become_one(report):
    products = {f"plan_{k}": {"legs": [{"on": "death"}]} for k in range(12)}
    rows = pl.DataFrame({"product": [*products], "sum_assured": range(1000, 13_000, 1000)})
    page = report(rows, {"products": products}, defaults={"issue_age": 50, "term": 9, "premium": 0})
    assert page.columns("ages")["Product"][::7] == ["plan_11", "5 other products"]
    assert page.numbers("ages", "Policies") == [*[1] * 7, 5, 12]
    bars = [bar for [bar] in page.bars("ages")]
    assert [start for start, _ in bars[1:]] == pytest.approx(
        [end for _, end in bars[:-1]], abs=0.11
    )


def test_rows_reconcile_and_warnings_show(report, three):
    page = report(three(issue_age=[30, -4, 50], duration=[11, 1, 1]), rejects=True)
    assert "3 rows in = 1 valued + 1 not in force + 1 rejected" in page.words()
    assert page.result.warnings
    assert [item.text for item in page.body.iter("li")] == page.result.warnings
    assert page.columns("largest")["Policy"] == ["C3"]


def test_the_command_embeds_the_record(tmp_path, three):
    book, page, record = (tmp_path / name for name in ("b.csv", "r.html", "r.json"))
    three().rename({"issue_age": "age_at_entry"}).write_csv(book)
    assert main(["value", str(book), "--report", str(page), "--record", str(record)]) == 0
    page, record = Report(page), json.loads(record.read_text(encoding="utf-8"))
    assert json.loads(page.words("record")) == record
    assert page.part("run").find(".//code").text == record["inputs"]["policies"][0]["sha256"]
    assert "column age_at_entry" in page.words("columns")


@pytest.mark.parametrize(
    ("columns", "rows", "key", "words"),
    [
        ({}, 0, "loss", "No policies are in force"),
        ({}, 1, "largest", "Of 1 row valued, 1 carries 100.00%"),
        ({}, 3, "ages", "is 0 at every age"),
        ({"duration": [40] * 3}, 3, "run-off", "No payments are expected"),
        ({"count": [0] * 3}, 3, "ages", "No policies are in force"),
        ({"sum_assured": [0] * 3}, 3, "largest", "No policy has any variance"),
        ({"product": ["endowment"] * 3, "term": [1] * 3}, 3, "loss", "has no variance"),
        ({"sum_assured": [1e-9] * 3}, 3, "groups", "3.0000e−09"),
        ({"sum_assured": [1e12] * 3, "count": [1e6] * 3}, 3, "groups", "3.0000e+18"),
    ],
)
@pytest.mark.parametrize("options", [{}, {"by": "product", "cashflows": True}])
def test_unusual_books(report, three, columns, rows, key, words, options):
    page = report(three(**columns)[:rows], **options)
    assert words in page.words(key)
    assert not re.search(r"\b(nan|inf|None)\b", page.source)


def test_flows_without_end_cost_only_their_chart(report, three):
    basis = {"interest": 0.05, "mortality": {"law": "constant_force", "mu": 0.001}}
    page = report(three(product=["whole_life"] * 3, term=None), basis)
    assert "too long to project" in page.words("run-off")
    assert len(page.columns("largest")["Policy"]) == 3


def test_a_cluster_gives_the_same_report(report, book, tmp_path):
    for k in range(2):
        book[k::2].write_parquet(tmp_path / f"{k}.parquet")
    here, there = (report(str(tmp_path / "*.parquet"), by="sex", workers=n) for n in (None, 1))
    for key in ("groups", "run-off", "ages", "largest"):
        assert there.columns(key) == here.columns(key)


def test_a_failed_run_leaves_no_report(report, three, tmp_path):
    with pytest.raises(tetens.InputError, match="issue_age"):
        report(three(issue_age=[30, -4, 50]))
    with pytest.raises(tetens.InputError, match="html"):
        tetens.value(three(), report=tmp_path / "report.pdf")
    assert [*tmp_path.iterdir()] == []


def test_the_notebook_display(three):
    result = tetens.value(three(office=["<b>Leeds", "York", "York"]), by="office")
    display = ElementTree.fromstring(result._repr_html_())
    cells = [cell.text for cell in display.iter("td")]
    assert "<b>Leeds" in cells
    assert f"{result.summary['fund_95'][-1]:,.2f}" in cells
    selectors = re.findall(r"([^{}]+)\{", display.find("style").text)
    assert all(x.strip().startswith(".tetens") for rule in selectors for x in rule.split(","))


def test_a_plain_run_does_not_import_the_report():
    code = (
        "import sys, tetens, tetens.portfolio.sample as s; tetens.value(s.sample_book(5));"
        "sys.exit('tetens.report.html' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
