"""Plain mortality tables: their layouts, and the ways that people save them."""

import gzip
import math
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter

from tetens.errors import InputError
from tetens.io import limits
from tetens.io.assumptions.rates import table_from_values
from tetens.io.assumptions.tables import read_table
from tetens.io.layout.choice import Choice

CLEAN = "age,qx\n60,0.0125\n61,0.25\n62,1\n"
RATES = (0.0125, 0.25, 1.0)
DATA = Path(__file__).parents[2] / "data"


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", column=None, **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, choice=Choice((column,) if column else ()), **options)

    return read


def write_workbook(path, **sheets):
    with xlsxwriter.Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows, 2):
                sheet.write_row(number, 1, row)
    return path


SAVED = {
    "clean": CLEAN,
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows code page": ("Table d’expérience\n" + CLEAN + "Société").encode("cp1252"),
    "gzipped": gzip.compress(CLEAN.encode()),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "decimal commas": "Males, 2020\nSource, us\nage;qx\n60;0,0125\n61;0,25\n62;1,0\n",
    "separator line": "sep=|\n" + CLEAN.replace(",", "|"),
    "percent signs": "age,qx\n60,1.25%\n61,25 %\n62,100%\n",
    "percent header": "age,qx (%)\n60,1.25\n61,25\n62,100\n",
    "per mille header": "age,1000 qx\n60,12.5\n61,250\n62,1000\n",
    "title and empty rows": "Age, last birthday\n\n,\n AGE , Q_x \n60,.0125\n\n61,2.5E-1\n62+,1\n",
    "unsorted": "qx,age\n1,62.0\n0.0125,6.0E+01\n0.25,61\n",
    "rates after the 1": CLEAN + "63,1\n64,0\n",
    "bare ages after the 1": CLEAN + "63,\n64,-\n",
    "survivors": "age,lx\n60,80000\n61,79000\n62,59250\n63,0\n64,0\n",
    "grouped thousands": 'age,lx\n60,"1,280"\n61,"1,264"\n62,948\n63,0\n',
    "whole life table": "x,lx,dx,qx,Lx\n60,80,1,0.0125,80\n61,79,20,0.25,69\n62,59,59,1,30\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_every_saved_form_gives_the_same_table(read, form):
    table = read(SAVED[form])
    assert (table.first_age, table.ultimate, table.select) == (60, RATES, ())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age,qx\n60,0.1\n60,0.2\n", r"table\.csv, row 3, column 'age': '60' repeats .* row 2"),
        ("age,qx\n60,0.1\n62,0.2\n", "age 61 is missing"),
        ("age,qx\n60,0.1\n61,\n62,0.2\n", "row 3, column 'qx': the cell has no value"),
        ("age,qx\n60,NaN\n61,0.2\n", r"row 2, column 'qx': the cell has no value \('NaN'\)"),
        ("age,qx\n110,0.5\n111,\n", "row 3, column 'qx': the cell has no value"),
        ("age,qx\n", "row 1: no rates follow"),
        ("age\n60\n", "'age' is the only header"),
        ("age,qx\n60,0.1\n61,12.5\n", "row 3, column 'qx': '12.5' is not a rate from 0 to 1"),
        ("age,qx\n60,-0.1\n", "'-0.1' is not a rate"),
        ("age,qx\n60,#DIV/0!\n", "'#DIV/0!' is not a number"),
        ("age,qx\n60.5,0.1\n", "'60.5' is not a whole age"),
        ("age,lx\n60,90\n61,95\n", "'95' cannot follow 90"),
        ("age,qx\n60,1\n61,0.9\n", "head the column lx"),
        ("age,qx\n60,0,1\n", "beyond the last header"),
        ("age;qx\n60;0,1\n61;0.2\n", "different decimal marks"),
        ("age;lx\n60;1.000\n61;900\n", "decimal mark or between thousands"),
        ("age,male,female\n60,0.1,0.2\n", 'column = "male"'),
        ("age,qx,qx\n60,0.1,0.2\n", "several columns are headed 'qx'"),
        ("age,0,1\n60,0.1,0.2\n", 'select_rows = "issue_age"'),
        ("age,qx\n60,0.1\n65,0.2\n70,0.3\n", "head it nqx"),
        ("60,0.1\n61,0.2\n", "no header with a column 'age'"),
        ("", "nothing in it"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "gzip file is damaged"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_column_picks_one_set_of_rates(read):
    content = "age,Male,Female lx,mx\n60,0.1,100,0.3\n61,0.2,95,0.4\n"
    assert read(content, column="male").ultimate == (0.1, 0.2)
    assert read(content, column="female lx").ultimate == (0.05,)
    with pytest.raises(InputError, match="neither a probability"):
        read(content, column="mx")
    with pytest.raises(InputError, match="use one of Male, Female lx, mx"):
        read(content, column="unisex")


@pytest.mark.parametrize(
    "option", [{"sheet": "a"}, {"block": 1}, {"select_rows": "issue_age"}], ids=str
)
def test_an_option_with_no_effect_is_refused(read, option):
    with pytest.raises(InputError, match=f"`{next(iter(option))}` does not apply"):
        read(CLEAN, **option)


def test_one_of_several_columns_may_cover_fewer_ages(read):
    table = read("age,employee,retired\n59,0.1,\n60,0.2,0.3\n61,,0.4\n", column="retired")
    assert (table.first_age, table.ultimate) == (60, (0.3, 0.4))


def test_zeros_that_pad_a_column_are_not_rates(read):
    assert read("age,qx\n98,0.4\n99,0.5\n100,0\n101,0\n").ultimate == (0.4, 0.5)


@pytest.mark.parametrize(
    ("content", "layout"),
    [
        ("age,q[x],q[x]+1,qx+2\n60,.1,.21,.32\n61,.11,.22,.33\n", "issue_age"),
        ("age,0E+00,1.0,ultimate\n60,.1,.21,.32\n61,.11,.22,.33\n", "issue_age"),
        ("age,1,2,ultimate\n60,.1,.21,.32\n61,.11,.22,.33\n", "issue_age"),
        ("age,0,1,2\n60,.1,,\n61,.11,.21,\n62,.12,.22,.32\n63,,,.33\n", "attained_age"),
        ("x,q[x],q[x-1]+1,qx\n60,.1,,\n61,.11,.21,\n62,,.22,.32\n63,,,.33\n", "attained_age"),
    ],
)
def test_select_rows_come_out_by_issue_age(read, content, layout):
    table = read(content, select_rows=layout)
    assert (table.first_select_age, table.select) == (60, ((0.1, 0.21), (0.11, 0.22)))
    assert (table.first_age, table.ultimate) == (62, (0.32, 0.33))


def test_select_survivors_run_into_the_ultimate_column(read):
    content = "x,l[x],l[x]+1,lx+2,x+2\n60,1000,900,720,62\n61,800,600,360,63\n"
    table = read(content, select_rows="issue_age")
    assert table.select == ((0.1, 0.2), (0.25, 0.4))
    assert (table.first_age, table.ultimate) == (62, (0.5,))


def test_only_a_closing_rate_completes_a_select_row(read):
    content = "age,0,1,ultimate\n60,.1,,\n61,.11,.21,.3\n62,,,{}\n"
    assert read(content.format(1), select_rows="attained_age").select == ((0.1, 0.21), (0.11, 1))
    assert read(content.format(0.4), select_rows="attained_age").select == ((0.1, 0.21),)


def test_a_select_row_may_start_late_and_stops_at_1(read):
    table = read("age,0,1,2\n60,,.2,.5\n61,1,1,1\n", select_rows="issue_age")
    assert math.isnan(table.select[0][0])
    assert (table.select[0][1], table.select[1]) == (0.2, (1,))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age,q[x],q[x-1]+1,ultimate\n60,.1,.2,.3\n", "does not fit select_rows"),
        ("age,q[x],q[x]+1\n60,.1,.2\n", "no ultimate rates"),
        ("age,O,1,ultimate\n60,.1,.2,.3\n", "'.1' is in column 2, whose header 'O'"),
        ("age,,1,ultimate\n60,.1,.2,.3\n", "'.1' is in column 2, whose header ''"),
        ("age,0,1,ultimat\n60,.1,.2,.3\n", "'.3' is in column 4, whose header 'ultimat'"),
        ("age,0,2,3\n60,.1,.2,.3\n", "skip or repeat"),
        ("age,0,1,2\n60,.1,.2,.3\n61,.1,,.4\n", "issue age 61 has select rates for 1 of 2"),
        ("age,0,1,2\n60,.1,.2,\n61,.1,.2,.4\n", "ultimate rates start at 63"),
    ],
)
def test_a_broken_select_table_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, select_rows="issue_age")


