"""Tables, scales and curves in their publishers' layouts, as text and as workbooks.

All figures are made up.
"""

import csv
import datetime
import io
import math
import re
import shutil
import tomllib
from pathlib import Path

import pytest
import xlsxwriter

import tetens
from tetens.cli import main
from tetens.errors import InputError

CASES = sorted((Path(__file__).parents[1] / "cases" / "published").iterdir())
Q = (0.0125, 0.25, 0.5)


def as_workbook(text, path, sheet="Rates"):
    """With numbers and dates typed as a spreadsheet would type them."""
    with xlsxwriter.Workbook(path, {"default_date_format": "dd mmm yy"}) as book:
        page = book.add_worksheet(sheet)
        for row, cells in enumerate(csv.reader(io.StringIO(text))):
            for column, cell in enumerate(cells):
                if re.fullmatch(r"-?[\d,]*\.?\d+", cell):
                    page.write_number(row, column, float(cell.replace(",", "")))
                elif re.fullmatch(r"\d{4}-\d\d-\d\d", cell):
                    page.write_datetime(row, column, datetime.date.fromisoformat(cell))
                elif cell:
                    page.write_string(row, column, cell)
    return path


@pytest.fixture(params=["csv", "xlsx"])
def save(request, tmp_path):
    def save(text):
        path = tmp_path / f"rates.{request.param}"
        if request.param == "xlsx":
            return as_workbook(text, path)
        path.write_text(text, encoding="utf-8")
        return path

    return save


@pytest.fixture
def table(save):
    def read(text, **keys):
        basis = tetens.Basis(interest=0, mortality={"table": save(text), **keys})
        return basis._resolved.valuation.mortality[0].source

    return read


@pytest.fixture
def scale(save):
    def read(text, **keys):
        improvement = {"table": save(text), "base_year": 2020, **keys}
        mortality = {"qx": [0.1, 1], "improvement": improvement}
        basis = tetens.Basis(interest=0, mortality=mortality, valuation_date="2025-12-31")
        found = basis._resolved.valuation.mortality[0].improvement.scale
        return found.first_age, found.first_year, found.rates

    return read


@pytest.fixture
def curve(save):
    return lambda text, **keys: tetens.Basis(
        interest={"file": save(text), **keys}, mortality="sult"
    )


def discount(interest, years):
    steps = round(years * interest.steps_per_year)
    forces = (*interest.forces, *interest.forces[-1:] * steps)[:steps]
    return math.exp(-math.fsum(forces) / interest.steps_per_year)


def summed(book, mortality, interest):
    """The benefits and the level annual premiums of some endowments, year by year."""
    benefits = premiums = 0
    for row in csv.DictReader(io.StringIO(book)):
        alive, value, annuity = 1, 0, 0
        for k in range(term := int(row["term"])):
            q = mortality.ultimate[int(row["issue_age"]) + k - mortality.first_age]
            annuity += alive * discount(interest, k)
            value, alive = value + alive * q * discount(interest, k + 1), alive * (1 - q)
        value = float(row["sum_assured"]) * (value + alive * discount(interest, term))
        benefits, premiums = benefits + value, premiums + value / annuity
    return benefits, premiums


def expected(case):
    return tomllib.loads((case / "case.toml").read_text(encoding="utf-8"))["expect"]


@pytest.fixture(params=["text", "workbooks"])
def stored(request, tmp_path):
    def load(case):
        folder = shutil.copytree(case, tmp_path / "case")
        text = (folder / "basis.toml").read_text(encoding="utf-8")
        for name in re.findall(r'"(\w+)\.csv"', text) if request.param == "workbooks" else ():
            as_workbook(
                (folder / f"{name}.csv").read_text(encoding="utf-8"), folder / f"{name}.xlsx"
            )
            text = text.replace(f"{name}.csv", f"{name}.xlsx")
        (folder / "basis.toml").write_text(text, encoding="utf-8")
        return tetens.Basis.read(folder / "basis.toml")

    return load


MONTHLY = ("curve_part_years", "curve_row_per_date")


@pytest.mark.parametrize("case", [x for x in CASES if x.name not in MONTHLY], ids=lambda x: x.name)
def test_a_stored_case_has_its_value(case, stored):
    total = tetens.value(case / "book.csv", stored(case)).summary.row(-1, named=True)
    assert {name: total[name] for name in expected(case)} == pytest.approx(expected(case), rel=1e-8)


