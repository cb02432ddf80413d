"""The report in a real browser."""

import json
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

import tetens

CHROMIUM = shutil.which("chromium")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs the chromium command on the PATH")

HOSTILE = "</svg></pre><img src=x><script>\"'&lt;"
A4_TEXT_WIDTH = 680  # pixels, inside the print margins
MEASURE = f"""<script>
document.body.style.width = "{A4_TEXT_WIDTH}px";
const outside = (a, b) => a.left < b.left - 1 || a.right > b.right + 1 || a.top < b.top - 1;
const all = [...document.querySelectorAll("table, dd, strong, .chart text")];
const clipped = all.filter(x => outside(
    x.getBoundingClientRect(), (x.closest("svg") || x.parentNode).getBoundingClientRect()));
document.title = JSON.stringify({{
    measured: all.length,
    clipped: clipped.map(x => x.textContent),
    fill: getComputedStyle(document.querySelector(".density, .bar")).fill,
}});
</script>"""


@pytest.fixture
def browse(tmp_path_factory):
    def run(path, action="--dump-dom"):
        command = [
            CHROMIUM, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run",
            "--disable-background-networking", "--disable-component-update", "--disable-sync",
            f"--user-data-dir={tmp_path_factory.mktemp('chromium')}",
            *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
            action, path.as_uri(),
        ]  # fmt: skip
        done = subprocess.run(command, capture_output=True, check=True, timeout=120)
        return done.stdout.decode("utf-8")

    return run


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """Hostile and long labels, many products and groups, and wide amounts."""
    folder = tmp_path_factory.mktemp("report")
    names = [HOSTILE, *("long" * 30 + str(k) for k in range(11))]
    rows = pl.DataFrame(
        {
            "policy_id": names * 3,
            "product": names * 3,
            f"age{HOSTILE}": [80, *range(30, 41)] * 3,
            HOSTILE: [HOSTILE, *("W" * 200 + str(k) for k in range(35))],
            "sum_assured": [1e12, *[9e11] * 11] * 3,
            "premium": [0.0, *[6e10] * 11] * 3,
        }
    )
    rows.write_parquet(book := folder / "R&D's book.parquet")
    result = tetens.value(
        book,
        tetens.Basis(
            products={name: {"legs": [{"on": "death"}]} for name in names},
            expenses={"renewal": {"of_premium": 0.3}},
        ),
        by=HOSTILE,
        percentiles=(0.005, 0.75, 0.95, 0.995, 0.99999),
        columns={"issue_age": f"age{HOSTILE}"},
        defaults={"term": 20, "duration": 3, "count": 25},
        report=folder / "report.html",
    )
    return folder / "report.html", result


def test_users_text_stays_text(browse, awkward):
    path, result = awkward
    dom = browse(path)
    assert not re.search("<(script|img|link|iframe|a)[ >]", dom)
    body = ElementTree.fromstring(re.search("<body.*</body>", dom, re.DOTALL)[0])
    assert len(body.findall(".//svg[@class='chart']")) == 5
    for key in ("groups", "ages", "largest", "columns"):
        assert HOSTILE in "".join(body.find(f"section[@id='{key}']").itertext())
    assert "R&D's book.parquet" in "".join(body.find("header").itertext())
    assert json.loads(body.find(".//pre").text) == json.loads(json.dumps(result.record))


def test_the_page_lets_no_script_run(browse, awkward, tmp_path):
    source = awkward[0].read_text(encoding="utf-8")
    (page := tmp_path / "page.html").write_text(source + MEASURE, encoding="utf-8")
    assert "<title>Valuation report" in browse(page)


def test_it_is_styled_and_nothing_is_clipped_at_the_width_of_a4(browse, awkward, tmp_path):
    # Only this copy lets a script in, to measure the page. Its rule for styles is unchanged.
    source = awkward[0].read_text(encoding="utf-8")
    source = source.replace("default-src 'none';", "script-src 'unsafe-inline';", 1)
    (page := tmp_path / "page.html").write_text(source + MEASURE, encoding="utf-8")
    found = json.loads(re.search("<title>(.*?)</title>", browse(page))[1])
    assert found["measured"] > 50
    assert found["clipped"] == []
    assert found["fill"] != "rgb(0, 0, 0)"


