"""Workbooks, as a reader other than our own sees them."""

import json
import tracemalloc
import zipfile
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path

import openpyxl
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tetens
from tetens.cli import main
from tetens.io.results import sheets, write_batches
from tetens.portfolio.columns.schema import RESULTS

DATA = Path(__file__).parents[2] / "data"
BOOK, BASIS = str(DATA / "policies.csv"), str(DATA / "basis.toml")
HOSTILE = ["=1+1", "{=A1}", "+1", "@x", "https://example.com", "mailto:a", "00123", "1e5", "TRUE"]
HOSTILE += ["<r><t>x</t></r>", "a&b", " padded "]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows(path, sheet=None):
    workbook = openpyxl.load_workbook(path)
    return list((workbook[sheet] if sheet else workbook.active).values)


def table(frame):
    return [tuple(frame.columns), *frame.rows()]


def nothing_is_left(*inputs):
    return sorted(path.name for path in Path().iterdir()) == sorted(inputs)


def test_the_sheets_hold_every_digit():
    result = tetens.value(BOOK, BASIS, by="sex", out="r.xlsx", cashflows=True)
    workbook = openpyxl.load_workbook("r.xlsx")
    assert workbook.sheetnames == ["Summary", "Cash flows", "Policies", "Basis", "Run record"]
    assert rows("r.xlsx", "Summary") == table(result.summary)
    assert rows("r.xlsx", "Cash flows") == table(result.cashflows.cast({"date": pl.Datetime}))
    assert rows("r.xlsx", "Policies") == table(tetens.value(BOOK, BASIS).policies)
    assert rows("r.xlsx", "Basis")[1:] == result.basis.describe()
    record = rows("r.xlsx", "Run record")
    assert ("inputs.policies.1.sha256", result.record["inputs"]["policies"][0]["sha256"]) in record
    basis = "".join(text for item, text in record if item == "basis")
    assert json.loads(basis) == result.record["basis"]
    assert nothing_is_left("r.xlsx")


def test_the_projection_is_formatted():
    tetens.value(BOOK, BASIS, out="r.xlsx", cashflows=True)
    workbook = openpyxl.load_workbook("r.xlsx")
    flows, summary = (
        {head.value: cell.number_format for head, cell in zip(*sheet[1:2], strict=True)}
        for sheet in (workbook["Cash flows"], workbook["Summary"])
    )
    assert flows.pop("date") == "yyyy-mm-dd"
    del flows["year"]
    assert {*flows.values(), summary["epv_premiums"], summary["premium_income"]} == {"#,##0.00"}


def test_the_sheets_are_formatted(three):
    tetens.value(three(sum_assured=[1e12] * 3), by="product", out="r.xlsx")
    workbook = openpyxl.load_workbook("r.xlsx")
    assert "Cash flows" not in workbook.sheetnames
    assert all(sheet.freeze_panes == "A2" and sheet["A1"].font.bold for sheet in workbook)
    sheet = workbook["Summary"]
    columns = {cells[0].value: cells[1:] for cells in sheet.columns}
    assert [cell.font.bold for cell in columns["fund_95"]] == [False, False, True]
    assert {cell.number_format for cell in columns["fund_95"]} == {"#,##0.00"}
    assert columns["policies"][0].number_format == "#,##0"
    widest = columns["loss_variance"][-1]
    assert sheet.column_dimensions[widest.column_letter].width > len(f"{widest.value:,.2f}")


def test_text_stays_text():
    labels = pl.DataFrame({"=label": HOSTILE * 2, "product": ["whole_life"] * 12 + HOSTILE})
    book = labels.with_columns(issue_age=40, sum_assured=1)
    paths = {name: f"{name}.xlsx" for name in ("out", "summary", "rejects", "cashflows")}
    tetens.value(book, by="=label", **paths)
    for path in paths.values():
        first = [row[0] for row in rows(path, "Policies" if path == "out.xlsx" else None)]
        assert first[0] == "=label"
        assert {label.strip() for label in HOSTILE} <= {str(x).strip() for x in first if x}
        assert all(isinstance(cell, str | None) for cell in first)
        with zipfile.ZipFile(path) as archive:
            xml = b"".join(archive.read(name) for name in archive.namelist())
        assert b"<f>" not in xml and b"<f " not in xml and b"<hyperlink" not in xml


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([10**15 - 1, 10**15, -(2**63)], [10**15 - 1, str(10**15), str(-(2**63))]),
        ([0.1 + 0.2, float("nan"), None, -float("inf")], [0.1 + 0.2, "NaN", None, "-inf"]),
        ([date(2020, 2, 29), date(1900, 2, 28)], [datetime(2020, 2, 29), "1900-02-28"]),
        ([date(1900, 3, 1), date(1899, 1, 2)], [datetime(1900, 3, 1), "1899-01-02"]),
        (
            [datetime(2020, 1, 2, 3, 4, 5), datetime(2020, 1, 2, 0, 0, 0, 7)],
            [datetime(2020, 1, 2, 3, 4, 5), "2020-01-02 00:00:00.000007"],
        ),
        ([datetime(2020, 1, 2, tzinfo=UTC)], ["2020-01-02 00:00:00.000000+00:00"]),
        ([Decimal("1.10"), Decimal("1234567890123456.78")], [1.1, "1234567890123456.78"]),
        ([time(1, 2)], ["01:02:00"]),
        ([timedelta(days=2)], ["P2D"]),
        ([[1, 2], None, []], ["[1,2]", None, "[]"]),
        ([{"a": "b"}], ['{"a":"b"}']),
        ([b"\x00\xff"], ["00ff"]),
        ([True, None, False], [True, None, False]),
        (["x" * 32_767], ["x" * 32_767]),
    ],
)
def test_what_excel_would_alter_is_kept_as_text(values, expected):
    write_batches(Path("t.xlsx"), [pl.DataFrame({"cell": values, "^a$": 1})])
    assert [row[0] for row in rows("t.xlsx")[1:]] == expected


