"""Ages and durations from dates, against counting anniversaries one at a time."""

import calendar
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

import reference
import tetens


def anniversary(start, months):
    year, month = divmod(12 * start.year + start.month - 1 + months, 12)
    return date(year, month + 1, min(start.day, calendar.monthrange(year, month + 1)[1]))


def years(start, end):
    months = 12 * (end.year - start.year - 1)
    while anniversary(start, months + 1) <= end:
        months += 1
    last, following = anniversary(start, months), anniversary(start, months + 1)
    return (months + (end - last) / (following - last)) / 12


def age(birth, issue, age_basis):
    exact = years(birth, issue)
    return {"exact": exact, "last_birthday": int(exact), "nearest_birthday": int(exact + 0.5)}[
        age_basis
    ]


def pairs(today):
    """Dates of birth and issue."""
    rng = np.random.default_rng(4)
    issues = [date(2020, 2, 29), date(2019, 2, 28), date(2021, 1, 31), date(2018, 8, 30)]
    issues += [
        date(2015, 12, 31),
        date(2001, 3, 1),
        *(today + timedelta(d) for d in (-1, 0, 1, 90)),
    ]
    issues += [today - timedelta(int(days)) for days in rng.integers(0, 7000, 8)]
    found = [(date(1980, 2, 29), issue) for issue in issues]
    for issue in issues[:5]:
        births = (anniversary(issue, -months) for months in (480, 486))
        found += [(birth + timedelta(days), issue) for birth in births for days in (-1, 0, 1)]
    return found


def dated(today, **columns):
    births, issues = zip(*pairs(today), strict=True)
    cells = {
        "product": "endowment",
        "sum_assured": 1000,
        "term": 20,
        "premium_frequency": "monthly",
    }
    return pl.DataFrame({**cells, "birth_date": births, "issue_date": issues, **columns}), cells


def assert_dated(result, cells, today, age_basis):
    rows = [
        {**cells, "issue_age": age(birth, issue, age_basis), "duration": years(issue, today)}
        for birth, issue in pairs(today)
    ]
    reference.assert_book(result.policies, rows, None)


@pytest.mark.parametrize("age_basis", ["last_birthday", "nearest_birthday", "exact"])
@pytest.mark.parametrize("today", [date(2026, 12, 31), date(2027, 2, 28), date(2028, 2, 29)])
def test_ages_and_durations(today, age_basis):
    book, cells = dated(today)
    result = tetens.value(book, tetens.Basis(valuation_date=today, age_basis=age_basis))
    assert_dated(result, cells, today, age_basis)


DATES = pl.col("birth_date", "issue_date")
LATE = DATES.cast(pl.Datetime("ns")) + timedelta(hours=23, minutes=59)


@pytest.mark.parametrize(
    "form",
    [LATE, LATE.dt.replace_time_zone("America/Lima"), DATES.cast(pl.String)],
    ids=["datetime", "zoned", "text"],
)
def test_other_forms_of_a_date(form):
    today = date(2026, 3, 30)
    book, cells = dated(today)
    basis = tetens.Basis(valuation_date=datetime(2026, 3, 30, 18), age_basis="exact")
    assert_dated(tetens.value(book.with_columns(form), basis), cells, today, "exact")


def test_a_stated_age_or_duration_comes_before_dates(three):
    book = three(
        issue_age=[30, None, 50],
        duration=[2, None, None],
        duration_months=[7, 61, None],
        birth_date=[date(1980, 6, 1)] * 3,
        issue_date=[date(2020, 12, 31)] * 3,
    )
    basis = tetens.Basis(valuation_date="2026-12-31", age_basis="last_birthday")
    expected = three(duration=[2, 61 / 12, 6]).to_dicts()
    reference.assert_book(tetens.value(book, basis).policies, expected, None)


@pytest.mark.parametrize(
    ("column", "cell", "said"),
    [
        ("birth_date", "2021-01-01", "birth_date = 2021-01-01, issue_date = 2020-12-31"),
        ("birth_date", None, "birth_date is empty"),
        ("birth_date", "1860-01-01", "birth_date = 1860-01-01"),
        ("issue_date", "2020-02-30", "issue_date = '2020-02-30'"),
        ("issue_date", "9999-12-31", "issue_date = 9999-12-31"),
    ],
)
def test_bad_dates(three, column, cell, said):
    columns = {"birth_date": ["1980-06-01"] * 3, "issue_date": ["2020-12-31"] * 3}
    columns[column][1] = cell
    basis = tetens.Basis(valuation_date="2026-12-31", age_basis="nearest_birthday")
    with pytest.raises(tetens.InputError, match=f"row 2, policy_id 'B2': .*{said}"):
        tetens.value(three(issue_age=None, **columns), basis)


@pytest.mark.parametrize(
    ("given", "missing"), [({}, "valuation_date"), ({"valuation_date": "2026-12-31"}, "age_basis")]
)
def test_dates_need_their_keys(given, missing):
    with pytest.raises(tetens.InputError, match=f"needs .*{missing} = "):
        tetens.value(dated(date(2026, 12, 31))[0], tetens.Basis(**given))


@pytest.mark.parametrize("rating", [0, 3])
def test_an_age_rating_keeps_the_calendar_year(rating):
    improvement = {"rate": 0.02, "base_year": 2020}
    mortality = {"qx": [0.01] * 100 + [1], "improvement": improvement}
    basis = tetens.Basis(interest=0, mortality=mortality, valuation_date=date(2026, 12, 31))
    policy = tetens.Policy(
        basis, product="term", issue_age=40, term=1, sum_assured=1, age_rating=rating
    )
    assert policy.epv_benefits == pytest.approx(0.01 * 0.98 ** (2027 - 2020), rel=1e-12)


@pytest.mark.parametrize(("issued", "year"), [(date(2021, 7, 2), 2021), (date(2021, 7, 3), 2022)])
def test_a_policy_year_is_improved_to_the_calendar_year_of_its_midpoint(one, issued, year):
    mortality = {"qx": [0.01] * 100 + [1], "improvement": {"rate": 0.03, "base_year": 2000}}
    basis = {"interest": 0, "mortality": mortality, "valuation_date": issued}
    found = one(basis, product="term", term=1, issue_date=issued)
    assert found["epv_benefits"] == pytest.approx(0.01 * 0.97 ** (year - 2000), rel=1e-12)
