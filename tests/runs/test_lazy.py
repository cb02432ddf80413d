"""The valuation as a step of a lazy query."""

import os
import subprocess
import sys
import warnings

import polars as pl
import pytest
from polars.io.plugins import register_io_source
from polars.testing import assert_frame_equal

import tetens
from tetens.io.books import limits
from tetens.portfolio.sample import sample_batches

BOOK = pl.concat(sample_batches(1000, 3))
BASIS = tetens.Basis(
    interest={"rate": 0.03}, mortality={"table": "sult"}, expenses={"renewal": {"per_policy": 20}}
)
ENGINES = pytest.mark.parametrize("engine", ["streaming", "in-memory"])
STEPS = {
    "nothing": lambda q: q,
    "filter": lambda q: q.filter(pl.col("loss_mean") > 1000, pl.col("sex") == "F"),
    "filter, select": lambda q: q.filter(pl.col("sex") == "F").select("net_reserve", "policy_id"),
    "filter on the whole": lambda q: q.filter(pl.col("loss_mean") > pl.col("loss_mean").median()),
    "no row": lambda q: q.filter(pl.col("loss_variance") < 0),
    "input alone": lambda q: q.select("sex"),
    "length": lambda q: q.select(pl.len()),
    "head": lambda q: q.head(250),
    "empty head": lambda q: q.head(0),
    "tail": lambda q: q.tail(150),
    "slice": lambda q: q.slice(190, 120),
    "head, filter": lambda q: q.head(250).filter(pl.col("sex") == "F"),
    "filter, head": lambda q: q.filter(pl.col("sex") == "F").head(250),
    "index, filter": lambda q: q.with_row_index().filter(pl.col("sex") == "F"),
    "join": lambda q: q.join(q, on="policy_id").sort("policy_id"),
}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(limits, "BATCH_ROWS", 100)


def counted(frame, times, pulled):
    def pull(columns, *_):
        for number in range(times):
            pulled.append(number)
            yield frame.select(columns or frame.columns)

    return register_io_source(pull, schema=frame.schema)


def bad_at(row):
    ages = pl.when(pl.int_range(pl.len()) == row - 1).then(-1).otherwise("issue_age")
    return BOOK.with_columns(issue_age=ages).lazy()


@ENGINES
@pytest.mark.parametrize("step", STEPS)
def test_later_steps_see_the_bits_of_value(step, engine):
    options = {"extra": ["fpt_reserve"], "zillmer": 0.03}
    expected = STEPS[step](tetens.value(BOOK, BASIS, **options).policies.lazy()).collect()
    query = STEPS[step](BOOK.lazy().pipe(tetens.value_lazy, BASIS, **options))
    assert query.collect_schema() == expected.schema
    assert_frame_equal(query.collect(engine=engine), expected, check_exact=True)


def test_the_schema_needs_no_row():
    pulled = []
    query = counted(BOOK, 1, pulled).pipe(tetens.value_lazy)
    assert query.collect_schema() == tetens.value(BOOK).policies.schema
    assert not pulled
    assert query.collect().height == BOOK.height and pulled


def test_rows_come_out_before_all_have_gone_in():
    pulled = []
    query = counted(BOOK.head(100), 5000, pulled).pipe(tetens.value_lazy)
    assert query.filter(pl.col("in_force")).head(5).collect(engine="streaming").height == 5
    assert len(pulled) < 2500


def test_names_defaults_and_clashes(three):
    book = three(product=None, issue_age=None, x=["30", "40", "50"], loss_mean=[1, 2, 3])
    options = {"columns": {"issue_age": "x"}, "defaults": {"product": "term"}}
    with pytest.warns(tetens.ValuationWarning, match="loss_mean_input"):
        query = tetens.value_lazy(book.lazy(), **options)
    expected = tetens.value(book, **options).policies
    assert_frame_equal(query.collect(), expected, check_exact=True)
    assert query.select("loss_mean_input").collect().to_series().to_list() == [1, 2, 3]
    assert_frame_equal(tetens.value_lazy(book.clear().lazy(), **options).collect(), expected[:0])


@ENGINES
def test_a_bad_row_has_its_place_in_the_input(engine):
    query = bad_at(731).pipe(tetens.value_lazy).filter(pl.col("policy_id") > 500)
    with pytest.raises(tetens.InputError, match=r"(?s)row 731, policy_id '731'.*earlier filter"):
        query.collect(engine=engine)
    sound = bad_at(731).filter(pl.col("issue_age") >= 0).pipe(tetens.value_lazy)
    assert sound.collect(engine=engine).height == 999


def test_bad_arguments_are_refused_at_once():
    with pytest.raises(tetens.InputError, match=r"not a DataFrame; call \.lazy"):
        tetens.value_lazy(BOOK)
    with pytest.raises(tetens.InputError, match="no column for issue_age"):
        tetens.value_lazy(BOOK.drop("issue_age").lazy())


@ENGINES
@pytest.mark.parametrize("step", ["nothing", "head", "filter, head"])
def test_a_warning_comes_once(step, engine):
    query = STEPS[step](BOOK.drop("premium", strict=False).lazy().pipe(tetens.value_lazy))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        query.collect(engine=engine)
    assert sum("repriced" in str(warning.message) for warning in caught) == 1


@pytest.mark.filterwarnings("error")
def test_a_sound_book_has_no_warning(three):
    assert tetens.value_lazy(three().lazy()).collect().height == 3


def test_the_whole_column_decides_what_text_means():
    def first_amount(*cells):
        amounts = [cells[0]] * 300 + [cells[1]]
        book = pl.LazyFrame({"product": "whole_life", "issue_age": 40, "sum_assured": amounts})
        return book.pipe(tetens.value_lazy).head(1).collect()["sum_assured"].item()

    assert first_amount("1,250", "0,5") == 1.25
    assert first_amount("1,250", "0.5") == 1250
    with pytest.raises(tetens.InputError, match="decimal comma"):
        first_amount("1.250", "0,5")


def test_one_polars_thread_is_enough(tmp_path):
    BOOK.write_parquet(tmp_path / "book.parquet")
    script = """if True:
        import polars as pl, tetens
        from tetens.io.books import limits
        limits.BATCH_ROWS = 100
        query = pl.scan_parquet("book.parquet").pipe(tetens.value_lazy)
        query.pipe(tetens.value_lazy).sink_parquet("out.parquet")
        assert query.collect(engine="in-memory").height == 1000
        assert query.filter(pl.col("in_force")).head(3).collect().height == 3
    """
    environment = os.environ | {"POLARS_MAX_THREADS": "1"}
    subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True, timeout=300
    )
    assert_frame_equal(pl.read_parquet(tmp_path / "out.parquet"), tetens.value(BOOK).policies)


def test_a_script_can_end_while_a_batch_is_being_valued():
    script = """if True:
        import polars as pl, tetens
        from tetens.portfolio.sample import sample_batches
        query = pl.concat(sample_batches(2_000_000, 0)).lazy().pipe(tetens.value_lazy)
        query.filter(pl.col("in_force")).head(1).collect(engine="streaming")
    """
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)
