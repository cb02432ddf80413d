"""Writing tables."""

import csv
import os
import subprocess
import sys
import threading
from datetime import date, timedelta

import polars as pl
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

from tetens.errors import InputError
from tetens.io.books import open_book
from tetens.io.results import TABLE_SUFFIXES, Appender, write_batches

KINDS = {"amount": "number", "day": "date"}
TEXTS = ["=1+1", "-5", "'=x", "'plain", "@a", "+44 20", "\tx", "\rx", 'a,"b"\nc', "-2+3", None]
FLOATS = [0.1 + 0.2, 1 / 3, 5e-324, 1.7976931348623157e308, -1e-7, 1e21, 1.125, 0.0, 7.0, None, 2.5]
FRAME = pl.DataFrame({"=name": TEXTS, "amount": FLOATS, "day": [date(2020, 1, 2)] * 11})


def read(path):
    return pl.concat(batch.frame for batch in open_book(path).batches(KINDS))


@pytest.mark.parametrize("suffix", TABLE_SUFFIXES)
def test_result_can_be_fed_back_in(tmp_path, suffix):
    path = tmp_path / f"r{suffix}"
    write_batches(path, [FRAME.clear(), FRAME.head(4), FRAME.clear(), FRAME.slice(4)])
    assert_frame_equal(read(path), FRAME, check_exact=True)


@pytest.mark.parametrize("suffix", [".parquet", ".arrow", ".csv"])
def test_empty_result_keeps_its_columns(tmp_path, suffix):
    write_batches(tmp_path / f"r{suffix}", [FRAME.clear()])
    assert_frame_equal(read(tmp_path / f"r{suffix}"), FRAME.clear())


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical, pl.Enum(TEXTS[:-1])])
def test_no_text_becomes_a_formula(tmp_path, dtype):
    write_batches(tmp_path / "r.csv", [FRAME.cast({"=name": dtype})])
    with (tmp_path / "r.csv").open(encoding="utf-8", newline="") as file:
        cells = [row[0] for row in csv.reader(file)]
    assert cells[:5] == ["'=name", "'=1+1", "-5", "''=x", "'plain"]
    assert [cell for cell in cells if cell.startswith(tuple("=+-@\t\r"))] == ["-5"]


def test_columns_that_csv_has_no_type_for(tmp_path):
    cells = {"list": [[1, 2]], "struct": [{"a": "b"}], "bytes": [b"=\0"], "gap": [timedelta(1)]}
    write_batches(tmp_path / "r.csv", [pl.DataFrame(cells)])
    assert read(tmp_path / "r.csv").rows() == [("[1,2]", '{"a":"b"}', "3d00", "P1D")]
    with pytest.raises(InputError, match="column 'x' holds List"):
        write_batches(tmp_path / "r.csv", [pl.DataFrame({"x": [[b"a"]]})])


def test_metadata_comes_after_the_last_batch_and_keeps_the_types(tmp_path):
    frame = pl.DataFrame({"product": ["term"]}, {"product": pl.Enum(["annuity", "term"])})
    seen = []

    def batches():
        for _ in range(5):
            yield frame
            seen.append(1)

    write_batches(tmp_path / "r.parquet", batches(), lambda: {"rows": str(len(seen))})
    assert pq.read_metadata(tmp_path / "r.parquet").metadata[b"rows"] == b"5"
    assert pl.read_parquet(tmp_path / "r.parquet").schema == frame.schema


@pytest.mark.parametrize("suffix", [".parquet", ".arrow", ".csv"])
@pytest.mark.parametrize("error", [InputError("row 3"), KeyboardInterrupt()])
def test_error_in_the_batches_comes_out_unchanged(tmp_path, suffix, error):
    def batches():
        yield FRAME
        raise error

    with pytest.raises(type(error)) as caught:
        write_batches(tmp_path / f"r{suffix}", batches())
    assert caught.value is error
    for thread in threading.enumerate():
        if thread.name == "tetens-sink":
            thread.join(10)
            assert not thread.is_alive()


@pytest.mark.parametrize("name", ["none/r.parquet", "none/r.csv", "r.docx"])
def test_unwritable_table(tmp_path, name):
    with pytest.raises(InputError, match=r"cannot be written|names no format"):
        write_batches(tmp_path / name, [FRAME] * 5)


def test_appender_refuses_a_change_of_schema(tmp_path):
    table = Appender(tmp_path / "r.csv")
    table.write(FRAME)
    with pytest.raises(ValueError, match="schema"):
        table.write(FRAME.drop("day"))
    table.close()
    assert_frame_equal(read(tmp_path / "r.csv"), FRAME)


def test_no_deadlock_on_one_thread(tmp_path):
    script = """
from concurrent.futures import ThreadPoolExecutor
import polars as pl
from tetens.io.books import open_book
from tetens.io.results import Appender, write_batches

def batches(side, pool):
    for batch in open_book(pl.select(x=pl.int_range(2_000_000), eager=False)).batches({}):
        query = batch.frame.lazy().with_columns(y=pl.col("x") * 2)
        side.write(batch.frame.head(1))
        yield pool.submit(query.collect, engine="streaming").result()

with Appender("side.arrow") as side, ThreadPoolExecutor(2) as pool:
    write_batches("r.parquet", batches(side, pool))
"""
    environment = {**os.environ, "POLARS_MAX_THREADS": "1"}
    command = [sys.executable, "-c", script]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True, timeout=120)
    assert pl.read_parquet(tmp_path / "r.parquet")["y"].equals(pl.Series(range(0, 4_000_000, 2)))
