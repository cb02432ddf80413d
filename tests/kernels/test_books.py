"""The books of `tetens bench`: shortcuts against the general kernel, and it against a reference."""

import ast
import datetime
import math
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import reference
import tetens
from reference import markov
from reference.accuracy import tolerance
from tetens import kernels
from tetens.bench import bases, office
from tetens.bench.books import BOOKS
from tetens.io.books import Batch
from tetens.portfolio.engine.routes import forget_prices
from tetens.portfolio.valuation.batches import value_batch
from tetens.runs.opening import open_reading

SHORTCUTS = dict.fromkeys(("plain", "string", "real"), "lookup") | dict.fromkeys(
    ("select", "rated", "few-rated", "lapse", "real-lapse", "term", "term_lapses", "annuity"),
    "sweep",
)
ONE_LIFE = (
    *(*SHORTCUTS, "law", "law-curve", "fractional", "term_constant_force", "term_on_a_law"),
    *("term_exact_ages", "term_to_a_date", "mortgage", "money_back", "annuity_rising"),
    *("annuity_exact_ages", "mixed_select"),
)
CHAINS = (
    *("term_lapses_in_year", "critical_illness", "joint_term"),
    *("income_protection", "three_live_states"),
)


def by_route(name, rows, route):
    book = BOOKS[name].policies(rows)
    reading = open_reading(book, BOOKS[name].basis())[1]
    return book, value_batch(reading, Batch(book), 1, routes=[route])


@pytest.fixture
def settings(monkeypatch, tmp_path):
    """A book's basis as plain keys, with any table in a file, as the reference takes it."""

    def read(name):
        with monkeypatch.context() as patch:
            patch.setattr(bases, "Basis", dict)
            patch.setattr(office, "Basis", dict)
            keys = {key: x for key, x in BOOKS[name].basis().items() if x is not None}
        for k, entry in enumerate(keys["mortality"] if "select" in name else ()):
            entry["table"].write_csv(tmp_path / f"{k}.csv")
            keys["mortality"] = [*keys["mortality"]]
            keys["mortality"][k] = entry | {"table": str(tmp_path / f"{k}.csv")}
        return keys | {"valuation_date": datetime.date(2026, 12, 31)}

    return read


def general_rows(name, rows):
    book, valued = by_route(name, rows, "general")
    return book.with_columns(**valued.amounts, in_force=valued.states == 0).to_dicts()


@pytest.mark.parametrize("name", SHORTCUTS)
def test_a_shortcut_agrees_with_the_general_kernel(name):
    (book, fast), exact = by_route(name, 1500, SHORTCUTS[name]), by_route(name, 1500, "general")[1]
    taken = np.flatnonzero(fast.states == 0)
    assert len(taken) > 1400 and (exact.states == 0).all()
    sizes = book["sum_assured"].to_numpy()
    for column, x in exact.amounts.items():
        allowed = [tolerance(column, x[k], {"sum_assured": sizes[k]}) for k in taken]
        assert (abs(fast.amounts[column] - x)[taken] <= allowed).all(), column


@pytest.mark.parametrize("name", ONE_LIFE)
def test_one_life_against_the_reference(name, settings):
    basis = settings(name)
    for row in general_rows(name, 3):
        cells = {key: x for key, x in row.items() if key not in reference.AMOUNTS}
        reference.assert_close(row, reference.value(cells, basis), cells)


@pytest.mark.parametrize("name", ["two-lives", "real-two-lives"])
def test_two_lives_against_the_reference(name, settings):
    basis = settings(name)
    rows = sorted(general_rows(name, 40), key=lambda row: row["term"])
    for row in [row for row in rows if row["product"] != "whole_life"][:2]:
        cells = {key: x for key, x in row.items() if key not in reference.AMOUNTS}
        reference.assert_close(row, reference.couple_value(cells, basis), cells)


