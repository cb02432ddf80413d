"""Pension plans, against textbook figures and a member-by-member reference."""

import json
import math
from functools import cache
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tetens
from tetens.cli import main

ROOT = Path(__file__).parents[2]
LINES = (ROOT / "tests/cases/textbook_models.jsonl").read_text(encoding="utf-8").splitlines()
CASES = {case["id"]: case for case in map(json.loads, LINES) if case["topic"] == "pension"}
SIMPLE = {"retirement_age": 65, "salary_growth": 0.03, "accrual": 0.015}
ONE = {"age": [50], "service": [10.0], "salary": [1000.0]}


def run(members, plan, *by, **basis):
    basis = {"interest": 0.05, "mortality": "sult", **basis}
    return tetens.pension(pl.DataFrame(members), tetens.Basis(pension=plan, **basis), by)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("pension-tuc-liability", "liability_tuc"),
        ("pension-tuc-normal-cost", "normal_cost_tuc"),
        ("pension-replacement-ratio", "replacement_ratio"),
    ],
)
def test_textbook(name, column):
    given, value = CASES[name]["given"], CASES[name]["value"]
    accrual = dict(given["accrual"])
    plan = SIMPLE | {"salary_breakpoint": accrual.pop("salary_breakpoint"), "accrual": accrual}
    members = pl.DataFrame(given["members"]).rename({"last_year_salary": "salary"})
    result = run(members, plan | {"annuity": {"factor": 11}}, interest=0.06, mortality="ilt")
    digit = 10.0 ** (math.floor(math.log10(value)) - 9)
    assert result.summary[column][-1] == pytest.approx(value, rel=0, abs=0.51 * digit)


FORWARD, B = [0.02, 0.03, 0.06, 0.045], {"M": 4e-6, "F": 2e-6}
LAWS = [{"when": {"sex": s}, "law": "makeham", "a": 2e-4, "b": b, "c": 1.124} for s, b in B.items()]
AGES = range(50, 67)
TABLE = {
    "first_age": 50,
    "exact_retirement": [{60: 0.3, 65: 0.6}.get(x, 0) for x in AGES],
    "retirement": [0.08 * (x >= 57) for x in AGES],
    "withdrawal": [0.05] * 17,
    "disability": [0.01] * 17,
}
SCALE = [1 + 0.3 * math.sin(x / 9) for x in range(40, 75)]
FULL = SIMPLE | {
    "salary_scale": {"first_age": 40, "values": SCALE},
    "accrual": [{"years": 10, "rate": 0.01, "rate_above": 0.03}, {"years": 15, "rate": 0.02}],
    "salary_breakpoint": 60_000,
    "early_reduction": 0.04,
    "vesting_years": 5,
    "deferred_increase": 0.02,
    "disability_share": 0.8,
    "death": {"salary_multiple": 3, "pension_multiple": 5},
    "annuity": {"frequency": "quarterly", "guarantee": 5, "increase": 0.01},
    "contributions": {"rate": 0.06, "earned_rate": 0.055},
    "health": {"cost": 900, "age_trend": 0.02, "cost_trend": 0.04, "vesting_years": 8},
}


@cache
def v(t):
    whole = math.prod(1 + FORWARD[min(k, 3)] for k in range(int(t)))
    return 1 / whole / (1 + FORWARD[min(int(t), 3)]) ** (t % 1)


def p(sex, x, t):
    return math.exp(-2e-4 * t - B[sex] * 1.124**x * (1.124**t - 1) / math.log(1.124))


