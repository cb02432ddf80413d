"""Ordinary mistakes, and the cure that each is given."""

import pytest

from tetens.cli import main

SULT = 'interest.rate = 0.04\nmortality.table = "sult"\n'


@pytest.fixture
def said(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*flags, basis=SULT, age="Age"):
        book = f"Plan,{age},Face,Term,Began\nterm,40,1000,10,2020-01-01\n"
        (tmp_path / "book.csv").write_text(book, encoding="utf-8")
        (tmp_path / "basis.toml").write_text(basis, encoding="utf-8")
        known = ["--column", "sum_assured=Face"] + ["--column", "issue_age=Age"] * (age == "Age")
        main(["value", "book.csv", "--basis", "basis.toml", *known, *flags])
        return " ".join("".join(capsys.readouterr()).split())

    return run


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("interest = { rate = 5% }", "0.05 for 5%"),
        ("interest.rate = 0,04", "decimal point"),
        ("valuation_date = 31/12/2025", "as 2026-12-31"),
        ("pension.accrual = 1/60", "0.0166667 for 1/60"),
        ("interest.rate = 0.04\nmortality.table = 3287", '"soa:3287"'),
        ('interest.rate = 0.04\nmortality.table = "C:\\tables\\fem.csv"', "write paths with /"),
        (SULT + "expenses.renewal.of_sum_assured = 0.5", "for 0.5%, write 0.005"),
        (SULT + 'products.x.legs = [{ on = "maturity" }]', "survival"),
    ],
)
def test_in_a_basis(line, cure, said):
    assert cure in said(basis=line)


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        (["--column", "Began=issue_date"], 'write issue_date="Began"'),
        (["--by", "product,term"], "--by product --by term"),
        (["--by", "prodcut"], "did you mean 'product'?"),
        (["--by", "begun"], "did you mean 'Began'?"),
        (["--set", "mortality_multiple=150"], "1.5 for 150%"),
        (["--set", "interest_rate=0.02"], "4% a year, except for rows with an interest_rate"),
    ],
)
def test_in_a_flag(flags, cure, said):
    assert cure in said(*flags)


def test_a_missing_column_is_shown_what_looks_like_it(said):
    assert "'Age of life' looks like issue_age" in said(age="Age of life")
