"""Multi-state models, against identities, an ODE solver, enumeration and simulation."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tetens
from reference.markov import assert_moments, moments

ROOT = Path(__file__).parents[2]
STATES = ["healthy", "sick", "dead"]
EXPENSES = {
    "first_year": {"per_policy": 0.3, "of_premium": 0.4},
    "renewal": {"per_policy": 0.02, "of_premium": 0.05, "inflation": 0.03},
    "claim": {"per_policy": 0.1},
}
LEGS = [{"on": "annuity", "in": "sick"}, {"on": "death", "amount": 3}]
FLOWING = dict.fromkeys(("premium_frequency", "annuity_frequency", "claim_timing"), "continuous")
MATRIX = [[0.8, 0.15, 0.05], [0.3, 0.5, 0.2], [0, 0, 1]]
LATER = [[0.6, 0.3, 0.1], [0.1, 0.5, 0.4], [0, 0, 1]]


def move(source, target, **rate):
    return {"from": source, "to": target, **rate}


def makeham(a, b, c):
    return {"law": "makeham", "a": a, "b": b, "c": c}


def sickness(recovery=0.5, dying=None):
    return {
        "transitions": [
            move("healthy", "sick", **makeham(4e-4, 3.5e-5, 1.1)),
            move("sick", "healthy", force=recovery),
            move("healthy", "dead", **(dying or {"times_mortality": 1})),
            move("sick", "dead", **(dying or {"times_mortality": 2})),
        ]
    }


def forces_of(recovery=0.5, multiple=1, extra=0, age=50):
    def forces(year, left):
        x = age + year + 1 - left
        mu = multiple * (5e-4 + 7e-5 * 1.09**x)
        return [[0, 4e-4 + 3.5e-5 * 1.1**x, mu + extra], [recovery, 0, 2 * mu + extra], [0, 0, 0]]

    return forces


def basis_of(model, legs=LEGS, **keys):
    return {
        "interest": 0.05,
        "mortality": makeham(5e-4, 7e-5, 1.09),
        "models": {"m": {"states": STATES, **model}},
        "products": {"cover": {"model": "m", "legs": legs}},
    } | keys


def value(rows, basis, **options):
    usual = {"product": "cover", "issue_age": 50, "sum_assured": 1}
    book = pl.DataFrame([usual | row for row in rows], infer_schema_length=None)
    return tetens.value(book, tetens.Basis(**basis), **options)


def rows_of(rows, basis):
    return value(rows, basis).policies.to_dicts()


def flowing(forces, now, end, premium=0.1, v=lambda t: 1.05**-t):
    return moments(
        3, now, end, forces,
        lump=lambda _, t: np.array([0, 0, 3]) * v(t - now),
        stream=lambda t: np.array([-premium, 1, 0]) * v(t - now),
    )  # fmt: skip


def assert_both_states(basis, expected, **cells):
    rows = [FLOWING | {"premium": 0.1, "state": state} | cells for state in STATES[:2]]
    for state, row in enumerate(rows_of(rows, basis)):
        assert_moments(row, expected, state)


@pytest.mark.parametrize(
    "mortality",
    [makeham(5e-4, 7e-5, 1.09)]
    + [
        {"qx": [*np.linspace(0.01, 0.4, 25).tolist(), 1], "first_age": 50, "fractional": shape}
        for shape in ("udd", "constant_force", "balducci")
    ],
    ids=["law", "udd", "constant_force", "balducci"],
)
def test_two_states_are_one_life(mortality):
    model = {"states": ["alive", "dead"], "transitions": [move("alive", "dead", times_mortality=1)]}
    legs = {
        "whole_life": [{"on": "death"}],
        "endowment": [{"on": "death"}, {"on": "survival"}],
        "annuity": [{"on": "annuity", "in": "alive"}],
    }
    products = {f"my_{name}": {"model": "m", "legs": x} for name, x in legs.items()}
    basis = basis_of(model, mortality=mortality, expenses=EXPENSES, products=products)
    rows = [
        {"product": name, "term": 20 if name == "endowment" else None, "premium_term": 10}
        | {"duration": now, "mortality_multiple": multiple, "extra_force": extra, "issue_age": age}
        | dict.fromkeys(FLOWING, timing)
        | {"annuity_timing": "arrears" if now else "advance", "benefit_growth": 0.02}
        for name in legs
        for now, age in ((0, 50), (3, 51), (7.3, 50.5))
        for timing in ("annual", "monthly", "continuous")
        for multiple, extra in ((1, 0), (1.5, 0.01), (0.7, 0))
    ]
    mine = [row | {"product": f"my_{row['product']}"} for row in rows]
    found, wanted = (value(x, basis).policies.drop("product") for x in (mine, rows))
    assert_frame_equal(found, wanted, rel_tol=1e-9, abs_tol=1e-11)


@pytest.mark.parametrize("timing", ["annual", "continuous"])
def test_four_states_are_two_independent_lives(timing):
    first, second = makeham(5e-4, 7e-5, 1.09), makeham(5e-4, 7e-5 * 1.09**8, 1.09)
    moves = [move("xy", "y", **first), move("x", "none", **first)]
    moves += [move("xy", "x", **second), move("y", "none", **second)]
    legs = [
        {"on": "transition", "from": "xy", "to": ["x", "y"]},
        {"on": "transition", "to": "none"},
    ]
    basis = basis_of({"states": ["xy", "x", "y", "none"], "transitions": moves}, legs)
    cells = {"premium": 0, "duration": 2.5, "claim_timing": timing}
    singles = [cells | {"product": "whole_life", "issue_age": age} for age in (50, 58)]
    both, x, y = rows_of([cells, *singles], basis)
    assert_moments(both, [[x[name] + y[name]] for name in ("loss_mean", "loss_variance")])


@pytest.mark.parametrize(
    ("recovery", "now", "term"),
    [(0.5, 0, 15), (0.5, 3.37, 12.6), (12, 2, 10), (52, 0.5, 5), (365, 0, 1), (0.5, 4.5, None)],
)
def test_recovery_against_the_ode(recovery, now, term):
    expected = flowing(forces_of(recovery), now, term or 85)
    assert_both_states(basis_of(sickness(recovery)), expected, duration=now, term=term)


def test_ratings_touch_only_deaths():
    expected = flowing(forces_of(multiple=1.5, extra=0.01), 1, 10)
    cells = {"duration": 1, "term": 10, "mortality_multiple": 1.5, "extra_force": 0.01}
    assert_both_states(basis_of(sickness()), expected, **cells)


def test_a_multiple_scales_a_constant_force_of_death():
    found, wanted = (
        rows_of([{"term": 10, "mortality_multiple": k}], basis_of(sickness(dying={"force": mu})))[0]
        for k, mu in ((2, 0.01), (1, 0.02))
    )
    assert found["epv_benefits"] == pytest.approx(wanted["epv_benefits"], rel=1e-12)


@pytest.mark.parametrize("sick_multiple", [1, 2, 0.5])
@pytest.mark.parametrize("now", [0, 3.5])
def test_a_table_that_ends_at_a_rate_of_one(sick_multiple, now):
    rates, model = [0.1, 0.2, 0.3, 1], sickness()
    model["transitions"][3]["times_mortality"] = sick_multiple

    def forces(year, left):
        mu = rates[year] / (1 - rates[year] + left * rates[year])
        return [[0, forces_of()(year, left)[0][1], mu], [0.5, 0, sick_multiple * mu], [0, 0, 0]]

    # Those left at the last instant die then: they count only where the force is below the table's.
    last = [([[0, 0, 1], [0, 0, 1], [0, 0, 0]], np.array([0, 0, 3]) * 1.05 ** (now - 4))]
    expected = moments(
        3, now, 4, forces,
        lump=lambda _, t: np.array([0, 0, 3]) * 1.05 ** (now - t),
        stream=lambda t: np.array([-0.1, 1, 0]) * 1.05 ** (now - t),
        jumps=lambda t: last * (t == 4),
    )  # fmt: skip
    basis = basis_of(model, mortality={"qx": rates, "first_age": 50})
    assert_both_states(basis, expected, duration=now)


def test_a_curve_and_a_pricing_model():
    forwards = [0.01, 0.06, 0.03]

    def v(t):
        return math.prod((1 + forwards[min(k, 2)]) ** -min(t - k, 1) for k in range(math.ceil(t)))

    pricing = {"interest": 0.05, "models": {"m": sickness(0.2)}}
    basis = basis_of(sickness(), interest={"forward": forwards}, pricing=pricing)
    free, unit = (flowing(forces_of(0.2), 0, 10, premium)[0][0] for premium in (0, 1))
    premium = free / (free - unit)
    expected = flowing(forces_of(), 2, 10, premium, v)
    assert_both_states(basis, expected, duration=2, term=10, premium=None)


@pytest.mark.parametrize("now", [0, 2.3])
def test_monthly_payments_with_expenses_and_lapses(now):
    def due(t):
        premium = 0.1 / 12 * (t < 4) * (0.6 if t < 1 else 0.95)
        upkeep = 0.3 if t == 0 else 0.02 * 1.03 ** (t - now) * (t == int(t))
        return np.array([upkeep - premium, upkeep + 1 / 12, 0]) * 1.05 ** (now - t) * (t < 6)

    # Only lives that pay premiums lapse, and here they join the dead with no claim.
    expected = moments(
        3, now, 6, forces_of(), due=due, per=12,
        lump=lambda year, _: np.array([0, 0, 3.1]) * 1.05 ** (now - year - 1),
        jumps=lambda t: [([[0, 0, 0.1], [0] * 3, [0] * 3], 0)] * (t in (1, 2, 3)),
    )  # fmt: skip
    cells = dict(zip(FLOWING, ("monthly", "monthly", "annual"), strict=True))
    basis = basis_of(sickness(), expenses=EXPENSES, lapse={"rates": [0.1]})
    assert_both_states(basis, expected, duration=now, term=6, premium_term=4, **cells)


def test_the_variance_against_a_simulation():
    rates, lives = np.array([[0, 0.2, 0.02], [0.7, 0, 0.1]]), 400_000
    moves = [move(STATES[j], STATES[k], force=rates[j, k]) for j, k in np.argwhere(rates)]
    row = rows_of([FLOWING | {"term": 10, "premium": 0.3}], basis_of({"transitions": moves}))[0]
    random, delta = np.random.default_rng(1), math.log(1.05)
    t, loss, going, state = np.zeros(lives), np.zeros(lives), np.arange(lives), 0
    while len(going):
        total = rates[state].sum()
        then = np.minimum(t[going] + random.exponential(1 / total, len(going)), 10)
        dies = (random.random(len(going)) < rates[state, 2] / total) & (then < 10)
        annuity = (1.05 ** -t[going] - 1.05**-then) / delta
        loss[going] += (-0.3, 1)[state] * annuity + 3 * dies * 1.05**-then
        t[going], state = then, 1 - state
        going = going[~dies & (then < 10)]
    for name, sample in (("loss_mean", loss), ("loss_variance", (loss - loss.mean()) ** 2)):
        assert abs(row[name] - sample.mean()) < 4 * sample.std() / math.sqrt(lives)


def enumerated(matrices, start):
    """Over every path: 0.4 a year from the healthy, 1 to the sick, and 3 on death."""
    mean = square = 0.0
    for path in itertools.product(range(3), repeat=len(matrices)):
        chance, loss = 1.0, 0.0
        for k, (a, b) in enumerate(itertools.pairwise((start, *path))):
            chance *= matrices[k][a][b]
            loss += (-0.4, 1, 0)[a] * 1.05**-k + 3 * (a != b == 2) * 1.05 ** -(k + 1)
        mean, square = mean + chance * loss, square + chance * loss**2
    return [mean], [square - mean**2]


DOUBLED = [[0.75, 0.15, 0.1], [0.3, 0.3, 0.4], [0, 0, 1]]
CAPPED = [[0.65, 0.15, 0.2], [0.3, 0, 0.7], [0, 0, 1]]
BY_SEX = {"transitions": [{"when": {"sex": "F"}, "matrix": LATER}, {"matrix": MATRIX}]}


@pytest.mark.parametrize(
    ("model", "cells", "matrices"),
    [
        ({"matrix": MATRIX}, {}, [MATRIX] * 4),
        ({"matrices": [MATRIX, MATRIX, LATER]}, {"duration": 1}, [MATRIX, LATER, LATER]),
        ({"matrices": [LATER, LATER, MATRIX, LATER], "first_age": 48}, {}, [MATRIX] + [LATER] * 3),
        (BY_SEX, {"sex": "F"}, [LATER] * 4),
        (BY_SEX, {"sex": "M"}, [MATRIX] * 4),
        ({"matrix": MATRIX}, {"mortality_multiple": 2}, [DOUBLED] * 4),
        ({"matrix": MATRIX}, {"mortality_multiple": 4}, [CAPPED] * 4),
    ],
)
def test_matrices_against_every_path(model, cells, matrices):
    rows = [{"term": 4, "premium": 0.4, "state": state} | cells for state in STATES[:2]]
    for state, row in enumerate(rows_of(rows, basis_of(model))):
        assert_moments(row, enumerated(matrices, state))


def test_a_matrix_for_life_and_the_cost_of_waiver():
    years = np.linalg.inv(np.eye(2) - np.array(MATRIX)[:2, :2] / 1.05)[0]
    cover = years @ np.array(MATRIX)[:2, 2] / 1.05
    for paying, annuity in ((["healthy"], years[0]), (STATES[:2], years.sum())):
        legs = [{"on": "death"}, {"on": "premium", "in": paying}]
        row = rows_of([{}], basis_of({"matrix": MATRIX}, legs))[0]
        assert row["net_premium"] == pytest.approx(cover / annuity, rel=1e-11)


@pytest.mark.parametrize(
    "name", ["couple-second-death-premium", "premium-waiver", "reserve-by-state"]
)
def test_textbook_chains(name):
    lines = (ROOT / "tests/cases/textbook_models.jsonl").read_text(encoding="utf-8").splitlines()
    case = next(x for x in map(json.loads, lines) if x["id"] == f"chain-{name}")
    given = case["given"]
    legs = [
        {"on": "transition", "from": a, "to": b, "amount": amount}
        for a, b, amount in given["transition_benefits"]
    ]
    legs.append({"on": "premium", "in": given.get("premium_states", given["states"][0])})
    rate = given["interest"].get("i") or 1 / (1 - given["interest"]["d"]) - 1
    model = {"states": given["states"], "matrices": given["matrices_by_year"]}
    cells = {"term": given["term"], "state": given["start_state"]}
    row = rows_of([cells], basis_of(model, legs, interest=rate))[0]
    found = row["net_premium" if "premium_states" in given else "epv_benefits"]
    assert found == pytest.approx(case["value"], rel=5e-10)


@pytest.mark.parametrize("period", ["year", "month"])
def test_the_examples_cash_flows_add_up(period):
    files = ROOT / "data/health_policies.csv", ROOT / "data/health_basis.toml"
    result = tetens.value(*files, by="policy_id", cashflows=True, cashflow_period=period)
    flows = dict(result.cashflows.group_by("policy_id").agg(pl.sum("pv_net_outgo")).rows())
    for name, mean in result.policies.select("policy_id", "loss_mean").rows():
        assert flows.get(name, 0) == pytest.approx(mean, rel=1e-9, abs=1e-6)


def test_scenarios():
    scenarios = {
        "slow": {"models": {"m": sickness(0.1)}},
        "heavy": {"mortality_multiple": 1.5},
        "low": {"interest_shift": -0.02},
        "plague": {"catastrophe": 0.05},
    }
    expected = {
        "slow": flowing(forces_of(0.1), 2, 8),
        "heavy": flowing(forces_of(multiple=1.5), 2, 8),
        "low": flowing(forces_of(), 2, 8, v=lambda t: 1.03**-t),
        "plague": flowing(lambda k, s: forces_of(extra=-math.log(0.95) * (k == 2))(k, s), 2, 8),
    }
    row = {"product": "cover", "issue_age": 50, "sum_assured": 1, "term": 8, "duration": 2}
    book = pl.DataFrame([row | FLOWING | {"premium": 0.1, "state": "sick"}])
    found = tetens.risk(book, tetens.Basis(**basis_of(sickness(), scenarios=scenarios))).scenarios
    for row in found.to_dicts()[1:]:
        assert_moments(row, expected.pop(row["scenario"]), 1)
    assert not expected


ONE_WAY = {"transitions": [move("healthy", "dead", force=0.1)]}


def test_an_income_after_death_does_not_lapse():
    lapse = {"rates": [0.1], "paid_up": True}
    basis = basis_of(ONE_WAY, [{"on": "annuity", "in": "dead"}], lapse=lapse)
    row = rows_of([{"term": 10, "duration": 1, "state": "dead"}], basis)[0]
    assert_moments(row, ([sum(1.05**-k for k in range(9))], [0]))


@pytest.mark.parametrize(
    ("model", "legs", "cells", "words"),
    [
        ({"matrix": [[0.8, 0.1, 0.05], *MATRIX[1:]]}, LEGS, {}, "0.95 in the row for 'healthy'"),
        ({"matrix": [[1.1, -0.1, 0], *MATRIX[1:]]}, LEGS, {}, "negative probability"),
        ({"matrix": MATRIX[:2]}, LEGS, {}, "3 rows of 3"),
        ({"matrix": [*MATRIX[:2], [1, 0, 0]]}, LEGS, {}, "move out of 'dead'"),
        ({"matrix": MATRIX}, LEGS, {"term": 2.5}, "whole number of years"),
        ({"matrix": MATRIX, "first_age": 51}, LEGS, {}, "lacks some of the policy's ages"),
        (sickness(-0.1), LEGS, {}, "negative"),
        ({"transitions": [move("healthy", "ill", force=1)]}, LEGS, {}, "ill"),
        (sickness(), [{"on": "annuity", "in": "ill"}], {}, "ill"),
        (sickness(), LEGS, {"state": "ill"}, "ill"),
        (sickness(), LEGS, {"state": "first_only"}, "no such state"),
        (ONE_WAY, LEGS, {}, "never pay.*no move into 'sick'"),
        (ONE_WAY, [{"on": "transition", "to": "sick"}], {}, "never pay.*no move to 'sick'"),
        (ONE_WAY, [{"on": "death", "from": "sick"}], {}, "no move from 'sick' to 'dead'"),
        ({"states": ["lapsed", "sick", "dead"], "matrix": MATRIX}, LEGS, {}, "starts in 'lapsed'"),
    ],
)
def test_refusals(model, legs, cells, words):
    with pytest.raises(tetens.InputError, match=words):
        value([{"term": 5} | cells], basis_of(model, legs))
