"""Experience studies, against textbooks, SciPy, a day-by-day count and known laws."""

import calendar
import json
import math
from collections import Counter
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import tetens
from tetens.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::tetens.ValuationWarning")

HERE = Path(__file__).parents[1]
LINES = (HERE / "cases" / "textbook_models.jsonl").read_text(encoding="utf-8").splitlines()
CASES = [case for case in map(json.loads, LINES) if case["topic"] == "estimation"]
LAW = {"a": 0.004, "b": 2e-5, "c": 1.1}
DAY = timedelta(1)
SULT = tetens.Basis(interest=0.04, mortality="sult")


def aged(entry, exit, died, **more):
    return pl.DataFrame({"entry_age": entry, "exit_age": exit, "status": died, **more})


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_textbook(case):
    given = case["given"]
    origin, unit = (40, 12) if "time_unit" in given else (0, 1)
    rows = [
        (origin + r["entry"] / unit, origin + r["exit"] / unit, r["died"], r.get("count", 1))
        for r in given["records"]
    ]
    entry, last, died, count = zip(*rows, strict=True)
    study = tetens.experience(aged(entry, last, died, count=count), event=True)
    found = {
        "nelson": lambda: study.survival.filter(pl.col("time") <= 7)["nelson_aalen"][-1],
        "exact": lambda: study.rates.filter(age=65)["qx"].item(),
        "actuarial": lambda: study.rates["actuarial_qx"].item(),
        "greenwood": lambda: study.survival["kaplan_meier_variance"][-1] ** 0.5,
    }[case["id"].split("-")[0]]()
    assert found == approx(case["value"], rel=1e-9)


@pytest.mark.filterwarnings("ignore:The confidence interval")
def test_kaplan_meier_and_poisson_intervals_agree_with_scipy():
    from scipy import stats

    rng = np.random.default_rng(1)
    times, died = rng.integers(1, 60, 400) / 4, rng.random(400) < 0.6
    study = tetens.experience(aged(0 * times, times, died), event=True)
    ours, theirs = study.survival, stats.ecdf(stats.CensoredData.right_censored(times, ~died)).sf
    at, band = ours["time"].to_numpy(), theirs.confidence_interval(method="log-log")
    for name, curve in (("", theirs), ("_low", band.low), ("_high", band.high)):
        assert ours[f"kaplan_meier{name}"].to_numpy() == approx(curve.evaluate(at), nan_ok=True)
    d, years = died.sum(), times.sum()
    assert stats.poisson.sf(d - 1, study.summary["force_low"][-1] * years) == approx(0.025)
    assert stats.poisson.cdf(d, study.summary["force_high"][-1] * years) == approx(0.025)


def days_since(origin, until):
    """Each day, with its whole years since `origin` and its length in years."""
    months, day = 0, origin
    while day <= until:
        year, month = divmod(origin.year * 12 + origin.month + months, 12)
        after = date(year, month + 1, min(origin.day, calendar.monthrange(year, month + 1)[1]))
        for k in range((after - day).days):
            yield day + k * DAY, months // 12, 1 / 12 / (after - day).days
        months, day = months + 1, after


@pytest.mark.parametrize("scale", ["age", "policy_year"])
def test_exposure_day_by_day(scale):
    start, end = date(2019, 3, 1), date(2024, 2, 29)
    edges = [start - DAY, start, date(2020, 2, 29), date(2021, 2, 28), date(2022, 1, 31), end]
    edges += [end + DAY]
    rows = [
        (born, issued, left, "in force" if left is None else status, 1 + issued.day)
        for born in (date(2016, 2, 29), date(2017, 1, 31), date(2017, 3, 1))
        for issued in (date(2018, 2, 28), *edges)
        for left, status in [(None, ""), *((x, s) for x in edges for s in ("died", "lapsed"))]
        if left is None or left >= issued
    ]
    years, amounts, deaths, rest = Counter(), Counter(), Counter(), Counter()
    for born, issued, left, status, amount in rows:
        origin, first = (born, 0) if scale == "age" else (issued, 1)
        died_in = None
        for day, year, length in days_since(origin, end + 366 * DAY):
            if max(start, issued) <= day <= min(left or end, end):
                years[year + first] += length
                amounts[year + first] += length * amount
                if day == left and status == "died":
                    deaths[year + first] += 1
                    died_in = year
            elif year == died_in:
                rest[year + first] += length
    names = ["birth_date", "issue_date", "exit_date", "status", "amount"]
    census = pl.DataFrame(rows, names, orient="row")
    rates = tetens.experience(census, event="Died", start=start, end=end, scale=scale).rates
    for name, slow in (
        ("exposure", years),
        ("exposure_amount", amounts),
        ("actuarial_exposure", years + rest),
        ("actual", {year: deaths[year] for year in years}),
    ):
        assert dict(rates.select(scale, name).rows()) == approx(dict(slow), rel=1e-9)


