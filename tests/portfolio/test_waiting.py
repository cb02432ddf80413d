"""Waiting and benefit periods, against closed forms and a chain that has a state for each stay."""

import math

import numpy as np
import polars as pl
import pytest
from scipy.integrate import quad

import tetens
from tetens.cli import main

DELTA, FALLS, RECOVERS, DIES, DIES_SICK = 0.04, 0.15, 0.9, 0.01, 0.06
LEAVES = RECOVERS + DIES_SICK
FORCES = np.array([[-FALLS - DIES, FALLS], [RECOVERS, -LEAVES]])
ROOTS, VECTORS = np.linalg.eig(FORCES)
INVERSE = np.linalg.inv(VECTORS)
MOVES = [
    {"from": "healthy", "to": "sick", "force": FALLS},
    {"from": "sick", "to": "healthy", "force": RECOVERS},
    {"from": "healthy", "to": "dead", "force": DIES},
    {"from": "sick", "to": "dead", "force": DIES_SICK},
]
INCOME = {"on": "annuity", "in": "sick"}
MATRIX = [[0.7, 0.25, 0.05], [0.3, 0.6, 0.1], [0, 0, 1]]
STATES = ["healthy", "sick", "dead"]
BASIS = {
    "interest": {"force": DELTA},
    "mortality": "sult",
    "models": {
        "m": {"states": STATES, "transitions": MOVES},
        "yearly": {"states": STATES, "matrix": MATRIX},
    },
    "products": {
        "ip": {"model": "m", "legs": [INCOME]},
        "with_death": {"model": "m", "legs": [INCOME, {"on": "death", "amount": 3}]},
        "by_year": {"model": "yearly", "legs": [INCOME, {"on": "death", "amount": 3}]},
        "with_reserve": {"model": "m", "legs": [INCOME, {"on": "death", "of": "reserve"}]},
    },
}
ROW = {"product": "ip", "issue_age": 40, "sum_assured": 1, "term": 10, "premium": 0.2}
ROW |= {"annuity_frequency": "monthly", "premium_frequency": "monthly"}
ROW |= {"claim_timing": "end_of_month", "waiting_period": 10 / 52, "benefit_period": 1.5}
CLAIM = {"duration": 2.5, "state": "sick", "time_in_state": 5 / 52}
TICKS = 156  # a year, so that weeks and months are whole numbers of them


def basis(**changes):
    return tetens.Basis(**BASIS | changes)


def valued(row, **changes):
    return tetens.value(pl.DataFrame([row]), basis(**changes)).policies.row(0, named=True)


def chances(t):
    """Of being healthy and sick after t years, from each."""
    return VECTORS * np.exp(ROOTS * t) @ INVERSE


def shifted(m, x):
    """E[(x + L)ʳ] from E[Lʳ], for r up to 3 along the first axis."""
    return np.array(
        [sum(math.comb(r, k) * x**k * m[r - k] for k in range(r + 1)) for r in range(4)]
    )