def chain_moments(name, row, basis):
    """An office line's loss, by Thiele's equations. The last two states are claimed and gone."""
    now, end, size = row["duration"], row["term"], row["sum_assured"]
    growth = np.append(0, np.cumsum(np.log1p(basis["interest"]["forward"])))
    tables = {entry["when"]["sex"]: entry["qx"] for entry in basis["mortality"]}
    live = len(basis["models"]["sickness"]["states"]) - 1 if "models" in basis else 1
    per_year = 12 if row["premium_frequency"] == "monthly" else 1

    def v(t):
        return math.exp(-np.interp(t - now, np.arange(len(growth)), growth))

    def lapse(year):
        return basis["lapse"]["rates"][min(year, 4)]

    def forces(year, left):
        def uniform(rates, age):
            return rates[age + year] / (1 - rates[age + year] * (1 - left))

        mu, dying = np.zeros((live + 2, live + 2)), uniform(tables[row["sex"]], row["issue_age"])
        if live > 1:
            mu[:live, -1] = dying * np.array([1, 4, 6][:live])
            mu[0, 1], mu[1, 0] = 0.002 + 5e-5 * 1.1 ** (row["issue_age"] + year + 1 - left), 0.4
            mu[1, 2] += 0.1 * (live == 3)
            return mu
        mu[0, 1] = dying
        if name == "joint_term":
            mu[0, 1] += uniform(tables[row["second_sex"]], row["second_age"])
        elif name == "critical_illness":
            mu[0, 1] += uniform(basis["decrements"]["diagnosis"]["qx"], row["issue_age"])
        else:
            mu[0, 2] = -math.log1p(-lapse(year))
        return mu

    def lump(year, t):
        paid = np.zeros((live + 2, live + 2))
        paid[0, -2] = (size + 75) * v(t)
        return paid

    def due(t):
        paid, month = np.zeros(live + 2), round(12 * t)
        if month < 12 * end:
            paid[1:live] = size / 12
            if month % (12 // per_year) == 0:
                paid[0] -= row["premium"] / per_year * (0.65 if month < 12 else 0.96)
            if month % 12 == 0:
                paid[:live] += 18 * 1.025 ** (t - now) if month else 120
        return paid * v(t)

    def jumps(t):
        if name not in ("joint_term", "critical_illness") or t % 1 or t >= end:
            return []
        return [([[0, 0, lapse(int(t) - 1)], [0] * 3, [0] * 3], 0)]

    return markov.moments(live + 2, now, end, forces, lump, None, due, jumps, 12)


@pytest.mark.parametrize("name", CHAINS)
def test_a_chain_against_thiele(name, settings):
    rows = [row for row in general_rows(name, 60) if 2 < row["term"] - row["duration"] < 7]
    assert len(rows) >= 2
    for row in rows[:2]:
        mean, variance = chain_moments(name, row, settings(name))
        assert row["loss_mean"] == pytest.approx(mean[0], rel=1e-8, abs=1e-10 * row["sum_assured"])
        assert row["loss_variance"] == pytest.approx(variance[0], rel=1e-8)


@pytest.mark.parametrize("name", office.LINES)
def test_a_row_depends_on_neither_threads_nor_neighbours_nor_kept_prices(name):
    book, basis = office.line(name, 9000)
    forget_prices()
    whole = tetens.value(book, basis, threads=1)
    assert_frame_equal(
        tetens.value(book, basis, threads=3).policies, whole.policies, check_exact=True
    )
    forget_prices()
    last = tetens.value(book.reverse()[:50], basis).policies.reverse()
    assert_frame_equal(last, whole.policies[-50:], check_exact=True)
    routes = whole.record["routes"]
    assert sum(routes.values()) == 9000
    assert max(routes, key=routes.get) == SHORTCUTS.get(name, "general")


@pytest.mark.parametrize(
    "change",
    [
        {"term": 11}, {"issue_age": 41}, {"mortality_multiple": 1.5}, {"premium_term": 4},
        {"benefit_step": 50}, {"maturity_benefit": 10}, {"claim_timing": "end_of_year"},
        {"duration": 7.5}, {"interest_rate": 0.01},
    ],
)  # fmt: skip
@pytest.mark.parametrize("expenses", [{"per_policy": 9}, {"of_sum_assured": 0.01}])
def test_policies_on_other_terms_share_no_price(change, expenses, checked):
    improved = {
        "table": "sult",
        "fractional": "udd",
        "improvement": {"rate": 0.02, "base_year": 2010},
    }
    basis = {"interest": 0.03, "mortality": improved, "expenses": {"renewal": expenses}}
    row = {"product": "endowment", "issue_age": 40, "term": 10.5, "duration": 2.5}
    row |= {"sum_assured": 1000, "claim_timing": "immediate", "extra_force": 0.001}
    rows = [row, row | change, row | change | {"sum_assured": 3000}, row | {"sum_assured": 0}]
    checked(rows, basis | {"valuation_date": datetime.date(2026, 12, 31)})


@pytest.mark.parametrize("extra", [0, 1e-13], ids=["sweep", "general"])
def test_a_price_with_improvement_does_not_move_with_the_valuation_date(extra):
    row = {"product": "annuity", "issue_age": 65, "sum_assured": 10_000, "extra_force": extra}
    improvement = {"rate": 0.0125, "base_year": 2016}
    mortality = {"table": "sult", "fractional": "udd", "improvement": improvement}
    days = [datetime.date(2026, 12, 25) + datetime.timedelta(37 * k) for k in range(40)]
    prices = [
        tetens.value(
            pl.DataFrame([row | {"issue_date": "2019-07-01"}]),
            tetens.Basis(interest=0.03, mortality=mortality, valuation_date=day),
        ).policies["net_premium"][0]
        for day in days
    ]
    assert prices == pytest.approx([prices[0]] * len(days), rel=1e-12)
    assert min(abs(prices[0] - x) for x in (174_079.46, 174_599.50)) < 0.01


def test_no_kernel_counts_an_index_from_the_end():
    """They are compiled without that rule. See `kernels.runtime.hints`."""
    for file in Path(kernels.__file__).parent.rglob("*.py"):
        for function in ast.parse(file.read_text("utf-8")).body:
            marks = {ast.unparse(mark) for mark in getattr(function, "decorator_list", ())}
            for node in (
                ast.walk(function) if marks & {"kernel", "stage", "routine", "inline"} else ()
            ):
                if isinstance(node, ast.Subscript):
                    parts = getattr(node.slice, "elts", [node.slice])
                    ends = [getattr(p, end, p) for p in parts for end in ("lower", "upper")]
                    assert not any(isinstance(x, ast.UnaryOp) for x in ends), (file, node.lineno)
