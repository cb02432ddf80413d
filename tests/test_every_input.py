"""Every documented policy column and basis key changes the result."""

import copy
import re
import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xlsxwriter

import tetens
from tetens.portfolio.columns.schema import COLUMNS

DOCS = Path(__file__).parents[1] / "docs"
BASIS = {"interest": {"rate": 0.04}, "mortality": {"table": "sult"}}
DATED = BASIS | {"valuation_date": "2026-12-31", "age_basis": "last_birthday"}
ROW = {"product": "endowment", "issue_age": 60, "sum_assured": 1000, "term": 10, "duration": 2.25}
NEW = ROW | {"duration": 0, "premium": 95}
ANNUITY = ROW | {"product": "annuity", "deferral": 4}
TWO = ANNUITY | {"joint_type": "last_survivor", "second_age": 55}
BORN = {"product": "whole_life", "sum_assured": 1000, "birth_date": "1960-03-01"}
BORN |= {"issue_date": "2020-12-31"}
OWN = ROW | {"product": "own"}
CLAIM = OWN | {"state": "sick", "waiting_period": 0.5, "annuity_frequency": "monthly"}
MEMBER = {"age": 58, "service": 12, "salary": 50_000, "account": 900, "accrued_pension": 7000}
QX = (3e-4 * 1.07 ** np.arange(115)).tolist()

# For each column: a row, and another value for it.
CELLS = {
    "product": (ROW, "term"),
    "issue_age": (ROW, 61),
    "sum_assured": (ROW, 2000),
    "duration": (ROW, 3),
    "duration_months": (ROW | {"duration": None}, 30),
    "birth_date": (BORN, "1950-03-01"),
    "issue_date": (BORN, "2015-12-31"),
    "deferral": (ROW, 3),
    "term": (ROW, 11),
    "premium_term": (ROW, 5),
    "premium": (ROW, 70),
    "maturity_date": (BORN | {"product": "term", "maturity_date": "2035-12-31"}, "2040-06-30"),
    "premium_end_date": (BORN, "2030-12-31"),
    "instalment_premium": (ROW, 70),
    "paid_up": (ROW, "yes"),
    "count": (ROW, 2),
    "premium_frequency": (ROW, "monthly"),
    "annuity_frequency": (ANNUITY, "monthly"),
    "annuity_timing": (ANNUITY, "arrears"),
    "claim_timing": (ROW, "immediate"),
    "guarantee": (ANNUITY, 5),
    "benefit_growth": (ROW, 0.02),
    "benefit_step": (ROW, 10),
    "maturity_benefit": (ROW, 500),
    "age_rating": (ROW, 2),
    "extra_force": (ROW, 0.01),
    "mortality_multiple": (ROW, 2),
    "rating_term": (ROW | {"extra_force": 0.01}, 5),
    "interest_rate": (ROW, 0.02),
    "life_id": (ROW, "a"),
    "joint_type": (TWO, "joint"),
    "second_age": (TWO, 70),
    "second_birth_date": (
        BORN | {"joint_type": "joint", "second_birth_date": "1965-01-01"},
        "1950-01-01",
    ),
    "second_age_rating": (TWO, 2),
    "second_extra_force": (TWO, 0.01),
    "second_mortality_multiple": (TWO, 2),
    "reversion": (TWO, 0.5),
    "second_reversion": (TWO, 0.5),
    "survivor_premium": (TWO, 0.5),
    "state": (TWO, "first_only"),
    "waiting_period": (CLAIM, 1),
    "benefit_period": (CLAIM, 2),
    "time_in_state": (CLAIM, 1),
}


def cases(place, start, /, row=ROW, command="value", basis=DATED, **changes):
    """`start` goes at the dotted `place`, and each change is made in it alone. __ is a dot."""
    return [
        pytest.param(
            command,
            row,
            put(basis, place, start),
            path := ".".join([*filter(None, [place]), *key.split("__")]),
            new,
            id=path,
        )
        for key, new in changes.items()
    ]


def put(basis, path, value):
    if not path:
        return basis | value
    basis = inner = copy.deepcopy(basis)
    *steps, last = (int(step) if step.isdigit() else step for step in path.split("."))
    for step in steps:
        inner = inner[step] if isinstance(inner, list) else inner.setdefault(step, {})
    inner[last] = copy.deepcopy(value)
    return basis