def by_ticks(row, lapse=0.0, surrender=0.0):
    """The loss's mean, variance and third central moment, backwards through ticks of time.

    State 0 is healthy, and state 1 + d is sick for d whole ticks. It is exact if every date and
    period is a whole number of ticks.
    """
    now, end, wait, limit, so_far = (
        round(TICKS * row.get(name, 0))
        for name in ("duration", "term", "waiting_period", "benefit_period", "time_in_state")
    )
    every = TICKS // {"monthly": 12, "quarterly": 4, "annual": 1}[row["annuity_frequency"]]
    stays, by_year = np.arange(end + so_far + 2), row["product"] == "by_year"
    paid = np.append(0, (stays >= wait) & (stays < wait + (limit or np.inf))) * every / TICKS
    healthy, arrears = np.arange(len(paid)) == 0, row.get("annuity_timing") == "arrears"
    nothing, powers = np.array([1.0, 0, 0, 0]), np.arange(4)[:, None]
    m = nothing[:, None] * np.ones(len(paid))
    for t in range(end - 1, now - 1, -1):
        if (t + 1) % TICKS == 0 and t + 1 < end:  # none lapses as the policy ends
            m = m * (1 - lapse) + lapse * shifted(nothing, surrender)[:, None]
        m = shifted(m, paid * (arrears and (t + 1) % every == 0))
        p, kept = chances(1 / TICKS), math.exp(-LEAVES / TICKS)
        if by_year:
            p = np.array(MATRIX)[:2, :2] if (t + 1) % TICKS == 0 else np.eye(2)
            kept = p[1, 1]
        late = -(t + 1) % (TICKS // 12) / TICKS
        died = shifted(nothing, 3 * (row["product"] != "ip") * math.exp(-DELTA * late))
        well = p[0, 0] * m[:, 0] + p[0, 1] * m[:, 1] + (1 - p[0].sum()) * died
        moved = p[1, 0] * m[:, 0] + (p[1, 1] - kept) * m[:, 1] + (1 - p[1].sum()) * died
        m = np.column_stack([well, moved[:, None] + kept * m[:, 2:], nothing])
        m *= np.exp(-DELTA / TICKS * powers)
        x = paid * (not arrears and t % every == 0)
        m = shifted(m, x - healthy * row["premium"] / 12 * (t % (TICKS // 12) == 0))
    _, first, second, third = m[:, 1 + so_far if row.get("state") == "sick" else 0]
    return first, second - first**2, third - 3 * first * second + 2 * first**3


CASES = {
    "new": {},
    "no limit": {"benefit_period": 0},
    "no wait": {"waiting_period": 0, "benefit_period": 31 / 52},
    "thirteen weeks": {"waiting_period": 0.25, "duration": 3 + 7 / 52},
    "longer than the term": {"waiting_period": 2, "term": 1.5},
    "still waiting": CLAIM,
    "first payment today": CLAIM | {"time_in_state": 10 / 52},
    "in payment": CLAIM | {"time_in_state": 1, "annuity_timing": "arrears"},
    "used up": CLAIM | {"time_in_state": 2.25},
    "quarterly": CLAIM | {"annuity_frequency": "quarterly", "product": "with_death"},
    "long": {"product": "with_death", "term": 19, "annuity_timing": "arrears"},
    "matrix": {"product": "by_year", "waiting_period": 1, "benefit_period": 2},
    "matrix in arrears": {"product": "by_year", "waiting_period": 0, "annuity_timing": "arrears"},
}


@pytest.mark.parametrize("lapse", [0, 0.1])
@pytest.mark.parametrize("name", CASES)
def test_dated_payments_have_the_reference_moments(name, lapse):
    row = ROW | CASES[name]
    more = {"lapse": {"rates": [lapse], "paid_up": True}} if lapse else {}
    more |= {"expenses": {"surrender": {"per_policy": 0.5}}}
    mean, variance, third = by_ticks(row, lapse, 0.5)
    found = valued(row, **more)
    assert (found["loss_mean"], found["loss_variance"]) == pytest.approx((mean, variance), rel=1e-7)
    book = pl.DataFrame([row | {"count": 1000}])
    summary = tetens.risk(book, basis(**more)).summary
    assert summary["loss_third_moment"][-1] == pytest.approx(1000 * third, rel=1e-6)


def claiming(t, wait, limit):
    """The chance of being paid at t, for a life that is healthy at 0."""
    lags = (wait, wait + limit)
    a, b = (chances(t - x)[0, 1] * math.exp(-LEAVES * x) if t > x else 0 for x in lags)
    return a - b


@pytest.mark.parametrize("wait", [91 / 365.25, 1 / 365.25, 0.5, math.pi / 3])
def test_any_wait_has_its_closed_form_and_its_price(wait):
    found = valued(ROW | {"waiting_period": wait})
    dates = np.arange(120) / 12
    benefits = sum(math.exp(-DELTA * t) * claiming(t, wait, 1.5) for t in dates) / 12
    annuity = sum(math.exp(-DELTA * t) * chances(t)[0, 0] for t in dates) / 12
    assert found["epv_benefits"] == pytest.approx(benefits, rel=1e-8)
    later = valued(ROW | CLAIM | {"waiting_period": wait})
    assert later["net_premium"] == pytest.approx(benefits / annuity, rel=1e-8)


@pytest.mark.parametrize(("wait", "limit"), [(91 / 365.25, 2), (0.02, 0.3), (0, 1), (0.5, 50)])
def test_a_continuous_annuity_has_its_stated_accuracy(wait, limit):
    row = ROW | {"annuity_frequency": "continuous", "premium": 0}
    row |= {"waiting_period": wait, "benefit_period": limit}
    kinks = [wait, min(wait + limit, 9)]
    mean = quad(lambda t: math.exp(-DELTA * t) * claiming(t, wait, limit), 0, 10, points=kinks)[0]
    assert valued(row)["epv_benefits"] == pytest.approx(mean, rel=1e-4)
    # With no way back, a claim that begins today lasts an exponential time.
    models = BASIS["models"] | {"m": {"states": STATES, "transitions": [MOVES[0], MOVES[3]]}}
    last = min(wait + limit, 10)

    def moment(power):
        def paid(t):
            return ((math.exp(-DELTA * wait) - math.exp(-DELTA * t)) / DELTA) ** power

        early = quad(lambda t: paid(t) * DIES_SICK * math.exp(-DIES_SICK * t), wait, last)[0]
        return early + paid(last) * math.exp(-DIES_SICK * last)

    found = valued(row | {"state": "sick"}, models=models)
    assert found["loss_mean"] == pytest.approx(moment(1), rel=1e-4)
    assert found["loss_variance"] == pytest.approx(moment(2) - moment(1) ** 2, rel=1e-3)


@pytest.mark.parametrize("frequency", ["monthly", "continuous"])
def test_a_limit_that_is_never_reached_changes_nothing(frequency):
    """On ages, two paying states, a payment on a move, and premiums that are not waived."""
    moves = [
        {"from": "well", "to": "home", "law": "makeham", "a": 0.01, "b": 5e-5, "c": 1.1},
        {"from": "home", "to": "well", "force": 0.3},
        {"from": "home", "to": "ward", "rates": [0.2], "at": 0.5},
        *({"from": x, "to": "dead", "times_mortality": 2} for x in ("well", "home", "ward")),
    ]
    legs = [
        {"on": "annuity", "in": ["well", "home", "ward"], "growth_force": 0.01},
        {"on": "annuity", "in": "ward", "start": 2.3, "end": 17.1},
        {"on": "transition", "to": "home", "amount": 2},
        {"on": "premium", "in": ["well", "home"]},
    ]
    more = {"models": {"m": {"states": ["well", "home", "ward", "dead"], "transitions": moves}}}
    more |= {"products": {"ip": {"model": "m", "legs": legs}}, "lapse": {"rates": [0.05]}}
    row = ROW | {"term": None, "issue_age": 60.4, "duration": 1.3, "waiting_period": 0}
    row |= {"annuity_frequency": frequency, "premium_frequency": "continuous"}
    plain, limited = (valued(row | {"benefit_period": x}, **more) for x in (0, 150))
    for name in ("net_premium", "loss_mean", "loss_variance"):
        assert limited[name] == pytest.approx(
            plain[name], rel=1e-7 if frequency[0] == "m" else 1e-4
        )


def test_cash_flows_and_the_run_off():
    flows = tetens.value(pl.DataFrame([ROW]), basis(), cashflows=True).cashflows
    dates = np.arange(120) / 12
    paid = np.array([claiming(t, 10 / 52, 1.5) for t in dates]) / 12
    net = paid - 0.2 / 12 * np.array([chances(t)[0, 0] for t in dates])
    assert flows["benefits"].to_numpy()[:10] == pytest.approx(paid.reshape(10, 12).sum(1), rel=1e-8)
    held = [net[12 * k :] @ np.exp(-DELTA * (dates[12 * k :] - k)) for k in range(1, 10)]
    assert flows["reserve"].to_numpy()[:9] == pytest.approx(held, rel=1e-7)
    profit = {"earned_rate": 0.06, "reserves": "gross"}
    tested = tetens.profit(pl.DataFrame([ROW]), basis(profit=profit), vectors=True)
    reserves = tested.vectors["reserve"] * tested.vectors["in_force_probability"]
    assert reserves.to_numpy()[1:10] == pytest.approx(held, rel=1e-7)


def test_profit_on_other_rates_needs_reserves_that_do_not_depend_on_the_stay():
    book, other = pl.DataFrame([ROW]), {"experience": {"lapse": {"rates": [0.1], "paid_up": True}}}
    with pytest.raises(tetens.InputError, match=r"row 1 has a waiting_period.*zeroised"):
        tetens.profit(book, basis(profit=other))
    tested = tetens.profit(book, basis(profit=other | {"reserves": "none"}))
    assert tested.summary["npv"][-1] == pytest.approx(-by_ticks(ROW, 0.1)[0], rel=1e-7)


def simulated(row, count=400_000):
    """Seeded draws of the benefits' PV, for a continuous annuity."""
    random, wait = np.random.default_rng(1), row["waiting_period"]
    time, sick, pv = np.zeros(count), np.zeros(count, bool), np.zeros(count)
    while (time < 10).any():
        end = np.minimum(time + random.exponential(size=count) / -FORCES.diagonal()[1 * sick], 10)
        first, last = (np.minimum(time + x, end) for x in (wait, wait + row["benefit_period"]))
        pv += sick * (np.exp(-DELTA * first) - np.exp(-DELTA * last)) / DELTA
        dies = random.random(count) < np.where(sick, DIES_SICK / LEAVES, DIES / (FALLS + DIES))
        time, sick = np.where(dies, 10, end), ~sick
    return pv


def test_risk_has_the_simulated_tail():
    row = ROW | {"annuity_frequency": "continuous", "premium": 0}
    draws = np.sort(simulated(row))
    found = tetens.risk(pl.DataFrame([row]), basis(), percentiles=[0.9]).summary.row(-1, named=True)
    assert found["distribution_method"] == "simulation"
    assert found["loss_variance"] == pytest.approx(draws.var(), rel=0.01)
    assert found["fund_90_exact"] == pytest.approx(np.quantile(draws, 0.9), rel=0.01)
    assert found["cte_90"] == pytest.approx(draws[360_000:].mean(), rel=0.01)


@pytest.mark.parametrize("name", ["in payment", "quarterly", "no wait", "matrix in arrears"])
def test_drawn_paths_have_the_reference_moments(name):
    row = ROW | CASES[name]
    mean, variance, _ = by_ticks(row)
    points = tetens.risk(pl.DataFrame([row]), basis()).distribution
    losses, masses = points["loss"].to_numpy(), np.diff(points["probability"], prepend=0)
    middles = (losses + np.append(losses[0], losses[:-1])) / 2
    assert masses @ middles == pytest.approx(mean, abs=0.01 * math.sqrt(variance))
    assert masses @ (middles - mean) ** 2 == pytest.approx(variance, rel=0.02)


def test_a_policy_leaves_out_reserves_that_depend_on_the_stay():
    reserves = tetens.Policy(basis(), **ROW | CLAIM).reserves([2.5, 4])
    healthy = [by_ticks(ROW | {"duration": t}) for t in (2.5, 4)]
    expected = [healthy[0][:2], by_ticks(ROW | CLAIM)[:2], healthy[1][:2]]
    found = reserves.select("loss_mean", "loss_variance")
    assert found[:3].to_numpy() == pytest.approx(np.array(expected), rel=1e-7)
    assert found.row(3) == (None, None)
    assert reserves["variance_part"].null_count() == 4


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"product": "term"}, "waiting_period and benefit_period are for an annuity"),
        ({"product": "annuity"}, "waiting_period and benefit_period are for an annuity"),
        ({"product": "with_reserve"}, "cannot pay the reserve"),
        ({"waiting_period": -1}, "waiting_period = -1: must be a number of years"),
        ({"benefit_period": 730}, "benefit_period = 730: must be a number of years"),
        (CLAIM | {"time_in_state": 6}, "time_in_state = 6.*before the policy was issued"),
    ],
)
def test_refusals(cells, message):
    with pytest.raises(tetens.InputError, match=message):
        valued(ROW | cells)


