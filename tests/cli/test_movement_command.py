"""`tetens movement`: its output, its files and its refusals."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest

import tetens
from tetens.cli import main

DATA = Path(__file__).parents[2] / "data"
BOOKS, BASES = ("policies.csv", "quarter_policies.csv"), ("basis.toml", "quarter_basis.toml")
COMMAND = ["movement", *BOOKS, "--opening-basis", BASES[0], "--basis", BASES[1]]


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(DATA, tmp_path / "data"))


def edit(name, old, new):
    text = Path(name).read_text(encoding="utf-8")
    assert old in text
    Path(name).write_text(text.replace(old, new), encoding="utf-8")


def test_the_terminal_shows_the_steps_between_two_valuations(capsys):
    assert main([*COMMAND, "--by", "product"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 80
    for title, book, basis in zip(("Opening", "Closing"), BOOKS, BASES, strict=True):
        total = tetens.value(book, basis).summary.row(-1, named=True)
        row = [title, f"{total['loss_mean']:,.2f}", f"{total['net_reserve']:,.2f}"]
        assert row in map(str.split, lines)
    text = "\n".join(lines)
    assert "3 months" in text and "12 opening - 2 exited + 2 new = 12 closing" in text
    assert "pure_endowment" in text


@pytest.mark.parametrize("kind", ["csv", "parquet", "xlsx", "jsonl"])
def test_the_files_hold_the_result(kind):
    kept = tetens.movement(*BOOKS, *BASES, by="sex")
    written = tetens.movement(
        *BOOKS, *BASES, by="sex", out=f"o.{kind}", summary="s.xlsx", record="r.json"
    )
    assert written.policies[:, :4].equals(kept.policies[:, :4])
    assert written.policies[:, 4:].to_numpy() == pytest.approx(kept.policies[:, 4:].to_numpy())
    assert pl.read_excel("s.xlsx")["loss_mean"].to_list() == pytest.approx(
        kept.summary["loss_mean"].to_list()
    )
    record = json.loads(Path("r.json").read_text(encoding="utf-8"))
    assert [record[x]["inputs"]["policies"][0]["file"] for x in ("opening", "closing")] == [*BOOKS]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ((BOOKS[0], "policy_id", "ref"), ["policies.csv: has no policy_id", "--column"]),
        ((BOOKS[1], "00104", ""), ["quarter_policies.csv", "row 3 (line 4)", "is empty"]),
        ((BOOKS[0], "00104", "N/A"), ["missing in 1 row", "row 4 (line 5)"]),
        ((BOOKS[1], "00114", "00102 "), ["repeated", "row 12", "'00102'", "row 2 (line 3)"]),
        ((BOOKS[0], "00102", "00101"), ["policies.csv: policy_id is repeated in 1 row"]),
        ((BASES[0], "valuation_date", "#"), ["opening basis (basis.toml) has no valuation_date"]),
        ((BASES[1], "valuation_date", "#"), ["closing basis (quarter_basis.toml) has no"]),
        ((BASES[1], "2027-03-31", "2026-09-30"), ["2026-09-30", "before the 2026-12-31"]),
        ((BOOKS[1], "term,36", "term,-36"), ["quarter_policies.csv", "row 11", "issue_age"]),
        ((BOOKS[0], "term,32", "trem,32"), ["policies.csv", "row 1", "trem"]),
    ],
)
def test_bad_input_is_refused_and_no_output_is_damaged(change, words, capsys):
    edit(*change)
    outputs = {"--out": "o.csv", "--summary": "s.csv", "--report": "r.html"}
    for name in outputs.values():
        Path(name).write_text("earlier", encoding="utf-8")
    before = sorted(Path().iterdir())
    assert main([*COMMAND, *(x for pair in outputs.items() for x in pair)]) == 2
    said = capsys.readouterr().err
    assert [x for x in words if x not in said] == [], said
    assert {Path(name).read_text(encoding="utf-8") for name in outputs.values()} == {"earlier"}
    assert sorted(Path().iterdir()) == before


@pytest.mark.parametrize("name", [*BOOKS, "male.csv"])
def test_an_input_is_not_overwritten(name, capsys):
    assert main([*COMMAND, "--out", name]) == 2
    assert "is the input" in capsys.readouterr().err


def test_each_book_is_read_as_its_own_basis_says():
    expected = tetens.movement(*BOOKS, *BASES, by="sex").summary
    edit(BOOKS[0], "policy_id,sex", "Ref,Gndr")
    edit(BASES[0], "[interest]", '[columns]\npolicy_id = "Ref"\nsex = "Gndr"\n[interest]')
    assert tetens.movement(*BOOKS, *BASES, by="sex").summary.equals(expected)