def law(name, **parameters):
    """Each parameter is its value and another."""
    start = {"law": name} | {key: pair[0] for key, pair in parameters.items()}
    return cases("mortality", start, **{key: pair[1] for key, pair in parameters.items()})


def leg(start, /, row=OWN, basis=DATED, **changes):
    product = basis.get("products", {}).get("own", {}) | {"legs": [{}, {"on": "death"}]}
    return cases(
        "products.own.legs.0", start, row, "value", put(basis, "products.own", product), **changes
    )


def plan(start=(), **changes):
    return cases("pension", PLAN | dict(start), MEMBER, "pension", **changes)


def moves(*forces):
    pairs = (("well", "sick"), ("sick", "well"), ("well", "dead"), ("sick", "dead"))
    return [{"from": a, "to": b, "force": x} for (a, b), x in zip(pairs, forces, strict=True)]


def sick(to):
    return [[0.9 - to, to, 0.1], [0.2, 0.6, 0.2], [0, 0, 1]]


STATES = ["well", "sick", "dead"]
MODEL = {"models": {"m": {"states": STATES, "transitions": moves(0.1, 0.3, 0.01, 0.05)}}}
MODEL = DATED | MODEL | {"products": {"own": {"model": "m", "legs": [{"on": "death"}]}}}
EXIT = DATED | {"decrements": {"d": {"force": 0.02}}}
EXIT |= {"products": {"own": {"decrements": ["d"], "legs": [{"on": "death"}]}}}
FULL = DATED | {"expenses": {"renewal": {"per_policy": 5}}, "lapse": {"rates": [0.05]}}
PLAN = {"retirement_age": 65, "salary_growth": 0.03, "accrual": 0.015}
EXITS = {"first_age": 58} | {
    name: [0.02] * 7 for name in ("exact_retirement", "retirement", "withdrawal", "disability")
}
LEAVING = {"service_table": EXITS, "disability_share": 1}
MIXED = [{"weight": 0.5, "law": "constant_force", "mu": mu} for mu in (0.01, 0.05)]
SIDES = (
    ("pricing", "value"),
    ("scenarios.s", "risk"),
    ("profit.experience", "profit"),
    ("profit.reserving", "profit"),
)


def replacements(place, command):
    """The sections that pricing, a scenario or a profit test can have of its own."""
    start, row = {"interest": 0.04}, {"duration": 2}
    own = {"mortality": "ilt", "expenses": {"claim": {"per_policy": 50}}, "lapse": [0.1]}
    # A policy with several states in force must experience the rates on which it is reserved.
    tied = {"profit": {"reserves": "none"}} if place == "profit.experience" else {}
    two = TWO | row | {"joint_type": "joint"}
    other = {"states": ["well", "dead"], "transitions": moves(0, 0, 0.01, 0)[2:3]}
    simple = put(MODEL, "models.m", other)
    other = put(other, "transitions.0.force", 0.03)
    return [
        *cases(place, start, ROW | row, command, interest=0.02, **own),
        *cases(place, start, OWN | row, command, EXIT, decrements={"d": {"force": 0.1}}),
        *cases(place, start, OWN | row, command, simple, models={"m": other}),
        *cases(place, start, two, command, DATED | tied, two_lives={"common_shock": 0.01}),
    ]