def simulated(rows, seed):
    rng, (a, b, c) = np.random.default_rng(seed), LAW.values()
    age, issued = (
        rng.integers(30, 90, rows),
        np.datetime64("2005-01-01") + rng.integers(0, 7000, rows),
    )
    ageing = np.log1p(rng.exponential(size=rows) * math.log(c) / (b * c**age)) / math.log(c)
    death, lapse = np.minimum(ageing, rng.exponential(1 / a, rows)), rng.exponential(25, rows)
    left = issued + (np.minimum(death, lapse) * 365.25).astype(int)
    status = np.where(death < lapse, "death", "lapse")
    return pl.DataFrame(
        {"issue_age": age, "issue_date": issued, "exit_date": left, "status": status}
    )


def test_a_known_law_comes_back_and_gives_its_reserve(tmp_path):
    true = tetens.Basis(interest=0.04, mortality={"law": "makeham", **LAW})
    period, file = {"start": "2012-01-01", "end": "2024-12-31"}, tmp_path / "fitted.csv"
    study = tetens.experience(
        simulated(150_000, 2), true, event="death", fit="makeham", table=file, **period
    )
    fit, error = study.fits.row(0, named=True), study.summary["actual"][-1] ** -0.5
    for name, value in LAW.items():
        assert abs(fit[name] - value) < 3 * fit[f"{name}_se"] < 0.3 * value
    assert study.summary["ratio"][-1] == approx(1, abs=3 * error)
    book = pl.DataFrame({"issue_age": [50, 60, 70]}).with_columns(
        product=pl.lit("whole_life"), sum_assured=1000, duration=10, premium=0
    )
    fitted = tetens.Basis(interest=0.04, mortality=file)
    ours, theirs = (tetens.value(book, on).policies["loss_mean"].sum() for on in (fitted, true))
    assert ours == approx(theirs, rel=error)  # a reserve moves by under a third of the force


@pytest.mark.parametrize("law", ["gompertz", "makeham"])
def test_a_fit_is_the_maximum_and_its_errors_are_the_curvature(law):
    rng = np.random.default_rng(3)
    entry = rng.uniform(20, 90, 5000)
    life = np.log1p(rng.exponential(size=5000) * 0.1 / (2e-5 * np.exp(0.1 * entry))) / 0.1
    life = np.minimum(life, rng.exponential(100, 5000))
    last, died = entry + np.minimum(life, 10), life < 10
    fit = tetens.experience(aged(entry, last, died), event=True, fit=law).fits.row(0, named=True)

    def likelihood(x):
        a, b, c = x[0], math.exp(x[1]), math.exp(x[2])
        return (
            np.log(a + b * c ** last[died]).sum()
            - (a * (last - entry) + b * (c**last - c**entry) / x[2]).sum()
        )

    x, free = np.array([fit["a"], *np.log([fit["b"], fit["c"]])]), slice(law == "gompertz", 3)
    errors = np.array([fit["a_se"] or 0, fit["b_se"] / fit["b"], fit["c_se"] / fit["c"]])
    steps = 1e-3 * np.diag(errors)[free]
    assert fit["log_likelihood"] == approx(likelihood(x), rel=1e-10)
    assert all(abs(likelihood(x + h) - likelihood(x - h)) < 1e-6 for h in steps)
    bends = [
        [
            sum(i * j * likelihood(x + i * g + j * h) for i in (1, -1) for j in (1, -1))
            for g in steps
        ]
        for h in steps
    ]
    assert np.diag(np.linalg.inv(-np.array(bends) / 4e-6)) == approx(1, rel=1e-2)


