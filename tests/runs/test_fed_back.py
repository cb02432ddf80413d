"""Results and rejects, valued again on the basis that says how their book was written."""

import pytest

import tetens

BASIS = tetens.Basis(
    interest=0.04, mortality="sult", input={"decimal": "comma", "encoding": "cp1250"}
)
BOOK = (
    "product;issue_age;sum_assured;premium;town\n"
    "WL;40;10.000;125,125;Łódź\n"
    "T20;40;20.000;300,375;Łódź\n"
)
READ = ["sum_assured", "premium", "town"]


def first_run(folder, suffix):
    book, out, rejects = folder / "book.csv", folder / f"out{suffix}", folder / f"bad{suffix}"
    book.write_text(BOOK, encoding="cp1250")
    tetens.value(book, BASIS, out=out, rejects=rejects)
    return out, rejects


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".csv.gz", ".jsonl", ".parquet", ".xlsx"])
def test_outputs_keep_their_numbers_and_text(tmp_path, suffix):
    out, rejects = first_run(tmp_path, suffix)
    assert tetens.value(out, BASIS).policies.select(READ).rows() == [(10_000, 125.125, "Łódź")]
    cured = tetens.value(rejects, BASIS, columns={"product": ""}, defaults={"product": "WL"})
    assert cured.policies.select(READ).rows() == [(20_000, 300.375, "Łódź")]


@pytest.mark.parametrize(("delimiter", "amount"), [(";", "20.000"), ("\t", "20000")])
def test_rejects_saved_again_in_the_books_way_are_read_in_it(tmp_path, delimiter, amount):
    header = ["product", "issue_age", *READ, "reject_row", "reject_reason"]
    row = ["WL", "40", amount, "300,375", "Łódź", "2", "not known"]
    path = tmp_path / "bad.txt"
    path.write_text(f"{delimiter.join(header)}\n{delimiter.join(row)}\n", encoding="cp1250")
    assert tetens.value(path, BASIS).policies.select(READ).rows() == [(20_000, 300.375, "Łódź")]


def test_a_part_of_json_lines_may_have_no_rows(tmp_path):
    out, _ = first_run(tmp_path, ".jsonl")
    parts = tmp_path / "parts"
    parts.mkdir()
    (parts / "part-0.jsonl").touch()
    out.rename(parts / "part-1.jsonl")
    result = tetens.value(parts, BASIS)
    assert result.policies.select(READ).rows() == [(10_000, 125.125, "Łódź")]
    assert f"{parts / 'part-0.jsonl'}: left out, since it is empty" in result.notes
