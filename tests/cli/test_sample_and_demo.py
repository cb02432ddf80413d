import polars as pl
import pytest

import tetens
from tetens.cli import main
from tetens.portfolio import sample


def written(path, rows, *flags):
    assert main(["sample", rows, "--out", str(path), *flags]) == 0
    return path


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".arrow", ".jsonl"])
def test_a_seed_fixes_the_file(tmp_path, suffix):
    a, b, c = (
        written(tmp_path / f"{name}{suffix}", "500", "--seed", seed).read_bytes()
        for name, seed in (("a", "1"), ("b", "1"), ("c", "2"))
    )
    assert a == b != c


@pytest.mark.parametrize("suffix", [".csv", ".csv.gz", ".parquet"])
def test_a_sample_is_in_force_and_fairly_priced(tmp_path, suffix):
    result = tetens.value(
        written(tmp_path / f"book{suffix}", "5,000"), by="product", percentiles=()
    )
    assert result.warnings == []
    assert set(result.summary["product"][:-1]) == set(sample.PRODUCTS)
    assert result.summary["rows_valued"][-1] == 5000
    paying = result.policies.filter(pl.col("product") != "annuity")
    assert (paying["premium"] / paying["net_premium"]).is_between(1, 1.5).all()


def test_batches_join_up_and_differ(tmp_path, monkeypatch):
    monkeypatch.setattr(sample, "BATCH_ROWS", 400)
    assert [batch.height for batch in sample.sample_batches(1000)] == [400, 400, 200]
    book = pl.read_parquet(written(tmp_path / "book.parquet", "1e3"))
    assert book["policy_id"].to_list() == list(range(1, 1001))
    assert not book["sum_assured"][:400].equals(book["sum_assured"][400:800])


def test_an_empty_sample_has_its_columns(tmp_path):
    assert tetens.value(written(tmp_path / "book.csv", "0")).summary["rows"].to_list() == [0]


@pytest.mark.parametrize("rows", ["-1", "2.5", "2,5", "many", "nan", "inf"])
def test_a_bad_size(tmp_path, rows, capsys):
    assert main(["sample", rows, "--out", str(tmp_path / "book.csv")]) == 2
    assert "not a whole number" in capsys.readouterr().err


def test_demo(capsys):
    assert main(["demo"]) == 0
    out, err = capsys.readouterr()
    assert "1,000,000 in = 1,000,000 valued" in out
    assert "Valued 1,000,000 policies in" in out
    assert all(product in out for product in sample.PRODUCTS)
    assert "Warning" not in err