def test_expected_follows_when_ratings_and_improvement():
    improved = {"qx": [0.01] * 100, "improvement": {"rate": 0.02, "base_year": 2010}}
    mortality = [{"when": {"sex": "F"}, **improved}, {"law": "makeham", **LAW}]
    basis = tetens.Basis(interest=0, mortality=mortality, valuation_date="2025-12-31")
    census = pl.DataFrame(
        {
            "sex": ["female", "M"],
            "mortality_multiple": [None, 2],
            "age_rating": [0, 3],
            "amount": [5, 7],
        }
    ).with_columns(
        issue_age=50, issue_date=date(2015, 1, 1), exit_date=date(2017, 12, 31), status=1
    )
    found = tetens.experience(census, basis, event=1, end="2020-12-31", by="sex").summary
    a, b, c = LAW.values()
    male = 2 * (3 * a + b * (c**56 - c**53) / math.log(c))
    female = -sum(math.log(1 - 0.01 * 0.98**k) for k in (5, 6, 7))
    assert found["expected"].to_list() == approx([male, female, male + female], rel=1e-12)
    assert found["ratio_amount"].to_list() == approx(
        [1 / male, 1 / female, 12 / (7 * male + 5 * female)], rel=1e-12
    )
    assert found["sex"].to_list() == ["M", "female", None]


def test_expected_follows_select_rates(tmp_path):
    file = tmp_path / "select.csv"
    file.write_text(
        "age,q[x],q[x]+1,qx+2\n50,0.01,0.02,0.03\n51,0.015,0.025,0.04\n52,0.02,0.03,0.05\n"
    )
    basis = tetens.Basis(
        interest=0,
        mortality={"table": file, "select_rows": "issue_age", "fractional": "constant_force"},
    )
    census = aged([50.5], [53.0], [True], issue_age=[50])
    rates = tetens.experience(census, basis, event=True, scale="policy_year").rates
    assert rates["expected"].to_numpy() == approx(-np.log([0.99, 0.98, 0.97]) * [0.5, 1, 1])
    with pytest.raises(tetens.InputError, match="give issue_age"):
        tetens.experience(census.drop("issue_age"), basis, event=True)
    with pytest.raises(tetens.InputError, match=r"row 1.*has no rate at age 55"):
        tetens.experience(census.with_columns(exit_age=60), basis, event=True)


def test_transition_forces():
    moves = tetens.experience(HERE.parent / "data" / "experience_states.csv").transitions
    found = {(i, j): mu for i, j, mu in moves.filter(age=61)["state", "to_state", "force"].rows()}
    healthy, sick = 0.4 + 0.1 + 1 + 1, 0.5 + 1
    assert found == approx(
        {
            ("healthy", "sick"): 1 / healthy,
            ("healthy", "dead"): 0,
            ("sick", "healthy"): 1 / sick,
            ("sick", "dead"): 0,
        }
    )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("40,2020-01-01,2019-01-01,death", "'exit_date': '2019-01-01' is before issue_date"),
        ("40,2020-01-01,,death", "'exit_date': the empty cell leaves"),
        ("40,2020-01-01,,lapse", "'exit_date': the empty cell would keep"),
        ("40,2020-01-01,2021-02-30,lapse", "'exit_date': '2021-02-30' is not a date"),
        ("40,2020-01-01,2021-01-01,", "'status': the empty cell does not say"),
        ("40,,2021-01-01,lapse", "'issue_date': the empty cell cannot"),
        ("forty,2020-01-01,,active", "'issue_age': 'forty' is not a number"),
        ("129,2020-01-01,,active", "'issue_age': '129.*older than 130"),
    ],
)
def test_bad_rows(tmp_path, row, message):
    file = tmp_path / "census.csv"
    good = "40,2020-01-01,2021-01-01,death\n40,2020-01-01,2021-01-01,lapse"
    file.write_text(f"issue_age,issue_date,exit_date,status\n{good}\n{row}\n")
    with pytest.raises(tetens.InputError, match=rf"census.csv, row 3 \(line 4\), column {message}"):
        tetens.experience(file, event="death", end="2024-12-31")


