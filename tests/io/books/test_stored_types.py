"""Column types that other programs store, and that Polars lacks or misreads."""

import pickle
from datetime import UTC, date, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import tetens
from tetens.errors import InputError
from tetens.io.books import limits, open_book

EVENING = datetime(2020, 1, 1, 20)  # in UTC, when it is the next day in India
INDIA = pa.timestamp("us", "+05:30")
ODD = {
    "offset": (pa.array([EVENING], INDIA), "2020-01-02 01:30:00.000000+05:30"),
    "wide decimal": (pa.array([Decimal("1.5")], pa.decimal256(50, 2)), "1.50"),
    "narrow decimal": (pa.array([Decimal("1.5")], pa.decimal256(20, 2)), Decimal("1.5")),
    "in a list": (pa.array([[Decimal(1)]], pa.list_(pa.decimal256(50, 0))), "[Decimal('1')]"),
    "interval": (
        pa.array([(1, 2, 3)], pa.month_day_nano_interval()),
        "MonthDayNano(months=1, days=2, nanoseconds=3)",
    ),
    "runs": (pa.RunEndEncodedArray.from_arrays([1], [3]), 3),
    "union": (pa.UnionArray.from_sparse(pa.array([0], pa.int8()), [pa.array([7])]), "7"),
}
NOT_IN_PARQUET = ("interval", "runs", "union")


@pytest.fixture(autouse=True)
def here(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def stored(table, form):
    if form == "parquet":
        pq.write_table(table, "b.parquet", row_group_size=1)
        return "b.parquet"
    if form in ("new_file", "new_stream"):
        with getattr(pa.ipc, form)("b.arrow", table.schema) as file:
            file.write_table(table)
        return "b.arrow"
    return table.to_reader() if form == "reader" else table


def read(source, **kinds):
    return pl.concat(batch.frame for batch in open_book(source).batches(kinds))


@pytest.mark.parametrize(
    ("odd", "form"),
    [
        (odd, form)
        for odd in ODD
        for form in ("parquet", "new_file", "new_stream", "table", "reader")
        if form != "parquet" or odd not in NOT_IN_PARQUET
    ],
)
def test_unused_column_is_passed_on(odd, form, capfd, monkeypatch):
    monkeypatch.setattr(limits, "BATCH_ROWS", 2)
    column, value = ODD[odd]
    table = pa.concat_tables(pa.table({"age": [age], "x": column}) for age in range(5))
    rows = [(age, value) for age in range(5)]
    assert read(stored(table, form), age="number").rows() == rows
    parts = pickle.loads(pickle.dumps(open_book(stored(table, form)).parts({})))
    assert [row for part in parts for b in part.batches() for row in b.frame.rows()] == rows
    assert capfd.readouterr().err == ""


def test_interval_from_duckdb(capfd):
    duckdb = pytest.importorskip("duckdb")
    query = "select 40 as age, interval 3 month as wait"
    duckdb.sql(f"copy ({query}) to 'b.parquet'")
    for source in ("b.parquet", duckdb.sql(query)):
        assert read(source, age="number")["age"].to_list() == [40]
    assert capfd.readouterr().err == ""


def test_such_columns_can_be_used():
    table = pa.table(
        {
            "east": pa.array([EVENING, None], INDIA),
            "west": pa.array([datetime(2020, 1, 1, 3), None], pa.timestamp("ms", "-03:30")),
            "sum": pa.array([Decimal("1250.5"), Decimal(0)], pa.decimal256(76, 38)),
        }
    )
    frame = read(stored(table, "parquet"), east="date", west="date", sum="number")
    assert frame.rows() == [(date(2020, 1, 2), date(2019, 12, 31), 1250.5), (None, None, 0)]


@pytest.mark.parametrize("batch_rows", [1, 100])
@pytest.mark.parametrize("store_schema", [True, False])
def test_int96_reaches_the_year_9999(batch_rows, store_schema, monkeypatch):
    monkeypatch.setattr(limits, "BATCH_ROWS", batch_rows)
    moments = [datetime(9999, 12, 31), datetime(1, 1, 1), EVENING]
    table = pa.table({"end": moments})
    pq.write_table(
        table, "b.parquet", use_deprecated_int96_timestamps=True, store_schema=store_schema
    )
    assert read("b.parquet", end="date")["end"].to_list() == moments


def test_true_nanoseconds_are_kept():
    pq.write_table(pa.table({"at": pa.array([1], pa.timestamp("ns")), "b": [True]}), "b.parquet")
    assert read("b.parquet")["at"].dt.nanosecond().to_list() == [1]


@pytest.mark.parametrize("first", range(5))
def test_each_file_keeps_its_own_dates(first):
    cells = [
        date(2020, 1, 1),
        datetime(2020, 1, 1),
        datetime(2020, 1, 1, tzinfo=UTC),
        datetime(2020, 1, 1, 23, tzinfo=ZoneInfo("America/New_York")),
        datetime(2020, 1, 1, 1, tzinfo=ZoneInfo("Asia/Tokyo")),
    ]
    for number, cell in enumerate(cells[first:] + cells[:first]):
        pq.write_table(pa.table({"issued": [cell]}), f"{number}.parquet")
    for pattern, files in (("[01].parquet", 2), (".", 5)):
        days = read(pattern, issued="date")["issued"].dt.date()
        assert days.to_list() == [date(2020, 1, 1)] * files


def test_labels_and_figures_stored_as_bytes():
    clean = pl.DataFrame(
        {"product": ["term", "whole_life"], "issue_age": ["40", "50"], "term": ["10", None]}
    ).with_columns(sum_assured=1000, office=pl.lit("Genève"))
    clean.cast({pl.String: pl.Binary}).write_parquet("b.parquet")
    with pytest.warns(tetens.ValuationWarning):
        found, right = (tetens.value(x, by="office").summary for x in ("b.parquet", clean))
    assert found.rows() == right.rows()
    assert found["office"][0] == "Genève"


def test_bytes_that_are_not_text():
    frame = read(pl.DataFrame({"sex": [b"M\0", b"\xff\x01", None], "key": [b"a"] * 3}), sex="text")
    assert frame.rows() == [("M", b"a"), ("ff01", b"a"), (None, b"a")]


@pytest.mark.parametrize("first", [date(2020, 3, 14), datetime(2020, 3, 14)])
@pytest.mark.parametrize(
    "second", [43831, 43831.0, 20200101, datetime(2020, 1, 1, 1, tzinfo=ZoneInfo("Asia/Tokyo"))]
)
def test_pandas_column_of_mixed_dates(first, second):
    pd = pytest.importorskip("pandas")
    table = pd.DataFrame({"issued": pd.Series([first, second, None], dtype=object)})
    days = read(table, issued="date")["issued"].to_list()
    assert days == [date(2020, 3, 14), date(2020, 1, 1), None]


def test_pandas_column_that_excel_half_converted():
    pd = pytest.importorskip("pandas")
    table = pd.DataFrame({"issued": [datetime(2020, 3, 4), "25/03/2020"]})
    with pytest.raises(InputError, match="swapped their days and months"):
        read(table, issued="date")
