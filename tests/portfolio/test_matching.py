"""A habit of naming columns holds for policies, members and censuses alike."""

from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tetens

pytestmark = pytest.mark.filterwarnings("ignore::tetens.ValuationWarning")

BORN, JOINED = date(1980, 1, 1), date(2010, 1, 1)
ROW = {
    "birth_date": BORN, "issue_date": JOINED, "hire_date": JOINED, "exit_date": date(2020, 5, 5),
    "status": "death", "product": "whole_life", "sum_assured": 1000, "salary": 50_000, "sex": "F",
}  # fmt: skip


def basis(when=None, **keys):
    return tetens.Basis(
        interest=0.04,
        mortality=[
            {"when": when or {"sex": "F"}, "table": "sult"},
            {"law": "gompertz", "b": 1e-4, "c": 1.1},
        ],
        valuation_date="2025-01-01",
        age_basis="last_birthday",
        pension={"retirement_age": 65, "accrual": 0.015, "salary_growth": 0.03},
        **keys,
    )


@pytest.fixture(params=["value", "pension", "experience"])
def run(request):
    more = {"event": "death", "end": "2020-12-31"} if request.param == "experience" else {}

    def totals(renamed=None, cells=None, on=None, **options):
        frame = pl.DataFrame([ROW | (cells or {})]).rename(renamed or {})
        return getattr(tetens, request.param)(frame, on or basis(), **more, **options).summary

    return totals


@pytest.mark.parametrize(
    "renamed",
    [
        {"birth_date": "Birth Dt", "issue_date": "Inception Date", "hire_date": "HIRE_DT"},
        {"birth_date": "D.O.B.", "sex": "Gender", "exit_date": "Date of exit"},
        {"salary": "Annual Salary", "status": "PolicyStatus"},
    ],
    ids=str,
)
def test_usual_other_names(run, renamed):
    assert_frame_equal(run(renamed), run())


def test_two_other_names_are_not_guessed_between(run):
    with pytest.raises(tetens.InputError, match="'birth_dt' and 'birthday' could each be"):
        run({"birth_date": "birth_dt"}, {"birthday": JOINED})


def test_a_missing_column_names_the_header_that_looks_like_it(run):
    with pytest.raises(tetens.InputError, match="'Born on' looks like birth_date"):
        run({"birth_date": "Born on"})
    assert_frame_equal(run({"birth_date": "Born on"}, columns={"Birth Date": "born_on"}), run())


def test_a_mapping_the_wrong_way_round(run):
    with pytest.raises(tetens.InputError, match='our name comes first; write birth_date="Born"'):
        run({"birth_date": "Born"}, columns={"Born": "birth_date"})


def test_a_when_reads_cells_alike(run):
    women = run()
    assert not women.equals(run(cells={"sex": "M"}))
    assert_frame_equal(run(cells={"sex": " "}, defaults={"sex": "F"}), women)
    assert_frame_equal(run(cells={"grade": 1.0}, on=basis({"grade": "01"})), women)


def test_a_census_s_age_at_entry_is_not_taken_for_that_at_an_earlier_issue():
    census = pl.DataFrame([ROW | {"age_at_entry": 35}]).drop("birth_date")
    assert tetens.experience(census, event="death", end="2020-12-31").rates["age"][0] == 35
    with pytest.raises(tetens.InputError, match="no column for issue_age"):
        late = census.with_columns(entry_date=date(2015, 1, 1))
        tetens.experience(late, event="death", end="2020-12-31")


@pytest.mark.parametrize("header", ["pols_if_init", "NPOLS", "POL_CNT", "contracts"])
def test_a_model_point_s_count_is_pointed_out(header):
    book = pl.DataFrame([ROW | {header: 120}])
    census = tetens.experience(book, event="death", end="2020-12-31")
    for result in (tetens.value(book, basis()), tetens.pension(book, basis()), census):
        assert any(f"'{header}' looks like count" in line for line in result.warnings)


def test_a_member_file_with_no_rows_is_pointed_out():
    assert "there are no rows" in " ".join(
        tetens.pension(pl.DataFrame([ROW]).clear(), basis()).warnings
    )
