"""Text files as people save them give the rows of a clean one, or a message that says why not."""

import gzip
import pickle
from datetime import date

import polars as pl
import pytest

from tetens.errors import InputError
from tetens.io.books import ReadOptions, limits, open_book

KINDS = {"id": "text", "product": "text", "sum": "number", "rate": "rate", "issued": "date"}
CLEAN = (
    "id,product,sum,rate,issued,name\n"
    "001,term,1250.5,0.04,2020-04-03,Zoë\n"
    "002,annuity,-300,,2021-12-25,\n"
    "003,term,1000000,0.0007,,Lee\n"
)
ROWS = [
    ("001", "term", 1250.5, 0.04, date(2020, 4, 3), "Zoë"),
    ("002", "annuity", -300.0, None, date(2021, 12, 25), None),
    ("003", "term", 1e6, 0.0007, None, "Lee"),
]


@pytest.fixture(params=[500_000, 1], ids=["one block", "tiny blocks"])
def read(request, tmp_path, monkeypatch):
    """Read a file by batches and by parts, which must agree: its rows, places and notes."""
    monkeypatch.setattr(limits, "BATCH_ROWS", request.param)
    monkeypatch.chdir(tmp_path)

    def read(content, name="b.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        book = open_book(name, ReadOptions(**options), KINDS.__contains__)
        batches = list(book.batches(KINDS))
        assert all(batch.frame.schema == batches[0].frame.schema for batch in batches)
        assert not any(batch.unread for batch in batches)
        assert batches[-1].progress == 1
        parts = pickle.loads(pickle.dumps(book.parts(KINDS)))
        found = _rows(batches)
        assert _rows(batch for part in parts for batch in part.batches()) == found
        assert [position for position, _, _ in found] == list(range(book.rows))
        return [row for _, row, _ in found], [place for _, _, place in found], book.notes

    return read


def _rows(batches):
    return [
        (batch.first_row + index, row, batch.place(index))
        for batch in batches
        for index, row in enumerate(batch.frame.rows())
    ]


SAME = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "doubled breaks": CLEAN.replace("\n", "\r\r\n"),
    "no last break": CLEAN.rstrip(),
    "stated delimiter": "sep=|\n" + CLEAN.replace(",", "|"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "empty rows": CLEAN.replace("002", "\n,,,,,\n , ,,,,\n002") + ",,,,,\n\n",
    "quoted": "".join('"' + row.replace(",", '","') + '"\n' for row in CLEAN.splitlines()),
    "padded": CLEAN.replace(",term,", " , term\xa0, ").replace(",sum,", ", sum ,"),
    "german": "id;product;sum;rate;issued;name\n001;term;1.250,50 €;4 %;03.04.2020;Zoë\n"
    "002;annuity;300-;NA;25.12.2021;\n003;term;1.000.000;0,07%;null;Lee\n",
    "american": 'id,product,sum,rate,issued,name\n001,term,"$1,250.50",4%,4/3/2020 0:00,Zoë\n'
    '002,annuity,($300),N/A,12/25/2021 11:30 PM,\n003,term,"1,000,000",0.07%,NA,Lee\n',
}


@pytest.mark.parametrize("form", SAME)
def test_saved_another_way(read, form):
    assert read(SAME[form])[0] == ROWS


def test_clean_file_has_no_notes(read):
    assert read(CLEAN) == (ROWS, [f"b.csv, row {n} (line {n + 1})" for n in (1, 2, 3)], [])


def test_header_alone_is_an_empty_book(read):
    assert read("id,sum")[0] == []


def test_titles_and_totals_are_left_out_and_noted(read):
    rows, places, notes = read(f"In force\nproduct,all\n\n{CLEAN}\nTotal,,1000950.5,,,\n\n")
    assert rows == ROWS
    assert places[0] == "b.csv, row 1 (line 5)"
    assert notes == [
        "b.csv: lines 1 to 2, above the header, left out",
        "b.csv: line 9, a row of totals, left out",
    ]


@pytest.mark.parametrize("last", ["TOTAL,term,5", "Total,7,5", ",,5"])
def test_last_row_that_may_be_a_policy_is_kept(read, last):
    assert len(read(f"id,product,sum\nA,term,1\n{last}\n")[0]) == 2


def test_lines_count_empty_rows_and_breaks_within_cells(read):
    rows, places, _ = read('id,name\n1,"a\n\nb,""c"""\n\n2,5" x\n3,"d\ne"\n4,f\n')
    assert [name for _, name in rows] == ['a\n\nb,"c"', '5" x', "d\ne", "f"]
    assert places == [f"b.csv, row {r} (line {n})" for r, n in enumerate((2, 6, 7, 9), 1)]


def test_other_columns_stay_as_written(read):
    assert read("id,code,name\n1,007, x \n2,1.50,NA\n")[0] == [
        ("1", "007", " x "),
        ("2", "1.50", "NA"),
    ]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2,5\n4,5,z\n", "line 4: '2,5' has 2 of the header's 3 cells"),
        ("2,5", "line 4: .* cut short"),
        ("2,1,250,\n", "line 4: '2,1,250,' has 4 cells"),
        ("2,1,250,x\n3,4\n", "line 4: .* has 4 cells"),
        ("2,1,250,\n3,4\n", "line 4: .* has 4 cells"),
        ('2,5,"x\n3,6,y\n', "line 4: .* quotation mark"),
        ('2,5,"x\n3,6,"y\n4,5,z\n', "line 4: .* quotation mark"),
        ('2,5,"x\n\n\ny"\n3,6\n', "line 8: "),
        ("2,5,\0\0\0\n", "zero byte|not a text file"),
    ],
)
def test_broken_row_is_refused_with_its_line(read, rows, message):
    with pytest.raises(InputError, match=message):
        read("id,sum,name\n0,1,a\n1,1,a\n" + rows)


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("id,sum,sum \n1,2,3\n", "b.csv", "2 columns are headed 'sum'"),
        ("", "b.csv", "empty"),
        ("\n \n", "b.csv", "nothing in it"),
        (CLEAN, "b.parquet", "not Parquet"),
        (CLEAN, "b.docx", "extension"),
        (gzip.compress(CLEAN.encode())[:-9], "b.csv.gz", "gzip file is damaged"),
        (CLEAN.encode("utf-16")[:-1], "b.csv", "not utf-16"),
        ("id,name\n1,é\n2,è".encode() + b"\xff\n", "b.csv", "line 3: .* not utf-8"),
        ('{"id": 1}\n{"id": 2', "b.jsonl", "line 2: .* not a whole JSON object"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_unusable_file(read, content, name, message):
    with pytest.raises(InputError, match=message):
        read(content, name)


def test_code_page_can_be_named(read):
    rows, _, notes = read("id,name\n1,Łukasz\n".encode("cp1250"), encoding="cp1250")
    assert (rows, notes) == ([("1", "Łukasz")], ["b.csv: read as cp1250"])


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        ("id;sum\n1;1.250\n2;7\n3;0,5\n", {}, [1250, 7, 0.5]),
        ("id;sum\n1;1.250\n2;7\n3;0.5\n", {}, [1.25, 7, 0.5]),
        ("id;sum\n1;1,250\n2;7\n3;1,000,000\n", {}, [1250, 7, 1e6]),
        ("id;sum;rate\n1;1.250;\n2;7;\n3;8;0,04\n", {}, [1250, 7, 8]),
        ("id;sum\n1;1,250\n", {"decimal": "comma"}, [1.25]),
        ("id;sum\n1;1,250\n", {"decimal": "point"}, [1250]),
        ("id,sum\n1,1.250\n", {}, [1.25]),
        ("id,sum\n1,1.250\n", {"decimal": "comma"}, [1250]),
        ('id,sum,rate\n1,1.250,"0,04"\n', {}, [1250]),
        ("id,issued\n1,03/04/2020\n2,04/13/2020\n", {}, [date(2020, 3, 4), date(2020, 4, 13)]),
        ("id,issued\n1,03/04/2020\n", {"date_order": "dmy"}, [date(2020, 4, 3)]),
        ("id,issued\n1,01/01/2020\n", {}, [date(2020, 1, 1)]),
    ],
)
def test_whole_column_decides(read, content, options, values):
    assert [row[1] for row in read(content, **options)[0]] == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('id,sum\n1,7\n2,"1,250"\n', r"row 2 \(line 3\), column 'sum': '1,250' .* --decimal"),
        ("id;sum\n1;100.000\n", "--decimal"),
        ("id;sum\n1;0.5\n2;7\n3;0,5\n", "'0,5' and '0.5' .* different decimal marks"),
        ('id,sum\n1,0.5\n2,7\n3,8\n4,"0,5"\n', "different decimal marks"),
        ("id,issued\n1,03/04/2020\n2,05/06/2020\n", "--date-order dmy or --date-order mdy"),
        ("id,issued\n1,13/04/2020\n2,04/13/2020\n", "different orders of day and month"),
        ("id,issued\n1,25-Dec-19\n", "two-digit year"),
    ],
)
def test_ambiguity_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_json_lines_with_a_late_key_and_type(read):
    rows, places, _ = read('{"sum": 1}\n\n{"sum": "2.5", "issued": "2020-01-02"}\n', "b.jsonl")
    assert rows == [(1.0, None), (2.5, date(2020, 1, 2))]
    assert places[1] == "b.jsonl, row 2 (line 3)"


