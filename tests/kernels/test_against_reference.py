"""Random books on random bases: the whole engine, and each route alone."""

import datetime
from collections import Counter

import numpy as np
import polars as pl
import pytest

import reference
import tetens
from reference import generate
from tetens.io.books import Batch
from tetens.kernels import layout as at
from tetens.portfolio.valuation.batches import value_batch
from tetens.runs.opening import open_reading


def routes_alone(rows, basis):
    """Hold each route to the reference and to the others, and count the rows that it takes."""
    book = pl.DataFrame(rows, infer_schema_length=None)
    reading = open_reading(book, tetens.Basis(**basis))[1]
    runs = {name: value_batch(reading, Batch(book), 1, routes=[name]) for name in at.ROUTES}
    taken = Counter()
    for k, row in enumerate(rows):
        others = [reference.value(row, basis)]
        for name, run in runs.items():
            if run.states[k] == at.PENDING:
                continue
            assert run.states[k] in (at.VALUED, at.NOT_IN_FORCE), (name, row)
            got = {column: float(values[k]) for column, values in run.amounts.items()}
            got["in_force"] = run.states[k] == at.VALUED
            for other in others:
                reference.assert_close(got, other, {**row, "route": name})
            others.append(got)
            taken[name] += 1
    return taken


@pytest.mark.parametrize("style", generate.STYLES)
@pytest.mark.parametrize("seed", range(12))
def test_engine(seed, style, tmp_path, checked):
    rng = np.random.default_rng([seed, generate.STYLES.index(style)])
    basis = generate.random_basis(rng, tmp_path)
    checked(generate.random_rows(rng, basis, 12, style), basis)


@pytest.mark.parametrize(
    ("style", "fewest"),
    [
        ("annual", {"lookup": 10, "sweep": 60}),
        ("level", {"lookup": 3, "sweep": 20}),
        ("yearly", {}),
        ("any", {}),
    ],
)
def test_each_route_on_any_basis(style, fewest, tmp_path):
    rng, taken = np.random.default_rng([99, generate.STYLES.index(style)]), Counter()
    for _ in range(18):
        basis = generate.random_basis(rng, tmp_path)
        taken += routes_alone(generate.random_rows(rng, basis, 10, style), basis)
    assert taken["general"] == 180
    assert all(taken[name] >= count for name, count in fewest.items()), taken


@pytest.mark.parametrize("rate", [-0.02, -1e-9, 0, 1e-12, 1e-6, 0.04, 0.5])
@pytest.mark.parametrize("kind", ["law", "table"])
def test_each_route_on_plain_rows(rate, kind):
    rng = np.random.default_rng([7, int(1e4 * (1 + rate))])
    table = {"qx": np.minimum(2e-4 * 1.08 ** np.arange(116), 1).tolist()}
    basis = {"interest": rate, "mortality": {"table": "sult"} if kind == "law" else table}
    if rate in (0, 0.04):
        basis["pricing"] = {"interest": 0.02, "mortality": "ilt"}
    rows = generate.random_rows(rng, basis, 40, "annual")
    plain = ({**row, "deferral": None, "premium_term": None} for row in rows)
    taken = routes_alone([row for row in plain if row["duration"] <= (row["term"] or 99)], basis)
    assert all(taken[name] >= 15 for name in at.ROUTES), taken


@pytest.mark.parametrize("multiple", [0.5, 2])
def test_a_multiple_scales_the_rates_of_an_improved_law(multiple, checked):
    improvement = {"rate": 0.0185, "base_year": 2012}
    basis = {
        "valuation_date": datetime.date(2026, 12, 31),
        "interest": -0.02,
        "mortality": {"table": "ilt", "fractional": "udd", "improvement": improvement},
    }
    row = {"product": "annuity", "issue_age": 21, "sum_assured": 1, "duration": 3}
    checked([row, {**row, "mortality_multiple": multiple}], basis)


@pytest.mark.parametrize("style", generate.STYLES)
@pytest.mark.parametrize("seed", range(5))
def test_each_route_with_lapses(seed, style, tmp_path):
    rng = np.random.default_rng([5, seed, generate.STYLES.index(style)])
    basis = {**generate.random_basis(rng, tmp_path), "lapse": generate.random_lapse(rng)}
    if seed % 2:
        basis["pricing"] = {**basis.get("pricing", {}), "lapse": generate.random_lapse(rng)}
    taken = routes_alone(generate.random_rows(rng, basis, 12, style), basis)
    assert taken["general"] == 12


@pytest.mark.parametrize("style", ["annual", "level"])
@pytest.mark.parametrize("seed", range(6))
def test_the_sweep_with_lapses(seed, style):
    rng = np.random.default_rng([6, seed])
    interest = {"spot": [0.02, 0.03, 0.035]} if style == "annual" else generate.random_rate(rng)
    basis = {"interest": interest, "lapse": generate.random_lapse(rng)}
    basis["mortality"] = {"qx": np.minimum(2e-4 * 1.08 ** np.arange(116), 1).tolist()}
    if seed % 2:
        basis["expenses"] = generate.random_expenses(rng)
    if seed % 3 == 2:
        basis["pricing"] = {"lapse": generate.random_lapse(rng)}
    assert routes_alone(generate.random_rows(rng, basis, 30, style), basis)["sweep"] >= 10


def test_a_mixture_whose_part_ends_with_an_infinite_density():
    parts = [
        {"law": "constant_force", "mu": 0.05},
        {"law": "de_moivre", "omega": 100, "alpha": 0.5},
    ]
    mortality = {"law": "mixture", "components": [{"weight": 0.5, **part} for part in parts]}
    row = {"product": "term", "issue_age": 90, "sum_assured": 1, "term": 15}
    routes_alone([row], {"interest": 0.04, "mortality": mortality})
