"""Rows of units and of sums, in text files and workbooks alike."""

import csv

import polars as pl
import pytest
import xlsxwriter

from tetens.errors import InputError
from tetens.io.books import limits, open_book

KINDS = {"product": "text", "age": "number", "sum": "number"}
HEADER = ["id", "product", "age", "sum", "paid"]
POLICIES = [["a", "term", 30, 100.5, 1], ["b", "term", 40, 200, 2], ["c", "annuity", 56, 300, 4]]
RIGHT = [("a", 30, 100.5), ("b", 40, 200), ("c", 56, 300)]


@pytest.fixture(params=["b.csv", "b.xlsx"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 30)

    def read(*rows, header=HEADER):
        path = tmp_path / request.param
        if path.suffix == ".csv":
            with path.open("w", encoding="utf-8", newline="") as file:
                csv.writer(file).writerows([header, *rows])
        else:
            with xlsxwriter.Workbook(path) as workbook:
                sheet = workbook.add_worksheet()
                for number, row in enumerate([header, *rows]):
                    sheet.write_row(number, 0, row)
        book = open_book(path, is_known=KINDS.__contains__)
        frame = pl.concat(batch.frame for batch in book.batches(KINDS))
        parts = open_book(path, is_known=KINDS.__contains__).parts(KINDS)
        assert pl.concat(b.frame for part in parts for b in part.batches()).equals(frame)
        notes = [note.split(", ")[-2] for note in book.notes]
        return frame.select("id", "age", "sum").rows(), notes

    return read


@pytest.mark.parametrize(
    "units",
    [
        ["", "", "years", "GBP", ""],
        ["", "", "-", "-", "-"],
        ["--", "-------", "---", "---", "----"],
        ["text", "code", "(yrs)", "[£]", "€ p.a."],
        ["-", "-", "age last birthday", "-", "dd/mm/yyyy"],
        ["", "", "Jahre", "in EUR", "£000"],
    ],
)
def test_row_of_units(read, units):
    assert read(units, *POLICIES) == (RIGHT, ["a row of units"])


@pytest.mark.parametrize("unit", ["£000", "£'000", "000s", "EUR m", "kEUR", "%", "£ per month"])
def test_unit_that_changes_the_values(read, unit):
    with pytest.raises(InputError, match=f"(line|row) 2, column 'sum': the unit '{unit}' would"):
        read(["", "", "years", unit, ""], *POLICIES)


def test_unit_that_the_header_or_the_cells_repeat(tmp_path):
    path = tmp_path / "b.csv"
    path.write_text("id,duration_months,rate\n,months,%\na,30,4%\n", encoding="utf-8")
    (batch,) = open_book(path).batches({"duration_months": "number", "rate": "rate"})
    assert batch.frame.rows() == [("a", 30, 0.04)]


@pytest.mark.parametrize(
    "row", [["z", "term", "", "", ""], ["z", "term", "unknown", "GBP", ""], ["z", "", "y", 5, ""]]
)
def test_faulty_first_policy_is_not_a_row_of_units(read, row):
    rows, notes = read(row, *POLICIES)
    assert (len(rows), notes) == (4, [])


@pytest.mark.parametrize(
    "sums", [["", "", "", 600.5, ""], ["", "", 42, "£600.50", 7], [3, "", "", 600.5]]
)
def test_row_of_sums_with_no_label(read, sums):
    assert read(*POLICIES, [], sums) == (RIGHT, ["a row of totals"])


@pytest.mark.parametrize(
    "row",
    [
        ["", "", "", 600, ""],
        ["", "", 50, 600.5, ""],
        ["", "", 42, "", ""],
        ["", "term", "", 600.5, ""],
    ],
)
def test_last_row_that_is_not_the_sums_is_a_policy(read, row):
    rows, notes = read(*POLICIES, row)
    assert (len(rows), notes) == (4, [])


def test_policy_that_repeats_the_only_other(read):
    assert len(read(POLICIES[0], ["", "", 30, 100.5, 1])[0]) == 2


def test_policy_whose_figures_happen_to_add_up(read):
    rows = [[1, 30, 100, 5], [2, 50, 200, 5], [3, 40, 300, ""]]
    assert len(read(*rows, header=["id", "age", "sum", "paid"])[0]) == 3