def test_zero_and_empty_mean_none():
    row = {"product": "term", "issue_age": 40, "sum_assured": 1, "term": 10}
    assert valued(row | {"waiting_period": 0, "benefit_period": None})["loss_variance"] == (
        pytest.approx(valued(row)["loss_variance"], rel=1e-12)
    )


@pytest.mark.parametrize("header", ["Deferred Period", "deferment", "Deferred (weeks)", "wait"])
def test_a_deferred_period_gets_a_question(header):
    book = pl.DataFrame([ROW]).rename({"waiting_period": header})
    with pytest.raises(tetens.InputError, match="the wait before a claim is paid"):
        tetens.value(book, basis())
    result = tetens.value(book, basis(), columns={"waiting_period": header})
    assert result.policies["loss_mean"][0] == pytest.approx(by_ticks(ROW)[0], rel=1e-7)
    assert any("in weeks" in text for text in result.warnings) == ("weeks" in header)
    tetens.value(book, basis(), columns={"deferral": header})
    tetens.value(book, basis(), columns={"deferral": "", "waiting_period": ""})


def test_a_deferred_period_beside_a_wait_still_gets_the_question():
    with pytest.raises(tetens.InputError, match="the wait before a claim is paid"):
        valued(ROW | {"deferred_period": 0.25})


