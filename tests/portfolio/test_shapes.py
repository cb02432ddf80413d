"""The same book in every type, layout and library gives the same figures."""

from concurrent.futures import ThreadPoolExecutor

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal

import reference
import tetens

RESULTS = [*reference.AMOUNTS, "in_force"]
PRODUCTS = ["whole_life", "term", "endowment", "pure_endowment", "annuity"]
NUMBERS = ["issue_age", "sum_assured", "term", "duration", "count", "premium"]
WIDTHS = [
    *(pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.Int128, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64),
    *(pl.Float16, pl.Float32, pl.Float64, pl.Decimal(12, 3), pl.String, pl.Categorical),
]
BASIS = {
    "interest": 0.04,
    "mortality": [{"when": {"sex": "M"}, "table": "ilt"}, {"table": "sult"}],
}


def draw(rng, n):
    def gappy(values):
        return pl.Series(values).set(pl.Series(rng.random(n) < 0.3), None)

    return pl.DataFrame(
        {
            "product": rng.choice(PRODUCTS, n),
            "sex": gappy(rng.choice(["M", "F"], n)),
            "issue_age": rng.integers(20, 66, n),
            "sum_assured": rng.integers(1, 120, n),
            "term": rng.integers(5, 41, n),
            "duration": gappy(rng.integers(0, 8, n)),
            "count": gappy(rng.integers(0, 9, n)),
            "premium": gappy(rng.integers(0, 4, n)),
        }
    )


def results(book, basis=BASIS, **options):
    return tetens.value(book, tetens.Basis(**basis), **options).policies.select(RESULTS)


def assert_same(got, expected):
    assert_frame_equal(got, expected, check_exact=True)


@pytest.fixture(scope="module")
def plain():
    """More than two blocks of rows, and results that the reference has confirmed."""
    book = draw(np.random.default_rng(1), 600)
    expected = results(book)
    reference.assert_book(expected, book.to_dicts(), BASIS)
    return book, expected


@pytest.fixture(scope="module")
def long():
    """Several threads' tasks of plain rows, with rows for each slower kernel scattered in."""
    rng = np.random.default_rng(2)
    kinds = draw(rng, 120).to_dicts()
    odd = [
        {"premium_frequency": "monthly"},
        {"deferral": 3.0},
        {"mortality_multiple": 1.5},
        {"duration": 2.3},
        {"duration": 1.75, "term": 7.5, "claim_timing": "immediate"},
        {"duration": -1.0},
    ]
    kinds += [row | odd[k % len(odd)] for k, row in enumerate(kinds[:60])]
    few = pl.DataFrame(kinds, infer_schema_length=None)
    expected = results(few)
    reference.assert_book(expected, kinds, BASIS)
    n = 70_001
    picks = np.where(rng.random(n) < 0.02, rng.integers(120, 180, n), rng.integers(0, 120, n))
    return few[picks], expected[picks]


@pytest.mark.parametrize("dtype", WIDTHS, ids=str)
def test_every_type_of_number_sliced_and_chunked(plain, dtype):
    book, expected = plain
    numbers = pl.col(NUMBERS).cast(pl.String) if dtype == pl.Categorical else pl.col(NUMBERS)
    book = book.with_columns(numbers.cast(dtype))
    for first, count in ((0, 600), (1, 599), (13, 300), (67, 1), (255, 258)):
        assert_same(results(book.slice(first, count)), expected.slice(first, count))
    chunked = pl.concat([book[:7], book[7:300], book[300:]], rechunk=False)
    assert_same(results(chunked), expected)


@pytest.mark.parametrize("dtype", [pl.Null, pl.Float64, pl.Int8, pl.String], ids=str)
def test_an_empty_column_is_a_missing_one(plain, dtype):
    book, expected = plain
    names = ("deferral", "interest_rate", "claim_timing", "premium_term", "benefit_growth")
    assert_same(results(book.with_columns(pl.lit(None, dtype).alias(n) for n in names)), expected)