@pytest.mark.parametrize(
    "content",
    ["age,lx\n0,1000\n1,900\n5,720\n10,360\n", "age,nqx\n0,.1\n1-4,.2\n5-9,.5\n10+,1\n"],
)
def test_an_abridged_table_keeps_its_survivors_under_a_constant_force(read, content):
    survival = [1 - q for q in read(content).ultimate]
    assert survival == pytest.approx([0.9] + [0.8 ** (1 / 4)] * 4 + [0.5 ** (1 / 5)] * 5)


def test_the_last_abridged_survivors_die_evenly(read):
    rates = read("age,lx\n90,100\n95,10\n100,0\n").ultimate
    assert rates[5:] == pytest.approx([2 / 10, 2 / 8, 2 / 6, 2 / 4, 1])


def test_rates_at_sample_ages_recover_a_geometric_table(read):
    rows = "".join(f"{age},{0.001 * 1.1 ** (age - 40)}\n" for age in (40, 45, 50))
    assert read("age,1qx\n" + rows).ultimate == pytest.approx([0.001 * 1.1**k for k in range(11)])


def test_frames_and_arrow_files(tmp_path):
    frame = pl.DataFrame({"Age": [60.0, 61.0, 62.0], "qx": RATES})
    frame.write_parquet(tmp_path / "t.parquet")
    frame.write_ipc(tmp_path / "t.arrow")
    for source in (frame, tmp_path / "t.parquet", tmp_path / "t.arrow"):
        assert read_table(source).ultimate == RATES


