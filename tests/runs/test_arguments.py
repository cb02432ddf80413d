"""No argument of a run is taken and then ignored."""

import numpy as np
import polars as pl
import pytest

import tetens

BOOK = pl.DataFrame({"product": ["whole_life"], "issue_age": [65], "sum_assured": [1]})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"out": True}, "out is True; give a file, such as 'out.parquet'$"),
        ({"summary": True}, "summary is True; give a file"),
        ({"report": True}, "report is True; give a file, such as 'report.html'"),
        ({"record": True}, "record is True; give a file, such as 'record.json'"),
        ({"rejects": 1}, "rejects is 1; give a file, .* or True"),
        ({"progress": True}, "progress is True; give a function"),
        ({"threads": True}, "threads is True; give a whole number"),
        ({"workers": 0}, "workers is 0; give a whole number"),
        ({"cashflow_period": "month"}, "no cash flows are asked for; give --cashflows"),
        ({"defaults": {"second_age": 40}}, "need both a joint_type and a second_age"),
        ({"defaults": {"joint_type": "joint"}}, "need both a joint_type and a second_age"),
        ({"defaults": {"life_id": 7}}, "would make many rows one life; leave it out"),
    ],
)
def test_an_argument_that_cannot_work_is_refused(given, message):
    with pytest.raises(tetens.InputError, match=message):
        tetens.value(BOOK, **given)


def test_threads_may_be_a_numpy_integer():
    result = tetens.value(BOOK, threads=np.int64(2))
    assert result.policies["epv_benefits"][0] == pytest.approx(0.35477, abs=5e-6)


def test_an_option_that_the_format_lacks_is_noted(tmp_path):
    options = {"sheet": "In force", "encoding": "utf-8"}
    BOOK.write_csv(tmp_path / "book.csv")
    BOOK.write_parquet(tmp_path / "book.parquet")
    assert tetens.value(tmp_path / "book.csv", input=options).notes == [
        "sheet 'In force' is not used: CSV has no sheets"
    ]
    assert tetens.value(tmp_path / "book.parquet", input=options).notes == [
        "sheet 'In force' is not used: Parquet has no sheets",
        "encoding 'utf-8' is not used: it is only for text files",
    ]
