"""Result files, as other programs and later runs read them."""

import csv
import hashlib
import json
import re
import shutil
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

import tetens
from tetens.portfolio.sample import sample_batches

ROOT = Path(__file__).parents[2]
BOOK = pl.concat(sample_batches(300, 1)).with_columns(
    policy_id=pl.col("policy_id").cast(pl.String).str.zfill(5),
    duration=pl.when(pl.col("policy_id") % 50 == 0).then(-1).otherwise(pl.col("duration") / 7),
)
SUMS = ["epv_benefits", "epv_expenses", "net_premium", "gross_premium"]
SUMS += ["net_reserve", "loss_mean", "loss_variance"]
RESULTS = [*SUMS[:2], "premium_annuity", *SUMS[2:], "in_force"]
PANDAS = {
    ".parquet": pd.read_parquet,
    ".arrow": pd.read_feather,
    ".csv": pd.read_csv,
    ".jsonl": lambda path: pd.read_json(path, lines=True, precise_float=True),
    ".xlsx": lambda path: pd.read_excel(path, sheet_name="Policies"),
}
FORMATS = pytest.mark.parametrize("suffix", PANDAS)
HOSTILE = ["=1+1", "+cmd|x", "-2+3", "@SUM(A1)", '=A1,"b"\n=c', "'=x"]


def run(path):
    return tetens.value(BOOK, ROOT / "data" / "basis.toml", out=path)


def in_duckdb(path):
    # DuckDB reads these two with extensions that it would have to download.
    if path.suffix == ".arrow":
        return duckdb.from_arrow(pa.ipc.open_file(path).read_all())
    if path.suffix == ".xlsx":
        return duckdb.from_df(PANDAS[".xlsx"](path))
    return duckdb.sql(f"from '{path.as_posix()}'")


def test_the_schema_is_documented():
    page = (ROOT / "docs" / "files.md").read_text(encoding="utf-8")
    section = page.partition("### Schema")[2].partition("\n#")[0]
    assert [name for name in re.findall(r"`(\w+)`", section) if name in RESULTS] == RESULTS


@FORMATS
def test_other_programs_find_the_schema_and_the_totals(tmp_path, suffix):
    path = tmp_path / f"results{suffix}"
    total = run(path).summary.row(-1, named=True)
    assert total["rows_not_in_force"] == 6 and total["epv_expenses"] > 0
    expected = pytest.approx([total[name] for name in SUMS], rel=1e-12)

    frame = PANDAS[suffix](path)
    assert list(frame.columns) == [*BOOK.columns, *RESULTS]
    assert [str(frame[name].dtype) for name in RESULTS] == ["float64"] * 8 + ["bool"]
    assert list(frame[frame["in_force"]][SUMS].sum()) == expected

    table = in_duckdb(path)
    assert table.columns == [*BOOK.columns, *RESULTS]
    assert [str(kind) for kind in table.types[-9:]] == ["DOUBLE"] * 8 + ["BOOLEAN"]
    sums = table.filter("in_force").aggregate(", ".join(f"sum({name})" for name in SUMS))
    assert list(sums.fetchall()[0]) == expected


@FORMATS
def test_a_result_file_can_be_read_and_valued_again(tmp_path, suffix):
    path = tmp_path / f"results{suffix}"
    expected = tetens.value(BOOK).policies.select("policy_id", *RESULTS)
    written = tetens.value(BOOK, out=path).policies
    run(path)  # on another basis, whose results must be replaced
    for policies in (written, tetens.value(path).policies):
        assert policies.columns == [*BOOK.columns, *RESULTS]
        assert_frame_equal(policies.select(expected.columns), expected, check_exact=True)


@FORMATS
def test_an_empty_book_can_be_written(tmp_path, suffix):
    result = tetens.value(BOOK.clear(), out=tmp_path / f"results{suffix}")
    if suffix == ".jsonl":
        assert (tmp_path / "results.jsonl").read_bytes() == b""
    assert result.policies.columns == [*BOOK.columns, *RESULTS]
    assert result.policies.is_empty()


def test_a_json_summary_writes_bytes_as_hexadecimal(tmp_path):
    book = BOOK.with_columns(office=pl.Series([b"\xff" + x.encode() for x in BOOK["sex"]]))
    tetens.value(book, by="office", summary=tmp_path / "summary.json")
    rows = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    assert [row["office"] for row in rows] == ["ff46", "ff4d", None]


@FORMATS
def test_no_format_is_offered_for_python_objects(tmp_path, suffix):
    book = BOOK.head(1).with_columns(note=pl.Series([object()], dtype=pl.Object))
    with pytest.raises(tetens.InputError, match="'note' holds Python objects; drop it"):
        tetens.value(book, out=tmp_path / f"results{suffix}")


def test_parquet_holds_the_run_record(tmp_path):
    data = shutil.copytree(ROOT / "data", tmp_path / "data")
    book, out = tmp_path / "book.csv", tmp_path / "results.parquet"
    ages = pl.when(pl.col("policy_id") <= "00002").then(-1).otherwise("issue_age")
    BOOK.with_columns(issue_age=ages).write_csv(book)
    result = tetens.value(book, data / "basis.toml", out=out, rejects=True)

    record = json.loads(pq.read_metadata(out).metadata[b"tetens"])
    assert record == result.record
    assert (record["format_version"], record["tetens_version"]) == (1, tetens.__version__)
    assert record["rows"] == {
        "in": 300,
        "valued": 292,
        "not_in_force": 6,
        "rejected": 2,
        "excluded": 0,
    }
    assert pq.read_metadata(out).num_rows == 298
    inputs = [*record["inputs"]["policies"], *record["inputs"]["basis"]]
    files = [book, data / "basis.toml", data / "male.csv", data / "female.csv"]
    assert [(Path(x["file"]), x["bytes"], x["sha256"]) for x in inputs] == [
        (file, file.stat().st_size, hashlib.sha256(file.read_bytes()).hexdigest()) for file in files
    ]


def test_no_csv_output_holds_a_formula(tmp_path):
    book = pl.DataFrame({"policy_id": HOSTILE * 2, "=group": HOSTILE * 2}).with_columns(
        product=pl.Series(["whole_life"] * len(HOSTILE) + HOSTILE), issue_age=40, sum_assured=1
    )
    paths = {name: tmp_path / f"{name}.csv" for name in ("out", "summary", "rejects", "cashflows")}
    tetens.value(book, by=["=group", "product"], **paths)
    for path in paths.values():
        with path.open(encoding="utf-8", newline="") as file:
            cells = {cell for row in csv.reader(file) for cell in row}
        assert {f"'{label}" for label in (*HOSTILE, "=group")} <= cells
        risky = [cell for cell in cells if cell.startswith(("=", "+", "-", "@", "\t", "\r"))]
        assert [cell for cell in risky if not re.fullmatch(r"-[\d.]+(e-?\d+)?", cell)] == []
