"""The Society of Actuaries' formats, and the quirks of its published files."""

from importlib.util import find_spec
from math import isnan, prod

import pytest

from tetens.errors import InputError
from tetens.io.assumptions import soa
from tetens.io.assumptions.scales import read_scale
from tetens.io.assumptions.tables import read_table
from tetens.io.layout.choice import Choice

needs_extra = pytest.mark.skipif(not find_spec("pymort"), reason="needs the soa extra")

XTBML = """<XTbML>
<ContentClassification>
  <TableName>Small</TableName><ContentType>Insured Lives Mortality</ContentType>
</ContentClassification>
<Table>
  <MetaData><ScalingFactor>0</ScalingFactor><TableDescription>Select</TableDescription>
    <AxisDef><AxisName>Age</AxisName></AxisDef><AxisDef><AxisName>Duration</AxisName></AxisDef>
  </MetaData>
  <Values>
    <Axis t="60"><Axis><Y t="1">9E-05</Y><Y t="2"> .2 </Y></Axis></Axis>
    <Axis t="61"><Axis><Y t="1">0.11</Y><Y t="2">0.22</Y></Axis></Axis>
  </Values>
</Table>
<Table>
  <MetaData><TableDescription>Ultimate</TableDescription>
    <AxisDef><AxisName>Age</AxisName></AxisDef>
  </MetaData>
  <Values><Axis><Y t="62">0.3</Y><Y t="63">1</Y></Axis></Values>
</Table>
</XTbML>"""

EXPORT = """Table Name:,"Small – select, ANB",
Content Type:,Insured Lives Mortality,

Table # ,1,
Scaling Factor:,0,
"Row, Column (if applicable)->AxisName:",Age,Duration

Row\\Column,1,2
60,9E-05,0.2
61,0.11,0.22

Table # ,2,
"Row, Column (if applicable)->AxisName:",Age,

Row\\Column,1,
62,0.3,
63,1,
"""


def save(folder, content, name="t.xml", encoding="utf-8"):
    (folder / name).write_text(content, encoding=encoding)
    return folder / name


def life_rates(table, age):
    row = table.select[age - table.first_select_age]
    return row + table.ultimate[age + len(row) - table.first_age :]


@pytest.mark.parametrize(
    ("content", "name", "encoding"),
    [(XTBML, "t.xml", "utf-8-sig"), (XTBML, "t.txt", "utf-16"), (EXPORT, "t.csv", "cp1252")],
    ids=["xtbml", "utf-16", "export"],
)
def test_both_formats_run_by_issue_age(tmp_path, content, name, encoding):
    path = save(tmp_path, content, name, encoding)
    assert life_rates(read_table(path), 60) == (0.00009, 0.2, 0.3, 1)
    assert life_rates(read_table(path), 61) == (0.11, 0.22, 1)
    alone = read_table(path, block=2)
    assert (alone.first_age, alone.ultimate, alone.select) == (62, (0.3, 1), ())


def test_attained_age_rows_by_description_or_option(tmp_path):
    said = read_table(save(tmp_path, XTBML.replace(">Select<", ">values of q[x-t]+t<")))
    asked = read_table(save(tmp_path, XTBML), select_rows="attained_age")
    assert said.select == asked.select == ((0.00009, 0.22),)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_entities_are_refused_in_any_encoding(tmp_path, encoding):
    content = '<!DOCTYPE XTbML [<!ENTITY q "0.3">]>' + XTBML.replace("0.3", "&q;")
    with pytest.raises(InputError, match="declares entities"):
        read_table(save(tmp_path, content, encoding=encoding))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Insured Lives Mortality", "Termination Voluntary", "not mortality"),
        ("<ScalingFactor>0", "<ScalingFactor>3", "scaling factor is '3'"),
        ('t="63"', 't="62"', "a second value for 62"),
        ('t="63"', 't="64"', "age 63 is missing"),
        (">0.3<", ">3<", "block 2, row 62, column 1: '3' is not a rate"),
        ("</XTbML>", "", "XML is damaged"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_table(save(tmp_path, XTBML.replace(old, new)))


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(soa, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r'pip install "\.\[soa\]"'):
        read_table("soa:1152")


@needs_extra
def test_am92_gives_its_published_annuity():
    rates = life_rates(read_table("soa:2360"), 60)
    annuity = sum(prod(1 - q for q in rates[:k]) / 1.04**k for k in range(len(rates)))
    assert annuity == pytest.approx(14.1674, abs=5e-5)


@needs_extra
@pytest.mark.parametrize(
    ("identity", "options", "ages", "period"),
    [
        (3287, {}, (0, 120), 25),
        (1447, {}, (31, 120), 15),  # durations from 0
        (1041, {}, (43, 120), 25),  # a misspelt axis
        (2319, {}, (19, 120), 2),  # two axes declared over one
        (811, {}, (21, 117), 1),  # select and ultimate as two tables by age
        (3601, {}, (15, 105), 15),  # ultimate rates listed by issue age
        (457, {}, (20, 101), 5),
        (18, {}, (15, 99), 0),  # a last rate below 1
        (364, {}, (25, 110), 25),  # zeros at the end
        (2012, {}, (25, 110), 25),  # a select row stops before the closing 0.99999
        (970, {}, (0, 107), 0),  # 1 before the end
        (1586, {}, (0, 116), 0),  # padded numbers
        (3587, {}, (18, 80), 0),  # a wrong declared range
        (3123, {"block": 2}, (50, 120), 0),
        (2965, {}, (0, 79), 0),  # abridged, with an open group from 80
        (1501, {"choice": Choice(("2000",))}, (0, 119), 0),
    ],
)
def test_published_tables_have_the_ages_that_they_describe(identity, options, ages, period):
    table = read_table(f"soa:{identity}", **options)
    assert (table.first_age, table.first_age + len(table.ultimate) - 1) == ages
    assert max(map(len, table.select), default=0) == period


@needs_extra
def test_preferred_rates_start_at_age_16():
    assert [isnan(q) for q in read_table("soa:1076").select[0]] == [True] * 16 + [False] * 9


@needs_extra
@pytest.mark.parametrize(
    ("identity", "message"),
    [
        ("750", "not mortality"),
        ("950", "remarriage"),
        ("1158", "Claim Termination"),
        ("2718", "'628' cannot follow 624"),
        ("3140", "factors"),
        ("2583", "under improvement"),
        ("3123", r"block = 2 \(.*Healthy Annuitant"),
        ("1501", 'column = "2007"'),
        ("352", "groups of issue ages; block = 2"),
        ("1473", "monthly"),
        ("999999", "no such table"),
        ("cso", "give its number"),
    ],
)
def test_published_files_that_are_not_one_mortality_table(identity, message):
    with pytest.raises(InputError, match=message):
        read_table(f"soa:{identity}")


@needs_extra
def test_published_scales():
    g2, mp2020 = read_scale("soa:2583"), read_scale("soa:3610")
    assert (g2.first_year, g2.rates[65 - g2.first_age]) == (None, (0.015,))
    assert (mp2020.first_age, mp2020.first_year) == (20, 1951)
    # MP-2020's long-term rate is 1.35% up to age 62.
    assert mp2020.rates[60 - 20][-1] == 0.0135
    # Australian mortality fell over the century, which the file shows as negative.
    assert read_scale("soa:1442").rates[0][0] > 0
    with pytest.raises(InputError, match="not improvement"):
        read_scale("soa:2585")
