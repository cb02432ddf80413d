"""Yield curves in plain files and in EIOPA's workbook."""

import math

import pytest
import xlsxwriter

from tetens import Basis
from tetens.errors import InputError
from tetens.io.assumptions.curves import read_curve
from tetens.io.layout.choice import Choice


def by_year(path, column=None, **options):
    curve = read_curve(path, choice=Choice((column,) if column else ()), **options)
    assert list(curve.rates) == [12 * year for year in range(1, len(curve.rates) + 1)]
    return curve.kind, tuple(curve.rates.values())


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "curve.csv"
        path.write_text(content, encoding="utf-8")
        return by_year(path, **options)

    return read


def test_the_header_or_the_option_gives_the_kind(read):
    assert read("year,zero_spot\n0,0\n1,0.01\n2,-0.002\n") == ("spot", (0.01, -0.002))
    assert read("Term;Forward (%)\n2Y;2,5\n1Y;1\n") == ("forward", (0.01, 0.025))
    assert read("year,rate\n1,0.01\n", curve="forward") == ("forward", (0.01,))
    assert read("year,spot,forward\n1,0.01,0.02\n", curve="forward") == ("forward", (0.02,))


def test_a_gap_between_maturities_has_one_forward_rate(tmp_path):
    path, spot = tmp_path / "curve.csv", (1.02**2 * 1.05**3) ** 0.2 - 1
    path.write_text(f"maturity,spot\n2,0.02\n5,{spot}\n", encoding="utf-8")
    interest = Basis(interest={"file": path}, mortality="sult")._resolved.valuation.interest[0]
    assert interest.steps_per_year == 1
    assert [math.expm1(force) for force in interest.forces] == pytest.approx([0.02, 0.02, 0.05])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("year,rate\n1,0.01\n", {}, 'curve = "spot" or curve = "forward"'),
        ("year,spot\n1,0.01\n", {"curve": "forward"}, "holds spot rates"),
        ("year,rate\n1,0.01\n", {"curve": "spots"}, "did you mean 'spot'"),
        ("year,spot\n1,2.5\n", {}, "row 2, column 'spot': '2.5' .* write 2.5% as 0.025"),
        ("year,spot\n1,\n2,0.01\n", {}, "row 2, column 'spot': the cell has no value"),
        ("year,spot\n0.3,0.01\n", {}, "'0.3' is not a maturity in whole months"),
        ("year,spot\n0,0\n", {}, "no rate for year 1"),
        ("year,forward\n1,0.01\n3,0.01\n", {}, "year 2 is missing"),
        ("year,forward\n0,0.01\n1,0.02\n", {}, "number the first year 1"),
        ("year,discount factor\n1,0.98\n", {"curve": "spot"}, "annual effective"),
    ],
)
def test_a_bad_curve_is_refused(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_the_layout_of_eiopa(tmp_path):
    path = tmp_path / "rfr.xlsx"
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("Main_Menu").write("A1", "Menu")
        for name, euro in (("RFR_spot_with_VA", 0.03), ("RFR_spot_no_VA", 0.02)):
            sheet = book.add_worksheet(name)
            rows = [
                ["Main menu", "Euro", "Norway"],
                [None, "EUR_SWP", "NO_SWP"],
                ["Coupon_freq", 1, 1],
                ["UFR", 3.3, 3.3],
                ["VA"],
                [1, euro, 0.04],
                [2, 0.025, 0.045],
            ]
            for number, row in enumerate(rows, 1):
                sheet.write_row(number, 1, row)
    assert by_year(path, column="Euro") == ("spot", (0.02, 0.025))
    assert by_year(path, column="euro", sheet="RFR_spot_with_VA") == ("spot", (0.03, 0.025))
    with pytest.raises(InputError, match='column = "Euro"'):
        read_curve(path)


def test_a_sheet_of_eiopa_s_that_was_not_calculated(read):
    with pytest.raises(InputError, match="row 1: no country is named"):
        read("Main menu\nCoupon_freq\nVA\n1,0.01,0.01\n2,0.01,0.01\n")