@pytest.mark.parametrize("case", [x for x in CASES if x.name in MONTHLY], ids=lambda x: x.name)
def test_a_stored_curve_of_part_years_has_its_discount_factors(case, stored):
    basis, book = stored(case)._resolved, (case / "book.csv").read_text(encoding="utf-8")
    lives = basis.valuation.mortality[0].source
    found = {
        "epv_benefits": summed(book, lives, basis.valuation.interest[0])[0],
        "net_premium": summed(book, lives, basis.priced_on.interest[0])[1],
    }
    assert basis.valuation.interest[0].steps_per_year == 12
    assert {name: found[name] for name in expected(case)} == pytest.approx(expected(case), rel=1e-8)


SSA_PAGE = """Period Life Table, 2021
Exact age,Male,,,Female,,
,Death probability a,Number of lives b,Life expectancy,Death probability a,Number of lives b,Life expectancy
60,0.1,"90,000",20.1,0.0125,"95,000",23.1
61,0.2,"81,000",19.1,0.25,"93,813",22.1
62,0.3,"64,800",18.1,0.5,"70,359",21.1
a Probability of dying within one year.
"""  # noqa: E501
SSA_LONG = """United States life table functions
Males
,,,,,,,o,,..
Year,x,q(x),l(x),d(x),L(x),T(x),e(x),D(x),a(x)
2020,60,0.1,100000,1,99000,5,5,1,1
2020,61,0.2,90000,1,89000,5,5,1,1
2021,60,0.0125,80000,1,79500,5,5,1,1
2021,61,0.25,79000,1,70000,5,5,1,1
2021,62,0.5,59250,1,40000,5,5,1,1
"""
SSA_WIDE = "Death probabilities\nYear,60,61,62\n2020,0.1,0.2,0.3\n2021,0.0125,0.25,0.5\n"
CDC = """"Table 2. Life table for males: United States, 2021"
{},Probability of dying between ages x and x + 1,Number surviving to age x,Person-years lived between ages x and x + 1
{},qx,lx,Lx
60–61,0.0125,"80,000","79,500"
61–62,0.25,"79,000","70,000"
62 and older,0.5,"59,250","40,000"
"SOURCE: National Center for Health Statistics, 2021."
"""  # noqa: E501
ONS_OLD = """Period expectation of life
Age,{},,{}
x,mx,qx,lx,,mx,qx,lx
60,0.11,0.1,90000,,0.0126,0.0125,80000
61,0.22,0.2,81000,,0.28,0.25,79000
62,0.35,0.3,64800,,0.66,0.5,59250
"""
ONS_PROJECTED = """"Period mortality rates (qx) per 100,000, males"
This worksheet contains one table.
Exact age (years),Year 1981,1982
60,1250,1100
61,25000,24000
62,50000,49000
"""
CENTRED = """,,Males,,,Females,
age,lx,qx,ex,lx,qx,ex
60,900,0.1,9,80000,0.0125,9
61,810,0.2,8,79000,0.25,8
62,648,0.3,7,59250,0.5,7
63,454,1,6,29625,,6
"""
STACKED = "Males\nage,qx\n60,0.1\n61,0.2\n\nFemales\nage,qx\n60,0.0125\n61,0.25\n62,0.5\n"
BESIDE = "Age,Adult,,Age,Child\n59,0.1,,60,0.0125\n60,0.2,,61,0.25\n,,,62,0.5\n,,,See the notes.\n"

YOUNG = "20,0.1,,60,0.0125\n21,0.2,,61,0.25\n22,0.3,,62,0.5\n"