def test_rows_share_a_pricing_only_on_the_same_periods():
    rows = [ROW | CLAIM | {"waiting_period": x / 52, "time_in_state": x / 26} for x in (4, 13, 4)]
    rows += [ROW | {"benefit_period": 0}, ROW | {"waiting_period": 0, "benefit_period": 0}]
    found = tetens.value(pl.DataFrame(rows), basis()).policies
    dates = np.arange(120) / 12
    annuity = sum(math.exp(-DELTA * t) * chances(t)[0, 0] for t in dates) / 12
    for row, net, mean in zip(rows, found["net_premium"], found["loss_mean"], strict=True):
        new = row | {"duration": 0, "state": None, "premium": 0}
        assert (net, mean) == pytest.approx(
            (by_ticks(new)[0] / annuity, by_ticks(row)[0]), rel=1e-7
        )


def test_future_business_is_discounted_from_its_issue():
    book = pl.DataFrame([ROW | {"duration": -0.5}])
    found = tetens.value(book, basis(), future_business=True).policies
    (mean, variance, _), v = by_ticks(ROW), math.exp(-DELTA / 2)
    expected = (v * mean, v * v * variance)
    assert found.select("loss_mean", "loss_variance").row(0) == pytest.approx(expected, rel=1e-7)


def test_doubtful_cells_are_warned_of():
    weeks = tetens.value(pl.DataFrame([ROW | {"waiting_period": 13}]), basis())
    assert any("months, weeks or days" in text for text in weeks.warnings)
    idle = pl.DataFrame([ROW | CLAIM]).drop("waiting_period", "benefit_period")
    assert any("time_in_state is not used" in x for x in tetens.value(idle, basis()).warnings)


