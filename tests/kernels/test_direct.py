"""The general kernel's direct stage, against the same years worked through nodes."""

import itertools

import polars as pl
import pytest

import tetens
from reference.accuracy import tolerance
from tetens.bench.books import BOOKS
from tetens.io.books import Batch
from tetens.kernels import work as to
from tetens.portfolio.engine.routes import engine_for, forget_prices
from tetens.portfolio.valuation.batches import new_block, value_batch
from tetens.runs.opening import open_reading

MODELS = ("disability", "real-disability", "income_protection", "three_live_states")
SHAPES = (
    *({}, {"slope": 0.1}, {"growth_force": 0.05}, {"schedule": [0, 1, 2]}, {"start": 2.5}),
    *({"end": 4.25}, {"of": "reserve"}, {"of": "premium"}, {"of": "premiums_paid"}),
    *({"of": "unearned_premium"}, {"mortgage_rate": 0.05}),
)
LAPSES = ({}, {"at": 0.5}, {"frequency": "monthly"}, {"fractional": "constant_force"})
LIVES = (
    *({}, {"issue_age": 60.3}, {"second_age": 55.6, "joint_type": "joint"}),
    {"second_age": 55, "joint_type": "last_survivor", "survivor_premium": 0.5},
)
TIMINGS = ("immediate", "end_of_year", "start_of_month")


def assert_stages_agree(book, basis):
    reading = open_reading(book, basis)[1]

    def run():
        forget_prices()
        return value_batch(reading, Batch(book), 1, routes=["general"])

    with engine_for(reading.basis).borrow(new_block(reading), reading) as work:
        stages, own = work.stages, work.stages[to.DIRECT]
    stages[to.DIRECT] = stages[to.ADVANCE]
    try:
        nodes = run()
    finally:
        stages[to.DIRECT] = own
    direct, valued = run(), nodes.states == 0
    assert (direct.states == nodes.states).all() and valued.mean() > 0.7
    for column, x in nodes.amounts.items():
        for k, row in enumerate(book.iter_rows(named=True)):
            allowed = tolerance(column, x[k], row) * (10 if row.get("joint_type") else 1)
            assert not valued[k] or abs(direct.amounts[column][k] - x[k]) <= allowed, (column, row)
    # Their rounding differs, which shows that both ran.
    assert (direct.amounts["loss_variance"] != nodes.amounts["loss_variance"])[valued].any()


@pytest.mark.parametrize("name", [name for name in BOOKS if name not in MODELS])
def test_on_a_benchmark_book(name):
    assert_stages_agree(BOOKS[name].policies(200), BOOKS[name].basis())


@pytest.mark.parametrize("lapses", LAPSES)
@pytest.mark.parametrize("on", ["death", "lapse", "illness"])
def test_on_each_shape_of_leg(on, lapses):
    products = {
        f"p{k}": {"legs": [{"on": on, **shape}, {"on": "survival"}]}
        for k, shape in enumerate(SHAPES)
    }
    basis = tetens.Basis(
        interest={"forward": [0.01, 0.04, 0.02]},
        mortality={"table": "ilt", "fractional": "udd"},
        expenses={"renewal": {"per_policy": 5, "inflation": 0.03}, "claim": {"per_policy": 20}},
        lapse={"rates": [0.1, 0.05], **lapses},
        decrements={"illness": {"rates": [0.03]}},
        products=products,
    )
    row = {"issue_age": 60.0, "sum_assured": 1000, "term": 11, "premium_frequency": "monthly"}
    rows = [
        row | {"product": name, "claim_timing": timing, "duration": duration} | lives
        for name, timing, duration, lives in itertools.product(products, TIMINGS, (0, 1.7), LIVES)
    ]
    assert_stages_agree(pl.DataFrame(rows, infer_schema_length=None), basis)