def _long_file(tmp_path, monkeypatch, content):
    monkeypatch.setattr(limits, "BATCH_ROWS", 100_000)
    (tmp_path / "b.csv").write_bytes(content)
    return open_book(tmp_path / "b.csv")


def test_first_odd_byte_comes_late(tmp_path, monkeypatch):
    book = _long_file(
        tmp_path, monkeypatch, b"id,name\n" + b"1,abcdefg\n" * 250_000 + b"2,\xe9\x80"
    )
    frame = pl.concat(batch.frame for batch in book.batches(KINDS))
    assert (frame.height, frame["name"][-1]) == (250_001, "é€")
    assert "Windows-1252" in book.notes[0]


def test_late_decimal_comma_does_not_leave_earlier_rows_misread(tmp_path, monkeypatch):
    book = _long_file(tmp_path, monkeypatch, b"id,sum\n" + b"1,1.250\n" * 150_000 + b'2,"0,5"\n')
    with pytest.raises(InputError, match=r"'1\.250' seems to have a decimal point, but '0,5'"):
        list(book.batches(KINDS))


@pytest.mark.parametrize(
    ("tail", "message"),
    [
        (b"2," + b"x" * 100_001, "line 402: a cell is longer"),
        (b"2," + b"x" * 6_000_000, "line 402: longer than the limit"),
        (b"2,,x\n", "line 402: .* has 3 cells"),
    ],
    ids=["cell", "line", "extra cell"],
)
def test_limits_hold_past_the_first_rows(tmp_path, monkeypatch, tail, message):
    with pytest.raises(InputError, match=message):
        list(_long_file(tmp_path, monkeypatch, b"id,name\n" + b"1,a\n" * 400 + tail).batches(KINDS))
