"""Which files a folder or pattern holds."""

from pathlib import Path

import polars as pl
import pytest

from tetens.errors import InputError
from tetens.io.books import open_book


@pytest.fixture(autouse=True)
def here(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def save(name, age):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    pl.DataFrame({"age": [age]}).write_parquet(name)


def link(name, target):
    try:
        Path(name).symlink_to(Path(target).absolute(), target_is_directory=True)
    except OSError:
        pytest.skip("this account may not make links")


def read(source):
    book = open_book(source)
    return pl.concat(batch.frame for batch in book.batches({})).rows(), book.notes


@pytest.mark.parametrize("source", ["book", "book/**/*.parquet", "book/*/*.parquet"])
def test_linked_folder_is_read(source):
    save("book/sex=F/0.parquet", 40)
    save("elsewhere/0.parquet", 50)
    link("book/sex=M", "elsewhere")
    assert read(source) == ([(40, "F"), (50, "M")], [])


def test_folder_reached_twice_is_read_once():
    save("book/march/0.parquet", 40)
    link("book/latest", "book/march")
    link("book/march/up", "book")
    note = f"{Path('book/latest')}: left out, since it is {Path('book/march')} again"
    assert read("book") == ([(40,)], [note])


def test_broken_link():
    save("book/0.parquet", 40)
    link("book/rest", "gone")
    with pytest.raises(InputError, match=r"rest: this link leads to .*gone, which is not there"):
        read("book")


@pytest.mark.parametrize(
    "pattern", ["book/sex=F/*/*.parquet", "book/sex=F/year=2020/*", "b*/sex=F/**/*.parquet"]
)
@pytest.mark.parametrize("absolute", [True, False])
def test_keys_spelt_in_a_pattern(pattern, absolute):
    save("book/sex=F/year=2020/0.parquet", 40)
    save("book/sex=M/year=2020/0.parquet", 50)
    assert read(Path(pattern).absolute() if absolute else pattern)[0] == [(40, "F", "2020")]


def test_folder_named_like_a_key_says_how_to_read_it():
    save("book/sex=F/0.parquet", 40)
    rows, (note,) = read("book/sex=F")
    assert rows == [(40,)]
    assert read(note.split('"')[1])[0] == [(40, "F")]


@pytest.mark.parametrize("source", ["lake", "lake/t", "lake/t/data", "lake/t/data/*.parquet"])
@pytest.mark.parametrize(
    ("log", "name"),
    [
        ("_delta_log/0.json", "Delta Lake"),
        ("metadata/v1.metadata.json", "Iceberg"),
        (".hoodie/hoodie.properties", "Hudi"),
    ],
)
def test_table_with_superseded_rows_is_refused_by_name(source, log, name):
    save("lake/t/data/0.parquet", 40)
    Path("lake/t", log).parent.mkdir()
    Path("lake/t", log).touch()
    with pytest.raises(InputError, match=f"t: this is an? {name} table"):
        read(source)