# fmt: off
STRESSED = FULL | {"scenarios": {"a": {"mortality_multiple": 2}, "b": {"expense_multiple": 2}}}
KEYS = [
    *cases("", {}, BORN, valuation_date="2027-12-31", age_basis="nearest_birthday"),
    *cases("", {}, ROW | {"other": 50}, columns={"issue_age": "other"}, defaults={"count": 2}),
    *cases("codes.product", {"X": "term"}, ROW | {"product": "X"}, X="endowment"),
    *(case for key, old, new in (
        ("rate", 0.04, 0.03), ("force", 0.04, 0.03), ("discount_rate", 0.04, 0.03),
        ("discount_factor", 0.96, 0.97), ("spot", [0.02, 0.03], [0.02, 0.04]),
        ("forward", [0.02, 0.03], [0.02, 0.04]),
    ) for case in cases("interest", {key: old}, **{key: new})),
    *cases("interest", {"nominal_rate": 0.04, "frequency": 2}, nominal_rate=0.03, frequency=12),
    *cases("interest", {"file": "curve.xlsx", "sheet": "A", "column": "low", "curve": "spot"},
           file="curve2.xlsx", sheet="B", column="high", curve="forward"),
    *cases("interest", {"file": "days.csv", "curve": "spot", "where": {"Date": "2026-12-30"}},
           where={"Date": "2026-12-31"}, unit="percent", compounding="continuous"),
    *cases("interest", {"spot": [0.02, 0.03]}, period="month"),
    *cases("interest", [{"when": {"term": 10}, "rate": 0.01}, {"rate": 0.04}],
           **{"0__when": {"term": 9}}),
    *cases("mortality", {"table": "sult"}, table="ilt", fractional="balducci", multiple=[1, 2]),
    *cases("mortality", [{"when": {"term": {"min": 5, "max": 15}}, "table": "ilt"},
                         {"table": "sult"}],
           **{"0__when": {"term": 9}, "0__when__term__min": 11, "0__when__term__max": 9}),
    *cases("mortality", {"qx": QX}, qx=QX[1:], first_age=1, fractional="constant_force"),
    *cases("mortality", {"lx": list(range(100, -1, -1))}, lx=list(range(90, -1, -1))),
    *cases("mortality", {"qx": QX[:69]}, close=True),
    *cases("mortality", {"table": "table.xlsx", "sheet": "A", "column": "low"},
           sheet="B", column="high"),
    *cases("mortality", {"table": "select.csv", "select_rows": "issue_age"},
           select_rows="attained_age"),
    *cases("mortality", {"table": "blocks.xml", "block": 1}, block=2),
    *cases("mortality", {"qx": QX, "improvement": {"rate": 0.01, "base_year": 2012}},
           improvement__rate=0.02, improvement__base_year=2020),
    *cases("mortality", {"qx": QX, "improvement": {"table": "scale1.csv", "base_year": 2012}},
           improvement__table="scale2.csv"),
    *law("constant_force", mu=(0.02, 0.03)),
    *law("piecewise_force", ages=([0, 65], [0, 66]), mu=([0.01, 0.02], [0.01, 0.03])),
    *law("de_moivre", omega=(100, 110), alpha=(1, 2)),
    *law("gompertz", b=(3e-5, 4e-5), c=(1.1, 1.09)),
    *law("makeham", a=(0.001, 0.002), b=(3e-5, 4e-5), c=(1.1, 1.09)),
    *law("weibull", k=(1e-6, 2e-6), n=(2, 2.2)),
    *law("lognormal", mu=(4.3, 4.4), sigma=(0.2, 0.3)),
    *cases("mortality", {"law": "mixture", "components": MIXED},
           components__0__mu=0.02,
           components=[x | {"weight": w} for x, w in zip(MIXED, (0.2, 0.8), strict=True)]),
    *(case for stage, more in (("first_year", ["of_premium"]), ("claim", []),
                               ("renewal", ["of_premium", "inflation"]))
      for case in cases(f"expenses.{stage}", {"per_policy": 5}, per_policy=9,
                        **dict.fromkeys(["of_sum_assured", *more], 0.02))),
    *cases("expenses.renewal", {"per_policy": 5}, NEW, frequency="monthly", from_issue=True),
    *cases("expenses", {}, NEW, commission=[0.5, 0.1]),
    *cases("expenses.surrender", {}, ROW, "value", FULL, per_policy=9, of_sum_assured=0.02),
    *cases("expenses", [{"when": {"term": 10}, "commission": 0.1}, {}], **{"0__when": {"term": 9}}),
    *cases("lapse", {"rates": [0.05]}, rates=[0.05, 0.1], at=0.5, fractional="udd", frequency=12),
    *cases("lapse", {"rates": [0.05]}, ROW | {"premium_term": 4}, paid_up=True),
    *cases("lapse", [{"when": {"term": 10}, "rates": [0.1]}, {"rates": [0]}],
           **{"0__when": {"term": 9}}),
    *cases("lapse", {"table": "lapse.xlsx", "sheet": "A", "column": "low"},
           table="lapse2.xlsx", sheet="B", column="high"),
    *cases("two_lives", {}, TWO, common_shock=0.01, bereavement=2),
    *(case for key, old, new in (
        ("force", 0.02, 0.03), ("times_mortality", 1, 2), ("rates", [0.02], [0.03]),
        ("table", "sult", "ilt"), ("qx", QX, QX[1:]),
    ) for case in cases("decrements.d", {key: old}, OWN, "value", EXIT, **{key: new})),
    *cases("decrements.d", {"rates": [0.1]}, OWN, "value", EXIT, at=0.5, fractional="balducci"),
    *cases("models.m", MODEL["models"]["m"], OWN, "value", MODEL,
           states=["sick", "well", "dead"], transitions=moves(0.2, 0.3, 0.01, 0.05)),
    *cases("models.m", {"states": STATES, "matrix": sick(0.1)}, OWN, "value", MODEL,
           matrix=sick(0.2)),
    *cases("models.m", {"states": STATES, "matrices": [sick(0.1), sick(0.2)]}, OWN, "value", MODEL,
           matrices=[sick(0.1), sick(0.3)], first_age=59),
    *cases("products.own", {"legs": [{"on": "death"}]}, OWN, "value", EXIT,
           term="for_life", decrements=["d"], legs=[{"on": "survival"}]),
    *cases("products.own", {"legs": [{"on": "death"}]}, OWN, "value", MODEL, model="m"),
    *leg({"on": "death"}, on="survival", start=3, end=8, amount=2, slope=0.1, growth_force=0.02,
         schedule=[1, 2], mortgage_rate=0.05, of="premium"),
    *leg({"on": "death", "mortgage_rate": 0.05}, mortgage_frequency=1),
    *leg({"on": "death", "of": "premiums_paid"}, interest=0.03, of="unearned_premium"),
    *leg({"on": "death", "of": "reserve", "amount": 0.5}, amount=0.7),
    *(case for on in ("survival", "annuity", "premium")
      for case in leg({"on": on}, amount=2, slope=0.1, growth_force=0.02, schedule=[1, 2])),
    *leg({"on": "lapse", "amount": 0.1}, basis=FULL, amount=0.2, schedule=[0, 1], end=5),
    *leg({"on": "annuity", "in": "sick"}, basis=MODEL, **{"in": "well"}),
    *leg({"on": "transition", "to": "dead"}, basis=MODEL, to="sick", **{"from": "sick"}),
    *(case for side in SIDES for case in replacements(*side)),
    *cases("scenarios.s", {"interest": 0.03}, ROW, "risk", FULL,
           mortality_multiple=2, catastrophe=0.01, interest_shift=0.01, lapse_multiple=2,
           expense_multiple=2, inflation_shift=0.01, probability=0.1),
    *cases("scenarios.s", {"mortality_multiple": 0.5}, ROW, "risk", FULL,
           mass_lapse=0.3, adverse_only=True),
    *cases("", {}, ROW, "value", STRESSED, capital={"risks": {"both": ["a", "b"]}}),
    *cases("capital", {"risks": {"a": ["a"], "b": ["b"]}, "correlation": [[1, 0], [0, 1]]},
           ROW, "value", STRESSED, risks={"a": ["a"], "b": ["a"]}, correlation=[[1, 1], [1, 1]]),
    *cases("scenarios.s", {"projection": "fit1.toml", "paths": 2}, ROW, "risk",
           DATED | {"mortality": {"qx": QX}}, projection="fit2.toml", paths=3, seed=1),
    *cases("profit", {"earned_rate": 0.05, "experience": {"mortality": "ilt", "lapse": [0.1]}},
           NEW, "profit", earned_rate=0.06, discount_rate=0.1, reserves="none",
           gain_order=["lapses", "mortality", "expenses", "interest"],
           pre_contract__per_policy=9, pre_contract__of_sum_assured=0.01,
           pre_contract__of_premium=0.1),
    *plan(retirement_age=66, salary_growth=0.02, accrual=0.02, plan="career_average",
          average_years=3, salary_scale={"first_age": 50, "values": list(range(10, 30))},
          death__salary_multiple=2, death__pension_multiple=2, annuity__frequency="monthly",
          annuity__timing="arrears", annuity__guarantee=5, annuity__increase=0.02,
          annuity__factor=11),
    *plan({"plan": "career_average"}, revaluation=0.02),
    *plan({"salary_scale": {"first_age": 50, "values": list(range(10, 30))}},
          salary_scale__first_age=51, salary_scale__values=list(range(20, 40))),
    *plan({"salary_breakpoint": 30_000, "accrual": [{"rate": 0.01, "rate_above": 0.02}]},
          salary_breakpoint=40_000, accrual__0__rate=0.015, accrual__0__rate_above=0.03,
          accrual__0__years=10),
    *plan(LEAVING, early_reduction=0.03, vesting_years=15, deferred_increase=0.02,
          disability_share=0.5, retirement_factors={"first_age": 58, "values": [0.8] * 7},
          **{f"service_table__{name}": [0.05] * 7 for name in [*EXITS, "death"][1:]}),
    *plan({"contributions": {"rate": 0.1, "earned_rate": 0.05}},
          contributions__rate=0.2, contributions__earned_rate=0.06),
    *plan({"health": {"cost": 900}}, health__cost=800, health__age_trend=0.02,
          health__cost_trend=0.02, health__vesting_years=25),
]
# fmt: on
# A law's name comes with its parameters, and a mixture's weights change together.
INSEPARABLE = {"law", "weight"}
# For each key of [input]: a book that can be read in two ways, and the two values.
INPUT = {
    "sheet": ("book.xlsx", "A", "B"),
    "decimal": ("decimal.csv", "point", "comma"),
    "date_order": ("dates.csv", "dmy", "mdy"),
    "encoding": ("accents.csv", "utf-8", "cp1252"),
    "two_digit_years": ("years.csv", "1920-2019", "1930-2029"),
}


