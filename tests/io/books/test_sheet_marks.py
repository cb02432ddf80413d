"""What a workbook shows, or hides, beyond the values of its cells."""

import re
import struct
import zipfile
from datetime import date
from pathlib import Path

import pytest
import xlsxwriter

from tetens.errors import InputError
from tetens.io.books import ReadOptions, open_book
from tetens.io.marks import read_marks, xlsx

KINDS = {"id": "text", "product": "text", "sum": "number", "issued": "date"}


@pytest.fixture(autouse=True)
def here(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def save(rows, change=lambda sheet: None, **options):
    """The rows start in column B."""
    with xlsxwriter.Workbook("b.xlsx", {"default_date_format": "dd/mm/yy", **options}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 1, row)
        change(sheet)
    return "b.xlsx"


def rewrite(path, *changes):
    with zipfile.ZipFile(path) as old:
        parts = {name: old.read(name).decode() for name in old.namelist()}
    with zipfile.ZipFile(path, "w") as new:
        for name, text in parts.items():
            for pattern, replacement in changes:
                text = re.sub(pattern, replacement, text)
            new.writestr(name, text)
    return path


def read(path, **options):
    book = open_book(path, ReadOptions(**options), KINDS.__contains__)
    (batch,) = book.batches(KINDS)
    return batch.frame.rows(), [note.partition(": ")[2] for note in book.notes]


@pytest.mark.parametrize(
    "changes",
    [
        [],
        [("<calcPr[^>]*>", "")],
        [("</f><v>0</v>", "</f>"), ("<calcPr[^>]*>", "<calcPr/>")],
        [("><f>", ' t="str"><f>'), ("</f><v>0</v>", "</f>")],
        [
            ("<(/?)(worksheet|sheetData|row|c|f|v)\\b", r"<\1x:\2"),
            ("<x:worksheet xmlns", r"\g<0>:x"),
        ],
    ],
    ids=["zero", "no settings", "no value", "text with no value", "prefixed"],
)
def test_formula_that_was_never_calculated(changes):
    path = rewrite(save([["id", "sum"], [1, 7], [2, "=2+3"]]), *changes)
    with pytest.raises(InputError, match=r"cell C3: .*'=2\+3' in column 'sum' was never calc"):
        read(path)


def test_calculated_zero_is_zero():
    path = rewrite(save([["id", "sum"], [1, "=2-2"]]), (' fullCalcOnLoad="1"', ""))
    assert read(path) == ([(1, 0)], [])
    path = save([["id", "sum"], [1, "=2-2"], [2]], lambda s: s.write("C3", "=2+3", None, 5))
    assert read(path) == ([(1, 0), (2, 5)], [])


@pytest.mark.parametrize("label", ["Total", None])
@pytest.mark.parametrize("value", ["<v>0</v>", ""])
def test_uncalculated_formulas_that_are_not_used(label, value):
    rows = [["id", "sum", "half"], [1, 4, "=C2/2"], [2, 6, 3], [label, "=SUM(C2:C3)"]]
    assert read(rewrite(save(rows), ("</f><v>0</v>", f"</f>{value}"))) == (
        [(1, 4, "=C2/2"), (2, 6, "3")],
        [
            "sheet row 4, a row of totals, left out",
            "column 'half' has formulas that were never calculated, kept as text",
        ],
    )


@pytest.mark.parametrize("text", ["25/03/2020", "3/25/2020"])
@pytest.mark.parametrize("true", [date(2020, 3, 4), 43894])
@pytest.mark.parametrize("order", [None, "dmy", "mdy"])
def test_half_converted_dates(text, true, order):
    with pytest.raises(InputError, match=rf"row 1 .* true date but '{text}' .*row 2 .* swapped"):
        read(save([["id", "issued"], [1, true], [2, text]]), date_order=order)


@pytest.mark.parametrize("other", [date(2020, 2, 13), "13 Feb 2020"])
def test_true_and_text_dates_that_no_swap_explains(other):
    text = "25/03/2020" if isinstance(other, date) else "25 Mar 2020"
    rows, _ = read(save([["id", "issued"], [1, date(2020, 3, 4)], [2, text], [3, other]]))
    assert [day for _, day in rows] == [date(2020, 3, 4), date(2020, 3, 25), date(2020, 2, 13)]


@pytest.mark.parametrize("other", [42369, 42369.5, "42369", date(2020, 1, 1), 20200101])
def test_day_numbers_from_1904(other):
    rows, notes = read(save([["sum", "issued"], [42369, 42369], [1, other]], date_1904=True))
    assert rows == [(42369, date(2020, 1, 1)), (1, date(2020, 1, 1))]
    assert "day numbers counted from 1904, as the workbook counts them" in notes


def test_1904_in_an_old_workbook():
    for flag in (0, 1):
        Path("b.xls").write_bytes(b"\xd0\xcf\x11\xe0" + struct.pack("<6H", 0x22, 2, flag, 14, 2, 1))
        assert read_marks(Path("b.xls"))("A").from_1904 == bool(flag)


@pytest.mark.parametrize("piece", [20, 1 << 20])
def test_hidden_rows_are_read_and_noted(piece, monkeypatch):
    monkeypatch.setattr(xlsx, "MB", piece)

    def hide(sheet):
        for row in (2, 3, 9):
            sheet.set_row(row, options={"hidden": True})

    assert read(save([["id", "sum"], [1, 5], [2, 6], [3, 7]], hide)) == (
        [(1, 5), (2, 6), (3, 7)],
        ["2 hidden or filtered rows are read like the rest, starting at sheet row 3"],
    )


def test_merged_cells():
    def merge(sheet):
        sheet.merge_range("B1:E1", "In force")
        sheet.merge_range("B2:B3", "id")
        sheet.merge_range("C2:E2", "Cover")
        sheet.merge_range("C4:C5", "term")
        sheet.merge_range("D5:E6", "")
        sheet.write("D5", 1 / 3)
        sheet.merge_range("B7:C7", "Total")

    rows = [[], [], [None, "product", "sum", "x"], [1, None, 5], [2], [3], [None, None, 5.7]]
    found, notes = read(save(rows, merge))
    assert found == [(1, "term", 5, None), (2, "term", 1 / 3, 1 / 3), (3, None, 1 / 3, 1 / 3)]
    assert notes[-1] == "each merged cell, such as C4, is read in every cell that it covers"


@pytest.mark.parametrize(
    "cell", ['t="str"><f>""</f><v></v>', 't="inlineStr"><is><t></t></is>', 't="inlineStr"><is/>']
)
def test_empty_text_at_the_left_does_not_move_a_merged_cell(cell):
    path = save([["id", "product", "x"], [1], [2]], lambda s: s.merge_range("C2:C3", "term"))
    rewrite(path, ('<c r="B1"', f'<c r="A1" {cell}</c><c r="B1"'))
    assert read(path)[0] == [(1, "term", None), (2, "term", None)]


def test_policy_under_a_merged_label_is_not_a_row_of_sums():
    rows = [["product", "sum"], ["term", 1], [None, 2], [None, 3]]
    found, _ = read(save(rows, lambda sheet: sheet.merge_range("B3:B4", "term")))
    assert found == [("term", 1), ("term", 2), ("term", 3)]


@pytest.mark.parametrize("extent", ["", '<dimension ref="A1"/>', r"\g<0>"])
def test_stray_cell_is_refused_before_the_sheet_is_loaded(extent, monkeypatch):
    monkeypatch.setattr("fastexcel.ExcelReader.load_sheet", None)
    path = save([["id", "sum"], [1, 5]], lambda sheet: sheet.write("CM1048576", " "))
    with pytest.raises(InputError, match=r"5 values reach as far as CM1048576, .* stray cell"):
        read(rewrite(path, ("<dimension[^>]*>", extent)))


def test_far_cell_with_only_a_format_is_harmless():
    path = save([["id", "sum"], [1, 5]])
    far = '<row r="1048576"><c r="CM1048576" s="0"/></row></sheetData>'
    assert read(rewrite(path, ("</sheetData>", far))) == ([(1, 5)], [])


def ods(*rows, settings=""):
    """A cell is text, a number, or its own markup. The first column and row are empty."""

    def cell(x):
        if isinstance(x, int):
            return f'<table:table-cell office:value-type="float" office:value="{x}"/>'
        text = f'<table:table-cell office:value-type="string"><text:p>{x}</text:p>'
        return x if x.startswith("<") else f"{text}</table:table-cell>"

    body = "".join(
        f"<table:table-row {marks}><table:table-cell/>{''.join(map(cell, cells))}</table:table-row>"
        for marks, *cells in ([""], *rows)
    )
    spaces = " ".join(f'xmlns:{x}="urn:{x}"' for x in ("office", "table", "text", "calcext"))
    with zipfile.ZipFile("b.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>{settings}"
            f'<table:table table:name="A">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return "b.ods"


@pytest.mark.parametrize(
    "saved",
    [
        'office:value-type="string" office:string-value="" calcext:value-type="error"',
        'office:value-type="float" office:value="0"',
    ],
    ids=["LibreOffice", "Excel"],
)
@pytest.mark.parametrize("error", ["#DIV/0!", "#NV", "Err:502"])
def test_error_in_ods(saved, error):
    cell = f'<table:table-cell table:formula="of:=1/0" {saved}><text:p>{error}</text:p>'
    path = ods(["", "id", "sum"], ["", 1, 5], ["", 2, f"{cell}</table:table-cell>"])
    (batch,) = open_book(path).batches(KINDS)
    assert batch.frame.rows() == [(1, 5), (2, None)]
    assert batch.unread["sum"].to_list() == [None, error]


def test_formulas_in_ods():
    start = '<table:table-cell table:formula="of:=2+3"'
    with pytest.raises(InputError, match="cell C3: its formula has no value"):
        read(ods(["", "id", "sum"], ["", 1, f"{start}/>"]))
    empty_text = f"{start}><text:p/></table:table-cell>"
    assert read(ods(["", "id", "sum"], ["", 1, empty_text]))[0] == [(1, None)]


def test_other_marks_in_ods():
    merged = '<table:table-cell table:number-rows-spanned="2" office:value-type="float" '
    path = ods(
        ["", "sum", "issued"],
        ["", f'{merged} office:value="5"/>', 42369],
        ['table:visibility="filter"', "<table:covered-table-cell/>", 42370],
        ['table:number-rows-repeated="1048000"'],
        settings='<table:null-date table:date-value="1904-01-01"/>',
    )
    rows, notes = read(path)
    assert rows == [(5, date(2020, 1, 1)), (5, date(2020, 1, 2))]
    assert "1 hidden or filtered row is read like the rest, starting at sheet row 4" in notes


def test_stray_cell_in_ods(monkeypatch):
    monkeypatch.setattr("fastexcel.read_excel", None)
    gap = '<table:table-cell table:number-columns-repeated="89"/>'
    with pytest.raises(InputError, match="as far as CM1048576"):
        read(ods(["", "id", "sum"], ['table:number-rows-repeated="1048573"'], ["", gap, "x"]))


def xlsb(rows, hidden=(), merged=()):
    """A binary workbook on the 1904 system. `rows` has each row's cells by column."""

    def record(kind, body=b""):
        head = [kind] if kind < 128 else [kind & 127 | 128, kind >> 7]
        return bytes([*head, len(body)]) + body

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    sheet = record(129) + record(148, struct.pack("<4I", 0, 2, 0, 2)) + record(145)
    for row, cells in rows.items():
        sheet += record(0, struct.pack("<IIHBBBI", row, 0, 300, 0, 16 * (row in hidden), 0, 0))
        for column, x in cells.items():
            kind, value = (6, text(x)) if isinstance(x, str) else (5, struct.pack("<d", x))
            sheet += record(kind, struct.pack("<II", column, 0) + value)
    sheet += record(146) + b"".join(record(176, struct.pack("<4I", *m)) for m in merged)
    entry = record(156, struct.pack("<II", 0, 1) + text("r1") + text("A"))
    settings = record(153, struct.pack("<II", 1, 0) + text(""))
    link = '<Relationships><Relationship Id="r1" Type="worksheet" Target="worksheets/s.bin"/>'
    with zipfile.ZipFile("b.xlsb", "w") as book:
        book.writestr("xl/workbook.bin", settings + entry + record(144) + record(132))
        book.writestr("xl/_rels/workbook.bin.rels", f"{link}</Relationships>")
        book.writestr("xl/worksheets/s.bin", sheet + record(130))
    return "b.xlsb"


def test_marks_in_xlsb(monkeypatch):
    cells = {0: {1: "sum", 2: "issued"}, 1: {1: 5, 2: 42369}, 2: {2: 42370}}
    rows, notes = read(xlsb(cells, hidden=[2], merged=[(1, 2, 1, 1)]))
    assert rows == [(5, date(2020, 1, 1)), (5, date(2020, 1, 2))]
    assert "1 hidden or filtered row is read like the rest, starting at sheet row 3" in notes
    monkeypatch.setattr("fastexcel.ExcelReader.load_sheet", None)
    with pytest.raises(InputError, match="as far as CM1048576"):
        read(xlsb(cells | {1048575: {90: "x"}}))
