import json
import re
from pathlib import Path

import openpyxl
import polars as pl
import pytest

from tetens.cli import main

# The number of deaths is binomial(2, 0.1): 0, 1 or 2 with chances 0.81, 0.18 and 0.01.
BOOK = "product,issue_age,Cover,term,premium,count,office\nterm,40,1000,1,0,2,north\n"
BASIS = """
interest = { rate = 0 }
mortality = { qx = [0.1, 1], first_age = 40 }
scenarios.bad = { mortality_multiple = 2, probability = 0.5 }
"""
READ = ["book.csv", "--basis", "basis.toml", "--column", "sum_assured=Cover"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("book.csv").write_text(BOOK)
    Path("basis.toml").write_text(BASIS)


def cells(text, label):
    return re.search(rf"^{label}  +(.*)", text, re.MULTILINE)[1].split()


def test_the_terminal_shows_the_risk(capsys):
    assert main(["risk", *READ, "--fund", "1500", "--simulations", "10,000"]) == 0
    out, err = capsys.readouterr()
    assert cells(out, "Exact") == cells(out, "Simulated") == ["1,000.00", "2,000.00"]
    assert cells(out, "Tail expectation, exact") == ["1,200.00", "2,000.00"]
    assert cells(out, "Loading, exact") == ["400.00%", "900.00%"]
    assert cells(out, "bad") == ["50%", "400.00", "200.00", "565.69"]  # √(2 × 0.2 × 0.8)
    assert cells(out, "Systematic") == ["100.00", "3.85%"]  # 10,000 of 260,000
    assert "99.0000%" in out and "doubtful" not in err


def test_many_percentiles_and_long_names_fit_80_columns(capsys):
    Path("basis.toml").write_text(BASIS.replace("bad", f'"{"long " * 30}\\u001b"'))
    many = [word for k in range(90, 100) for word in ("--percentile", f"0.{k}5")]
    assert main(["risk", *READ, "--by", "office", *many]) == 0
    out = capsys.readouterr().out
    assert max(map(len, out.splitlines())) <= 80 and "\x1b" not in out


def test_files_are_written():
    files = ["--summary", "s.csv", "--scenarios", "t.csv", "--record", "r.json", "--seed", "7"]
    assert main(["risk", *READ, *files]) == 0
    assert pl.read_csv("s.csv")["fund_95_exact"].to_list() == [1000]
    assert pl.read_csv("t.csv")["reserve_change"].to_list() == pytest.approx([0, 200])
    assert json.loads(Path("r.json").read_text())["options"]["seed"] == 7


def test_workbooks_format_each_kind_of_figure():
    assert main(["risk", *READ, "--summary", "s.xlsx", "--scenarios", "t.xlsx"]) == 0
    sheet = openpyxl.load_workbook("s.xlsx").active
    formats = {head.value: cell.number_format for head, cell in sheet.columns}
    assert formats["cte_95"] == formats["mixture_sd"] == "#,##0.00"
    assert (formats["loading_95"], formats["loss_skewness"]) == ("0.00%", "0.0000")
    assert openpyxl.load_workbook("t.xlsx").sheetnames == ["Scenarios"]


@pytest.mark.parametrize("flags", [["--fund", "nan"], ["--simulations", "5"], ["--out", "x.csv"]])
def test_a_bad_flag_is_refused(flags):
    assert main(["risk", *READ, *flags]) == 2


@pytest.mark.parametrize(("command", "warns"), [("value", True), ("check", False)])
def test_only_a_command_that_shows_the_normal_fund_doubts_it(command, warns, capsys):
    assert main([command, *READ]) == 0
    assert ("`tetens risk`" in capsys.readouterr().err) == warns
