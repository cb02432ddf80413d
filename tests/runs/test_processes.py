"""Calls from process pools, and where compiled kernels are kept."""

import multiprocessing
import os
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tetens

pytestmark = pytest.mark.filterwarnings("ignore::tetens.ValuationWarning")
BOOK = pl.DataFrame({"product": ["term", "endowment"] * 20_000}).with_columns(
    issue_age=20 + pl.int_range(pl.len()) % 40, sum_assured=1000.0, term=20, duration=3
)


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_a_pool_gives_the_same_results(method, tmp_path):
    BOOK.write_parquet(tmp_path / "book.parquet")
    expected = tetens.value(tmp_path / "book.parquet", by="product")
    with multiprocessing.get_context(method).Pool(1) as pool:
        for source in (BOOK, tmp_path / "book.parquet"):
            result = pool.apply_async(tetens.value, (source, None, "product")).get(200)
            assert_frame_equal(result.policies, expected.policies, check_exact=True)
            assert_frame_equal(result.summary, expected.summary, rel_tol=1e-12)
        assert result.record == expected.record
        with pytest.raises(tetens.InputError, match="no column for sum_assured"):
            pool.apply_async(tetens.value, (BOOK.drop("sum_assured"),)).get(200)


@pytest.mark.filterwarnings("ignore:.*fork", "ignore::tetens.ValuationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_every_run_works_in_a_fork():
    data = Path(__file__).parents[2] / "data"
    study = {"event": "death", "end": "2025-12-31", "fit": "gompertz"}
    calls = [
        (tetens.risk, (BOOK,), {}, "summary"),
        (tetens.profit, (BOOK,), {}, "signature"),
        (
            tetens.pension,
            (data / "pension_members.csv", data / "pension_basis.toml"),
            {},
            "members",
        ),
        (tetens.experience, (data / "experience_census.csv",), study, "rates"),
        (tetens.project_mortality, (data / "projection_deaths.csv",), {"model": "cbd"}, "table"),
    ]
    expected = [getattr(run(*given, **options), table) for run, given, options, table in calls]
    with multiprocessing.get_context("fork").Pool(1) as pool:
        for (run, given, options, table), here in zip(calls, expected, strict=True):
            there = getattr(pool.apply_async(run, given, options).get(200), table)
            assert_frame_equal(there, here, rel_tol=1e-9)


def test_a_file_that_changed_after_the_run_has_no_hash(tmp_path):
    BOOK.write_csv(tmp_path / "book.csv")
    result = tetens.value(tmp_path / "book.csv")
    BOOK.head(3).write_csv(tmp_path / "book.csv")
    assert result.record["inputs"]["policies"][0]["sha256"] is None


def test_kernels_are_cached_in_the_first_folder_that_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    places = {"NUMBA_CACHE_DIR": tmp_path / "file" / "below", "XDG_CACHE_HOME": tmp_path / "cache"}
    script = (
        "import numpy; from tetens.kernels.assumptions.laws import yearly_hazards as f;"
        "out = numpy.empty(1); f(numpy.array([[0, 0.25, 0, 9, 0.0]]), out);"
        "print(out[0], sum(f.stats.cache_hits.values()))"
    )
    environment = {**os.environ, **{name: str(path) for name, path in places.items()}}
    for hits in (0, 1):
        printed = subprocess.check_output(
            [sys.executable, "-c", script], env=environment, text=True
        )
        assert printed.split() == ["0.25", str(hits)]
    assert list((tmp_path / "cache").rglob("*.nbc"))