def test_it_prints_on_a4(browse, awkward, tmp_path):
    browse(awkward[0], f"--print-to-pdf={tmp_path / 'report.pdf'}")
    sizes = re.findall(rb"/MediaBox \[0 0 (\S+) (\S+)\]", (tmp_path / "report.pdf").read_bytes())
    assert {(round(float(w)), round(float(h))) for w, h in sizes} == {(595, 842)}


@pytest.fixture(scope="module")
def quarter(tmp_path_factory):
    """A movement and capital, with hostile and long labels and wide amounts."""
    folder = tmp_path_factory.mktemp("quarter")
    rows = pl.DataFrame(
        {"policy_id": range(40), HOSTILE: [HOSTILE, *("W" * k for k in range(70, 109))]}
    )
    rows = rows.with_columns(product=pl.lit("endowment"), issue_age=40, term=20, sum_assured=9e11)
    rows = rows.with_columns(duration=pl.col("policy_id") % 15, premium=3e10)
    names = [HOSTILE, *("W" * 90 + str(k) for k in range(11))]
    scenarios = {name: {"interest_shift": -0.001 * k} for k, name in enumerate(names, 1)}
    capital = {"risks": {name: name for name in names}, "correlation": np.eye(12)}
    old = tetens.Basis(valuation_date="2026-12-31")
    new = tetens.Basis(
        interest=0.048,
        mortality="ilt",
        valuation_date="2027-03-31",
        scenarios=scenarios,
        capital=capital,
    )
    closing = rows[3:].with_columns(pl.col("duration") + 0.25)
    moved = tetens.movement(
        rows[:38], closing, old, new, by=HOSTILE, report=folder / "waterfall.html"
    )
    valued = tetens.value(closing, new, by=HOSTILE, scenarios=True, report=folder / "capital.html")
    return folder, moved, valued


def drawn(browse, folder, key):
    """A section of the page of that name, and the x, y, width and height of its bars."""
    dom = browse(folder / f"{key}.html")
    assert not re.search("<(script|img|link|iframe|a)[ >]", dom)
    body = ElementTree.fromstring(re.search("<body.*</body>", dom, re.DOTALL)[0])
    assert HOSTILE in "".join(body.find("section[@id='groups']").itertext())
    section = body.find(f"section[@id='{key}']")
    bars = section.findall(".//rect[@class='bar']")
    return section, np.array(
        [[float(x.get(n)) for n in ("x", "y", "width", "height")] for x in bars]
    )


def test_the_waterfall_leads_from_the_opening_to_the_closing(browse, quarter):
    folder, moved, _ = quarter
    _, (opening, *bars, closing) = drawn(browse, folder, "waterfall")
    steps = [x for x in moved.summary["loss_mean"][-10:-1] if x]
    assert len(bars) == len(steps) == 5
    level, scale = opening[1], (opening[1] - closing[1]) / sum(steps)
    for (_, top, _, height), step in zip(bars, steps, strict=True):
        assert top + height * (step > 0) == pytest.approx(level, abs=0.5)
        assert height == pytest.approx(scale * abs(step), abs=0.5)
        level -= scale * step


def test_the_capital_shows_each_risk_and_the_diversification(browse, quarter):
    folder, _, valued = quarter
    section, (*risks, saved, capital) = drawn(browse, folder, "capital")
    *amounts, total = valued.summary.select(pl.selectors.starts_with("capital")).row(-1)
    assert capital[2] / sum(bar[2] for bar in risks) == pytest.approx(
        total / sum(amounts), abs=0.002
    )
    assert saved[0] == pytest.approx(capital[0] + capital[2], abs=0.2)
    text = "".join(section.itertext())
    assert HOSTILE in text and f"Diversification−{sum(amounts) - total:,.0f}" in text
    assert [x for x in amounts if f"{x:,.0f}" not in text] == []


@pytest.mark.parametrize("name", ["waterfall.html", "capital.html"])
def test_nothing_of_a_quarter_is_clipped(browse, quarter, tmp_path, name):
    source = (quarter[0] / name).read_text(encoding="utf-8")
    source = source.replace("default-src 'none';", "script-src 'unsafe-inline';", 1)
    (page := tmp_path / "page.html").write_text(source + MEASURE, encoding="utf-8")
    found = json.loads(re.search("<title>(.*?)</title>", browse(page))[1])
    assert found["measured"] > 50
    assert found["clipped"] == []