@cache
def annuity(sex, y, t):
    """Today's value of 1 a year from age y at time t."""
    alive = (1 if k < 20 else p(sex, y, k / 4) for k in range(320))
    return sum(1.01 ** (k // 4) * v(t + k / 4) * a / 4 for k, a in enumerate(alive))


def exits(table, sex, x):
    """(cause, time, chance)."""
    active = 1.0
    for k, y in enumerate(range(x, 67)):
        q = {name: rates[y - 50] for name, rates in table.items() if name != "first_age"}
        exact = q.pop("exact_retirement")
        yield "retirement", k, active * exact
        active *= 1 - exact
        stay = 1 - sum(q.values())
        if "death" not in q:
            q, stay = {c: r * p(sex, y, 0.5) for c, r in q.items()}, stay * p(sex, y, 1)
            q["death"] = 1 - stay - sum(q.values())
        yield from ((cause, k + 0.5, active * rate) for cause, rate in q.items())
        active *= stay
    yield "retirement", max(67 - x, 0), active


def reference(plan, m):
    x, s, sex = m["age"], m["service"], m["sex"]

    def salary(k):
        return m["salary"] * SCALE[x + k - 40] / SCALE[x - 41] * 1.03 ** (k + 1)

    def mean(t, n):
        overlaps = ((k, min(k + 1, t) - max(k, t - n)) for k in range(-n, math.ceil(t)))
        return sum(salary(k) * share for k, share in overlaps if share > 0) / n

    def formula(years, pay):
        first = 0.01 * min(pay, 60_000) + 0.03 * max(pay - 60_000, 0)
        return min(years, 10) * first + min(max(years - 10, 0), 15) * 0.02 * pay

    def pension(served, paid):
        """For service to one time, on pay and revaluation to another."""
        if "average_years" in plan:
            return formula(s + served, mean(paid, 3))
        total = m["accrued_pension"] * 1.025**paid
        for k in range(math.ceil(served)):
            end = min(k + 1, served)
            earned = formula(s + end, salary(k)) - formula(s + k, salary(k))
            total += earned * 1.025 ** (paid - end)
        return total

    def benefit(cause, t, served, paid):
        amount, y = pension(served, paid), x + t
        if cause == "death":
            return v(t) * (5 * amount + 3 * mean(paid, 1) * (s + served) / (s + t))
        wait = max(65 - y, 0)
        if cause == "withdrawal":
            deferred = 1.02**wait * p(sex, y, wait) * annuity(sex, y + wait, t + wait)
            return amount * deferred * (s + t >= 5)
        return amount * annuity(sex, y, t) * (0.8 if cause == "disability" else 1 - 0.04 * wait)

    out = dict.fromkeys(("epv_health", "health_liability", "health_normal_cost"), 0.0)
    ways = list(exits(plan["service_table"], sex, x))
    for method in ("tuc", "puc"):
        now, later = (
            sum(
                q * benefit(c, t, min(t, n), t if method == "puc" else min(t, n))
                for c, t, q in ways
            )
            for n in (0, 1)
        )
        out |= {f"liability_{method}": now, f"normal_cost_{method}": later - now}
    for cause, t, q in ways:
        if cause == "retirement" and s + t >= 8:
            costs = (900 * 1.02 ** (x + t + k - 65) * 1.04 ** (t + k) for k in range(80))
            epv = q * sum(c * v(t + k) * p(sex, x + t, k) for k, c in enumerate(costs))
            out["epv_health"] += epv
            out["health_liability"] += epv * s / (s + t)
            out["health_normal_cost"] += epv * min(t, 1) / (s + t)
    n, fund = max(65 - x, 0), m["account"]
    for k in range(n):
        fund = fund * 1.055 + 0.06 * salary(k) * 1.055**0.5
    bought = fund * v(n) / annuity(sex, x + n, n)
    out |= {"projected_pension": pension(n, n), "dc_fund": fund, "dc_pension": bought}
    ratios = {"replacement_ratio": pension(n, n), "dc_replacement_ratio": bought}
    out = {name: amount * m["count"] for name, amount in out.items()}
    return out | {name: amount / salary(n - 1) for name, amount in ratios.items()}


@pytest.mark.filterwarnings("ignore::tetens.ValuationWarning")
@pytest.mark.parametrize("deaths", [{}, {"death": [0.007] * 17}])
@pytest.mark.parametrize(
    "kind", [{"average_years": 3}, {"plan": "career_average", "revaluation": 0.025}]
)
def test_against_the_reference(kind, deaths):
    rng, n = np.random.default_rng(8), 60
    members = {
        "age": 50 + np.arange(n) % 20,
        "sex": rng.choice(["M", "F"], n),
        "service": rng.choice([0, 2.5, 4.5, 7, 9.75, 18, 24.25, 31], n),
        "salary": rng.uniform(30e3, 90e3, n),
        "accrued_pension": rng.uniform(0, 9e3, n),
        "account": rng.uniform(0, 5e4, n),
        "count": rng.uniform(0.5, 3, n),
    }
    plan = FULL | kind | {"service_table": TABLE | deaths}
    result = run(members, plan, "sex", interest={"forward": FORWARD}, mortality=LAWS)
    for row in result.members.iter_rows(named=True):
        expected = reference(plan, row)
        assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-9, abs=1e-7)
    assert result.summary["sex"].to_list() == ["F", "M", None]
    women = result.members.filter(sex="F")["liability_puc"].sum()
    assert result.summary["liability_puc"][0] == pytest.approx(women)
    assert result.summary["liability_puc"][-1] == pytest.approx(
        result.members["liability_puc"].sum()
    )


@pytest.mark.filterwarnings("ignore::tetens.ValuationWarning")
def test_counts_stated_factors_and_when(tmp_path):
    (file := tmp_path / "service.csv").write_text("age,lx,rx,dx\n64,1000,200,100\n65,700,700,0\n")
    plan = SIMPLE | {
        "salary_growth": 0,
        "service_table": [
            {"when": {"salary": {"max": 1500}}, "table": str(file)},
            {"first_age": 64, "death": [0.5]},
        ],
        "retirement_factors": {"first_age": 64, "values": [0.9]},
        "annuity": {"factor": {"first_age": 64, "values": [12, 11]}},
    }
    result = run({"age": [64, 64], "service": [10, 10], "salary": [1000, 2000]}, plan)
    expected = [150 * (0.2 * 0.95 * 11.5 / 1.05**0.5 + 0.7 * 11 / 1.05), 300 * 0.5 * 11 / 1.05]
    assert result.members["liability_puc"].to_list() == pytest.approx(expected, rel=1e-12)
    assert "mortality is not used" in result.warnings[0]


def test_improved_mortality_is_that_of_a_deferred_annuity():
    improved = {"table": "sult", "fractional": "udd"}
    improved["improvement"] = {"rate": 0.02, "base_year": 2020}
    on = {"interest": 0.05, "mortality": improved, "valuation_date": "2026-12-31"}
    policy = {"product": "annuity", "issue_age": 50, "deferral": 15, "sum_assured": 150}
    value = tetens.value(pl.DataFrame([policy]), tetens.Basis(**on)).policies["epv_benefits"][0]
    assert run(ONE, SIMPLE, **on).members["liability_tuc"][0] == pytest.approx(value, rel=1e-10)


@pytest.mark.filterwarnings("ignore::tetens.ValuationWarning")
def test_a_flat_rate_agrees_with_a_curve_that_bends_after_all_have_died():
    members = pl.DataFrame({"age": range(69, 49, -1)}).with_columns(
        service=9, salary=7e4, account=0
    )
    flat, curve = (
        run(members, FULL | {"service_table": TABLE}, interest={"forward": rates}).members
        for rates in ([0.05], [0.05] * 120 + [0.06])
    )
    np.testing.assert_allclose(flat.to_numpy(), curve.to_numpy(), rtol=1e-10)


def test_dates_give_age_and_service():
    dated = {"birth_date": ["1977-03-31"], "hire_date": ["2016-12-31"], "salary": [1000.0]}
    result = run(dated, SIMPLE, valuation_date="2026-12-31", age_basis="nearest_birthday")
    assert result.summary.equals(run(ONE, SIMPLE).summary)


def test_no_members_and_plans_without_accrual():
    assert run(pl.DataFrame(ONE).clear(), SIMPLE, "age").summary["liability_puc"].to_list() == [0]
    care = run({"age": [65], "service": [3]}, {"retirement_age": 65, "health": {"cost": 1}})
    assert care.members["health_liability"][0] == pytest.approx(13.5498, abs=5e-5)
    plan = {"retirement_age": 65, "salary_growth": 0, "annuity": {"factor": 10}}
    plan["contributions"] = {"rate": 0.1, "earned_rate": 0}
    with pytest.warns(tetens.ValuationWarning, match="mortality is not used"):
        saved = run(ONE | {"account": [500]}, plan)
    assert saved.members["dc_replacement_ratio"][0] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"accrual": 1.5}, "at most 0.2"),
        ({"vesting_years": 3}, "no member withdraws"),
        ({"early_reduction": 0.03}, "no member retires early"),
        ({"revaluation": 0.02}, "not career_average"),
        ({"salary_breakpoint": 5}, "rate_above"),
        ({"salary_growth": None}, "no salary scale"),
        ({"salary_scale": {"first_age": 20, "values": [1, 2]}}, "extend it to 64"),
        ({"service_table": {"first_age": 20, "withdrawal": [0.1]}}, "must reach 64"),
        ({"service_table": {"first_age": 64, "withdrawal": [5]}}, "withdrawal is 5 at age 64"),
        ({"service_table": {"first_age": 64, "withdrawal": [0.6], "death": [0.6]}}, "over 1"),
        ({"service_table": TABLE}, "disability_share"),
        ({"service_table": TABLE, "disability_share": 0, "annuity": {"factor": 9}}, "57 to 67"),
        ({"service_table": {"first_age": 64, "death": [0.1]}}, "row 1: age = 50: the service"),
    ],
)
def test_bad_plans(change, message):
    with pytest.raises(tetens.InputError, match=message):
        run(ONE, SIMPLE | change)