def workbook(name, sheets):
    with xlsxwriter.Workbook(name) as book:
        for title, columns in sheets.items():
            sheet = book.add_worksheet(title)
            for k, (header, cells) in enumerate(columns.items()):
                sheet.write_column(0, k, [header, *cells])


def write_files():
    q, years = np.array(QX), np.arange(1, 4)
    for name, label, places, rates in (
        ("table", "age", range(len(q)), q),
        ("curve", "year", years, years / 100),
        ("curve2", "year", years, years / 90),
        ("lapse", "policy_year", years, years / 100),
        ("lapse2", "policy_year", years, years / 90),
    ):
        shares = {"A": 0.5, "B": 0.6}
        sheets = {
            s: {label: places, "low": x * rates, "high": 2 * x * rates} for s, x in shares.items()
        }
        workbook(f"{name}.xlsx", sheets)
    workbook(
        "book.xlsx",
        {s: {k: [x] for k, x in r.items()} for s, r in zip("AB", (ROW, NEW), strict=True)},
    )
    Path("days.csv").write_text("Date,1Y,2Y\n2026-12-30,0.02,0.03\n2026-12-31,0.03,0.04\n")
    select = {str(k): (0.7 + k / 10) * q[k : k + 100] for k in range(4)}
    pl.DataFrame({"age": range(100), **select}).write_csv("select.csv")
    blocks = ""
    for k in (1, 2):
        pl.DataFrame({"age": range(len(q)), "rate": k / 100}).write_csv(f"scale{k}.csv")
        Path(f"fit{k}.toml").write_text(
            'model = "cbd"\nlink = "logit"\nfirst_age = 55\nlast_age = 89\nfirst_year = 2015\n'
            f"k1 = {[-3 - 0.02 * t + 0.01 * k * (t % 2) for t in range(10)]}\n"
            f"k2 = {[0.1 + 0.001 * (t % 3) for t in range(10)]}\n"
        )
        values = "".join(f'<Y t="{age}">{rate / k}</Y>' for age, rate in enumerate(QX))
        blocks += (
            "<Table><MetaData><ScalingFactor>0</ScalingFactor><AxisDef id='Age'><ScaleType>Age"
            "</ScaleType><AxisName>Age</AxisName></AxisDef></MetaData>"
            f"<Values><Axis>{values}</Axis></Values></Table>"
        )
    Path("blocks.xml").write_text(
        "<XTbML><ContentClassification><ContentType>Insured Lives Mortality</ContentType>"
        f"<TableName>Made up</TableName></ContentClassification>{blocks}</XTbML>"
    )
    start = "product;issue_age;sum_assured"
    Path("decimal.csv").write_text(f"{start}\nWL;40;1,250\n")
    Path("dates.csv").write_text(f"{start};issue_date\nWL;40;1000;01/07/2020\n")
    Path("accents.csv").write_bytes(f"{start};office\nWL;40;1000;Genève\n".encode())
    Path("years.csv").write_text(f"{start};issue_date\nWL;20;1000;1-Jul-20\n")


