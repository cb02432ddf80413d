"""Improvement scales in plain files."""

import pytest

from tetens.errors import InputError
from tetens.io.assumptions.scales import read_scale
from tetens.io.layout.choice import Choice


@pytest.fixture
def read(tmp_path):
    def read(content, column=None):
        path = tmp_path / "scale.csv"
        path.write_text(content, encoding="utf-8")
        scale = read_scale(path, choice=Choice((column,) if column else ()))
        return scale.first_age, scale.first_year, scale.rates

    return read


def test_a_scale_by_age(read):
    assert read("age,improvement\n61,(0.5%)\n60,1%\n") == (60, None, ((0.01,), (-0.005,)))
    assert read("age,male,female\n60,0.01,0.02\n", column="female") == (60, None, ((0.02,),))


def test_a_scale_by_age_and_year(read):
    content = "Age;2021+;2020\n≤ 20;0,02;0,01\n21;0,04;−0,03\n"
    assert read(content) == (20, 2020, ((0.01, 0.02), (-0.03, 0.04)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age,rate\n60,1.5\n", "row 2, column 'rate': '1.5' .* write 1.5% as 0.015"),
        ("age,rate\n60,\n61,0.01\n", "row 2, column 'rate': the cell has no value"),
        ("age,rate\n60,0.01\n62,0.01\n", "age 61 is missing"),
        ("age,2020,2022\n60,0.01,0.01\n", "year 2021 is missing"),
        ("age,2020,2020\n60,0.01,0.01\n", "a year heads two columns"),
        ("age,male,female\n60,0.01,0.02\n", 'column = "male"'),
        ("age,qx\n60,0.01\n", "mortality, not improvement"),
    ],
)
def test_a_bad_scale_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