def test_a_short_table_gives_no_figure():
    with pytest.raises(tetens.InputError, match="age = 50: the basis gives no value"):
        run(ONE, SIMPLE, mortality={"first_age": 40, "qx": [0.01] * 40})


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("M,40,5,lots,0", "salary = 'lots': must be an amount"),
        ("M,40,,100,0", "service is empty: a value is needed"),
        ("M,40,60,100,0", "service = 60, age = 40: service began before"),
        ("M,40.5,5,100,0", "age = 40.5: members are valued at whole ages"),
        ("M,400,5,100,0", "age = 400: must be an age"),
        ("X,40,5,100,0", "sex = 'X': the row fits no entry of mortality"),
    ],
)
def test_bad_rows_leave_no_file(row, message, tmp_path, capsys):
    file, out = tmp_path / "members.csv", tmp_path / "out.csv"
    file.write_text(f"sex,age,service,salary,account\nF,64,5,100,0\n{row}\n")
    basis = ROOT / "data/pension_basis.toml"
    assert main(["pension", str(file), "--basis", str(basis), "--out", str(out)]) == 2
    assert f"members.csv, row 2 (line 3): {message}" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [file]


def test_the_command_writes_rows_and_totals(tmp_path, capsys):
    rows, totals = tmp_path / "rows.csv", tmp_path / "totals.json"
    words = [ROOT / "data/pension_members.csv", "--basis", ROOT / "data/pension_basis.toml"]
    words += ["--out", rows, "--summary", totals, "--by", "division"]
    assert main(["pension", *map(str, words)]) == 0
    total = pl.read_json(totals)["liability_puc"][-1]
    assert pl.read_csv(rows)["liability_puc"].sum() == pytest.approx(total)
    assert f"{total:,.0f}" in capsys.readouterr().out
    assert rows.read_text().splitlines()[1].startswith("001,")


