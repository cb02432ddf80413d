import io
import json
import sys
import warnings
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter
from polars.testing import assert_frame_equal

import tetens
from tetens.cli import main, progress

DATA = Path(__file__).parents[2] / "data"
BOOK, BASIS = str(DATA / "policies.csv"), str(DATA / "basis.toml")
HEADER = "policy_id,product,issue_age,sum_assured,duration,term\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(text, encoding="utf-8"):
    Path("book.csv").write_text(text, encoding=encoding)
    return "book.csv"


def test_files_hold_what_python_returns(capsys):
    flags = (
        "--by sex --by product --percentile 0.9 --extra fpt_reserve --zillmer 0.02 --threads 1 "
        "--out rows.parquet --summary totals.parquet --record run.json"
    )
    assert main(["value", BOOK, "--basis", BASIS, *flags.split()]) == 0
    result = tetens.value(
        BOOK, BASIS, ["sex", "product"], [0.9], extra=["fpt_reserve"], zillmer=0.02
    )
    assert_frame_equal(pl.read_parquet("rows.parquet"), result.policies)
    assert_frame_equal(pl.read_parquet("totals.parquet"), result.summary)
    assert json.loads(Path("run.json").read_text(encoding="utf-8"))["rows"]["in"] == 12
    out = capsys.readouterr().out
    assert "12 in = 11 valued + 1 not in force + 0 rejected" in out
    assert f"{result.summary['fund_90'][-1]:,.2f}" in out


def test_columns_defaults_and_basis_are_shown(capsys):
    book = write("x,cover\n65,1\n")
    flags = "--column issue_age=x --column sum_assured=cover --set product=WL --set premium=0"
    assert main(["value", book, *flags.split()]) == 0
    out = capsys.readouterr().out
    for said in ("textbook default", "issue_age: column x", "set to whole_life", "duration = 0"):
        assert said in out
    assert "0.35477" in out  # A65 in the Standard Ultimate Life Table


def test_reading_flags_settle_a_file(capsys):
    Path("basis.toml").write_text("valuation_date = 2026-12-31\n", encoding="utf-8")
    book = write("town;issue_age;sum_assured;issue_date\nŁódź;40;1,250;03/04/2020\n", "cp1250")
    words = ["value", book, "--basis", "basis.toml", "--set", "product=WL", "--out", "r.parquet"]
    assert main(words) == 2
    assert main([*words, "--encoding", "cp1250", "--decimal", "comma", "--date-order", "mdy"]) == 0
    row = pl.read_parquet("r.parquet").row(0, named=True)
    assert (row["town"], row["sum_assured"], row["issue_date"].month) == ("Łódź", 1.25, 3)


def test_sheet_is_chosen_and_notes_go_to_standard_error(capsys):
    with xlsxwriter.Workbook("book.xlsx") as workbook:
        for name, amount in (("Old", 111), ("New", 222)):
            sheet = workbook.add_worksheet(name)
            sheet.write(0, 0, "Extract")
            sheet.write_row(2, 0, ["product", "issue_age", "sum_assured"])
            sheet.write_row(3, 0, ["whole_life", 40, amount])
    assert main(["value", "book.xlsx", "--sheet", "New"]) == 0
    out, err = capsys.readouterr()
    assert "222.00" in out
    assert "Note: " in err and "Note: " not in out


def test_a_warning_comes_once_on_standard_error(capsys):
    with warnings.catch_warnings():
        warnings.simplefilter("error", tetens.ValuationWarning)
        assert main(["value", write(HEADER + "a,term,40,1000,3,10\n")]) == 0
    out, err = capsys.readouterr()
    assert err.count("Warning: 1 row past issue") == 1
    assert "past issue" not in out


def test_a_bad_row_stops_the_run_unless_set_aside(capsys):
    book = write(HEADER + "a,term,40,1000,0,10\nb,term,old,1000,0,10\n")
    assert main(["value", book, "--out", "rows.csv"]) == 2
    out, err = capsys.readouterr()
    assert out == "" and "policy_id 'b'" in err and "'old'" in err
    assert [path.name for path in Path().iterdir()] == [book]

    assert main(["value", book, "--rejects", "bad.csv"]) == 0
    assert "2 in = 1 valued + 0 not in force + 1 rejected" in capsys.readouterr().out
    assert pl.read_csv("bad.csv")["policy_id"].to_list() == ["b"]


@pytest.mark.parametrize("flags", [[], ["--by", "product"]])
def test_an_empty_book(flags, capsys):
    assert main(["value", write(HEADER), *flags]) == 0
    assert "0 in = 0 valued" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--set", "product"], "--set sex=F"),
        (["--column", "=x"], "needs a name and a value"),
        (["--set", "count=1", "--set", "count=2"], "count twice"),
        (["--percentile", "95"], "write 0.95"),
        (["--percentile", "high"], "--percentile"),
        (["--threads", "0"], "1 or more"),
        (["--by", "sx"], "'sex'"),
        (["--basis", "absent.toml"], "absent.toml"),
        (["--out", "rows.doc"], ".parquet"),
        (["--out", ""], "name is empty"),
        (["--out", BOOK], "is the input"),
        (["--extra", "fpt_reserv"], "'fpt_reserve'"),
    ],
)
def test_bad_flags(flags, said, capsys):
    assert main(["value", BOOK, *flags]) == 2
    out, err = capsys.readouterr()
    assert out == "" and said in err


def test_messages_carry_no_escapes(capsys):
    assert main(["value", "\x1b[2Jbook.csv"]) == 2
    err = capsys.readouterr().err
    assert "\x1b" not in err and "\\x1b[2Jbook.csv" in err


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_console_that_lacks_characters(encoding, monkeypatch):
    raw = io.BytesIO()
    stream = io.TextIOWrapper(raw, encoding)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    book = write("product,issue_age,sum_assured,city\nWL,40,1,東京\n終身,40,1,a\n終身,40,1,a\n")
    assert main(["value", book]) == 2
    assert main(["value", book, "--by", "city", "--rejects", "bad.csv"]) == 0
    stream.flush()
    text = raw.getvalue().decode(encoding)
    assert "\\u7d42\\u8eab" in text and "\\u6771\\u4eac" in text
    assert ("2 x product" if encoding == "ascii" else "2 × product") in text


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_drawn_only_on_a_terminal(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setenv("TERM", "xterm")
    with progress.Bar("Valuing") as bar:
        bar(1000, 0.25)
        bar(3000, None)
    assert ("3,000 rows" in stream.getvalue()) == terminal


def test_compiling_is_announced_once(capsys):
    import numba

    first, second = numba.njit(lambda x: x + 1), numba.njit(lambda x: x + 2)
    with progress.compile_notice():
        first(1), second(1)
    assert capsys.readouterr().err.count("Compiling") == 1
    with progress.compile_notice():
        first(1)
    assert capsys.readouterr().err == ""