def test_pieces_change_no_figure_and_no_row_number(monkeypatch):
    census = simulated(300, 4).with_columns(mortality_multiple=1 + pl.col("issue_age") % 2)
    options = {"event": "death", "end": "2024-12-31", "by": "status"}
    whole = tetens.experience(census, tetens.Basis(), **options)
    monkeypatch.setattr("tetens.analysis.experience.tally._PIECE_ROWS", 64)
    monkeypatch.setattr("tetens.analysis.experience.tally._MERGE_ROWS", 50)
    cut = tetens.experience(census, tetens.Basis(), **options)
    assert_frame_equal(cut.rates, whole.rates)
    assert_frame_equal(cut.survival, whole.survival)
    census[200, "issue_age"] = -1
    with pytest.raises(tetens.InputError, match="row 201, column 'issue_age': '-1'"):
        tetens.experience(census, **options)


def test_expected_is_the_integral_of_each_record_s_own_force():
    rng, (a, b, c) = np.random.default_rng(5), LAW.values()
    entry, multiple, extra = (
        rng.uniform(60, 70, 500),
        rng.integers(1, 3, 500),
        rng.integers(0, 2, 500) / 100,
    )
    last = entry + rng.uniform(0, 10, 500)
    census = aged(entry, last, [1] * 500, mortality_multiple=multiple, extra_force=extra)
    basis = tetens.Basis(interest=0, mortality={"law": "makeham", **LAW})
    hazard = (a * multiple + extra) * (last - entry) + multiple * b * (
        c**last - c**entry
    ) / math.log(c)
    assert tetens.experience(census, basis, event=1).summary["expected"][-1] == approx(
        hazard.sum(), rel=1e-9
    )


def test_a_misspelt_event_and_a_hole_are_refused():
    census = aged([40, 50], [41, 51], ["death", "lapse"])
    with pytest.raises(tetens.InputError, match="did you mean 'death'"):
        tetens.experience(census, event="deaht")
    with pytest.raises(tetens.InputError, match="no exposure at age 41"):
        _ = tetens.experience(census, event="death").table


def test_the_command_writes_a_table_for_each_group(tmp_path, capsys):
    table, page = tmp_path / "table.csv", tmp_path / "fit.html"
    words = ["experience", str(HERE.parent / "data" / "experience_census.csv"), "--by", "sex"]
    words += ["--event", "death", "--end", "2025-12-31", "--fit", "gompertz"]
    assert main([*words, "--table", str(table), "--report", str(page)]) == 0
    assert "Total" in capsys.readouterr().out
    assert page.read_text(encoding="utf-8").count("<polyline") == 2
    life = tetens.Life(70, tetens.Basis(interest=0, mortality={"table": table, "column": "F"}))
    assert life.death_probability() == approx(pl.read_csv(table).filter(age=70)["F"].item())


def warnings_of(statuses, event, basis=None, **more):
    census = aged([60.0] * len(statuses), [61.5] * len(statuses), statuses, **more)
    return " ".join(tetens.experience(census, basis, event=event).warnings)


def test_a_status_that_is_nearly_the_event_is_pointed_out():
    said = warnings_of(["Death", "Deaths", "Deaths", "Accidental death", "Lapse"], "death")
    assert "'Deaths' (2 of the records)" in said
    assert "'Accidental death'" in said
    assert "Lapse" not in said
    assert not warnings_of(["cause 1", "cause 2"], "cause 1")


def test_another_event_is_not_quietly_set_against_expected_deaths():
    assert "expects is deaths" in warnings_of(["Died", "Lapse"], "lapse", SULT)
    assert not warnings_of(["Died", "Lapse"], "died", SULT)


def test_an_unread_count_is_pointed_out():
    assert "'No of lives' looks like count" in warnings_of(["d"], "d", **{"No of lives": [9]})
    assert not warnings_of(["d"], "d", **{"Policy No": [9]})