def test_the_summary_workbook_is_formatted(tmp_path):
    members = pl.DataFrame(ONE | {"site": ["north"]})
    basis = tetens.Basis(interest=0.05, mortality="sult", pension=SIMPLE)
    tetens.pension(members, basis, "site", summary=tmp_path / "summary.xlsx")
    header, group, total = openpyxl.load_workbook(tmp_path / "summary.xlsx")["Summary"].rows
    cells = {name.value: cell for name, cell in zip(header, total, strict=True)}
    assert (cells["payroll"].value, cells["payroll"].number_format) == (1000, "#,##0.00")
    assert cells["members"].number_format == "#,##0"
    assert cells["replacement_ratio"].number_format == "0.00%"
    assert cells["payroll"].font.bold
    assert not group[1].font.bold


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".xlsx"])
def test_members_that_went_to_a_file_are_read_back(suffix, tmp_path):
    members = pl.DataFrame({"age": [40, 50], "service": [5, 20], "salary": [30_000, 0]})
    basis = tetens.Basis(interest=0.05, mortality="sult", pension=SIMPLE)
    written = tetens.pension(members, basis, out=tmp_path / f"rows{suffix}")
    assert_frame_equal(
        written.members.drop(members.columns),
        tetens.pension(members, basis).members.drop(members.columns),
    )
    with pytest.raises(tetens.InputError, match="not kept"):
        _ = tetens.pension(members, basis, keep_members=False).members


@pytest.mark.parametrize("header", ["No of members", "Headcount", "Lives", "Member No"])
def test_an_unread_count_is_pointed_out(header, tmp_path, capsys):
    path, basis = tmp_path / "members.csv", tmp_path / "basis.toml"
    path.write_text(f"age,service,salary,{header}\n45,10,50000,25\n", encoding="utf-8")
    plan = "[pension]\nretirement_age = 65\nsalary_growth = 0.03\naccrual = 0.015\n"
    basis.write_text(f'interest.rate = 0.05\nmortality.table = "sult"\n{plan}', encoding="utf-8")
    assert main(["pension", str(path), "--basis", str(basis)]) == 0
    said = capsys.readouterr()
    assert f"Not used {header}" in " ".join(said.out.split())
    assert ("looks like count" in said.err) == (header != "Member No")
