"""Books in Excel."""

import zipfile
from datetime import date

import pytest
import xlsxwriter

from tetens.errors import InputError
from tetens.io.books import ReadOptions, open_book

KINDS = {"id": "text", "sum": "number", "issued": "date"}


@pytest.fixture
def save(tmp_path):
    def save(**sheets):
        path = tmp_path / "b.xlsx"
        with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yy"}) as workbook:
            for name, rows in sheets.items():
                sheet = workbook.add_worksheet(name)
                for number, row in enumerate(rows):
                    for column, cell in enumerate(row, 1):
                        if cell == "#DIV/0!":
                            sheet.write_formula(number, column, "=1/0", None, cell)
                        else:
                            sheet.write(number, column, cell)
        return path

    return save


def read(path, **options):
    book = open_book(path, ReadOptions(**options), KINDS.__contains__)
    (batch,) = book.batches(KINDS)
    return batch, book.notes


def test_titles_totals_and_full_precision(save):
    day = date(2020, 4, 3)
    rows = [[], ["In force"], list(KINDS), [1, 1 / 3, day], [], [2, 5, None], ["Total", 5.3]]
    batch, notes = read(save(Policies=rows))
    assert batch.frame.rows() == [(1, 1 / 3, day), (2, 5, None)]
    assert batch.place(1).endswith("b.xlsx, row 2 (sheet row 6)")
    assert [note.partition(".xlsx: ")[2] for note in notes] == [
        "sheet row 2, above the header, left out",
        "sheet row 7, a row of totals, left out",
    ]


def test_true_numbers_keep_their_value_among_text_with_decimal_commas(save):
    day = date(2020, 1, 1)
    rows = [["007", 1.125, day], [8, "1.125", 43831], ["9", "0,5", "1 Jan 2020"]]
    batch, _ = read(save(Policies=[list(KINDS), *rows]))
    assert batch.frame.rows() == [("007", 1.125, day), ("8", 1125, day), ("9", 0.5, day)]


def test_error_cell_is_unread_and_not_empty(save):
    batch, _ = read(save(Policies=[[], ["id", "sum"], [1, 2], [2, "#DIV/0!"], [3, True]]))
    assert batch.unread["sum"].to_list() == [None, "#DIV/0!", "true"]


def test_formula_without_a_value(save, tmp_path):
    path = save(Policies=[["id", "sum"], [1, "=2+3"]])
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "c.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</f><v>0</v>", b"</f><v/>"))
    with pytest.raises(InputError, match="cell C2: its formula has no value"):
        read(tmp_path / "c.xlsx")


def test_choice_of_sheet(save):
    one, two = [["id", "sum"], [1, 2]], [["id", "sum"], [3, 4]]
    assert read(save(Notes=[["Read me"]], Empty=[], A=one))[0].frame.rows() == [(1, 2)]
    assert read(save(A=one, B=two), sheet="b")[0].frame.rows() == [(3, 4)]
    with pytest.raises(InputError, match="sheets A, B; give --sheet"):
        read(save(A=one, B=two))


def test_empty_workbooks(save):
    assert read(save(A=[list(KINDS)]))[0].frame.shape == (0, 3)
    with pytest.raises(InputError, match="nothing in it"):
        read(save(A=[]))


def test_damaged_workbook(save):
    path = save(A=[list(KINDS)])
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="not a workbook that can be read"):
        read(path)