def test_a_workbook_keeps_every_digit(tmp_path):
    rows = [["A title"], ["age", "qx"], [60, 0.000231067104878], [61, "25%"]]
    path = write_workbook(tmp_path / "t.xlsx", Rates=rows, Empty=[])
    assert read_table(path).ultimate == (0.000231067104878, 0.25)


def test_a_sheet_of_notes_is_passed_over(tmp_path):
    notes = [["Read me"], ["Edition", 2]]
    path = write_workbook(tmp_path / "t.xlsx", Notes=notes, Rates=[["age", "qx"], [60, 0.1]])
    assert read_table(path).ultimate == (0.1,)


def test_a_workbook_names_its_sheets_and_rows(tmp_path):
    header = ["age", "qx"]
    path = write_workbook(tmp_path / "t.xlsx", Men=[header, [60, 7]], Women=[header, [60, 0.1]])
    assert read_table(path, sheet="women").ultimate == (0.1,)
    with pytest.raises(InputError, match='sheet = "Men"'):
        read_table(path)
    with pytest.raises(InputError, match="sheet Men, row 4, column 'qx': '7'"):
        read_table(path, sheet="Men")


def test_a_workbook_s_percent_header_may_only_be_a_format(tmp_path):
    path = write_workbook(tmp_path / "t.xlsx", Rates=[["age", "qx %"], [60, 0.0125]])
    with pytest.raises(InputError, match="a percentage or a fraction"):
        read_table(path)


@pytest.mark.parametrize("name", ["t.xlsx", "t.parquet", "t.arrow", "t.xml"])
def test_a_file_that_is_missing_or_not_what_its_name_says(read, tmp_path, name):
    with pytest.raises(InputError, match="cannot be read"):
        read_table(tmp_path / name)
    with pytest.raises(InputError, match=name):
        read(CLEAN, name)


def test_size_limits(read):
    for content, message in (
        (gzip.compress(b"1" * (limits.TABLE_BYTES + 1)), "limit of 32 MB"),
        (CLEAN + "1" * (limits.LINE_CHARACTERS + 1), "line 5: longer than"),
        (CLEAN + "1" * (limits.CELL_CHARACTERS + 1), "row 5: a cell is longer"),
        (CLEAN + "1,1\n" * limits.TABLE_CELLS, "3,000,000 cells"),
    ):
        with pytest.raises(InputError, match=message):
            read(content)


def test_workbook_limits(tmp_path, monkeypatch):
    path = tmp_path / "t.xlsx"
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "age")
        sheet.write("ZZ10000", "stray")
    with pytest.raises(InputError, match="reaches cell ZZ10000"):
        read_table(path)
    write_workbook(path, Rates=[["age", "qx"], [60, 0.1]])
    monkeypatch.setattr(limits, "TABLE_WORKBOOK_BYTES", path.stat().st_size + 1)
    with pytest.raises(InputError, match="unpacks to more"):
        read_table(path)


def test_a_plain_table_needs_no_heavy_library():
    script = (
        "import pathlib, sys\n"
        "from tetens.io.assumptions import curves, scales, tables\n"
        "tables.read_table(pathlib.Path(sys.argv[1]))\n"
        "print(sorted({'polars', 'pyarrow', 'numba'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, str(DATA / "male.csv")]
    assert subprocess.check_output(command, encoding="utf-8").strip() == "[]"


@pytest.mark.parametrize(
    ("name", "a", "b", "c"), [("male", 0.0005, 1.2e-5, 1.11), ("female", 0.0003, 5e-6, 1.115)]
)
def test_the_example_tables_follow_their_makeham_laws(name, a, b, c):
    alive = [math.exp(-a * x - b * (c**x - 1) / math.log(c)) for x in range(121)]
    rates = [round(1 - alive[x + 1] / alive[x], 6) for x in range(120)]
    table = read_table(DATA / f"{name}.csv")
    assert (table.first_age, table.ultimate) == (0, (*rates, 1))


def test_a_table_written_in_place():
    assert table_from_values("t", 5, [100, 80, 20, 0, 0], "lx").ultimate == (0.2, 0.75, 1)
    assert table_from_values("t", 5, [0.1, 0, 1, 0.5], "qx").ultimate == (0.1, 0, 1)


@pytest.mark.parametrize(
    ("values", "kind", "message"),
    [
        ([], "qx", "has 0 values"),
        ([0.1, 1.1], "qx", "qx at age 6: '1.1'"),
        ([math.nan], "qx", "not a number"),
        (["0.1"], "qx", "not a number"),
        ([100], "lx", "two ages or more"),
        ([100, 101], "lx", "never rises"),
    ],
)
def test_bad_values_in_place_are_refused(values, kind, message):
    with pytest.raises(InputError, match=message):
        table_from_values("t", 5, values, kind)