TABLES = {
    "a second age in other words": ("Age,Adult,,Child's age,Child\n" + YOUNG, {"column": "Child"}),
    "a second age with no header": ("Age,Adult,,,Child\n" + YOUNG, {"column": "Child"}),
    "a second age headed higher": (",,,Age\nAge,Adult,,,Child\n" + YOUNG, {"column": "Child"}),
    "a second age that starts lower": (
        "Age,Adult,,Age,Child\n17,0.1\n18,0.1\n19,0.1\n" + YOUNG,
        {"column": "Child"},
    ),
    "a first age headed higher": (
        "Age\n,Adult,,Age,Child\n60,0.0125,,1,0.1\n61,0.25,,2,0.1\n62,0.5,,3,0.1\n",
        {"column": "Adult"},
    ),
    "other counts beside the ages": (
        ",Age,Spouse age,Duration,qx\n0,60,57,1,0.0125\n1,61,58,2,0.25\n2,62,59,3,0.5\n",
        {},
    ),
    "SSA's page": (SSA_PAGE, {"column": ["Female", "Death probability"]}),
    "SSA's page by sex alone": (SSA_PAGE, {"column": "Females"}),
    "SSA by year and age": (SSA_LONG, {"where": {"year": 2021}}),
    "SSA with ages across": (SSA_WIDE, {"where": {"Year": 2021}}),
    "CDC": (CDC.format("", "Age (years)"), {}),
    "CDC with age on top": (CDC.format("Age", ""), {}),
    "CDC with no word for age": (CDC.format("", ""), {}),
    "ONS with one age": (ONS_OLD.format("Males,,", "Females"), {"column": ["Females", "qx"]}),
    "ONS projected": (ONS_PROJECTED, {"column": 1981}),
    "centred beside the ages' header": (
        CENTRED.replace(",,Males,,,Females,\nage", "Age,,Females,,,Males,\nx"),
        {"column": ["Males", "lx"]},
    ),
    "a header before a group": (",ALL\nAge,Other,,Age,all\n" + YOUNG, {"column": "ALL"}),
    "numbered measures": ("Age,qx,ex\n,(1),(2)\n60,0.0125,9\n61,0.25,8\n62,0.5,7\n", {}),
    "centred headers": (CENTRED, {"column": ["Females", "lx"]}),
    "one under another": (STACKED, {"column": "Females"}),
    "a longer table beside": (BESIDE, {"column": "Child"}),
    "a unit key": ("age,qx\n60,12.5\n61,250\n62,500\n", {"unit": "per_1000"}),
    "a row of units": ("age,qx\nyears,per 1000\n60,12.5\n61,250\n62,500\n", {}),
    "numbered columns": ("Age,qx\n(1),(2)\n60,0.0125\n61,0.25\n62,0.5\n1,From the census.\n", {}),
    "a row for each measure": ("Age,60,61,62\nqx,0.0125,0.25,0.5\nex,9,8,7\n", {}),
    "the CMI's ultimate rates": ("Age x,Durations 0+\n60,0.0125\n61,0.25\n62,0.5\n", {}),
    "a title about other measures": (
        "Life expectancy and mx\nage,Male\n60,0.0125\n61,0.25\n62,0.5\n",
        {},
    ),
}


@pytest.mark.parametrize("layout", TABLES)
def test_each_layout_gives_the_same_table(table, layout):
    text, keys = TABLES[layout]
    found = table(text, **keys)
    assert (found.first_age, found.ultimate, found.select) == (60, Q, ())


HMD = """Nowhere, {} (period 1x1), \tLast modified: 05 Mar 2024;  Methods Protocol: v6 (2017)

  Year          Age         {}
  2020          60      0.1  0.1
  2020          61+     0.2  1.0
  2021          60      0.0126  0.0125
  2021          61      0.28  0.25
  2021          62+     0.66  1.00
"""


def test_the_hmd_s_text(tmp_path):
    def read(text, **keys):
        (tmp_path / "t.txt").write_text(text, encoding="utf-8")
        keys |= {"table": tmp_path / "t.txt", "where": {"Year": 2021}}
        return tetens.Basis(interest=0, mortality=keys)._resolved.valuation.mortality[0].source

    life_table = HMD.format("Life tables", "mx  qx")
    assert read(life_table).ultimate == (0.0125, 0.25, 1)
    with pytest.raises(InputError, match="row 7: there are 3 values under 4 headers"):
        read(life_table.replace("0.28", ""))
    with pytest.raises(InputError, match="holds death rates, which are not probabilities"):
        read(HMD.format("Death rates", "Female  Male"), column="Female")