def test_a_basis_written_for_a_book_with_other_headers():
    basis = tetens.Basis(
        interest=0.04, mortality={"law": "constant_force", "mu": 0.1}, columns={"count": "Lives"}
    )
    study = tetens.experience(aged([60.0], [62.0], ["d"], count=[3]), basis, event="d")
    assert study.summary["expected"].item() == approx(3 * 2 * 0.1)


def test_every_other_word_for_death_is_pointed_out():
    said = warnings_of(["Death", "Died", "Deceased", "DTH", "Declined", "Lapse"], "Death")
    assert all(f'--event "{word}"' in said for word in ("Died", "Deceased", "DTH"))
    assert "Declined" not in said and "Lapse" not in said
    assert not warnings_of(["Death", "Died", "Deceased"], ["Death", "Died", "Deceased"])
    assert not warnings_of(["Death", "Died", "Lapse"], "Lapse")


def leaving(status, **options):
    rows = [
        (date(2020, 3, 15), 40, date(2021, 3, 15), status),
        (date(2020, 6, 1), 35, date(2021, 6, 2), status),
        (date(2020, 9, 10), 50, date(2021, 2, 10), status),
        (date(2020, 1, 1), 45, None, "in force"),
        *options.pop("more", ()),
    ]
    census = pl.DataFrame(rows, ["issue_date", "issue_age", "exit_date", "status"], orient="row")
    usual = {"end": "2022-12-31", "scale": "policy_year"}
    return tetens.experience(census, event=status, **usual | options)


@pytest.mark.parametrize("status", ["lapse", "Surrendered", "W"])
def test_a_lapse_on_an_anniversary_ends_the_year_before(status):
    rates = leaving(status).rates
    assert rates["actual"].to_list() == [2, 1, 0]
    assert rates["actuarial_exposure"].to_list() == approx([4, 2, 1])
    assert leaving(status, scale="age").rates.filter(age=40)["exposure", "actual"].row(0) == (1, 1)
    # Studies that adjoin count it once, with the year that it ends.
    before, after = leaving(status, end="2021-03-14"), leaving(status, start="2021-03-15")
    assert (before.summary["actual"].item(), after.summary["actual"].item()) == (2, 1)


def test_other_events_on_an_anniversary_start_the_next_year():
    more = [(date(2020, 2, 29), 30, date(2021, 2, 28), x) for x in ("death", "code 7")]
    died, other = leaving("death", more=more[:1]), leaving("code 7", more=more[1:])
    assert died.rates["actual"].to_list() == other.rates["actual"].to_list() == [1, 3, 0]
    assert "anniversaries" not in " ".join(died.warnings)
    assert "2 of the events fall on policy anniversaries" in other.warnings[0]


def test_calendar_years():
    census = pl.DataFrame(
        {
            "issue_date": [date(2017, 7, 1), date(2019, 4, 1), date(2019, 1, 1)],
            "exit_date": [date(2020, 12, 31), date(2021, 1, 1), None],
            "status": ["death", "death", "in force"],
        }
    ).with_columns(issue_age=60)
    basis = tetens.Basis(interest=0, mortality={"law": "makeham", **LAW})
    options = {"event": "death", "start": "2019-01-01", "end": "2021-06-30"}
    study = tetens.experience(census, basis, scale="calendar_year", **options)
    day, (a, b, c) = 1 / 12 / 31, LAW.values()
    ages = [
        [(61.5, 62.5), (60, 60.75), (60, 61)],
        [(62.5, 63.5), (60.75, 61.75), (61, 62)],
        [(61.75, 61.75 + day), (62, 62.5)],
    ]
    hazards = [sum(a * (y - x) + b * (c**y - c**x) / math.log(c) for x, y in xs) for xs in ages]
    assert study.rates["calendar_year", "actual"].rows() == [(2019, 0), (2020, 1), (2021, 1)]
    assert study.rates["exposure"].to_list() == approx([2.75, 3, 0.5 + day])
    assert study.rates["expected"].to_list() == approx(hazards, rel=1e-8)
    assert study.survival["time"].to_list() == approx([2021, 2021 + day], abs=1e-9)
    with pytest.raises(tetens.InputError, match="fall in no calendar year"):
        tetens.experience(aged([60], [61], ["d"]), event="d", scale="calendar_year")