@pytest.mark.parametrize("kind", ["enum", "wide enum", "categorical", "long", "many"])
def test_every_type_of_label(plain, kind):
    book, expected = plain
    spare = [f"unused {k}" for k in range(300 * (kind == "wide enum"))]
    if kind.endswith("enum"):
        book = book.cast({"product": pl.Enum(spare + PRODUCTS), "sex": pl.Enum([*spare, *"FM"])})
    elif kind == "categorical":
        book = book.cast({"product": pl.Categorical, "sex": pl.Categorical})
    else:
        # Spacing makes labels that are distinct, share a long start, and mean the same.
        padding = pl.Series([" " * (20 if kind == "long" else k) for k in range(600)])
        book = book.with_columns((pl.lit(padding) + pl.col(n)).alias(n) for n in ("product", "sex"))
    assert_same(results(book), expected)
    assert_same(results(book[11:]), expected[11:])


def batches(book):
    table = book.to_arrow()
    return pa.RecordBatchReader.from_batches(table.schema, table.to_batches(77))


SOURCES = {
    "lazy": lambda book: book.lazy(),
    "arrow": lambda book: book.to_arrow(),
    "arrow chunks": lambda book: batches(book).read_all(),
    "arrow slice": lambda book: pl.concat([book[:5], book]).rechunk().to_arrow().slice(5),
    "arrow stream": batches,
    "pandas": lambda book: book.to_pandas(),
    "pandas nullable": lambda book: book.to_pandas().convert_dtypes(),
    "pandas category": lambda book: book.to_pandas().astype({"sex": "category"}),
    "duckdb": lambda book: duckdb.from_arrow(book.to_arrow()),
}


@pytest.mark.parametrize("source", SOURCES)
def test_other_libraries(plain, source):
    book, expected = plain
    assert_same(results(SOURCES[source](book)), expected)


def test_a_rows_figures_do_not_depend_on_its_neighbours(long):
    book, expected = long
    assert_same(results(book), expected)
    pieces = [book[:20_003], book[20_003:50_000], book[50_000:]]
    assert_same(results(pl.concat(pieces, rechunk=False)), expected)


def test_threads_change_no_bit(long):
    book, expected = long

    def run(threads):
        # A basis that no test has met, so that the threads race to build its tables.
        return tetens.value(book, tetens.Basis(**BASIS, age_basis="exact"), "sex", threads=threads)

    with ThreadPoolExecutor(4) as pool:
        runs = [*pool.map(run, (1, 2, 5, 2)), run(1), run(2), run(5)]
    for result in runs:
        assert_same(result.policies.select(RESULTS), expected)
        assert_same(result.summary, runs[0].summary)


def test_a_fault_deep_in_a_long_book_names_its_row(long):
    book = long[0].with_columns(long[0]["issue_age"].clone().scatter([40_000, 70_000], -1))
    with pytest.raises(tetens.InputError, match=r"(?s)2 rows.*row 40,?001: .*row 70,?001: "):
        results(book)


def test_other_columns_pass_through(three):
    book = three(policy_id=["007", "007", None], notes=[[1], [], None], when=[b"a", b"", None])
    result = tetens.value(book)
    assert_same(result.policies.drop(RESULTS), book)
    assert result.policies.columns == [*book.columns, *RESULTS]
    assert_same(result.policies.select(RESULTS), tetens.value(three()).policies.select(RESULTS))


@pytest.mark.parametrize("by", [(), ["product"], ["product", "term"]])
def test_an_empty_book(three, by):
    empty, full = (
        tetens.value(three()[:n], by=by, extra=["fpt_reserve"], rejects=True) for n in (0, 3)
    )
    assert_same(empty.policies, full.policies[:0])
    assert empty.summary.schema == full.summary.schema
    assert set(empty.summary.drop(by).row(0)) == {0}
    assert empty.summary.height == 1


@pytest.mark.parametrize("suffix", ["parquet", "arrow", "csv"])
def test_a_result_file_can_be_fed_back_in(plain, tmp_path, suffix):
    book, expected = plain
    tetens.value(book, out=tmp_path / f"first.{suffix}", zillmer=0.03)
    again = tetens.value(tmp_path / f"first.{suffix}", tetens.Basis(**BASIS))
    assert again.policies.columns == [*book.columns, *RESULTS]
    assert_same(again.policies.select(RESULTS), expected)
    assert again.warnings == tetens.value(book, tetens.Basis(**BASIS)).warnings


def test_a_users_column_with_a_results_name_is_kept(three):
    result = tetens.value(three(net_reserve=[7, 8, 9]))
    assert result.policies["net_reserve_input"].to_list() == [7, 8, 9]
    assert any("net_reserve_input" in warning for warning in result.warnings)