CMI_ROWS = "60,.1,,\n61,.11,.21,\n62,.12,.22,.32\n63,,,.33\n"
CMI = "Age x,Duration 0,Duration 1,Durations 2+\n" + CMI_ROWS
TWO_SELECT = """,Males,,,Females,,
Age,Dur 0,Dur 1,Dur 2+,Dur 0,Dur 1,Dur 2+
60,.2,,,.1,,
61,.21,.31,,.11,.21,
62,.22,.32,.42,.12,.22,.32
63,,,.43,,,.33
"""


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (CMI, {}),
        (",Duration 0,Duration 1,Durations 2+\n" + CMI_ROWS, {}),
        ("Age/Duration,0,1,2+\n" + CMI_ROWS, {}),
        ("Age,Duration,Duration,Durations\nx,0,1,2+\n" + CMI_ROWS, {}),
        ("Age,Duration,,\n,0,1,2 or more\n" + CMI_ROWS, {}),
        (TWO_SELECT, {"column": "Females"}),
        (
            "Issue age,1,2,Attained age,Ultimate\n60,.1,.21,62,.32\n61,.11,.22,63,.33\n",
            {"select_rows": "issue_age"},
        ),
        (
            "Iss. Age,1,2,Ult.,Att. Age\n60,.1,.21,.32,62\n61,.11,.22,.33,63\n",
            {"select_rows": "issue_age"},
        ),
        (
            "Year,Age,0,1,2+\n2020,60,.5,.5,.5\n2021,60,.1,.21,.32\n2021,61,.11,.22,.33\n",
            {"select_rows": "issue_age", "where": {"Year": 2021}},
        ),
    ],
)
def test_each_select_layout_gives_the_same_table(table, text, keys):
    found = table(text, **{"select_rows": "attained_age"} | keys)
    assert (found.first_select_age, found.select) == (60, ((0.1, 0.21), (0.11, 0.22)))
    assert (found.first_age, found.ultimate) == (62, (0.32, 0.33))


def test_one_column_for_several_durations(table):
    text = "Age,Duration 0,Durations 1-2,Durations 3+\n60,.1,,\n61,,.2,\n62,,.3,\n63,,,.4\n"
    assert table(text, select_rows="attained_age").select == ((0.1, 0.2, 0.3),)


def test_a_numbered_duration_that_serves_as_ultimate_is_warned_of(save):
    keys = {"table": save(CMI.replace("Durations 2+", "Duration 2")), "select_rows": "attained_age"}
    (warning,) = tetens.Basis(interest=0, mortality=keys)._warnings
    assert "'Duration 2', was read as the ultimate rates" in warning


def test_the_ultimate_rates_alone(table):
    found = table(CMI, column="Durations 2+")
    assert (found.first_age, found.ultimate, found.select) == (62, (0.32, 0.33), ())
    found = table("Issue age,0,1+\n60,.1,.2\n", column="1+", select_rows="issue_age")
    assert (found.first_age, found.ultimate, found.select) == (61, (0.2,), ())


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (CMI, {"column": "Duration 0"}, "only a part of a select table"),
        (CMI, {"select_rows": "issue_age"}, 'set select_rows = "attained_age"$'),
        ("Age,Dur A,Dur B\n60,.1,.2\n", {}, "head them 0, 1, … and ultimate"),
        ("Age,0,1+,2\n60,.1,.2,.3\n", {"select_rows": "issue_age"}, "skip or repeat"),
        ("Age,Duration,qx\n60,0,.1\n61,0,.1\n60,1,.2\n61,1,.2\n", {}, "each duration a column"),
        (SSA_LONG, {"where": {"Year": 1999}}, "no row where Year is 1999; .* has 2020, 2021"),
        (SSA_LONG, {"where": {"Sex": "M"}}, "names 'Sex', but there is no such column"),
        (SSA_LONG, {"where": {"Year": 2021}, "column": "L(x)"}, "neither a probability"),
        (SSA_PAGE, {"column": ["Male", "Life expectancy"]}, "neither a probability"),
        ("Age,Probability of surviving\n60,0.99\n", {}, "neither a probability"),
        ("Age,Central death rate\n60,0.01\n", {}, "neither a probability"),
        (",mx,\nAge,Male,Female\n60,0.01,0.02\n", {"column": "Male"}, "neither a probability"),
        ("Sex,Age,qx\nM,60,.1\n,61,.2\nF,60,.1\n,61,.2\n", {"where": {"Sex": "M"}}, "no label"),
        ("Age,Deaths,Exposure\n60,1,900\n", {}, "hold counts of lives or deaths"),
        (",qx\n0,0.1\n1,0.2\n", {}, "no header with a column 'age'"),
        ("Year,60,6I,62,63\n2020,.1,.2,.3,.4\n", {}, "'6I' is not a whole age"),
        ("Age,qx\n0-1,.1\n02-Jan,.2\n", {}, "may have made a date"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(table, text, keys, message):
    with pytest.raises(InputError, match=message):
        table(text, **keys)


def cure(error):
    """The keys that a message offers."""
    found = re.findall(r'\w+ = (?:"[^"]*"|\[.*?\]|\{.*?\})', str(error).partition("otherwise")[0])
    return tomllib.loads("\n".join(found))


@pytest.mark.parametrize(
    ("text", "rates"),
    [
        (SSA_LONG, Q),
        (SSA_WIDE, Q),
        (SSA_PAGE, (0.1, 0.2, 0.3)),
        (ONS_OLD.format("Males,,", "Females"), (0.1, 0.2, 0.3)),
        (STACKED, (0.1, 0.2)),
    ],
)
def test_the_cure_that_is_offered_gives_one_of_the_file_s_tables(table, text, rates):
    with pytest.raises(InputError) as refusal:
        table(text)
    assert table(text, **cure(refusal.value)).ultimate == rates


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Scale\n,Year\n,2021,2022+\n≤ 20,0.01,0.02\n21,0.03,-0.04\n", {}),
        ("Age/Year,2021,2022\n20,1,2\n21,3,-4\n", {"unit": "percent"}),
        ("Age,Year,\n,2021,2022 and later\n20,0.01,0.02\n21,0.03,-0.04\n", {}),
        (
            ",Male,,Female,\nAge,2021,2022,2021,2022\n20,0,0,.01,.02\n21,0,0,.03,-.04",
            {"column": "Female"},
        ),
        (
            "sex,age,year,mi\nF,20,2021,.01\nF,20,2022,.02\nF,21,2021,.03\nF,21,2022,-.04\n"
            "M,20,2021,0\n",
            {"where": {"sex": "female"}},
        ),
        ("Year,≤ 20,21\n2021,0.01,0.03\n2022,0.02,-0.04\n", {}),
    ],
)
def test_each_layout_gives_the_same_scale(scale, text, keys):
    assert scale(text, **keys) == (20, 2021, ((0.01, 0.02), (0.03, -0.04)))


