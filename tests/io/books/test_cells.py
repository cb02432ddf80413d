"""Single cells of number and date columns."""

from datetime import date, datetime

import polars as pl
import pytest

from tetens.errors import InputError
from tetens.io.books import ReadOptions, open_book
from tetens.io.books.options import asked_for


def read(cells, kind, **options):
    (batch,) = open_book(pl.DataFrame({"x": cells}), ReadOptions(**options)).batches({"x": kind})
    unread = batch.unread.get("x")
    return batch.frame["x"].to_list(), None if unread is None else unread.to_list()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (" 12 ", 12),
        ("1.5E+05", 150_000),
        ("£1,234.50", 1234.5),
        ("-$5", -5),
        ("$ (5.00)", -5),
        ("−5", -5),
        ("EUR 1\u202f234,5", 1234.5),
        ("1'234'567.25", 1_234_567.25),
        ("12,34,567", 1_234_567),
        ("0,125", 0.125),
        ('="12"', 12),
        (" n/a", None),
    ],
)
def test_number(text, value):
    assert read([text], "number") == ([value], None)


@pytest.mark.parametrize("text", ["4%", "-", "#N/A", "1,2,3", "12 5", "5k", "(-5)", "1.2.3", "$"])
def test_unreadable_number_keeps_its_text(text):
    assert read(["1", text, "NA"], "number") == ([1, None, None], [None, text, None])


def test_percentage_is_exact_and_shows_its_decimal_mark():
    assert read(["0.07%", "0.03"], "rate")[0] == [0.0007, 0.03]
    assert read(["4,125%"], "rate")[0] == [0.04125]


def test_cell_against_the_option_is_unread():
    assert read(["1,5", "1.5"], "number", decimal="comma") == ([1.5, None], [None, "1.5"])
    assert read(["12/25/2020"], "date", date_order="dmy") == ([None], ["12/25/2020"])


@pytest.mark.parametrize(
    "cell",
    [
        "1965-03-14",
        "1965/3/14",
        "1965-03-14T23:30:00.000+02:00",
        "14.03.1965",
        "3/14/65",
        "14-Mar-65",
        "14MAR1965:00:00:00",
        "14th March 1965",
        "14. März 1965",
        "Sunday, March 14, 1965",
        "19650314",
        "23815",
        19650314,
        23815,
        23815.75,
    ],
)
def test_date(cell):
    assert read([cell], "date") == ([date(1965, 3, 14)], None)


@pytest.mark.parametrize("cell", ["2021-02-30", "March 1965", "1965", "soon", 202012, 0, 20201301])
def test_unreadable_date_keeps_its_text(cell):
    assert read([cell], "date") == ([None], [str(cell)])


def test_short_year_first_is_not_the_year_20():
    with pytest.raises(InputError, match="two-digit year"):
        read(["2020-01-05", "20-01-05"], "date")


def test_typed_columns_are_untouched():
    moment = datetime(2020, 1, 2, 3)
    assert read([moment], "date")[0] == [moment]


def test_one_date_column_settles_another_even_if_not_asked_for():
    book = open_book(pl.DataFrame({"born": ["25/12/1970"], "issued": ["01/02/2020"]}))
    (batch,) = book.batches({"born": "date", "issued": "date"}, only=["issued"])
    assert batch.frame.rows() == [(date(2020, 2, 1),)]
    assert book.notes == ["column 'issued': read as day, month, year"]


@pytest.mark.parametrize("option", ["decimal", "date_order", "encoding"])
def test_unknown_option_value(option):
    with pytest.raises(InputError, match="'dot'"):
        ReadOptions(**{option: "dot"})


def test_two_digit_years_in_the_stated_hundred():
    cells = ["14/03/65", "01/02/29", "1-Feb-30", "29/02/00", "01/02/1929"]
    years = [day.year for day in read(cells, "date", two_digit_years="1930-2029")[0]]
    assert years == [1965, 2029, 1930, 2000, 1929]
    assert read(["14-Mar-45"], "date", two_digit_years="1950-2049")[0] == [date(2045, 3, 14)]


def test_two_digit_years_that_could_come_first():
    with pytest.raises(InputError, match=r"could have its year first.*--date-order"):
        read(["20-01-05"], "date", two_digit_years="1930-2029")
    days = read(["20-01-05"], "date", two_digit_years="1930-2029", date_order="dmy")[0]
    assert days == [date(2005, 1, 20)]


def test_cure_for_two_digit_years():
    with pytest.raises(InputError, match="--two-digit-years") as refusal:
        read(["14-Mar-15"], "date")
    key, (span,) = asked_for(str(refusal.value))
    assert read(["14-Mar-15"], "date", **{key: span})[0] == [date(2015, 3, 14)]


@pytest.mark.parametrize("span", ["2029", "1930-2030", 1930])
def test_span_that_is_not_a_hundred_years(span):
    with pytest.raises(InputError, match="first and last of a hundred years"):
        ReadOptions(two_digit_years=span)
