"""Which table a row gets."""

from datetime import date
from decimal import Decimal

import polars as pl
import pytest

import tetens


def split(when, **keys):
    """A rate of 0.5 for rows that fit and 0 for the rest, so that results show the choice."""
    entries = [{"when": when, "qx": [0.5] * 120}, {"qx": [0.0] * 120}]
    return tetens.Basis(interest=0, mortality=entries, **keys)


def fitting(book, basis, **options):
    policies = tetens.value(book, basis, **options).policies
    return (policies["loss_variance"] > 1e-6).cast(int).to_list()


@pytest.mark.parametrize(
    ("wanted", "cells", "expected"),
    [
        ("Non Smoker", ["nonsmoker", " NON SMOKER", "smoker"], [1, 1, 0]),
        (["Y", "yes"], ["y", "N", "Yes"], [1, 0, 1]),
        ("A+", ["A+", "A-", "A"], [1, 0, 0]),
        ("", [None, " ", "x"], [1, 1, 0]),
        (True, [True, False, None], [1, 0, 0]),
        (1, [1, 2, None], [1, 0, 0]),
        (1, ["01", "1.0", "one"], [1, 1, 0]),
        (0.1, pl.Series([0.1, 0.2, None], dtype=pl.Float32), [1, 0, 0]),
        ("1", [1.0, 1.5, None], [1, 0, 0]),
        ("1", [Decimal("1.00"), Decimal("1.50"), None], [1, 0, 0]),
        ("2020-01-31", [date(2020, 1, 31), date(2020, 1, 30), None], [1, 0, 0]),
        ({"min": 2, "max": 3}, [2, 3, 3.0001], [1, 1, 0]),
        ({"min": 2}, [1.9999, 1e9, None], [0, 1, 0]),
        ({"max": 2}, ["2", "3", ""], [1, 0, 0]),
        (2, pl.Series(["2", "3", None], dtype=pl.Categorical), [1, 0, 0]),
        ({"max": 2}, pl.Series(["2", "3", None], dtype=pl.Enum(["3", "2"])), [1, 0, 0]),
        ([{"max": 1}, 5, "other"], ["0.5", "Other", "4"], [1, 1, 0]),
    ],
    ids=lambda x: str(getattr(x, "dtype", x)),
)
def test_values_that_fit(three, wanted, cells, expected):
    assert fitting(three(band=cells), split({"band": wanted})) == expected


@pytest.mark.parametrize("bad", ["heavy", float("nan"), date(1970, 1, 3)], ids=str)
def test_a_range_refuses_what_is_not_a_number(three, bad):
    with pytest.raises(tetens.InputError, match="band"):
        fitting(three(band=[None, bad, None]), split({"band": {"min": 1, "max": 2}}))


def test_a_range_reads_decimal_commas(tmp_path):
    lines = ["product;issue_age;sum_assured;bmi", "WL;40;10,5;31,5", "WL;40;10,5;22,25"]
    (tmp_path / "book.csv").write_text("\n".join(lines))
    assert fitting(tmp_path / "book.csv", split({"bmi": {"min": 30}})) == [1, 0]


def test_every_column_must_fit(three):
    book = three(Gender=["Male", "m", "F"])
    assert fitting(book, split({"sex": "M", "issue_age": {"min": 35}})) == [0, 1, 0]


@pytest.mark.parametrize("by", [(), "sex", "Sex"])
def test_a_default_fills_empty_cells(three, by):
    basis = split({"sex": "M"}, defaults={"SEX": "M"})
    assert fitting(three(sex=["F", None, " "]), basis, by=by) == [0, 1, 1]
    assert fitting(three(), basis, by=by) == [1, 1, 1]


def test_mapped_and_derived_columns(three):
    assert fitting(three(g=[*"MFM"]), split({"sex": "M"}), columns={"sex": "g"}) == [1, 0, 1]
    aliased = three(issue_age=None, age_at_entry=[30, 40, 50])
    for name in ("issue_age", "age_at_entry"):
        assert fitting(aliased, split({name: {"max": 40}})) == [1, 1, 0]
    assert fitting(three(duration_months=[11, 12, 40]), split({"duration": {"min": 1}})) == [
        0,
        1,
        1,
    ]
    dated = three(
        issue_age=None,
        birth_date=[date(1980, 1, day) for day in (1, 2, 3)],
        issue_date=[date(2020, 1, 2)] * 3,
    )
    basis = split({"issue_age": 40}, valuation_date="2022-12-31", age_basis="last_birthday")
    assert fitting(dated, basis) == [1, 1, 0]
    assert fitting(three(count=[2, None, 1]), split({"count": 1})) == [0, 1, 1]


@pytest.mark.parametrize("wanted", ["monthly", 12, "12", "M", {"min": 5}], ids=str)
def test_a_coded_column_fits_in_every_spelling(three, wanted):
    book = three(premium_frequency=["12", "Monthly", None])
    assert fitting(book, split({"premium_frequency": wanted})) == [1, 1, 0]


@pytest.mark.parametrize("wanted", ["whole_life", "Whole Life", "WL"])
def test_a_product_fits_in_every_spelling(three, wanted):
    book = three(product=["whole_life", "wol", "term"])
    assert fitting(book, split({"product": wanted})) == [1, 1, 0]


def test_a_plan_code_fits_only_itself(three):
    book, codes = three(product=["T1", "T2", "term"]), {"product": {"T1": "term", "T2": "term"}}
    assert fitting(book, split({"product": "T1"}, codes=codes)) == [1, 0, 0]
    assert fitting(book, split({"product": "term"}, codes=codes)) == [1, 1, 1]


def test_a_value_that_no_row_can_have_is_refused(three):
    with pytest.raises(tetens.InputError, match=r"'endowmnt'.*did you mean 'endowment'"):
        fitting(three(), split({"product": "endowmnt"}))


def test_a_missing_column_is_refused(three):
    with pytest.raises(tetens.InputError, match=r"no column 'smoker'.*did you mean 'smokes'"):
        fitting(three(smokes=[*"YNY"]), split({"smoker": "Y"}))