def test_a_scale_s_last_column_is_not_passed_over(scale):
    with pytest.raises(InputError, match="'Ultimate' follows the years"):
        scale("Age,2021,2022,Ultimate\n20,0.01,0.02,0.01\n")


ENGLAND = """,UK nominal spot curve

Maturity
years:,0.25,0.5,1,2
Refresh,#VALUE!
2025-12-30,,3.1,3.2,3.3
2025-12-31,,4,4.5,5
2026-01-01,,,,
"""
SHORT_END = """,UK nominal spot curve
Maturity
months:,6,12,24
years:,0.5,1,2
2025-12-31,4,4.5,5
"""
FED = """"Note: This is not an official release."

Series,Compounding Convention,Mnemonic(s)
Zero-coupon yield,Continuously Compounded,SVENYXX
Par yield,Coupon-Equivalent,SVENPYXX

Date,BETA0,SVENF01,SVENPY01,SVENY01,SVENY02,SVENY30,TAU1
2025-12-30,1,2,3,3.2,3.3,NA,9
2025-12-31,1,2,3,4.5,5,NA,9
"""
ECB = "KEY,FREQ,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE,OBS_STATUS\n" + "".join(
    f"YC.B.U2.EUR.4F.G_N_A.SV_C_YM.{code},B,{code},2025-12-{day},{rate + 31 - day},A\n"
    for code, rate in {"BETA0": 1, "PY_1Y": 3, "SR_1Y": 4.5, "SR_2Y": 5, "SR_6M": 4}.items()
    for day in (30, 31)
)
CANADA = "Date, ZC050YR, ZC100YR, ZC200YR,\n2025-12-30, na, na, na,\n2025-12-31, .04, .045, .05,\n"
HQM = """"The Treasury High Quality Market (HQM) Corporate Bond Yield Curve"
"Monthly Average Spot Rates, Percent"

,,2024,,2025,
Maturity,,Jan,Feb,Jan,Feb

0.5,,1,2,3,4
1.0,,1,2,3,4.5
2.0,,1,2,3,5
"""
TREASURY = (
    'Date,"1 Mo",{}"3 Mo","6 Mo","1 Yr","2 Yr","3 Yr","5 Yr","7 Yr","10 Yr","20 Yr"\n'
    "12/31/2025,4,4,4,4,4,4,4,4,4,4\n"
)
DAY = {"where": {"Date": "2025-12-31"}}
PERCENT = {"unit": "percent"}
FORCES = PERCENT | {"compounding": "continuous"}
SPOTS = PERCENT | {"curve": "spot"}

