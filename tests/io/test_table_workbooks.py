"""A table's workbook is judged by where its values are."""

import re
import zipfile

import openpyxl
import pytest
import xlsxwriter

from tetens.errors import InputError
from tetens.io.assumptions.tables import read_table

# Far enough to pass the limit, and near enough to do no harm if the limit failed.
FAR = "ZZ10000"


def workbook(path, edit=lambda book, sheet: None):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet("Rates")
        for number, row in enumerate([["age", "qx"], [60, 0.1], [61, 0.2]]):
            sheet.write_row(number, 1, row)
        edit(book, sheet)
    return path


def test_a_stray_cell_is_found_though_no_extent_is_stated(tmp_path):
    first = workbook(tmp_path / "first.xlsx", lambda book, sheet: sheet.write(FAR, "x"))
    with zipfile.ZipFile(first) as old, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<dimension [^>]*>", b"", old.read(name)))
    with pytest.raises(InputError, match=f"sheet Rates: the sheet reaches cell {FAR}"):
        read_table(tmp_path / "t.xlsx")


def test_a_far_format_or_another_sheet_is_no_obstacle(tmp_path):
    def edit(book, sheet):
        sheet.write_blank(FAR, None, book.add_format({"bold": True}))
        book.add_worksheet("Notes").write(FAR, "x")

    assert read_table(workbook(tmp_path / "t.xlsx", edit), sheet="Rates").ultimate == (0.1, 0.2)


def test_a_formula_that_was_never_calculated_is_no_rate(tmp_path):
    path = workbook(tmp_path / "t.xlsx", lambda book, sheet: sheet.write("C3", "=C2*2"))
    with pytest.raises(InputError, match="row 3, column 'qx': its formula has no value saved"):
        read_table(path)
    book = openpyxl.load_workbook(path)
    book.save(path)
    with pytest.raises(InputError, match="row 3, column 'qx': its formula has no value saved"):
        read_table(path)
    workbook(path, lambda book, sheet: sheet.write_formula("C3", "=C2*2", None, 0.2))
    assert read_table(path).ultimate == (0.1, 0.2)