@pytest.fixture(scope="module", autouse=True)
def files(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("inputs"))
        write_files()
        yield


KNOWN = {}  # many cases start from the same run


def figures(*run):
    if repr(run) not in KNOWN:
        KNOWN[repr(run)] = work_out(*run)
    return KNOWN[repr(run)]


def work_out(command, row, basis):
    """The numbers that a run gives for two such rows."""
    stressed = "scenarios" in basis
    book, basis = pl.DataFrame([row, row]), tetens.Basis(**copy.deepcopy(basis))
    if command == "risk":
        found = tetens.risk(book, basis, percentiles=[0.9]).scenarios
    elif command == "profit":
        found = tetens.profit(book, basis, gains=True).summary
    elif command == "pension":
        found = tetens.pension(book, basis).summary
    else:
        found = tetens.value(book, basis, scenarios=stressed).summary
        found = found.select("^(epv_|net_|gross_|loss_|capital).*$")
    return found.select(pl.col(pl.Float64)).fill_null(0).to_numpy()


def differ(before, after):
    return before.shape != after.shape or not np.allclose(before, after, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("name", CELLS)
def test_a_column_changes_the_result(name):
    row, new = CELLS[name]
    income = put(MODEL, "products.own.legs", [{"on": "annuity", "in": "sick"}])
    basis = income if row is CLAIM else DATED
    assert differ(figures("value", row, basis), figures("value", row | {name: new}, basis))


def test_policy_id_labels_a_message():
    with pytest.raises(tetens.InputError, match="policy_id 'P7'"):
        figures("value", ROW | {"policy_id": "P7", "term": -1}, BASIS)


@pytest.mark.parametrize(("command", "row", "basis", "path", "new"), KEYS)
def test_a_key_changes_the_result(command, row, basis, path, new):
    after = figures(command, row, put(basis, path, new))
    if path == "mortality.close":
        with pytest.raises(tetens.InputError, match="close = true"):
            figures(command, row, basis)
    else:
        assert differ(figures(command, row, basis), after)


@pytest.mark.parametrize("key", INPUT)
def test_a_key_of_input_changes_what_is_read(key):
    book, *values = INPUT[key]
    first, second = (tetens.value(book, tetens.Basis(**DATED, input={key: x})) for x in values)
    assert not first.policies.equals(second.policies)


def tables(page, heading):
    """The rows of a page's tables whose header starts so, each as the names in its cells."""
    text = (DOCS / page).read_text(encoding="utf-8")
    for table in re.findall(rf"^\| {heading}.*\n((?:\|.*\n)+)", text, re.MULTILINE):
        for line in table.splitlines():
            yield [set(re.findall(r"`\[*([a-z_]+)\]*`", cell)) for cell in line.split("|")[1:]]


def test_every_documented_column_has_a_case():
    rows = tables("policies.md", r"Column \| Meaning \| Default")
    documented = {name for cells in rows for name in cells[0]}
    assert documented <= {*CELLS, "policy_id"} == set(COLUMNS)
    assert len(documented) > 30


def example_keys(value, named=False):
    """The keys in an example, without those that the user chooses."""
    chosen = ("products", "scenarios", "models", "decrements", "codes")
    for entry in value if isinstance(value, list) else [value]:
        for key, inner in entry.items() if isinstance(entry, dict) else ():
            yield from () if named else [key]
            if key not in ("when", "columns", "defaults", "codes"):
                yield from example_keys(inner, key in chosen and not named)


def test_every_documented_key_has_a_case():
    documented = set()
    for page in DOCS.glob("*.md"):
        for cells in tables(page.name, r"(?:Key|Option)\b"):
            documented |= cells[0]
        for cells in tables(page.name, "`law`"):
            documented |= cells[1]
        for example in re.findall(r"```toml\n(.*?)```", page.read_text(encoding="utf-8"), re.S):
            documented |= set(example_keys(tomllib.loads(example)))
    tried = {key for case in KEYS for key in case.id.split(".")}
    assert len(documented) > 100
    assert documented - tried - INSEPARABLE - {"input", *INPUT} == set()