CURVES = {
    "Bank of England": (ENGLAND, FORCES | {"where": {"Date": datetime.date(2025, 12, 31)}}),
    "its short end": (SHORT_END, FORCES),
    "Federal Reserve": (FED, FORCES | DAY),
    "ECB": (ECB, FORCES | {"where": {"TIME_PERIOD": "2025-12-31"}}),
    "Bank of Canada": (CANADA, DAY | {"compounding": "continuous"}),
    "HQM": (HQM, PERCENT | {"column": [2025, "Feb"], "compounding": "semiannual"}),
    "month first": ("Date,6 Mo,1 Yr,2 Yr\n12/31/2025,4,4.5,5\n01/02/2026,1,1,1\n", SPOTS | DAY),
    "day first": (",6M,1Y,2Y\n31.12.2025,4,4.5,5\n02.01.2026,1,1,1\n", SPOTS | DAY),
    "months in words": (",0.5,1,2\n30 Dec 25,1,1,1\n31 Dec 25,4,4.5,5\n", SPOTS | DAY),
    "a centred title": (",,Curve\n,0.5,1,2\n2025-12-31,4,4.5,5\n", SPOTS),
    "a title with stray words": (
        "Armed Forces: semi-annual review\nTerm,Spot\n6M,4%\n1,4.5%\n2,5%",
        {},
    ),
    "one row": ("Tenor,6M,12M,2Y\nSpot,4%,4.5%,5%\nForward,1%,1%,1%\n", {"curve": "spot"}),
    "a header in months": ("Term (months),Zero rate (%)\n6,4\n12,4.5\n24,5\n", {}),
    "dates across": (
        "Maturity,2025-12-30,2025-12-31\n6 months,1,4\n1 year,1,4.5\n2 years,1,5\n",
        SPOTS | {"column": datetime.date(2025, 12, 31)},
    ),
    "a row for each point": (
        "Year,Currency,Maturity,Spot\n2025,EUR,0.5,.04\n2025,EUR,1,.045\n2025,EUR,2,.05\n"
        "2025,GBP,1,.01\n",
        {"where": {"currency": "eur"}},
    ),
}
PRICES = {
    "annual": lambda rate, t: (1 + rate) ** -t,
    "semiannual": lambda rate, t: (1 + rate / 2) ** (-2 * t),
    "continuous": lambda rate, t: math.exp(-rate * t),
}


def assert_prices(basis, compounding):
    interest, price = basis._resolved.valuation.interest[0], PRICES[compounding]
    one, two = price(0.045, 1), price(0.05, 2)
    found = [discount(interest, t) for t in (1, 1.5 if interest.steps_per_year > 1 else 1, 2, 3)]
    half = math.sqrt(one * two) if interest.steps_per_year > 1 else one
    assert found == pytest.approx([one, half, two, two * two / one], rel=1e-13)


@pytest.mark.parametrize("layout", CURVES)
def test_each_layout_gives_the_same_curve(curve, layout):
    text, keys = CURVES[layout]
    basis, compounding = curve(text, **keys), keys.get("compounding", "annual")
    assert_prices(basis, compounding)
    assert basis._warnings == ()
    interest = basis._resolved.valuation.interest[0]
    assert interest.steps_per_year == (1 if text == FED else 12)
    assert text == FED or discount(interest, 0.25) == pytest.approx(PRICES[compounding](0.04, 0.25))


@pytest.mark.parametrize("text", [ENGLAND, FED, ECB, CANADA], ids=["UK", "US", "ECB", "Canada"])
def test_following_the_messages_gives_a_central_bank_s_curve(curve, text):
    keys = {}
    for _ in range(2):
        with pytest.raises(InputError) as refusal:
            curve(text, **keys)
        keys |= cure(refusal.value)
    assert_prices(curve(text, **keys), "continuous")


