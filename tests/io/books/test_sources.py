"""Frames, streams, columnar files and folders."""

import pickle
import subprocess
import sys
from datetime import date

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

from tetens.errors import InputError
from tetens.io.books import limits, open_book

KINDS = {"age": "number", "issued": "date", "product": "text"}
# Only the last date shows that the day comes first.
BOOK = pl.DataFrame(
    {"age": range(25), "product": ["term"] * 25, "issued": ["01/02/2020"] * 24 + ["13/02/2020"]}
)
READ = BOOK.with_columns(pl.col("issued").str.to_date("%d/%m/%Y"))


@pytest.fixture(autouse=True)
def small_batches(monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "BATCH_ROWS", 4)
    monkeypatch.chdir(tmp_path)


def whole(batches):
    return pl.concat(batch.frame for batch in batches)


def places(batches):
    return [(b.first_row + i, b.place(i)) for b in batches for i in range(b.frame.height)]


def saved(name, write):
    write(name)
    return name


SOURCES = {
    "frame": lambda f: f,
    "lazy": lambda f: f.lazy(),
    "table": lambda f: f.to_arrow(),
    "stream": lambda f: f.to_arrow().to_reader(3),
    "parquet": lambda f: saved("b[1].parquet", lambda p: f.write_parquet(p, row_group_size=2)),
    "one row group": lambda f: saved("b.parquet", lambda p: pq.write_table(f.to_arrow(), p)),
    "ipc": lambda f: saved("b.feather", lambda p: f.write_ipc(p, compression="lz4")),
    "mapped ipc": lambda f: saved("b.arrow", f.write_ipc),
    "ipc stream": lambda f: saved("b.arrow", f.write_ipc_stream),
    "wrong extension": lambda f: saved("b.csv", f.write_parquet),
}


@pytest.mark.parametrize("form", SOURCES)
@pytest.mark.parametrize(("given", "rows"), [(BOOK, 25), (READ, 25), (BOOK, 0)])
def test_batches_and_parts(form, given, rows):
    batches = list(open_book(SOURCES[form](given.head(rows))).batches(KINDS))
    assert_frame_equal(whole(batches), READ.head(rows))
    parts = pickle.loads(pickle.dumps(open_book(SOURCES[form](given.head(rows))).parts(KINDS)))
    again = [batch for part in parts for batch in part.batches()]
    assert_frame_equal(whole(again), READ.head(rows))
    assert places(again) == places(batches)
    assert [place.rpartition(", ")[2] for _, place in places(batches)] == [
        f"row {n + 1}" for n in range(rows)
    ]
    if form not in ("frame", "table"):
        assert max(batch.frame.height for batch in batches) <= 8


@pytest.mark.parametrize("form", SOURCES)
def test_only_some_columns(form):
    batches = open_book(SOURCES[form](BOOK)).batches(KINDS, only={"issued", "age"})
    assert_frame_equal(whole(batches), READ.select("age", "issued"))


def test_frame_is_handed_on_as_it_is_without_other_libraries():
    script = (
        "import sys, polars as pl; from tetens.io.books import open_book\n"
        "frame = pl.DataFrame({'age': [1]})\n"
        "(batch,) = open_book(frame).batches({'age': 'number'})\n"
        "assert batch.frame is frame and not {'pyarrow', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_used_stream_is_not_an_empty_book():
    book = open_book(READ.to_arrow().to_reader())
    list(book.batches(KINDS))
    with pytest.raises(InputError, match="read already"):
        list(book.batches(KINDS))


def test_pandas():
    pd = pytest.importorskip("pandas")
    table = pd.DataFrame({"id": ["a", "b"], "age": [40, float("nan")], "sum": [5, "1,250.5"]})
    frame = whole(open_book(table.set_index("id")).batches({"age": "number", "sum": "number"}))
    assert frame.rows() == [("a", 40, 5), ("b", None, 1250.5)]


@pytest.mark.parametrize("method", ["sql", "execute"])
def test_duckdb(method):
    connection = pytest.importorskip("duckdb").connect()
    result = getattr(connection, method)("select range as age, 20201231 as issued from range(2)")
    day = date(2020, 12, 31)
    assert whole(open_book(result).batches(KINDS)).rows() == [(0, day), (1, day)]


@pytest.mark.parametrize("form", ["parquet", "ipc", "ipc stream"])
def test_file_cut_short(form, tmp_path):
    path = tmp_path / SOURCES[form](READ)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="damaged or cut short"):
        list(open_book(path).batches(KINDS))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([1, 2], "cannot be a list"),
        ("none.csv", "no such file"),
        ("*.csv", "no file there"),
        (pa.table([[1], [2]], names=["a", "a"]), "2 columns are headed 'a'"),
    ],
)
def test_not_a_book(source, message):
    with pytest.raises(InputError, match=message):
        open_book(source)


@pytest.mark.parametrize("pattern", ["", "*.csv"])
def test_folder_is_one_book(tmp_path, pattern):
    BOOK.tail(5).select("issued", "product", "age").write_csv("b.csv")
    BOOK.head(20).write_csv("a.csv")
    BOOK.write_csv("_old.csv")
    book = open_book(tmp_path / pattern)
    batches = list(book.batches(KINDS))
    assert_frame_equal(whole(batches), READ.cast({"age": pl.Float64}))
    assert places(batches)[21] == (21, f"{tmp_path / 'b.csv'}, row 2 (line 3)")
    assert places(b for part in book.parts(KINDS) for b in part.batches()) == places(batches)
    assert [file.name for file in book.files] == ["a.csv", "b.csv"]


def test_partitioned_folder_with_different_widths(tmp_path):
    for product, ages in (("annuity", pl.Series([70], dtype=pl.Int8)), ("term", [40.5])):
        (tmp_path / f"product={product}").mkdir()
        pl.DataFrame({"age": ages}).write_parquet(f"product={product}/0.parquet")
    assert whole(open_book(".").batches(KINDS)).rows() == [(70, "annuity"), (40.5, "term")]


@pytest.mark.parametrize(
    ("other", "name", "message"),
    [
        (READ.drop("age"), "b.parquet", r"b\.parquet: has no column 'age'"),
        (READ.with_columns(issued=20200101), "b.parquet", "column 'issued' holds Int32"),
        (READ, "b.arrow", "different formats"),
    ],
)
def test_files_that_are_not_one_book(other, name, message):
    READ.write_parquet("a.parquet")
    other.write_parquet(name)
    with pytest.raises(InputError, match=message):
        open_book(".")