@pytest.mark.parametrize("text", ["x" * 32_768, "\N{GRINNING FACE}" * 16_384], ids=["a", "b"])
def test_text_too_long_for_a_cell_is_refused(three, text):
    with pytest.raises(tetens.InputError, match="row 2 of column 'note' has 32,768 characters"):
        tetens.value(three(note=["", text, ""]), out="r.xlsx")
    assert nothing_is_left()


def test_awkward_cells_can_be_fed_back_in(three):
    book = three(
        policy_id=[2**60 + 1, 2, 3],
        issue_age=None,
        birth_date=[date(1899, 12, 1), date(1970, 5, 31), date(1980, 1, 1)],
        issue_date=[date(1990, 1, 1), date(2020, 2, 29), date(2015, 7, 4)],
        sum_assured=[1.125, 1e-12, 1e17],
        premium=[0.1 + 0.2, 1.125, None],
        note=[float("nan"), 1.5, None],
    )
    dated = {"valuation_date": date(2026, 12, 31), "age_basis": "exact"}
    basis = tetens.Basis(**dated)
    expected = tetens.value(book, basis).policies.select(RESULTS)
    written = tetens.value(book, basis, out="r.xlsx").policies
    for policies in (written, tetens.value("r.xlsx", basis).policies):
        assert_frame_equal(policies.select(RESULTS), expected, check_exact=True)
        assert policies["policy_id"].to_list() == [str(2**60 + 1), "2", "3"]


@pytest.mark.parametrize("source", ["frame", "csv", "parquet"])
def test_too_many_rows_are_refused_before_any_is_valued(source, monkeypatch):
    book = pl.select(issue_age=pl.repeat(40, 1_048_576, dtype=pl.Int8))
    if source != "frame":
        getattr(book, f"write_{source}")(book := f"book.{source}")
    monkeypatch.setattr("tetens.runs.book.process", lambda *_: pytest.fail("a row was valued"))
    with pytest.raises(tetens.InputError, match=r"r\.xlsx: .* 1,048,575 rows .*write \.parquet"):
        tetens.value(book, defaults={"product": "whole_life", "sum_assured": 1}, out="r.xlsx")
    assert nothing_is_left(*[f"book.{source}"] * (source != "frame"))


def test_a_stream_is_refused_when_it_passes_the_limit(three, monkeypatch):
    monkeypatch.setattr(sheets, "MOST_ROWS", 100)
    book = three().sample(101, with_replacement=True).lazy()
    with pytest.raises(tetens.InputError, match="'Policies' has more than the 100 rows"):
        tetens.value(book, out="r.xlsx")
    assert nothing_is_left()
    assert tetens.value(book.head(100), out="r.xlsx").policies.height == 100


def test_too_many_columns_are_refused(three):
    wide = three().hstack([pl.Series(f"c{k}", [0] * 3) for k in range(16_371)])
    with pytest.raises(tetens.InputError, match=r"r\.xlsx: .* 16,384 columns .*16,385"):
        tetens.value(wide, out="r.xlsx")


def test_a_cluster_cannot_write_a_workbook(three):
    with pytest.raises(tetens.InputError, match="leave out --workers"):
        tetens.value(three(), out="r.xlsx", workers=1)
    assert nothing_is_left()


def test_a_failed_run_leaves_the_earlier_workbook(three):
    Path("r.xlsx").write_bytes(b"earlier")
    with pytest.raises(tetens.InputError, match="issue_age"):
        tetens.value(three(issue_age=[1, -2, 3]), out="r.xlsx")
    assert Path("r.xlsx").read_bytes() == b"earlier" and nothing_is_left("r.xlsx")


def test_memory_does_not_grow_with_the_rows():
    def peak(batches):
        frame = pl.select(pl.int_range(500).cast(pl.String).alias("a"), b=0.5)
        tracemalloc.start()
        try:
            write_batches(Path("t.xlsx"), [frame] * batches)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)  # for the imports
    assert peak(40) < 1.5 * peak(10)


def test_the_commands_write_workbooks(capsys):
    assert main(["sample", "20", "--out", "book.xlsx"]) == 0
    assert main(["value", "book.xlsx", "--out", "r.xlsx", "--cashflows", "r.xlsx"]) == 0
    assert len(rows("r.xlsx", "Policies")) == 21 and "year" in rows("r.xlsx", "Cash flows")[0]
    assert main(["table", "--out", "table.xlsx"]) == 0
    assert rows("table.xlsx") == table(tetens.life_table(None))
    assert main(["sample", "1048576", "--out", "large.xlsx"]) == 2
    assert "large.xlsx: the book has more than the 1,048,575 rows" in capsys.readouterr().err