def test_the_bank_of_england_s_workbook_has_a_usual_sheet(tmp_path):
    path = as_workbook(ENGLAND, tmp_path / "glc.xlsx", "4. spot curve")
    basis = tetens.Basis(interest={"file": path, **FORCES, **DAY}, mortality="sult")
    assert basis._cells_read[0][1].endswith(
        "sheet 4. spot curve, where Date is 2025-12-31: maturity 0.5 to 2 in C4:E4; "
        "'2025-12-31' in C7:E7; read as spot rates, continuous compounding, percent"
    )


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (TREASURY.format(""), PERCENT, "holds par yields"),
        (TREASURY.format('"1.5 Month",'), SPOTS, "holds par yields"),
        ("Daily par yield curve rates\nDate,1 Mo,2 Yr\n2025-12-31,4,4\n", SPOTS, "par yields"),
        ("Maturity,Par yield\n1,4\n", SPOTS, "holds par yields"),
        ("Maturity,Rate\n1,0.04\n", {"curve": "par"}, "holds par yields"),
        ("observation_date,DGS1,DGS2\n2025-12-31,4,4\n", SPOTS, "holds par yields"),
        (SHORT_END.replace("nominal spot", "instantaneous forward"), FORCES, "instantaneous"),
        (SHORT_END.replace("spot", "forward"), FORCES | SPOTS, "holds forward rates"),
        (ENGLAND, FORCES | {"where": {"Date": "2026-01-01"}}, "row 8: .* as a holiday"),
        (ENGLAND, PERCENT | DAY, 'England publishes .* set compounding = "continuous"'),
        ("Date,1Y,2Y\n2020-12-31,0.1,0.3\n", {"curve": "spot"}, 'set unit = "percent"'),
        ("Date,1Y,2Y\n01/02/2026,4,4\n", SPOTS | {"where": {"Date": "2026-02-01"}}, "either way"),
        ("Date,1W,1Y,2Y\n2025-12-31,4,4,4\n", SPOTS, "'1W' is not a maturity in whole months"),
        ("Date,half,1,2,3\n2025-12-31,4.1,4,4,4\n", SPOTS, "'half' is not a maturity"),
        ("Term,Spot\n12M,0.04\n1Y,0.04\n", {}, "'1Y' repeats the maturity of row 2"),
        ("Term,Spot (continuous)\n1,0.04\n", {}, 'set compounding = "continuous"'),
    ],
)
def test_a_curve_that_could_be_misread_is_refused(curve, text, keys, message):
    with pytest.raises(InputError, match=message):
        curve(text, **keys)


@pytest.mark.parametrize(
    ("text", "keys", "warning"),
    [
        (TREASURY.format(""), SPOTS, "par yields must be converted"),
        (HQM, PERCENT | {"column": ["2025", "Feb"]}, 'compounding = "semiannual"'),
        ("Term,Spot\n1,0.04\n", PERCENT, "0.04, was read as 0.04%"),
        ("Spot rates in percent\nTerm,Spot\n1,0.1\n", {}, "0.1, was read as 10%"),
    ],
)
def test_a_doubtful_curve_is_warned_of(curve, text, keys, warning):
    (found,) = curve(text, **keys)._warnings
    assert warning in found


def test_a_title_can_vouch_for_the_treasury_s_headers(curve):
    basis = curve("Zero-coupon rates\n" + TREASURY.format(""), **PERCENT)
    assert basis._resolved.valuation.interest[0].forces == (math.log1p(0.04),)


def test_rounded_years_are_whole_months(curve):
    basis = curve("years,forward\n0.08,0.01\n0.1667,0.02\n0.5,0.03\n1,0.04\n")
    rates = [math.expm1(force) for force in basis._resolved.valuation.interest[0].forces]
    assert rates == pytest.approx([0.01, 0.02, 0.03, 0.03, 0.03, 0.03, 0.04])


@pytest.mark.parametrize("command", ["table", "check"])
def test_the_commands_show_the_cells_read(command, monkeypatch, capsys):
    monkeypatch.chdir(CASES[0].parent / "sexes_side_by_side")
    words = ["--set", "sex=F"] if command == "table" else ["book.csv"]
    assert main([command, *words, "--basis", "basis.toml"]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "table.csv: age 55 to 85 in H6:H36; 'qx' in J6:J36; read as rates of death" in said


def test_a_sheet_s_cells_are_named_as_it_shows_them(tmp_path):
    path = as_workbook("\n\n,,age,qx\n,,60,0.1\n,,61,0.2\n", tmp_path / "t.xlsx")
    (_, line), *_ = tetens.Basis(interest=0, mortality=path)._cells_read
    assert "age 60 to 61 in C4:C5; 'qx' in D4:D5" in line