def test_a_movement_ages_the_stay():
    row = ROW | CLAIM | {"policy_id": 1}
    later = row | {"duration": 2.75, "time_in_state": 18 / 52}
    first, second = (basis(valuation_date=date) for date in ("2026-09-30", "2026-12-31"))
    moved = tetens.movement(pl.DataFrame([row]), pl.DataFrame([later]), first, second)
    steps = dict(moved.summary.select("step", "loss_mean").rows())
    assert steps["ageing"] == pytest.approx(by_ticks(later)[0] - by_ticks(row)[0], rel=1e-6)
    assert steps["changes"] == pytest.approx(0, abs=1e-9)


def test_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ip.toml").write_text(
        '[interest]\nrate = 0.04\n[mortality]\ntable = "sult"\n'
        '[models.m]\nstates = ["healthy", "sick"]\n'
        'transitions = [{ from = "healthy", to = "sick", force = 0.1 },\n'
        '  { from = "sick", to = "healthy", force = 1 }]\n'
        '[products.ip]\nmodel = "m"\nlegs = [{ on = "annuity", in = "sick" }]\n'
    )
    book = pl.DataFrame([ROW | CLAIM])
    book.write_csv("ours.csv")
    book.rename({"waiting_period": "Deferred Period"}).write_csv("theirs.csv")
    assert not main(["check", "ours.csv", "--basis", "ip.toml"])
    assert not main(["explain", "ours.csv", "--basis", "ip.toml", "--row", "1"])
    said = capsys.readouterr().out
    assert "paid once a stay has lasted 0.1923" in said
    assert "later ones are left out" in said
    assert not main(["init", "theirs.csv"])
    lines = (tmp_path / "basis.toml").read_text().splitlines()
    assert [line for line in lines if "Deferred Period" in line] == [
        '# waiting_period = "Deferred Period"',
        '# deferral = "Deferred Period"',
    ]
